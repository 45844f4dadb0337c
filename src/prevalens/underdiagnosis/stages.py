"""The three analyses as steps of a study. Each imports its model late, as the trend needs no JAX.

A study can take priors and caps from its own estimates of prevalence and accuracy. Those are for a clue over
the whole period. A record in one year of it finds fewer persons, and the ratio of the two recorded shares
says by how much.
"""

import json
from dataclasses import replace
from math import hypot, sqrt
from pathlib import Path
from typing import NamedTuple

import polars as pl

from prevalens.cases.cohorts.definitions import load_groups
from prevalens.cases.definitions.condition import load_condition
from prevalens.errors import InputError
from prevalens.results.intervals import Z
from prevalens.results.schema import Row
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict
from prevalens.study import Study
from prevalens.study.underdiagnosis import Screening, Trend, Underdiagnosis
from prevalens.underdiagnosis.cohort import Cohort, built_cohort
from prevalens.underdiagnosis.exposure.scenarios import Beta, ExposureScenario, stated_scenarios, wants_study

NO_ESTIMATES = Verdict(
    "not_identified",
    "The study has no corrected estimate of this condition's prevalence and accuracy to take priors from.",
)
PRIOR_CASES = 30
"""The most cases that a prior counts for, as in Stock et al. (2018). The estimates come from the cohort's own
persons, so a tighter prior would use them twice."""


def run_exposure(study: Study, cohorts: Path, fitted: Results, threads: int) -> Results:
    from prevalens.underdiagnosis.exposure.region import fit_exposure, unfitted

    settings, cohort, scenarios = _exposure(study, cohorts, fitted)
    results = fit_exposure(cohort, settings, scenarios, study.seed, threads)
    if wants_study(settings) and all(scenario.name != "study" for scenario in scenarios):
        return combine([results, unfitted(cohort, settings, ["study"], NO_ESTIMATES)])
    return results


def run_exposure_areas(
    study: Study, cohorts: Path, fitted: Results, batch: int, batches: int, threads: int
) -> Results:
    from prevalens.underdiagnosis.exposure.areas import fit_areas

    settings, cohort, scenarios = _exposure(study, cohorts, fitted)
    return fit_areas(cohort, settings, scenarios, cohort.areas[batch::batches], study.seed, threads)


def run_screening(study: Study, cohorts: Path, threads: int) -> Results:
    from prevalens.inference.runtime import use_device
    from prevalens.underdiagnosis.screening import fit_screening

    use_device(study.models.device)
    settings = study.screening or Screening()
    named = [*(settings.covariates or ()), *(settings.tested_covariates or ())]
    cohort = built_cohort(cohorts / "screening.parquet", "screening", {"outcome": "outcome"}, named)
    return fit_screening(cohort, settings, study.seed, threads)


def run_trend(study: Study, tabulated: Path, fitted: Results) -> Results:
    from prevalens.underdiagnosis.trend import fit_trend

    settings = study.trend or Trend()
    yearly = pl.read_parquet(tabulated / "yearly.parquet", glob=False)
    yearly = yearly.sort("area", "period").with_columns(pl.col("period").cast(pl.String))
    region = yearly.filter(pl.col("area").is_null(), pl.col("n") > 0)
    if region.is_empty():
        raise InputError(
            "trend: the period holds no whole calendar year with persons in it. "
            "Lengthen the period, or remove the trend section."
        )
    cap = settings.max_false_negative
    if cap == "stage_1":
        clue = json.loads((tabulated / "notes.json").read_text(encoding="utf-8"))["yearly_clue"]
        observed = pl.read_parquet(tabulated / "results" / "clues.parquet", glob=False).drop_nulls(clue)
        in_period = max(float(observed.filter(clue)["n"].sum()), 1) / max(float(observed["n"].sum()), 1)
        cap = stage_1_cap(fitted, clue, min(region["positives"] / region["n"]) / in_period)
    return fit_trend(yearly, settings, cap, study.seed)


def _exposure(
    study: Study, cohorts: Path, fitted: Results
) -> tuple[Underdiagnosis, Cohort, list[ExposureScenario]]:
    from prevalens.inference.runtime import use_device

    use_device(study.models.device)
    settings = study.underdiagnosis or Underdiagnosis()
    named = [*(settings.covariates or ()), *settings.exposure_covariates]
    roles = {"outcome": "admitted", "recorded": "recorded"}
    cohort = built_cohort(cohorts / "exposure.parquet", "underdiagnosis", roles, named)
    cohort = replace(cohort, exposure=next(iter(load_groups(settings.illnesses, "illnesses").groups)))
    scenarios = stated_scenarios(settings)
    if wants_study(settings):
        recorded, persons = cohort.on_record
        clue = next(iter(load_condition(study.condition).clues))
        if own := study_scenario(fitted, clue, recorded / max(persons, 1)):
            scenarios.append(own)
    return settings, cohort, scenarios


class Moments(NamedTuple):
    middle: float
    error: float


def study_scenario(fitted: Results, clue: str, recorded_share: float) -> ExposureScenario | None:
    """None if no method corrected for the clue's errors, or the cohort's record is plainly not that clue."""
    headline = fitted["prevalence"].filter(pl.col("headline"), pl.col("median").is_not_null())
    region = _first(headline.filter(pl.col("area").is_null()))
    if region is None:
        return None
    sensitivity, specificity = (
        _accuracy(fitted, region["method"], clue, measure) for measure in ("sensitivity", "specificity")
    )
    if not (sensitivity and specificity):
        return None
    prevalence, cases, others = _moments(region), _moments(sensitivity), _moments(specificity)
    others = others._replace(middle=1 - others.middle)
    period_share = prevalence.middle * cases.middle + (1 - prevalence.middle) * others.middle
    if not 0.2 * period_share < recorded_share < 2 * period_share:
        return None
    cases, others = _in_one_year(prevalence.middle, cases, others, min(recorded_share / period_share, 1.0))
    false_positive, true_negative = _beta(others)
    areas = headline.filter(pl.col("area").is_not_null(), pl.col("status") == "ok")
    note = f"Its priors come from the method {region['method']}"
    doubt = f"{note}, whose own status is {region['status']}."
    return ExposureScenario(
        "study",
        _beta(prevalence),
        _beta(cases, most=PRIOR_CASES),
        (true_negative, false_positive),
        {row["area"]: _beta(_moments(row)) for row in areas.to_dicts()},
        Verdict(note=f"{note}.") if region["status"] == "ok" else Verdict(region["status"], doubt),
    )


def stage_1_cap(fitted: Results, clue: str, found: float) -> float:
    """The false-negative rate at the low end of stage 1's sensitivity, in a year with `found` times the
    period's recorded share."""
    sensitivity = _accuracy(fitted, "validation", clue, "sensitivity")
    if sensitivity is None:
        raise InputError(
            "trend.max_false_negative is stage_1, but the charts have no known cases (design by_status). "
            "Add some to validation.charts, or give a proportion."
        )
    return float(1 - sensitivity["lower"] * min(found, 1))


def _first(rows: pl.DataFrame) -> Row | None:
    return rows.row(0, named=True) if rows.height else None


def _accuracy(fitted: Results, method: str, clue: str, measure: str) -> Row | None:
    if "accuracy" not in fitted.tables:
        return None
    rows = fitted["accuracy"].filter(pl.col("area").is_null(), method=method, clue=clue, measure=measure)
    return _first(rows.drop_nulls(["median", "lower", "upper"]))


def _moments(estimate: Row) -> Moments:
    return Moments(estimate["median"], (estimate["upper"] - estimate["lower"]) / (2 * Z))


def _in_one_year(prevalence: float, cases: Moments, others: Moments, found: float) -> tuple[Moments, Moments]:
    """The shares of cases and of non-cases on a record that finds `found` times as many persons.

    Which persons a shorter record loses is unknown. At one extreme it loses true and false positives alike;
    at the other it loses false positives first, as they often have one code only. The range between the two
    is taken as uniform.
    """
    true, false = prevalence * cases.middle, (1 - prevalence) * others.middle
    remaining = found * (true + false)
    fewest_false, most_false = max(remaining - true, 0), found * false
    still_false, doubt = (fewest_false + most_false) / 2, (most_false - fewest_false) / sqrt(12)
    return (
        Moments((remaining - still_false) / prevalence, hypot(found * cases.error, doubt / prevalence)),
        Moments(still_false / (1 - prevalence), hypot(found * others.error, doubt / (1 - prevalence))),
    )


def _beta(moments: Moments, most: float | None = None) -> Beta:
    """The Beta with these moments, widened until it counts for `most` persons, or else `PRIOR_CASES`."""
    mean = min(max(moments.middle, 1e-7), 1 - 1e-7)
    size = min(mean * (1 - mean) / max(moments.error, 1e-12) ** 2 - 1, most or PRIOR_CASES / mean)
    # Shapes under 1 would pile the prior on an end that the estimate never favoured.
    size = max(size, 1 / mean)
    return mean * size, max((1 - mean) * size, 1.0)
