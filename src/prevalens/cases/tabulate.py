"""Adds up the shards into the counts that are published and modelled."""

import json
import logging
from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path

import polars as pl

from prevalens.cases.ages import by_age_and_sex, standard_weights
from prevalens.cases.charts import count_charts
from prevalens.cases.definitions.availability import ALGORITHM, ApplicableRules
from prevalens.cases.definitions.condition import load_condition
from prevalens.cases.doubts import Scrutiny
from prevalens.cases.drugs.unmatched import add_labels, commonest_unmatched
from prevalens.cases.find import plan_study
from prevalens.cases.findings import NAMED, Notes
from prevalens.cases.persons import add_shards, read_persons, scan_shards, without_drug_data
from prevalens.cases.population import check_period
from prevalens.cases.rates import crude_rates, standardised_rates, yearly_series
from prevalens.cases.spans import Window
from prevalens.cases.yearly import STRATUM, add_rates
from prevalens.errors import InputError
from prevalens.extract.canonical.views import SurveySummary
from prevalens.limits import Limits
from prevalens.results.doubts import Doubt
from prevalens.results.store import Results, write_results
from prevalens.study import Study
from prevalens.study.population import Period


def count_strata(shard_dirs: Sequence[Path], clues: Sequence[str], unusable: Collection[str]) -> pl.DataFrame:
    keys = [*STRATUM, *clues]
    unknown = (pl.lit(None, pl.Boolean).alias(clue) for clue in clues if clue in unusable)
    strata = scan_shards(shard_dirs, "strata").with_columns(unknown)
    return strata.group_by(keys).agg(pl.sum("n")).sort(keys).collect(engine="streaming")


def clue_tables(strata: pl.DataFrame, clues: Sequence[str]) -> pl.DataFrame:
    """Every area has every pattern. A clue is null only in the ways that it is for somebody in the region."""
    unobserved = strata.select(pl.col(*clues).is_null()).unique().iter_rows()
    patterns = [
        pattern
        for nulls in unobserved
        for pattern in product(*([None] if is_null else [False, True] for is_null in nulls))
    ]
    keys = ["area", *clues]
    return (
        strata.select("area")
        .unique()
        .join(pl.DataFrame(patterns, dict.fromkeys(clues, pl.Boolean), orient="row"), how="cross")
        .join(strata.group_by(keys).agg(pl.sum("n")), on=keys, how="left", nulls_equal=True)
        .with_columns(pl.col("n").fill_null(0))
        .sort(keys, nulls_last=True)
    )


def algorithm_table(counts: pl.LazyFrame, name: str, available: bool, note: str | None) -> pl.DataFrame:
    """Each area and the region. An unavailable algorithm has the whole population, and null for cases."""
    areas = (
        counts.group_by("area")
        .agg(cases=pl.sum(f"cases:{name}"), population=pl.sum(f"answered:{name}" if available else "persons"))
        .sort("area")
        .collect(engine="streaming")
    )
    table = pl.concat([areas.select(pl.sum("cases", "population")), areas], how="diagonal_relaxed")
    if not available:
        table = table.with_columns(cases=None, status=pl.lit("unavailable"), note=pl.lit(note))
    else:
        empty = pl.col("population") == 0
        nobody = "Nobody here has the drug cover or the earlier enrolment that it needs."
        table = table.with_columns(
            cases=pl.when(~empty).then("cases"),
            status=pl.when(empty).then(pl.lit("no_data")).otherwise(pl.lit("ok")),
            note=pl.when(empty).then(pl.lit(nobody)).otherwise(pl.lit(note, pl.String)),
        )
    return table.with_columns(algorithm=pl.lit(name))


log = logging.getLogger(__name__)


def tabulate(
    study: Study, period: Period, survey: Path, shard_dirs: Sequence[Path], out: Path, limits: Limits
) -> None:
    condition = load_condition(study.condition)
    clues = list(condition.clues)
    unusable = without_drug_data(shard_dirs)
    plan = plan_study(condition, period, survey).without(unusable)
    findings = add_shards(shard_dirs, "findings", "n")
    period_warning = check_period(Window.between(period.start, period.end), survey)
    notes = Notes(condition, plan, findings, add_shards(shard_dirs, "uses", "n"), period_warning)
    attrition = _attrition(shard_dirs, period)
    strata = count_strata(shard_dirs, clues, unusable)
    weights = standard_weights(study, strata)
    rates = scan_shards(shard_dirs, "rates")

    private = {
        "strata": strata,
        "standard": by_age_and_sex(weights, strata),
        "yearly": yearly_series(add_rates(rates, "prevalence", next(iter(plan.clues), ""))),
    }
    quality = findings.filter(pl.col("finding") != NAMED, pl.col("n") > 0)
    doubts: list[Doubt] = []
    if charts := study.validation.charts:
        validation, fates, doubts = count_charts(
            charts, study.extract.encoding, read_persons(shard_dirs), clues, survey, limits
        )
        private |= {"validation": validation} if validation.height else {}
        quality = pl.concat([quality, fates])
    labels = add_labels(scan_shards(shard_dirs, "drug_labels"))
    diagnosed, others = scan_shards(shard_dirs, "with_diagnosis").sum().collect().row(0)
    scrutiny = Scrutiny(condition, plan, SurveySummary.read(survey))
    doubts += [
        *scrutiny.about_population(attrition, study.population, findings, diagnosed),
        *scrutiny.about_values(),
        *scrutiny.about_drugs(labels, findings, diagnosed, others),
        *scrutiny.about_rows(survey, Window.between(period.start, period.end)),
    ]
    tables = {
        "clues": clue_tables(strata, clues),
        "attrition": attrition,
        "case_quality": quality,
        "unmatched_drugs": commonest_unmatched(labels),
        **_clue_records(shard_dirs, plan),
        **_algorithms(study, shard_dirs, weights, notes),
    }

    write_results(Results(tables), out / "results")
    for name, table in private.items():
        table.write_parquet(out / f"{name}.parquet")
    described = notes.as_json() | {"doubts": [doubt.model_dump() for doubt in doubts]}
    (out / "notes.json").write_text(json.dumps(described, indent=2), encoding="utf-8")
    for clue in clues:
        if caveat := notes.caveat(clue):
            log.info("Clue %s: %s", clue, caveat)


def _attrition(shard_dirs: Sequence[Path], period: Period) -> pl.DataFrame:
    steps = add_shards(shard_dirs, "attrition", "remaining")
    if (emptied := steps.filter(remaining=0)).height:
        raise InputError(
            f"Nobody is left in the population from {period.start} to {period.end}: no person meets "
            f'"{emptied["criterion"][0]}". Check period and population in the study file.'
        )
    return steps.with_columns(removed=-pl.col("remaining").diff().fill_null(0))


def _clue_records(shard_dirs: Sequence[Path], plan: ApplicableRules) -> dict[str, pl.DataFrame]:
    applied = list(plan.clues)
    triggers = add_shards(shard_dirs, "trigger_codes", "persons")
    shared = add_shards(shard_dirs, "shared_records", "persons")
    return {
        "trigger_codes": triggers.filter(pl.col("clue").is_in(applied)),
        "shared_records": shared.filter(pl.col("clue").is_in(applied), pl.col("other_clue").is_in(applied)),
    }


def _algorithms(
    study: Study, shard_dirs: Sequence[Path], weights: pl.DataFrame, notes: Notes
) -> dict[str, pl.DataFrame]:
    if not notes.condition.algorithms:
        return {}
    crude, standardised = [], []
    # One series at a time: all strata of all areas would fill the memory.
    for measure, column in product(("incidence", "prevalence"), sorted(notes.plan.algorithms) or [""]):
        counts = add_rates(scan_shards(shard_dirs, "rates"), measure, column)
        crude.append(crude_rates(counts))
        standardised.append(standardised_rates(counts, weights, study.rates.standard))
    by_area = scan_shards(shard_dirs, "algorithms")
    tables = [
        algorithm_table(by_area, name, ALGORITHM + name in notes.plan.rules, notes.caveat(ALGORITHM + name))
        for name in notes.condition.algorithms
    ]
    return {
        "algorithms": pl.concat(tables, how="vertical_relaxed"),
        "rates": pl.concat(crude),
        "standardised_rates": pl.concat(standardised),
    }
