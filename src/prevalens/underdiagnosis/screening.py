"""Prevalence and risk factors when only some persons are tested.

The selection model is fitted over a grid of assumptions, beside the usual ways with an unknown outcome.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import polars as pl
from scipy.special import expit, logit, stdtrit

from prevalens.arrays import Floats
from prevalens.errors import InputError
from prevalens.inference.seeds import seed_for
from prevalens.limits import usable_cores
from prevalens.models import selection as model
from prevalens.models.logistic import Logistic, fit_logistic, mean_risk
from prevalens.prevalence.rows import posterior_dataset, summarise
from prevalens.results.intervals import TAIL, wilson
from prevalens.results.schema import Row
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict, worst
from prevalens.study import checked_seed
from prevalens.study.underdiagnosis import LAMBDAS, SelectionModel
from prevalens.study.yaml_file import validate
from prevalens.underdiagnosis.cohort import TERM, Cohort, counts_by_area, label, read_cohort
from prevalens.underdiagnosis.regression import SCORE_SLOPE_VARIANCE, WEAK, Regression, regress, wald
from prevalens.underdiagnosis.rows import as_tables, interval
from prevalens.underdiagnosis.sampling import AREAS_AT_ONCE, convergence_of, sample

COMPARATORS = ("complete_case", "untested_negative", "imputation")
IMPUTATIONS = 50
ALL_TESTED = Verdict(
    note="Everyone was tested, so λ makes no difference. An untested person's outcome is empty."
)


@dataclass(frozen=True)
class ScreeningRegressions:
    """The classical fits, which check the terms and start the samplers."""

    rows: pl.DataFrame
    outcome: Regression
    """Among the tested."""
    testing: Regression
    imputing: Regression
    """The outcome among the tested, on the terms of both equations."""

    @classmethod
    def of(cls, rows: pl.DataFrame, terms: Sequence[str], tested_terms: Sequence[str]) -> Self:
        tested = rows.drop_nulls("outcome")
        return cls(
            rows,
            regress(tested, tested["outcome"], terms),
            regress(rows, rows["outcome"].is_not_null(), tested_terms),
            regress(tested, tested["outcome"], list(dict.fromkeys([*terms, *tested_terms]))),
        )

    @property
    def extrapolation(self) -> Verdict:
        """Whether the untested differ in a way that the tested cannot speak to."""
        dropped = [term for term in self.outcome.asked if term not in self.outcome.terms]
        if not dropped:
            return Verdict()
        everyone = regress(self.rows, self.rows["outcome"].is_null(), self.outcome.asked)
        if not (unseen := [label(term) for term in dropped if term in everyone.terms]):
            return Verdict()
        note = f"The tested cannot show the effect of {', '.join(unseen)}, so the untested are given none."
        return Verdict("weakly_identified", note)


def screening(
    cohort: Any,
    outcome: str,
    covariates: Sequence[str] = (),
    *,
    count: str | None = None,
    area: str | None = None,
    lambdas: Sequence[float] = LAMBDAS,
    seed: int = 1,
    encoding: str | None = None,
    **options: Any,
) -> Results:
    """Prevalence and coefficients against λ, the log odds ratio of being tested for cases against others.

    `cohort` is a file or a pandas, Polars or Arrow table, and the other arguments name its columns. An empty
    `outcome` means untested. A row is one person, or `count` persons. `area` adds prevalence by area.
    `options` are the model's keys in the study file's `screening` section, such as `tested_covariates`.
    """
    given = {"covariates": covariates, "lambdas": lambdas, **options}
    settings = validate(given, SelectionModel, origin="screening")
    seed = checked_seed(seed, "screening")
    names = [*(settings.covariates or ()), *(settings.tested_covariates or ())]
    persons = read_cohort(
        cohort, "screening", {"outcome": outcome, "n": count, "area": area}, names, encoding
    )
    results = fit_screening(persons, settings, seed, usable_cores())
    results.tables |= as_tables({"left_out": persons.left_out})
    return results


def fit_screening(cohort: Cohort, settings: SelectionModel, seed: int, threads: int) -> Results:
    terms, lambdas, counts = cohort.terms(settings.covariates), sorted(settings.lambdas), _counts(cohort)
    if TERM + "prevalence" in terms:
        raise InputError("screening: a covariate cannot be called prevalence, as a result is. Rename it.")
    if not (verdict := _estimability(*counts.select("tested", "positives").row(0))).ok:
        return Results(
            as_tables({"screening": _unfitted(terms, lambdas, verdict)}) | {"screening_counts": counts}
        )
    tested_terms = terms if settings.tested_covariates is None else cohort.terms(settings.tested_covariates)
    classical = ScreeningRegressions.of(cohort.collapsed([*terms, *tested_terms]), terms, tested_terms)
    rows, draws = _fit_grid(classical, lambdas, seed, threads)
    rows["screening_tipping"] = list(tipping_points(rows["screening"]))
    rows["screening"] += _comparators(classical, seed)
    if settings.by_area and cohort.areas:
        rows["screening_areas"] = list(_area_prevalence(cohort, classical, lambdas, seed, threads))
    dataset = posterior_dataset({"prevalence": (["lambda"], draws)}, **{"lambda": lambdas})
    return Results(as_tables(rows) | {"screening_counts": counts}, {"screening": dataset})


def _grid_data(
    classical: ScreeningRegressions, lambdas: Sequence[float]
) -> tuple[model.SelectionPatterns, list[model.SelectionData], list[Floats]]:
    rows, outcome, testing = classical.rows, classical.outcome, classical.testing
    patterns = _patterns_of(rows, outcome.design(rows), testing.design(rows))
    n, variance = rows["n"].cast(pl.Float64).to_numpy(), np.concatenate([outcome.variance, testing.variance])
    problems = [model.SelectionData(n, shift, 0 * variance, variance) for shift in lambdas]
    tested_logit = classical.imputing.design(rows) @ classical.imputing.penalised.estimate
    return patterns, problems, [model.start(problem, patterns, tested_logit) for problem in problems]


def _fit_grid(
    classical: ScreeningRegressions, lambdas: Sequence[float], seed: int, threads: int
) -> tuple[dict[str, list[Row]], Floats]:
    patterns, problems, starts = _grid_data(classical, lambdas)
    # One seed for the whole grid: the same random numbers make smooth curves and steady tipping points.
    seeds = [seed_for(seed, "screening")] * len(lambdas)
    posterior = sample(model.log_density, problems, patterns, starts, seeds, threads)
    beta, theta = np.split(posterior.draws, [patterns.x.shape[1]], axis=1)
    prevalence = mean_risk(patterns.x, problems[0].n, beta.swapaxes(0, 1))
    caveat = worst(classical.extrapolation, ALL_TESTED if patterns.tested.all() else Verdict())
    outcome: list[Row] = []
    testing: list[Row] = []
    for place, shift in enumerate(lambdas):
        diagnostics, verdict = convergence_of(posterior, place)
        labels = {"method": "selection", "lambda": shift, **diagnostics}
        overall = {"term": "prevalence", **interval(prevalence[place]), **worst(verdict, caveat)._asdict()}
        coefficients = _coefficient_rows(classical.outcome, summarise(beta[place]), verdict)
        outcome += [labels | row for row in (overall, *coefficients)]
        testing += [
            labels | row for row in _coefficient_rows(classical.testing, summarise(theta[place]), verdict)
        ]
    return {"screening": outcome, "testing_predictors": testing}, np.moveaxis(prevalence, 0, -1)


def tipping_points(rows: Sequence[Row]) -> Iterator[Row]:
    """From the selection model's rows, in rising order of λ."""
    for term in dict.fromkeys(row["term"] for row in rows if row["term"] != "prevalence"):
        curve = [row for row in rows if row["term"] == term]
        verdict = worst(*(Verdict(row["status"], row["note"]) for row in curve))
        found: Row = {"term": term, **verdict._asdict()}
        if "median" in curve[0]:
            middle = min(range(len(curve)), key=lambda place: abs(curve[place]["lambda"]))
            found["conclusion"] = _conclusion(curve[middle])
            found["lambda_below"], found["conclusion_below"] = _first_change(curve[middle::-1])
            found["lambda_above"], found["conclusion_above"] = _first_change(curve[middle:])
        yield found


def _conclusion(row: Row) -> str:
    return "higher" if row["lower"] > 0 else "lower" if row["upper"] < 0 else "unclear"


def _first_change(path: Sequence[Row]) -> tuple[float | None, str | None]:
    """Where an end of the interval crosses 0, on a straight line between neighbours of the grid."""
    for here, there in pairwise(path):
        before, after = _conclusion(here), _conclusion(there)
        if before != after:
            end = "lower" if (after if before == "unclear" else before) == "higher" else "upper"
            way = here[end] / (here[end] - there[end])
            becomes = after if before == "unclear" else "unclear"
            return here["lambda"] + way * (there["lambda"] - here["lambda"]), becomes
    return None, None


def _unfitted(terms: Sequence[str], lambdas: Sequence[float], verdict: Verdict) -> list[Row]:
    fits: list[Row] = [{"method": "selection", "lambda": shift} for shift in lambdas]
    fits += [{"method": method} for method in COMPARATORS]
    return [
        fit | {"term": label(term)} | verdict._asdict() for fit in fits for term in ("prevalence", *terms)
    ]


def _counts(cohort: Cohort) -> pl.DataFrame:
    """The region comes first, even if it is empty."""
    n, outcome = pl.col("n"), pl.col("outcome")
    sums = {
        "n": n.sum(),
        "tested": n.filter(outcome.is_not_null()).sum(),
        "positives": n.filter(outcome).sum(),
    }
    region = cohort.rows.select(area=pl.lit(None, pl.String), **sums)
    return (
        pl.concat([region, cohort.rows.group_by("area").agg(**sums).sort("area")]) if cohort.areas else region
    )


def _estimability(tested: float, positives: float) -> Verdict:
    if not tested:
        return Verdict("no_data", "Nobody was tested.")
    if positives in {0, tested}:
        return Verdict("no_events", f"{'Everyone' if positives else 'Nobody'} who was tested was positive.")
    return Verdict()


def _patterns_of(rows: pl.DataFrame, x: Floats, z: Floats) -> model.SelectionPatterns:
    outcome = rows["outcome"]
    return model.SelectionPatterns(
        x, z, outcome.is_not_null().to_numpy(), outcome.fill_null(False).to_numpy()
    )


def _area_prevalence(
    cohort: Cohort, classical: ScreeningRegressions, lambdas: Sequence[float], seed: int, threads: int
) -> Iterator[Row]:
    """An area's own data give its share tested and its odds of the outcome among the tested, on one score of
    the covariates. At any λ the untested have e^−λ times those odds, so one fit serves the whole grid."""
    kinds, n = counts_by_area(
        cohort.rows.select("area", "n", "outcome", x=classical.imputing.score(cohort.rows))
    )
    x = np.column_stack([np.ones(len(kinds)), kinds["x"]])
    patterns = _patterns_of(kinds, x, x[:, :1])
    verdicts = {area: _estimability(n[area] @ patterns.tested, n[area] @ patterns.positive) for area in n}
    for area, verdict in verdicts.items():
        if not verdict.ok:
            yield from ({"area": area, "lambda": shift, **verdict._asdict()} for shift in lambdas)
    areas, extrapolation = [area for area in n if verdicts[area].ok], classical.extrapolation
    # The intercept's prior is centred on the region's, whatever the disease's rarity.
    region = classical.imputing.design(cohort.rows) @ classical.imputing.penalised.estimate
    mean = np.array([np.average(region, weights=cohort.rows["n"]), 1, 0])
    variance = np.array([WEAK, SCORE_SLOPE_VARIANCE, WEAK])
    for first in range(0, len(areas), AREAS_AT_ONCE):
        batch = areas[first : first + AREAS_AT_ONCE]
        problems = [model.SelectionData(n[area], 0.0, mean, variance) for area in batch]
        seeds = [seed_for(seed, "screening", area) for area in batch]
        posterior = sample(
            model.log_density, problems, patterns, [mean] * len(batch), seeds, threads, areas=True
        )
        for place, area in enumerate(batch):
            diagnostics, converged = convergence_of(posterior, place)
            labels = {"area": area, **diagnostics, **worst(converged, extrapolation)._asdict()}
            curve = _prevalence_by_lambda(posterior.draws[place], n[area], patterns, lambdas)
            for shift, draws in zip(lambdas, curve, strict=True):
                yield labels | {"lambda": shift} | interval(draws)


def _prevalence_by_lambda(
    draws: Floats, n: Floats, patterns: model.SelectionPatterns, lambdas: Sequence[float]
) -> Floats:
    against = np.exp(-np.tensordot(patterns.x, draws[:2], 1))

    def risk(among: Floats, shift: float) -> Floats:
        present = among > 0
        return np.tensordot(among[present] / among.sum(), 1 / (1 + against[present] * np.exp(shift)), 1)

    tested, untested = n * patterns.tested, n * ~patterns.tested
    share_tested = expit(draws[2]) if untested.any() else 1.0
    among_tested = share_tested * risk(tested, 0)
    return np.array([among_tested + (1 - share_tested) * risk(untested, shift) for shift in lambdas])


def _coefficient_rows(regression: Regression, numbers: dict[str, Floats], verdict: Verdict) -> Iterator[Row]:
    for term, coefficient, own in regression.estimates(numbers):
        yield {"term": label(term), **coefficient, **worst(own, verdict)._asdict()}


def _comparators(classical: ScreeningRegressions, seed: int) -> Iterator[Row]:
    rows, outcome = classical.rows, classical.outcome
    positives = float(rows.filter(pl.col("outcome"))["n"].sum())
    tested, everyone = float(rows.drop_nulls("outcome")["n"].sum()), float(rows["n"].sum())
    negative = regress(rows, rows["outcome"].fill_null(False), outcome.asked)
    fits = (
        (outcome, wald(outcome.classical), _observed(positives, tested)),
        (negative, wald(negative.classical), _observed(positives, everyone)),
        (outcome, *_impute(classical, np.random.default_rng(seed_for(seed, "imputation")))),
    )
    for method, (regression, coefficients, prevalence) in zip(COMPARATORS, fits, strict=True):
        verdict = classical.extrapolation if method == "imputation" else Verdict()
        yield {"method": method, "term": "prevalence", **prevalence, **verdict._asdict()}
        yield from (
            {"method": method, **row} for row in _coefficient_rows(regression, coefficients, Verdict())
        )


def _observed(positives: float, n: float) -> Row:
    lower, upper = wilson(np.array(positives), np.array(n))
    return {"median": positives / n, "lower": float(lower), "upper": float(upper)}


def _logit_share(positives: float, n: float) -> Logistic:
    return Logistic(np.array([logit(positives / n)]), np.array([[1 / positives + 1 / (n - positives)]]))


def _impute(classical: ScreeningRegressions, rng: np.random.Generator) -> tuple[dict[str, Floats], Row]:
    """Missing at random. Each imputation first draws the coefficients, so that their doubt carries over."""
    rows, imputing, outcome = classical.rows, classical.imputing, classical.outcome
    n, untested = rows["n"].to_numpy(), rows["outcome"].is_null().to_numpy()
    x, predictors = outcome.design(rows), imputing.design(rows)[untested]
    positives = n * rows["outcome"].fill_null(False).to_numpy()
    near, variance = outcome.penalised.estimate, outcome.variance
    coefficients, shares = [], []
    for draw in rng.multivariate_normal(*imputing.penalised, size=IMPUTATIONS, check_valid="ignore"):
        positives[untested] = rng.binomial(n[untested], expit(predictors @ draw))
        coefficients.append(fit_logistic(x, positives / n, n, variance=variance, start=near))
        shares.append(_logit_share(positives.sum(), n.sum()))
    prevalence = {end: float(expit(value[0])) for end, value in _by_rubins_rules(shares).items()}
    return _by_rubins_rules(coefficients), prevalence


def _by_rubins_rules(fits: Sequence[Logistic]) -> dict[str, Floats]:
    estimates = np.array([fit.estimate for fit in fits])
    between = (1 + 1 / len(fits)) * estimates.var(axis=0, ddof=1)
    total = np.mean([fit.error**2 for fit in fits], axis=0) + between
    freedom = (len(fits) - 1) / np.maximum(between / total, 1e-3) ** 2
    middle, margin = estimates.mean(axis=0), stdtrit(freedom, 1 - TAIL) * np.sqrt(total)
    return {"median": middle, "lower": middle - margin, "upper": middle + margin}
