"""How these analyses call the batched sampler."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from prevalens.inference import batched
from prevalens.inference.arrays import Floats
from prevalens.inference.kernel import LogDensity
from prevalens.missed.rows import Row, Verdict, convergence

AREAS_AT_ONCE = 256
"""Keeps the draws in memory to a few hundred megabytes."""


def sample_region(
    log_density: LogDensity,
    problems: Sequence[Any],
    patterns: Any,
    starts: Sequence[Floats],
    seeds: Sequence[int],
    threads: int,
) -> batched.Posterior:
    """A few problems, perhaps of many rows. Where rows are few, more draws cost next to nothing."""
    draws = 2000 if len(patterns.x) <= 500 else 500
    return batched.sample(
        log_density,
        stack(problems),
        np.array(starts),
        seeds,
        shared=patterns,
        draws=draws,
        width=1,
        threads=threads,
    )


def sample_areas(
    log_density: LogDensity,
    problems: Sequence[Any],
    patterns: Any,
    starts: Sequence[Floats],
    seeds: Sequence[int],
    threads: int,
) -> batched.Posterior:
    return batched.sample(
        log_density, stack(problems), np.array(starts), seeds, shared=patterns, threads=threads
    )


def stack(problems: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *problems)


def convergence_of(posterior: batched.Posterior, problem: int) -> tuple[Row, Verdict]:
    return convergence(float(posterior.rhat[problem]), float(posterior.ess[problem].min()))
