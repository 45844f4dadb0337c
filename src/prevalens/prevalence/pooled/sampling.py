"""A pooled model's posterior: sampled from its mode, or approximated where the areas are many."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from prevalens.arrays import Floats
from prevalens.countdown import Countdown
from prevalens.inference.hmc import CHAINS, DRAWS, Posterior, sample_from
from prevalens.inference.laplace import approximate
from prevalens.inference.surface import (
    BLOCK,
    Model,
    Normal,
    Surface,
    compiled,
    sites_along,
    sites_at,
    surface_of,
)
from prevalens.models.area_effects import LOCAL_SITES, STEP_SITES, GivenEffects
from prevalens.models.nested_laplace.fitting import DRAWS_A_SPREAD, NestedLaplace
from prevalens.models.spatial import graph_of
from prevalens.prevalence.rows import convergence_verdict
from prevalens.results.verdict import Verdict

EXPANSIONS = 4
CHECKED_SITES = ("expected", "chart_chances")
LARGE_SITES = (*LOCAL_SITES, "expansion", *CHECKED_SITES)
SAMPLED_AREAS, MOST_SAMPLED_AREAS = 250, 1000
"""Past the first the posterior is approximated. Up to the second it is sampled after all, if that is poor."""
CHEAP_SIZE = 1000
"""Parameters, times strata and groups."""
APPROXIMATE_DRAWS = 2000
REPLICATES, APPROXIMATE_REPLICATES = 400, 200

POOR_APPROXIMATION = Verdict(
    "not_converged",
    "There are too many areas to sample, and their counts say too little for the approximation that "
    "stands in. Use larger areas.",
)

Sites: TypeAlias = dict[str, Floats]


class Problem(NamedTuple):
    model: Model
    data: Any
    start: dict[str, Any]


class PooledPosterior(NamedTuple):
    draws: Sites
    """(chains, draws, ...)"""
    rhat: Sites
    ess: Sites
    """Both are empty if it was approximated."""
    failure: Verdict | None
    replicates: Callable[[], Iterator[Sites]]
    """Some draws of `CHECKED_SITES`, which are too large to keep."""


@dataclass(frozen=True)
class Mode:
    """A model with its data, and the normal approximation at its posterior mode."""

    surface: Surface
    data: Any
    normal: Normal

    def sites(self, position: Floats | None = None) -> dict[str, Any]:
        return sites_at(self.surface, self.normal.centre if position is None else position, self.data)

    def sample(self, seed: int, threads: int = 1, draws: int = DRAWS) -> Posterior:
        return sample_from(
            self.surface, self.data, self.normal, seed=seed, omit=LARGE_SITES, threads=threads, draws=draws
        )


def find_mode(model: Model, data: Any, start: Mapping[str, Any]) -> Mode:
    """After each climb, the areas' likelihoods are expanded about the effects that it reached."""
    design = data.design
    if design is not None and not isinstance(design, GivenEffects) and design.edges is not None:
        data = data._replace(design=design.with_graph(graph_of(len(design.covariates), design.edges)))
    data = jax.device_put(data)
    surface = surface_of(model, data, LOCAL_SITES)
    position = surface.pack({"sigma": np.log(0.3), **start})
    if design is None or isinstance(design, GivenEffects):
        return Mode(surface, data, approximate(surface, data, position, rounds=3))
    for _ in range(EXPANSIONS):
        expansion = jax.device_put(sites_at(surface, position, data)["expansion"])
        data = data._replace(design=replace(data.design, expansion=expansion))
        position = surface.pack(surface.unpack(position) | dict.fromkeys(STEP_SITES, 0.0))
        normal = approximate(surface, data, position, rounds=1)
        position = normal.centre
    return Mode(surface, data, normal)


def sampled(problem: Problem, seed: int, threads: int) -> PooledPosterior:
    mode = find_mode(*problem)
    # Where compiling costs more than the draws, more of them steady the intervals' ends for little.
    cheap = len(mode.normal.centre) * np.prod(problem.data.population.counts.shape[:2]) <= CHEAP_SIZE
    found = mode.sample(seed, threads, DRAWS * (1 + cheap))

    def replicates() -> Iterator[Sites]:
        for block in found.positions[:: len(found.positions) // REPLICATES][:REPLICATES].reshape(
            -1, BLOCK, len(mode.normal.centre)
        ):
            sites = sites_along(mode.surface, block, mode.data)
            yield from (
                {name: sites[name][n] for name in CHECKED_SITES if name in sites} for n in range(BLOCK)
            )

    return PooledPosterior(found.draws, found.rhat, found.ess, failure_of(found), replicates)


def failure_of(found: Posterior) -> Verdict | None:
    return convergence_verdict(found.worst_rhat, found.least_ess, found.divergences)


def approximated(problem: Problem, seed: int, threads: int) -> PooledPosterior:
    fit = NestedLaplace(*problem)
    failure = None if fit.is_close("log_odds") else POOR_APPROXIMATION
    return drawn_from(fit, problem, seed, lambda draw, sites, effects: (sites, effects), failure)


def posterior_of(
    problem: Problem,
    seed: int,
    threads: int,
    approximated: Callable[[Problem, int, int], PooledPosterior] = approximated,
) -> PooledPosterior:
    areas = problem.data.population.counts.shape[-1]
    if areas > SAMPLED_AREAS:
        posterior = approximated(problem, seed, threads)
        if posterior.failure is None or areas > MOST_SAMPLED_AREAS:
            return posterior
    return sampled(problem, seed, threads)


def drawn_from(
    fit: NestedLaplace,
    problem: Problem,
    seed: int,
    complete: Callable[[int, Sites, GivenEffects], tuple[Sites, GivenEffects]],
    failure: Verdict | None,
) -> PooledPosterior:
    """`complete` adds to the nth draw what the approximation lacks of the problem's model."""
    random = np.random.default_rng(seed)
    points = fit.spread_points(random, APPROXIMATE_DRAWS // DRAWS_A_SPREAD)
    data = jax.device_put(problem.data._replace(design=fit.data.design))
    surface = surface_of(problem.model, data)

    def each(points: Floats, checked: bool) -> Iterator[Sites]:
        for draw, parts in enumerate(fit.draw(random, points)):
            sites, effects = complete(draw * APPROXIMATE_DRAWS // (len(points) * DRAWS_A_SPREAD), *parts)
            found = compiled(_sites, static=2)(
                surface, checked, surface.pack(sites), data._replace(design=effects)
            )
            yield {name: np.asarray(values) for name, values in found.items()}

    draws: Sites = {}
    countdown = Countdown("draws", APPROXIMATE_DRAWS)
    for draw, sites in enumerate(each(points, checked=False)):
        for name, values in sites.items():
            if not draw:
                kind = np.float32 if name.startswith("area_") and values.ndim else float
                draws[name] = np.empty((CHAINS, APPROXIMATE_DRAWS // CHAINS, *values.shape), kind)
            draws[name][draw % CHAINS, draw // CHAINS] = values
        countdown.advance()
    replicates = partial(each, points[: APPROXIMATE_REPLICATES // DRAWS_A_SPREAD], checked=True)
    return PooledPosterior(draws, {}, {}, failure, replicates)


def _sites(surface: Surface, checked: bool, position: Floats, data: Any) -> Sites:
    """What is left out is not computed."""
    sites = surface.sites(position, data)
    return {
        name: sites[name] for name in sites if (name in CHECKED_SITES if checked else name not in LARGE_SITES)
    }
