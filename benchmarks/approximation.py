"""The nested Laplace approximation beside the sampler, in cities that are small enough for both."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.docs import show_table
from prevalens.prevalence.inputs.area_data import AreaData
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled import calibrated, charts_given_counts, hierarchical, sampling
from prevalens.prevalence.pooled.counts import pooled_counts
from prevalens.results.intervals import QUANTILES
from prevalens.simulate.tables import CLUES, Scenario, simulate_table

SIDE = 20
MODELS = {
    "hierarchical": (Scenario(), hierarchical.problem_of, sampling.approximated),
    "calibrated": (
        Scenario(severity=1.0, look_alikes=0.04),
        calibrated.problem_of,
        charts_given_counts.approximated,
    ),
}


class Design(NamedTuple):
    model: str
    persons: int
    spread: float = 0.35


SIZES = ((600, 0.35), (130, 0.35), (600, 0.05), (600, 1.0), (30, 1.5))
HEADER = (
    "| Model | Persons an area | Spread | Accepted | Region's gap | Areas' gap | Areas held | "
    "By the sampler | CPU time, over the sampler's |\n|---|--:|--:|---|--:|--:|--:|--:|--:|"
)


def city_of(design, side=SIDE, seed=1):
    """The areas lie on a grid, roughly in order of risk, and have a covariate that follows it."""
    scenario = replace(MODELS[design.model][0], area_spread=design.spread)
    city = simulate_table(seed, scenario, areas=side**2, persons=design.persons)
    truth, random = city.truth["prevalence"].to_numpy()[1:], np.random.default_rng([seed, 9])
    place, covariate = np.log(truth) / design.spread + random.normal(0, [[0.7], [2]], (2, len(truth)))
    grid = np.argsort(place).reshape(side, side)
    edges = np.hstack([[way[:-1].ravel(), way[1:].ravel()] for way in (grid, grid.T)]).T
    known = AreaData({"x": (covariate - covariate.mean()) / covariate.std()}, edges=edges)
    charts = city.charts(seed, cases=250, by_pattern=50) if design.model == "calibrated" else None
    evidence = Evidence(city.counts, CLUES, charts, area_data=known)
    return MODELS[design.model][1](evidence, pooled_counts(evidence, charts=True)), truth


def gap(approximate, exact):
    """The root mean square over the median and both limits, as a share of the interval's width, in logs."""
    ours, theirs = (np.quantile(np.log(x), [*QUANTILES.values()], axis=(0, 1)) for x in (approximate, exact))
    return float(np.sqrt((((ours - theirs) / np.ptp(theirs, axis=0)) ** 2).mean()))


def held(posterior, truth):
    lower, _, upper = np.quantile(posterior.draws["area_prevalence"], sorted(QUANTILES.values()), axis=(0, 1))
    return float(((lower <= truth) & (truth <= upper)).mean())


def row(design):
    (problem, truth), fits, seconds = city_of(design), [], []
    for fit in (MODELS[design.model][2], sampling.sampled):
        began = time.process_time()
        fits.append(fit(problem, 1, 1))
        seconds.append(time.process_time() - began)
    cells = [
        f"`{design.model}`",
        f"{design.persons:,}",
        f"{design.spread}",
        "no" if fits[0].failure else "yes",
    ]
    cells += [f"{gap(*(fit.draws[site] for fit in fits)):.0%}" for site in ("prevalence", "area_prevalence")]
    cells += [f"{held(fit, truth):.1%}" for fit in fits]
    cells[-1] += " (unconverged)" if fits[1].failure else ""
    return f"| {' | '.join(cells)} | {seconds[0] / seconds[1]:.1f} |"


if __name__ == "__main__":
    lines = [HEADER]
    for design in (Design(model, *size) for model in MODELS for size in SIZES):
        lines.append(row(design))
        print(lines[-1], flush=True)
    show_table("evidence/simulations.md", "approximation", "\n".join(lines))
