"""`calibrated` for many areas, in two steps, as the counts' likelihood does not involve v.

The counts' posterior is approximated. The charts' model is then sampled, with that as the prior of the area
effects. It needs only the areas that have charts, and a sample of the rest to stand for the region.
"""

from typing import Any

import numpy as np
from numpyro import handlers

from prevalens.arrays import Floats, Integers
from prevalens.inference.hmc import CHAINS
from prevalens.models.area_effects import GivenEffects
from prevalens.models.calibrated import Calibrated, LocatedCharts, calibrated, pattern_counts
from prevalens.models.nested_laplace.fitting import NestedLaplace
from prevalens.prevalence.pooled.sampling import (
    APPROXIMATE_DRAWS,
    POOR_APPROXIMATION,
    PooledPosterior,
    Problem,
    Sites,
    drawn_from,
    failure_of,
    find_mode,
)

MOST_CHART_AREAS = 1000
"""The charts of any others inform the region, as if their area were not known."""
OTHER_AREAS = 200


def approximated(problem: Problem, seed: int, threads: int) -> PooledPosterior:
    counts = NestedLaplace(pattern_counts, problem.data, {})
    data, charted = _at_most(problem.data, np.random.default_rng(seed))
    small = _reduced(data, counts, charted)
    mode = find_mode(_charts, small, problem.start)
    charts = mode.sample(seed, threads, APPROXIMATE_DRAWS // CHAINS)
    given: Any = small.design

    def complete(draw: int, sites: Sites, effects: GivenEffects) -> tuple[Sites, GivenEffects]:
        of_charts = mode.surface.unpack(charts.positions[draw * len(charts.positions) // APPROXIMATE_DRAWS])
        steps, own = of_charts.pop("effect_steps"), np.s_[..., : len(charted)]
        effects.effects[:, charted] = (given.effects + (given.root * steps).sum(axis=1))[own]
        unexplained = random.standard_normal((2, effects.effects.shape[1]))
        unexplained[:, charted] = of_charts["chart_steps"][own]
        return sites | of_charts | {"chart_steps": unexplained}, effects

    random = np.random.default_rng([seed, 1])
    failure = failure_of(charts) if counts.is_close(None) else POOR_APPROXIMATION
    return drawn_from(counts, problem._replace(data=data), seed, complete, failure)


def _charts(data: Calibrated) -> None:
    def hidden(site: dict[str, Any]) -> bool:
        return bool(site["type"] == "deterministic" or site["name"] in ("counts", "pattern_log_odds"))

    level = {"pattern_log_odds": np.zeros(data.shares.free.shape)}
    handlers.block(handlers.condition(calibrated, level), hidden)(data)


def _at_most(data: Calibrated, random: np.random.Generator) -> tuple[Calibrated, Integers]:
    """With the areas whose charts stay located. They are chosen at random, so that the rest are typical."""
    if data.located is None:
        return data, np.array([], int)
    (_, group, area), counts = data.located
    charted = np.sort(random.permutation(np.unique(area))[:MOST_CHART_AREAS])
    kept = np.isin(area, charted)
    if not kept.all():
        others = np.einsum("dspc,cg->dsgp", counts[..., ~kept], np.eye(len(data.true_share))[group[~kept]])
        data = data._replace(
            located=LocatedCharts(data.located.cells[:, kept], counts[..., kept]),
            unlocated=others if data.unlocated is None else data.unlocated + others,
        )
    return data, charted


def _reduced(data: Calibrated, counts: NestedLaplace, charted: Integers) -> Calibrated:
    """The areas with charts, then any others. The patterns' fitted level is folded into their shares."""
    persons = data.stratified.shares.sum(axis=(0, 1))
    areas, weights = charted, np.ones(len(charted))
    others = np.setdiff1d(np.arange(len(persons)), charted)
    if len(others) and (data.unlocated is not None or data.stated is not None):
        # A systematic sample, in order of prevalence and in proportion to persons.
        others = others[np.argsort(counts.effects[others, 0])]
        each = persons[others].sum() / OTHER_AREAS
        others = others[np.searchsorted(persons[others].cumsum(), each * (np.arange(OTHER_AREAS) + 0.5))]
        areas, weights = np.append(areas, others), np.append(weights, each / persons[others])

    def narrowed(population: Any) -> Any:
        return population._replace(
            counts=population.counts[..., areas], shares=population.shares[..., areas] * weights
        )

    level: Floats = np.exp(data.shares.free * counts.surface.unpack(counts.shared)["pattern_log_odds"])
    shares = data.shares._replace(
        by_stratum=data.shares.by_stratum * level, by_area=data.shares.by_area[..., areas] * level[..., None]
    )
    located = data.located
    if located is not None:
        located = located._replace(
            cells=np.vstack([located.cells[:2], np.searchsorted(charted, located.cells[2])])
        )
    return data._replace(
        population=narrowed(data.population),
        stratified=narrowed(data.stratified),
        shares=shares,
        located=located,
        design=counts.data.design._replace(
            effects=counts.effects[areas].T, root=np.moveaxis(counts.root[areas], 0, -1)
        ),
    )
