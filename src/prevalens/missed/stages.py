"""The three analyses as steps of a study. Each imports its model late, as the trend needs no JAX."""

from pathlib import Path

import polars as pl

from prevalens.cases.condition import load_condition
from prevalens.missed.cohort import Cohort, built_cohort
from prevalens.missed.from_estimates import stage_1_cap, study_scenario
from prevalens.missed.rows import Verdict
from prevalens.missed.scenarios import Scenario, stated_scenarios, wants_study
from prevalens.results.store import Results, combine
from prevalens.study import Study
from prevalens.study.missed import Screening, Trend, Underdiagnosis

NO_ESTIMATES = Verdict(
    "not_identified",
    "The study has no corrected estimate of this condition's prevalence and accuracy to take priors from.",
)


def run_exposure(study: Study, cohorts: Path, fitted: Results, threads: int) -> Results:
    from prevalens.missed.exposure import fit_exposure, unfitted

    settings, cohort, scenarios = _exposure(study, cohorts, fitted)
    results = fit_exposure(cohort, settings, scenarios, study.seed, threads)
    if wants_study(settings) and all(scenario.name != "study" for scenario in scenarios):
        return combine([results, unfitted(cohort, settings, ["study"], NO_ESTIMATES)])
    return results


def run_exposure_areas(
    study: Study, cohorts: Path, fitted: Results, batch: int, batches: int, threads: int
) -> Results:
    from prevalens.missed.exposure_areas import fit_areas

    settings, cohort, scenarios = _exposure(study, cohorts, fitted)
    return fit_areas(cohort, settings, scenarios, cohort.areas[batch::batches], study.seed, threads)


def run_screening(study: Study, cohorts: Path, threads: int) -> Results:
    from prevalens.inference.runtime import use_device
    from prevalens.missed.screening import fit_screening

    use_device(study.models.device)
    settings = study.screening or Screening()
    named = [*(settings.covariates or ()), *(settings.tested_covariates or ())]
    cohort = built_cohort(cohorts / "screening.parquet", "screening", {"outcome": "outcome"}, named)
    return fit_screening(cohort, settings, study.seed, threads)


def run_trend(study: Study, tabulated: Path, fitted: Results) -> Results:
    from prevalens.missed.trend import fit_trend

    settings = study.trend or Trend()
    yearly = pl.read_parquet(tabulated / "yearly.parquet", glob=False)
    yearly = yearly.sort("area", "period").with_columns(pl.col("period").cast(pl.String))
    region = yearly.filter(pl.col("area").is_null(), pl.col("n") > 0)
    cap = settings.max_false_negative
    if cap == "stage_1":
        clue, strata = _clue(study), pl.read_parquet(tabulated / "results" / "clues.parquet", glob=False)
        in_period = strata.select(
            pl.col("n").filter(clue).sum() / pl.col("n").filter(pl.col(clue).is_not_null()).sum()
        ).item()
        lowest = min(region["positives"] / region["n"], default=0.0)
        cap = stage_1_cap(fitted, clue, lowest / in_period if in_period > 0 else 1.0)
    return fit_trend(yearly, settings, cap, study.seed)


def _exposure(study: Study, cohorts: Path, fitted: Results) -> tuple[Underdiagnosis, Cohort, list[Scenario]]:
    from prevalens.inference.runtime import use_device

    use_device(study.models.device)
    settings = study.underdiagnosis or Underdiagnosis()
    named = [*(settings.covariates or ()), *settings.exposure_covariates]
    roles = {"outcome": "admitted", "recorded": "recorded"}
    cohort = built_cohort(cohorts / "exposure.parquet", "underdiagnosis", roles, named)
    scenarios = stated_scenarios(settings)
    if wants_study(settings):
        recorded, persons = cohort.on_record
        if own := study_scenario(fitted, _clue(study), recorded / max(persons, 1)):
            scenarios.append(own)
    return settings, cohort, scenarios


def _clue(study: Study) -> str:
    """The condition's first, which the yearly series counts."""
    return next(iter(load_condition(study.condition).clues))
