"""Adds up the shards into the counts that are published and modelled."""

import json
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl

from prevalens.cases.availability import ALGORITHM, Plan
from prevalens.cases.charts import count_charts
from prevalens.cases.condition import load_condition
from prevalens.cases.counts import algorithm_table, clue_tables, count_strata
from prevalens.cases.find import plan_study
from prevalens.cases.findings import NAMED
from prevalens.cases.notes import Notes
from prevalens.cases.persons import add_shards, read_persons, without_drug_data
from prevalens.cases.rates import crude_rates, standardised_rates, yearly_series
from prevalens.cases.recorded import check_period
from prevalens.cases.spans import Window
from prevalens.cases.standard import by_age_and_sex, standard_weights
from prevalens.database import connect
from prevalens.errors import InputError
from prevalens.extract.canonical import open_extract
from prevalens.limits import Limits
from prevalens.results.store import Results, write_results
from prevalens.study import Study
from prevalens.study.period import Period

log = logging.getLogger(__name__)

_KNOWN = "SELECT count(*) FROM unnest(?::VARCHAR[]) AS charts(person_id) SEMI JOIN persons USING (person_id)"


def tabulate(
    study: Study, period: Period, survey: Path, shard_dirs: Sequence[Path], out: Path, limits: Limits
) -> None:
    condition = load_condition(study.condition)
    clues = list(condition.clues)
    plan = plan_study(condition, period, survey).without(without_drug_data(shard_dirs))
    findings = add_shards(shard_dirs, "findings", "n")
    period_warning = check_period(Window.between(period.start, period.end), survey)
    notes = Notes(condition, plan, findings, add_shards(shard_dirs, "uses", "n"), period_warning)
    attrition = _attrition(shard_dirs, period)
    persons = read_persons(shard_dirs)
    strata = count_strata(persons, clues)
    weights = standard_weights(study, strata)
    counts = add_shards(shard_dirs, "rates", "cases", "denominator")

    private = {
        "strata": strata,
        "standard": by_age_and_sex(weights, strata),
        "yearly": yearly_series(counts.filter(algorithm=next(iter(plan.clues), ""))),
    }
    quality = findings.filter(pl.col("finding") != NAMED, pl.col("n") > 0)
    if study.validation.charts:
        known = partial(_count_known, survey, limits)
        validation, fates = count_charts(study.validation.charts, persons, clues, known)
        private |= {"validation": validation} if validation.height else {}
        quality = pl.concat([quality, fates])
    tables = {
        "clues": clue_tables(strata, clues),
        "attrition": attrition,
        "case_quality": quality,
        **_clue_records(shard_dirs, plan),
        **_algorithms(study, persons, counts, weights, notes),
    }

    write_results(Results(tables), out / "results")
    for name, table in private.items():
        table.write_parquet(out / f"{name}.parquet")
    (out / "notes.json").write_text(json.dumps(notes.as_json(), indent=2), encoding="utf-8")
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


def _clue_records(shard_dirs: Sequence[Path], plan: Plan) -> dict[str, pl.DataFrame]:
    applied = list(plan.clues)
    triggers = add_shards(shard_dirs, "trigger_codes", "persons")
    shared = add_shards(shard_dirs, "shared_records", "persons")
    return {
        "trigger_codes": triggers.filter(pl.col("clue").is_in(applied)),
        "shared_records": shared.filter(pl.col("clue").is_in(applied), pl.col("other_clue").is_in(applied)),
    }


def _algorithms(
    study: Study, persons: pl.LazyFrame, counts: pl.DataFrame, weights: pl.DataFrame, notes: Notes
) -> dict[str, pl.DataFrame]:
    if not notes.condition.algorithms:
        return {}
    counts = counts.filter(pl.col("algorithm").is_in(list(notes.plan.algorithms)))
    counts = counts.with_columns(pl.col("algorithm").str.strip_prefix(ALGORITHM))
    tables = [
        algorithm_table(persons, name, ALGORITHM + name in notes.plan.rules, notes.caveat(ALGORITHM + name))
        for name in notes.condition.algorithms
    ]
    return {
        "algorithms": pl.concat(tables, how="vertical_relaxed"),
        "rates": crude_rates(counts),
        "standardised_rates": standardised_rates(counts, weights, study.rates.standard),
    }


def _count_known(survey: Path, limits: Limits, person_ids: list[str]) -> int:
    with connect(limits) as connection:
        open_extract(connection, survey)
        return int(connection.execute(_KNOWN, [person_ids]).fetchall()[0][0])
