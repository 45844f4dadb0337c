"""Hamiltonian Monte Carlo for any NumPyro model, with trajectories of random length.

The chains run in coordinates whitened by the Laplace approximation. There the right length is known, so
NUTS's search for it is not needed, and the warm-up has only to correct the metric and tune the step size.
A fit that does not converge goes on with shorter steps and longer trajectories. docs/evidence/speed.md
compares it with NUTS.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from prevalens.arrays import AnyArray, Floats
from prevalens.countdown import Countdown
from prevalens.inference.diagnostics import MAX_DIVERGENCES, MAX_RHAT, MIN_ESS, diagnose
from prevalens.inference.laplace import approximate
from prevalens.inference.surface import BLOCK, Model, Normal, Surface, sites_along, surface_of
from prevalens.inference.transitions import Chain, Inputs, Trace, advance, evaluate

log = logging.getLogger(__name__)

CHAINS = 4
WARM_UP, DRAWS = 100, 1000
"""A chain. The largest R-hat of a hundred areas is seldom under 1.01 with fewer draws."""
DIVERGENT_ENERGY = 1000
# A retry costs several times the run before it, so chains this far apart, or a run this long, end it.
HOPELESS_RHAT = 1.5
MAX_WORK = 400_000_000
"""Gradients times parameters, of which the smallest model counts for a hundred."""
# Chains this close only need to be longer, so they are extended a little at a time.
NEARLY_RHAT, EXTENSIONS = 1.03, 4


class Effort(NamedTuple):
    acceptance: float
    length: float
    """Of a mean trajectory, in posterior standard deviations. At π/2 a normal's draws are independent."""
    rounds: int
    """Its draws, as a multiple of those asked for."""


EFFORTS = (Effort(0.85, 1.9, 1), Effort(0.95, 3.5, 1), Effort(0.99, 6, 2))


@dataclass(frozen=True)
class Posterior:
    draws: dict[str, Floats]
    """Every site that is not local, deterministic ones included, as (chains, draws, ...)."""
    rhat: dict[str, Floats]
    ess: dict[str, Floats]
    divergences: int
    gradients: int
    positions: Floats
    """Every draw as an unconstrained vector, (draws, size), for sites too large to keep."""

    @property
    def worst_rhat(self) -> float:
        return float(max(values.max() for values in self.rhat.values()))

    @property
    def least_ess(self) -> float:
        return float(min(values.min() for values in self.ess.values()))

    @property
    def converged(self) -> bool:
        return self.worst_rhat <= MAX_RHAT and self.least_ess >= MIN_ESS and not self.diverged

    @property
    def diverged(self) -> bool:
        return self.divergences > MAX_DIVERGENCES


class _Run(NamedTuple):
    positions: Floats
    log_steps: Floats
    gradients: Floats
    divergent: Floats
    sites: dict[str, Floats]


def sample(
    model: Model,
    data: Any,
    *,
    seed: int,
    start: Mapping[str, AnyArray] | None = None,
    local: Sequence[str] = (),
    threads: int = 1,
) -> Posterior:
    """`start` gives sites on the unconstrained scale; the others start at 0."""
    surface = surface_of(model, data, local)
    normal = approximate(surface, data, surface.pack(start or {}))
    return sample_from(surface, data, normal, seed=seed, omit=local, threads=threads)


def sample_from(
    surface: Surface,
    data: Any,
    normal: Normal,
    *,
    seed: int,
    omit: Sequence[str] = (),
    threads: int = 1,
    draws: int = DRAWS,
) -> Posterior:
    with ThreadPoolExecutor(min(threads, CHAINS)) as pool:
        chains = _Chains(surface, jax.device_put(data), normal, seed, omit, pool.map)
        history = chains.run(EFFORTS[0])
        for effort in EFFORTS:
            chains.normal = _rescaled(chains.normal, history.positions[:, WARM_UP // 5 :])
            chains.run(effort)
            history = chains.run(effort, draws * effort.rounds)
            posterior = _diagnosed(history, chains.gradients)
            for _ in range(EXTENSIONS):
                if posterior.converged or posterior.diverged or posterior.worst_rhat >= NEARLY_RHAT:
                    break
                more = chains.run(effort, draws * effort.rounds // 2)
                history = _joined(partial(np.concatenate, axis=1), [history, more])
                posterior = _diagnosed(history, chains.gradients)
            work = chains.gradients * max(len(normal.centre), 100)
            hopeless = posterior.worst_rhat > HOPELESS_RHAT or work > MAX_WORK
            if posterior.converged or hopeless:
                break
    return posterior


class _Chains:
    def __init__(
        self,
        surface: Surface,
        data: Any,
        normal: Normal,
        seed: int,
        omit: Sequence[str],
        each: Callable[..., Any],
    ) -> None:
        self.surface, self.data, self.normal, self.omit, self.each = surface, data, normal, omit, each
        self.random = np.random.default_rng(seed)
        self.positions = np.array([self._dispersed() for _ in range(CHAINS)])
        self.log_step = -np.log(len(normal.centre)) / 4
        self.gradients = 0

    def run(self, effort: Effort, draws: int | None = None) -> _Run:
        """Without `draws`, a warm-up that tunes the step size. Results are (chains, draws, ...)."""
        blocks = -(-(draws or WARM_UP) // BLOCK)
        countdown = Countdown("this round of draws" if draws else "warm-up", CHAINS * blocks)
        one = partial(self._advance, effort, blocks, not draws, countdown)
        run = _joined(np.stack, list(self.each(one, self.positions, self.random.spawn(CHAINS))))
        self.positions = run.positions[:, -1]
        self.gradients += int(run.gradients.sum())
        # Chains that share a step size cannot hide a hard region by each adapting to its own.
        self.log_step = run.log_steps[:, WARM_UP // 2 :].mean()
        return run

    def _advance(
        self,
        effort: Effort,
        blocks: int,
        tune: bool,
        countdown: Countdown,
        start: Floats,
        random: np.random.Generator,
    ) -> _Run:
        value, gradient = evaluate(self.surface, start, self.data)
        normal, traces = self.normal, []
        chain = Chain(normal.white(start), np.float64(value), normal.white_gradient(gradient), self.log_step)
        for iterations in np.arange(blocks * BLOCK).reshape(blocks, BLOCK):
            inputs = Inputs(
                random.standard_normal((BLOCK, len(start))),
                # Varied lengths break periodic paths, and the short steps get through narrow places.
                length=effort.length * random.uniform(0.6, 1.4, BLOCK),
                jitter=random.uniform(0.7, 1.3, BLOCK),
                threshold=-random.exponential(size=BLOCK),
                # Robbins-Monro. Near an acceptance of 1 the errors are small, so the gains are larger.
                gain=tune * 0.5 / np.sqrt((1 - effort.acceptance) * (iterations + 3)),
            )
            chain, trace = advance(self.surface, self.data, normal, chain, inputs, effort.acceptance)
            traces.append(trace)
            countdown.advance()
        trace = Trace(*map(np.concatenate, zip(*traces, strict=True)))
        positions = normal.position(trace.white)
        sites = {} if tune else sites_along(self.surface, positions, self.data, self.omit)
        return _Run(positions, trace.log_step, trace.steps, trace.energy_error > DIVERGENT_ENERGY, sites)

    def _dispersed(self) -> Floats:
        """A draw from the approximation, pulled in until the posterior finds it plausible."""
        white = self.random.normal(size=len(self.normal.centre))
        floor = evaluate(self.surface, self.normal.centre, self.data)[0] - 20 - 2 * len(white)
        while evaluate(self.surface, self.normal.position(white), self.data)[0] < floor:
            white /= 2
        return np.asarray(self.normal.position(white))


def _joined(join: Callable[..., Any], runs: list[_Run]) -> _Run:
    joined: _Run = jax.tree.map(lambda *parts: join(parts), *runs)
    return joined


def _rescaled(normal: Normal, positions: Floats) -> Normal:
    """Moves the approximation towards the draws' spread, the further the more draws there are."""
    white = normal.white(positions.reshape(-1, positions.shape[-1]))
    shared, local = np.split(white, [len(normal.root)], axis=1)
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(shared.T)))
    weight = len(white) / (len(white) + 5 * len(variance))
    root = normal.root @ axes * np.maximum(variance, 1e-4) ** (weight / 2)
    local_scale = normal.local_scale * np.maximum(local.var(axis=0), 1e-4) ** (weight / 2)
    return Normal(normal.centre, root, local_scale)


def _diagnosed(run: _Run, gradients: int) -> Posterior:
    rhat, ess = {}, {}
    for name, draws in run.sites.items():
        series = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
        if series.size:
            rhat[name], ess[name] = (values.reshape(draws.shape[2:]) for values in diagnose(series))
    found = Posterior(
        run.sites, rhat, ess, int(run.divergent.sum()), gradients, np.concatenate(run.positions)
    )
    log.info(
        "%d draws a chain: R-hat %.3f, %.0f effective draws, %d divergences",
        *(run.divergent.shape[1], found.worst_rhat, found.least_ess, found.divergences),
    )
    return found
