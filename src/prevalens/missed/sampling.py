"""How these analyses call the batched sampler. A problem is a named tuple whose `n` counts each pattern."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from prevalens.inference import batched
from prevalens.inference.arrays import Floats
from prevalens.inference.kernel import LogDensity
from prevalens.missed.rows import Row, Verdict, convergence

AREAS_AT_ONCE = 256
"""Keeps the draws in memory to a few tens of megabytes."""
FEW_PATTERNS = 256


def sample(
    log_density: LogDensity,
    problems: Sequence[Any],
    patterns: Any,
    starts: Sequence[Floats],
    seeds: Sequence[int],
    threads: int,
    *,
    areas: bool = False,
) -> batched.Posterior:
    """Areas are many small problems. The region's are few, and get more draws where those cost little."""
    rows = len(patterns.x)
    spare = _rounded_up(rows) - rows
    patterns = jax.tree.map(
        lambda column: np.concatenate([column, column[:1].repeat(spare, axis=0)]), patterns
    )
    data = stack([problem._replace(n=np.pad(problem.n, (0, spare))) for problem in problems])
    effort: dict[str, Any] = {} if areas else {"width": 1, "draws": 2000 if rows <= FEW_PATTERNS else 500}
    return batched.sample(
        log_density, data, np.array(starts), seeds, shared=patterns, threads=threads, **effort
    )


def stack(problems: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *problems)


def convergence_of(posterior: batched.Posterior, problem: int) -> tuple[Row, Verdict]:
    return convergence(float(posterior.rhat[problem]), float(posterior.ess[problem].min()))


def _rounded_up(rows: int) -> int:
    """To one of a few sizes, so that a rerun on slightly different data finds its code compiled."""
    step = max(16, 1 << max(rows.bit_length() - 4, 0))
    return -(-rows // step) * step
