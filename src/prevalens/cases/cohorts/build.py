"""From the extract and the cases to the cohorts, as counts: first for each shard, then added up."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prevalens.cases.cohorts import exposure, screening
from prevalens.cases.cohorts.characteristics import table_one
from prevalens.cases.cohorts.definitions import (
    NO_ILLNESS,
    ExposureDefinition,
    TestingDefinition,
    define_exposure,
    define_testing,
)
from prevalens.cases.cohorts.shard import open_shard, with_categories
from prevalens.cases.definitions.condition import load_condition
from prevalens.cases.persons import add_shards
from prevalens.cases.spans import Window, day_of
from prevalens.errors import InputError
from prevalens.extract.canonical.views import read_available
from prevalens.extract.database import connect
from prevalens.extract.survey import first_record_date
from prevalens.limits import Limits
from prevalens.results.store import Results, combine, write_results
from prevalens.study import Study
from prevalens.study.population import Period


def select_cohorts(
    study: Study,
    period: Period,
    survey: Path,
    case_shard_dirs: Sequence[Path],
    shard: int,
    out: Path,
    limits: Limits,
) -> None:
    following, testing = _define(study, period, survey, case_shard_dirs)
    out.mkdir(parents=True, exist_ok=True)
    with connect(limits) as connection:
        opened = open_shard(connection, survey, case_shard_dirs[shard], shard, len(case_shard_dirs))
        if following:
            _select("underdiagnosis", exposure.follow_persons(opened, following), exposure.CRITERIA, out)
        if testing:
            window, first_day = Window.between(period.start, period.end), day_of(first_record_date(survey))
            _select(
                "screening",
                screening.screen_persons(opened, testing, window, first_day),
                screening.CRITERIA,
                out,
            )


def _select(name: str, persons: pl.DataFrame, criteria: dict[str, pl.Expr], out: Path) -> None:
    """Counts by area with age in decades, for the models; and by age with no area, to describe the cohort."""
    if "female" in persons.columns:
        criteria = criteria | {"Sex known": pl.col("female").is_not_null()}
    steps = []
    for step, (criterion, met) in enumerate({"In the study population": pl.lit(True), **criteria}.items()):
        persons = persons.filter(met)
        steps.append({"cohort": name, "step": step, "criterion": criterion, "remaining": len(persons)})
    pl.DataFrame(steps).write_parquet(out / f"{name}_attrition.parquet")
    for by, table in (
        ("area", persons.with_columns(pl.col("age") // 10 * 10)),
        ("age", persons.drop("area")),
    ):
        counts = table.group_by(table.columns).agg(n=pl.len().cast(pl.Int64))
        counts.write_parquet(out / f"{name}_by_{by}.parquet")


def build_cohorts(
    study: Study,
    period: Period,
    survey: Path,
    case_shard_dirs: Sequence[Path],
    out: Path,
    limits: Limits,
    selected: Sequence[Path] = (),
) -> None:
    """Writes `exposure.parquet` and `screening.parquet`, each if the study asks for it, and `results/`.

    Without the folders that `select_cohorts` wrote, it first selects from each shard in turn.
    """
    following, testing = _define(study, period, survey, case_shard_dirs)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        if not selected:
            selected = [Path(scratch, str(shard)) for shard in range(len(case_shard_dirs))]
            for shard, folder in enumerate(selected):
                select_cohorts(study, period, survey, case_shard_dirs, shard, folder, limits)
        parts = [_write_exposure(selected, following, out)] if following else []
        parts += [_write_screening(selected, testing, out)] if testing else []
    write_results(combine(parts), out / "results")


def _define(
    study: Study, period: Period, survey: Path, case_shard_dirs: Sequence[Path]
) -> tuple[ExposureDefinition | None, TestingDefinition | None]:
    condition, available = load_condition(study.condition), read_available(survey)
    window, first_day = Window.between(period.start, period.end), day_of(first_record_date(survey))
    following = define_exposure(study.underdiagnosis, condition, period) if study.underdiagnosis else None
    testing = define_testing(study.screening, condition) if study.screening else None
    if following:
        exposure.require_records(following, available, survey)
    if testing:
        testing = screening.fit_to_extract(testing, available, window, first_day, case_shard_dirs)
    return following, testing


def _attrition(selected: Sequence[Path], name: str) -> pl.DataFrame:
    steps = add_shards(selected, f"{name}_attrition", "remaining")
    for criterion in steps.filter(remaining=0)["criterion"]:
        raise InputError(
            f'Nobody is left in the {name} cohort after the step "{criterion}". '
            f"Check the period against the extract's dates, or remove the {name} section."
        )
    return steps.with_columns(removed=-pl.col("remaining").diff().fill_null(0))


def _write_exposure(selected: Sequence[Path], following: ExposureDefinition, out: Path) -> Results:
    attrition = _attrition(selected, "underdiagnosis")
    by_area, cohort = (
        with_categories(add_shards(selected, f"underdiagnosis_by_{by}", "n")) for by in ("area", "age")
    )
    exposure.count_exposure(by_area, following).write_parquet(out / "exposure.parquet")
    definitions = _definitions("underdiagnosis", exposure.describe_exposure(following))
    described = table_one(cohort, [*following.illnesses.groups, NO_ILLNESS])
    return Results({"cohort_attrition": attrition, "cohort_definitions": definitions, **described})


def _write_screening(selected: Sequence[Path], testing: TestingDefinition, out: Path) -> Results:
    attrition = _attrition(selected, "screening")
    by_area = with_categories(add_shards(selected, "screening_by_area", "n"))
    screening.count_screening(by_area).write_parquet(out / "screening.parquet")
    definitions = _definitions("screening", screening.describe_testing(testing))
    return Results({"cohort_attrition": attrition, "cohort_definitions": definitions})


def _definitions(cohort: str, words: dict[str, str]) -> pl.DataFrame:
    return pl.DataFrame({"cohort": cohort, "term": list(words), "definition": list(words.values())})
