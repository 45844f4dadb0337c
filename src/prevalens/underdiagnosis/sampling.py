"""How these analyses call the batched sampler. A problem is a named tuple whose `n` counts each pattern.

A regression with many rows is sampled at about the cost of one with a few thousand:

1. The mode is found on the whole table.
2. A few hundred rows are drawn from each stratum (each combination of the 0/1 columns, such as outcome and
   record), and weighted by the inverse of their probability of being drawn.
3. The sampler runs on that subsample's log density, plus a quadratic that makes its gradient and Hessian at
   the mode those of the whole table.
4. Importance resampling corrects the draws to the exact posterior. This reads the whole table once a draw,
   where the sampler would read it, with its gradient, at every leapfrog step.
"""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from prevalens.arrays import AnyArray, Floats, Integers
from prevalens.inference import batched
from prevalens.inference.chains import Target
from prevalens.inference.kernel import LogDensity
from prevalens.inference.newton import GradientObjective, gradient_and_hessian, maximise
from prevalens.results.schema import Row
from prevalens.results.verdict import Verdict
from prevalens.underdiagnosis.rows import convergence

AREAS_AT_ONCE = 256
"""Keeps the draws in memory to a few tens of megabytes."""
FEW_PATTERNS, MANY_PATTERNS = 256, 4000
MIN_ESS_SHARE = 0.7
"""If importance weighting leaves a smaller share of the effective draws, the whole table is sampled."""

log = logging.getLogger(__name__)
ROWS_A_STRATUM = 400
DRAWS = 600
"""A chain's; a multiple of `AT_ONCE`."""
AT_ONCE = 8


def sample(
    log_density: LogDensity,
    problems: Sequence[Any],
    patterns: Any,
    starts: Sequence[Floats],
    seeds: Sequence[int],
    threads: int,
    *,
    areas: bool = False,
) -> batched.BatchPosterior:
    """Areas are many small problems. The region's are few, and get more draws where those cost little."""
    data, start, seed = stack(problems), np.array(starts), np.array(seeds)
    rows, spare = len(patterns.x), _rounded_up(len(patterns.x)) - len(patterns.x)
    draws = 2000 if rows <= FEW_PATTERNS else DRAWS
    effort: dict[str, Any] = {} if areas else {"width": 1, "draws": draws}

    def on_every_row(chosen: Any) -> batched.BatchPosterior:
        padded = jax.tree.map(lambda part: np.concatenate([part, part[:1].repeat(spare, axis=0)]), patterns)
        own = jax.tree.map(lambda leaf: leaf[chosen], data._replace(n=np.pad(data.n, [(0, 0), (0, spare)])))
        return batched.sample(
            log_density, own, start[chosen], seed[chosen], shared=padded, threads=threads, **effort
        )

    if areas or rows <= MANY_PATTERNS:
        return on_every_row(slice(None))
    posterior, ess_share = _by_subsample(log_density, data, patterns, start, list(seeds), threads)
    converged = [convergence_of(posterior, place)[1].ok for place in range(len(problems))]
    if len(poor := np.flatnonzero((ess_share < MIN_ESS_SHARE) | np.logical_not(converged))):
        log.info("A subsample was too rough for %d of %d fits; they now use every row", len(poor), len(seed))
        for kept, better in zip(posterior, on_every_row(poor), strict=True):
            kept[poor] = better
    return posterior


def stack(problems: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *problems)


def convergence_of(posterior: batched.BatchPosterior, problem: int) -> tuple[Row, Verdict]:
    return convergence(float(posterior.rhat[problem]), float(posterior.ess[problem].min()))


def _rounded_up(rows: int) -> int:
    """To one of a few sizes, so that a rerun on slightly different data finds its code compiled."""
    step = max(16, 1 << max(rows.bit_length() - 4, 0))
    return -(-rows // step) * step


class Correction(NamedTuple):
    mode: AnyArray
    gradient: AnyArray
    curvature: AnyArray


@dataclass(frozen=True)
class CorrectedDensity:
    log_density: LogDensity

    def __call__(self, position: AnyArray, data: tuple[Any, Correction], patterns: Any) -> AnyArray:
        problem, correction = data
        step = position - correction.mode
        slope = correction.gradient + (correction.curvature * step).sum(axis=1) / 2
        return self.log_density(position, problem, patterns) + (slope * step).sum()


def _by_subsample(
    log_density: LogDensity, data: Any, patterns: Any, starts: Floats, seeds: list[int], threads: int
) -> tuple[batched.BatchPosterior, Floats]:
    """The posterior, and each problem's share of the effective draws that is left after reweighting."""
    whole, (count, size) = Target.of(log_density, data, patterns, 1), starts.shape
    modes, _ = maximise(GradientObjective(whole.evaluate), starts, tolerance=0.01, iterations=200)
    rows, inclusion = _choose(patterns, data.n.sum(axis=0))
    subsample, drawn = data._replace(n=data.n[:, rows] / inclusion), _take(patterns, rows)

    corrected = CorrectedDensity(log_density)
    none = Correction(modes, 0 * modes, np.zeros((count, size, size)))
    exact = _derivatives(whole, modes)
    approximate = _derivatives(Target.of(corrected, (subsample, none), drawn, 1), modes)
    subsample_data = subsample, Correction(modes, exact[0] - approximate[0], exact[1] - approximate[1])
    posterior = batched.sample(
        corrected, subsample_data, modes, seeds, shared=drawn, draws=DRAWS, width=1, threads=threads
    )

    def reweight(problem: int) -> float:
        draws = np.moveaxis(posterior.draws[problem], 0, -1)
        wanted = _log_densities(log_density, draws, _take(data, problem), whole.shared)
        log_weights = wanted - _log_densities(corrected, draws, _take(subsample_data, problem), drawn)
        weights = np.exp(log_weights - log_weights.max())
        if not np.isfinite(weights).all() or not weights.any(axis=1).all():
            return 0.0
        for chain, own in enumerate(weights):
            posterior.draws[problem, :, chain] = draws[chain, _systematic(own / own.mean())].T
        return float(weights.mean() ** 2 / np.mean(weights**2))

    with ThreadPoolExecutor(threads) as pool:
        ess_share = np.array([reweight(0), *pool.map(reweight, range(1, count))])
    return posterior._replace(ess=posterior.ess * ess_share[:, None]), ess_share


def _choose(patterns: Any, n: Floats) -> tuple[Integers, Floats]:
    """The rows drawn, and their probabilities.

    Strata keep rare outcomes in the subsample, and drawing in proportion to leverage keeps rare covariates.
    """
    design = np.column_stack([column for column in patterns if column.ndim == 2])
    strata = sum(column * 2**place for place, column in enumerate(patterns) if column.ndim == 1)
    probability = np.zeros(len(n))
    for stratum in np.unique(strata):
        x, persons = design[strata == stratum], n[strata == stratum]
        leverage = persons * (x @ np.linalg.pinv(x.T * persons @ x) * x).sum(axis=1)
        wanted = np.minimum(ROWS_A_STRATUM * leverage / leverage.sum(), 1)
        probability[strata == stratum] = wanted if len(x) > ROWS_A_STRATUM else persons > 0
    rows = np.unique(_systematic(probability))
    return rows, probability[rows]


def _systematic(expected: Floats) -> Integers:
    """Systematic sampling: each index is taken its expected number of times, rounded up or down."""
    total = np.cumsum(expected)
    return np.searchsorted(total, np.arange(0.5, total[-1]))


def _derivatives(target: Target, modes: Floats) -> tuple[Floats, Floats]:
    return gradient_and_hessian(lambda moved: target.evaluate(np.arange(len(modes)), moved)[1], modes, 1e-5)


def _take(arrays: Any, rows: int | Integers) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], arrays)


def _log_densities(log_density: LogDensity, draws: Floats, problem: Any, patterns: Any) -> Floats:
    blocks = draws.reshape(-1, AT_ONCE, draws.shape[-1])
    return np.asarray(_over_blocks(log_density, blocks, problem, patterns)).reshape(draws.shape[:-1])


@partial(jax.jit, static_argnums=0)
def _over_blocks(log_density: LogDensity, blocks: AnyArray, problem: Any, patterns: Any) -> AnyArray:
    return jax.lax.map(jax.vmap(lambda position: log_density(position, problem, patterns)), blocks)
