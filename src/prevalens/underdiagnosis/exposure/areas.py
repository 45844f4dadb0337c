"""The effect of an underdiagnosed condition in each area, alone or pooled with the others.

Few areas could estimate ten covariates, so each takes them as one score, the region's linear predictor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from prevalens.arrays import Floats
from prevalens.inference import batched
from prevalens.inference.seeds import seed_for
from prevalens.models import exposure, pooled_exposure
from prevalens.models.logistic import Logistic, fit_logistic
from prevalens.results.schema import Row
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict, worst
from prevalens.study.underdiagnosis import ExposureModel
from prevalens.underdiagnosis.cohort import Cohort, counts_by_area
from prevalens.underdiagnosis.exposure.scenarios import ExposureScenario
from prevalens.underdiagnosis.exposure.setup import (
    INTERCEPT_MEAN,
    ExposureRegressions,
    cohort_estimability,
    estimability,
    missed_cases,
    model_data,
    prevalence_draws,
    two_by_two,
)
from prevalens.underdiagnosis.regression import SCORE_SLOPE_VARIANCE, SEPARATION, WEAK, odds_ratio, wald
from prevalens.underdiagnosis.rows import as_tables, convergence, interval
from prevalens.underdiagnosis.sampling import AREAS_AT_ONCE, convergence_of, sample, stack


@dataclass(frozen=True)
class ScoredAreas:
    """Each area's persons, by the patterns of scores, record and outcome that the region has."""

    patterns: exposure.ExposurePatterns
    n: dict[str, Floats]
    verdict: Verdict
    """Of the exposure's term in the region's regression."""

    @classmethod
    def of(cls, cohort: Cohort, settings: ExposureModel) -> Self:
        classical, rows = ExposureRegressions.of(cohort, settings), cohort.rows
        scores = {"x": classical.outcome.score(rows, without="recorded")}
        if classical.record.terms:
            scores["w"] = classical.record.score(rows)
        kinds, n = counts_by_area(rows.select("area", "n", "outcome", "recorded", **scores))
        x = np.column_stack([np.ones(len(kinds)), kinds["x"]])
        w = kinds["w"].to_numpy()[:, None] if "w" in scores else x[:, :0]
        patterns = exposure.ExposurePatterns(x, w, kinds["outcome"].to_numpy(), kinds["recorded"].to_numpy())
        return cls(patterns, n, classical.outcome.verdicts.get("recorded", Verdict()))

    def model_data(self, n: Floats, scenario: ExposureScenario) -> exposure.ExposureData:
        slopes = 1 + self.patterns.w.shape[1]
        variance = np.array([WEAK, WEAK, *[SCORE_SLOPE_VARIANCE] * slopes])
        return model_data(n, self.patterns, scenario, [0, INTERCEPT_MEAN, *[1] * slopes], variance)

    def start(self, problem: exposure.ExposureData) -> Floats:
        estimate = self.classical(problem.n, WEAK).estimate
        return np.asarray(exposure.start(problem, np.concatenate([estimate, problem.mean[2:]])))

    def classical(self, n: Floats, variance: float) -> Logistic:
        """The exposure's effect, then the intercept, with the score as an offset."""
        x = np.column_stack([self.patterns.recorded, self.patterns.x[:, 0]])
        return fit_logistic(
            x, 1.0 * self.patterns.outcome, n, offset=self.patterns.x[:, 1], variance=variance
        )

    def estimability(self, area: str) -> Verdict:
        cells = two_by_two(self.n[area], self.patterns.recorded, self.patterns.outcome)
        if not (verdict := estimability(cells)).ok:
            return verdict
        return self.verdict if cells.all() else SEPARATION


def fit_areas(
    cohort: Cohort,
    settings: ExposureModel,
    scenarios: Sequence[ExposureScenario],
    areas: Sequence[str],
    seed: int,
    threads: int,
) -> Results:
    if not areas or not cohort_estimability(cohort).ok:
        return Results()
    scored = ScoredAreas.of(cohort, settings)
    naming = {"term": cohort.exposure, "exposure": True}
    associations = [naming | _classical(scored, area) for area in areas]
    missed: list[Row] = []
    recorded, persons = cohort.on_record
    # Areas do not use a scenario's prevalence, so only the rest of it can be contradicted for them.
    verdicts = [s.in_area(None, recorded / persons).against(recorded, persons) for s in scenarios]
    checked = [replace(s, verdict=verdict) for s, verdict in zip(scenarios, verdicts, strict=True)]
    fits = [(scenario.in_area(area, recorded / persons), area) for scenario, area in product(checked, areas)]
    for first in range(0, len(fits), AREAS_AT_ONCE):
        for effect, cases in _fit_alone(scored, fits[first : first + AREAS_AT_ONCE], seed, threads):
            associations.append(naming | effect)
            missed += cases
    return Results(as_tables({"associations": associations, "missed_cases": missed}))


def _classical(scored: ScoredAreas, area: str) -> Row:
    row = {"scenario": "classical", "area": area, **(verdict := scored.estimability(area))._asdict()}
    if not verdict.ok:
        return row
    numbers = wald(scored.classical(scored.n[area], np.inf))
    return row | odds_ratio({end: values[0] for end, values in numbers.items()})


def _fit_alone(
    scored: ScoredAreas, fits: Sequence[tuple[ExposureScenario, str]], seed: int, threads: int
) -> Iterator[tuple[Row, list[Row]]]:
    problems = [scored.model_data(scored.n[area], scenario) for scenario, area in fits]
    seeds = [seed_for(seed, "underdiagnosis", scenario.name, area) for scenario, area in fits]
    starts = [scored.start(problem) for problem in problems]
    posterior = sample(exposure.log_density, problems, scored.patterns, starts, seeds, threads, areas=True)
    for place, ((scenario, area), problem) in enumerate(zip(fits, problems, strict=True)):
        draws = exposure.unpack(posterior.draws[place], problem, scored.patterns, np)
        diagnostics, converged = convergence_of(posterior, place)
        labels = {"scenario": scenario.name, "area": area, **diagnostics}
        verdict, own = worst(converged, scenario.verdict), scored.estimability(area)
        effect = odds_ratio(interval(draws.effect)) if own.ok else {}
        cases = missed_cases(draws, prevalence_draws(draws, problem, scored.patterns), problem, seeds[place])
        yield (
            labels | effect | worst(own, verdict)._asdict(),
            [labels | row | verdict._asdict() for row in cases],
        )


MOST_DENSE_AREAS = 50
"""The batched sampler is the quicker, but its metric is a full matrix. `hmc` takes over from here."""


class PooledEffects(NamedTuple):
    effects: Floats
    """β₁, τ and each area's effect, as (2 + areas, chains, draws)."""
    diagnostics: Row
    verdict: Verdict


def pooled_rows(
    cohort: Cohort, settings: ExposureModel, scenarios: Sequence[ExposureScenario], seed: int, threads: int
) -> Iterator[Row]:
    scored = ScoredAreas.of(cohort, settings)
    if not scored.verdict.ok:
        yield from (
            {"scenario": s.name, "measure": "odds_ratio", **scored.verdict._asdict()} for s in scenarios
        )
        return
    for scenario, fit in zip(scenarios, sample_pooled(scored, scenarios, seed, threads), strict=True):
        verdict = worst(fit.verdict, scenario.against(*cohort.on_record))
        labels = {"scenario": scenario.name, "measure": "odds_ratio", **fit.diagnostics, **verdict._asdict()}
        typical, spread, *effects = map(interval, fit.effects)
        yield labels | odds_ratio(typical)
        yield labels | spread | {"measure": "spread"}
        for area, effect in zip(scored.n, effects, strict=True):
            yield labels | odds_ratio(effect) | {"area": area}


def sample_pooled(
    scored: ScoredAreas, scenarios: Sequence[ExposureScenario], seed: int, threads: int
) -> list[PooledEffects]:
    areas = _areas(scored)
    regions = [scored.model_data(areas.n.sum(axis=0), scenario) for scenario in scenarios]
    seeds = [seed_for(seed, "pooled exposure", scenario.name) for scenario in scenarios]
    starts = np.array([np.pad(scored.start(region), (0, 2 * len(areas.n))) for region in regions])
    starts[:, pooled_exposure.SPREAD] = np.log(0.2)
    if len(areas.n) > MOST_DENSE_AREAS:
        return [_by_hmc(*fit, areas, threads) for fit in zip(regions, starts, seeds, strict=True)]
    posterior = batched.sample(
        pooled_exposure.log_density,
        stack(regions),
        starts,
        seeds,
        shared=areas,
        draws=1000,
        width=1,
        threads=threads,
    )
    effects = np.moveaxis(pooled_exposure.effects(np.moveaxis(posterior.draws, 1, -1), areas, np), -1, 1)
    return [PooledEffects(draws, *convergence_of(posterior, place)) for place, draws in enumerate(effects)]


def _areas(scored: ScoredAreas) -> pooled_exposure.ExposureAreas:
    n, recorded = np.array(list(scored.n.values())), scored.patterns.recorded
    on_record, off_record = n @ recorded, n @ ~recorded
    # One more person on record, and as many off it as the region has for each, steady a small area's odds.
    relative_odds = (on_record + 1) / (off_record * on_record.sum() / off_record.sum() + 1)
    fits = [scored.classical(counts, WEAK) for counts in n]
    estimates, errors = np.array([fit.estimate for fit in fits]), np.array([fit.error for fit in fits])
    typical = scored.classical(n.sum(axis=0), WEAK).estimate[0]
    guesses = (
        pooled_exposure.Approximation(estimates[:, 1], errors[:, 1]),
        pooled_exposure.Approximation(estimates[:, 0] - typical, errors[:, 0]),
    )
    return pooled_exposure.ExposureAreas(scored.patterns, n, relative_odds, *guesses)


def _by_hmc(
    region: exposure.ExposureData,
    start: Floats,
    seed: int,
    areas: pooled_exposure.ExposureAreas,
    threads: int,
) -> PooledEffects:
    from prevalens.inference import hmc

    sites = {"shared": start[: -2 * len(areas.n)]}
    posterior = hmc.sample(
        _as_sites, (region, areas), seed=seed, start=sites, local=["local"], threads=threads
    )
    verdict = convergence(posterior.worst_rhat, posterior.least_ess, posterior.divergences)
    return PooledEffects(np.moveaxis(posterior.draws["effects"], -1, 0), *verdict)


def _as_sites(data: tuple[exposure.ExposureData, pooled_exposure.ExposureAreas]) -> None:
    import numpyro
    from numpyro.distributions import ImproperUniform, constraints

    region, areas = data
    sizes = {"shared": exposure.EFFECT + len(region.mean), "local": 2 * len(areas.n)}
    sites = [
        numpyro.sample(name, ImproperUniform(constraints.real, (), (size,))) for name, size in sizes.items()
    ]
    position = jnp.concatenate(sites)
    numpyro.factor("density", pooled_exposure.log_density(position, region, areas))
    numpyro.deterministic("effects", pooled_exposure.effects(position, areas, jnp))
