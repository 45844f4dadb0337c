"""One sampler for many small posteriors that differ only in their data.

Each problem is whitened by its own Laplace approximation, after which a few leapfrog steps give a
nearly independent draw. Problems that miss the convergence criteria run again with more effort.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from prevalens.arrays import Floats, Integers
from prevalens.inference.chains import CHAINS, Chains, Target, compile_transitions, run_chains
from prevalens.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose
from prevalens.inference.effort import NEARLY_NORMAL, HmcSettings
from prevalens.inference.kernel import LogDensity
from prevalens.inference.newton import GradientObjective, maximise


class BatchPosterior(NamedTuple):
    draws: Floats
    """(problems, d, chains, draws)"""
    rhat: Floats
    """(problems,): of the worst coordinate."""
    ess: Floats
    """(problems, d), and one more column for a watched quantity."""


def sample(
    log_density: LogDensity,
    data: Any,
    starts: Floats,
    seeds: Sequence[int] | Integers,
    *,
    shared: Any = None,
    draws: int = 500,
    chains: int = CHAINS,
    width: int = 8,
    light: bool = False,
    threads: int = 1,
    efforts: Sequence[HmcSettings] = NEARLY_NORMAL,
    watch: Callable[[Integers, Floats], Floats] | None = None,
) -> BatchPosterior:
    """Samples one posterior for each row of the arrays in the pytree `data`.

    `log_density` must be hashable, as it is compiled once for all calls with the same shapes and `width`,
    the number of problems in a compiled call. `starts` is (problems, d), or (problems, tries, d) where the
    mode is to be sought from several places. `chains` is a multiple of four. `watch` turns the draws of
    some problems into those of one more quantity that must converge, (problems, chains, draws).
    A `light` density is plain arithmetic on a few cells. It runs faster through `map_lanes`, and so
    must have no custom derivatives; a larger one gains nothing from that.

    A problem's draws depend on its data and seed, and not on `threads`. Its place among the others
    can change only the rounding.
    """
    target = Target.of(log_density, data, shared, width, light)
    count, size, copies = len(starts), starts.shape[-1], chains // CHAINS
    with ThreadPoolExecutor(1) as compiler:
        if threads > 1:
            compiler.submit(compile_transitions, target, size)  # Any error comes again when sampling.
        modes, roots = _laplace(target, starts.reshape(count, -1, size))
    # More chains are copies of the problem, which keeps the compiled shape.
    problems = np.repeat(np.arange(count), copies)
    streams = [np.random.default_rng([int(seed), copy]) for seed in seeds for copy in range(copies)]
    state = Chains.around(target, problems, modes[problems], roots[problems], streams)
    ess = np.empty((count, size + bool(watch)))
    posterior = BatchPosterior(np.empty((count, size, chains, draws)), np.empty(count), ess)

    def run_batch(effort: HmcSettings, batch: Integers) -> None:
        rows = (batch[:, None] * copies + np.arange(copies)).ravel()
        runs = list(
            sampling.map(lambda part: run_chains(target, state, part, effort, draws), _batches(rows, width))
        )
        kept = np.concatenate(runs).reshape(len(batch), chains, size, draws).swapaxes(1, 2)
        judged = np.concatenate([kept, watch(batch, kept)[:, None]], axis=1) if watch else kept
        rhat, posterior.ess[batch] = diagnose(judged)
        posterior.draws[batch], posterior.rhat[batch] = kept, rhat.max(axis=1)

    unconverged, enough = np.arange(count), min(MIN_ESS, chains * draws / 4)
    # A batch's thread only waits for its runs, so that a lone problem's copies can use every thread too.
    with ThreadPoolExecutor(threads) as sampling, ThreadPoolExecutor(threads) as pool:
        for effort in efforts:
            list(pool.map(partial(run_batch, effort), _batches(unconverged, max(width // copies, 1))))
            unconverged = np.flatnonzero((posterior.rhat > MAX_RHAT) | (posterior.ess.min(axis=1) < enough))
    return posterior


def _laplace(target: Target, starts: Floats) -> tuple[Floats, Floats]:
    count, tries, size = starts.shape
    objective = GradientObjective(lambda rows, points: target.evaluate(rows // tries, points))
    modes, log_densities = maximise(objective, starts.reshape(-1, size), tolerance=0.01, iterations=200)
    best = np.arange(count) * tries + log_densities.reshape(count, tries).argmax(axis=1)
    return modes[best], objective.laplace(best, modes[best])[1]


def _batches(rows: Integers, width: int) -> list[Integers]:
    return [rows[first : first + width] for first in range(0, len(rows), width)]
