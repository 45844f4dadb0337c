"""Reviewed charts, joined to the clues of their persons."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prevalens.cases.designs import read_designs
from prevalens.cases.doubts import about_charts
from prevalens.cases.findings import FINDINGS
from prevalens.errors import InputError
from prevalens.extract.canonical.views import SurveySummary, open_persons
from prevalens.extract.database import connect
from prevalens.extract.files.cells import SCIENTIFIC
from prevalens.extract.files.tables import SideTable, open_table
from prevalens.extract.validation.identifiers import near_matches
from prevalens.limits import Limits
from prevalens.results.doubts import Doubt
from prevalens.study import Study

_COLUMNS = ("person_id", "design", "case")
_PLACE = ("area", "age_group", "sex")
_UNREAD = "Charts with an empty `case` are taken as not yet read, and left out."
_AS_TEXT = "Export the charts again with person_id as text"
_UNKNOWN = (
    "SELECT person_id FROM unnest(?::VARCHAR[]) AS charts(person_id) ANTI JOIN persons USING (person_id)"
)


def check_charts(study: Study) -> list[str]:
    """Finds what is wrong with the file itself, without the extract. Returns warnings."""
    if study.validation.charts is None:
        return []
    charts = read_charts(study.validation.charts, study.extract.encoding)
    unread = charts["case"].null_count()
    if charts.is_empty():
        return [f"{study.validation.charts.name} lists no charts, so the study runs without any."]
    name = study.validation.charts.name
    return [f"{name}: {unread:,} of {charts.height:,} charts have no answer. {_UNREAD}"] if unread else []


def read_charts(path: Path, encoding: str | None = None) -> pl.DataFrame:
    return _typed(_open(path, encoding))


def _open(path: Path, encoding: str | None) -> SideTable:
    table = open_table(path, expected=_COLUMNS, encoding=encoding, is_personal=True)
    table.require(*_COLUMNS)
    return table


def _typed(table: SideTable) -> pl.DataFrame:
    rounded = table.texts("person_id").str.contains(f"^{SCIENTIFIC}$")
    table.refuse(rounded, "person_id", f"is rounded. The identifiers were saved as numbers. {_AS_TEXT}")
    design = read_designs(table)
    charts = pl.DataFrame(
        {"person_id": table.texts("person_id"), "design": design, "case": table.flags("case", optional=True)}
    )
    first_answer = pl.col("case").drop_nulls().first().over("person_id")
    contradicts = charts.select(pl.col("case") != first_answer).to_series()
    table.refuse(contradicts, "case", "contradicts an earlier line for the same person. Keep the right one")
    return charts


def count_charts(
    path: Path,
    encoding: str | None,
    persons: pl.LazyFrame,
    clues: Sequence[str],
    survey: Path,
    limits: Limits,
) -> tuple[pl.DataFrame, pl.DataFrame, list[Doubt]]:
    """The validation counts by area, age and sex, what became of every line of the file, and any doubt.

    A person may appear once under each design, since the two samples are drawn independently.
    """
    table = _open(path, encoding)
    listed = _typed(table)
    read = listed.drop_nulls("case")
    distinct = read.unique()
    wanted = persons.filter(pl.col("person_id").is_in(distinct["person_id"].implode()))
    members = wanted.select("person_id", *_PLACE, *clues).collect()
    used = distinct.join(members, on="person_id")
    others = distinct.join(members, on="person_id", how="anti")
    is_unknown = pl.col("person_id").is_in(_not_in_extract(table, others["person_id"], survey, limits))
    unknown = others.filter(is_unknown).height
    outside = others.height - unknown
    if unknown * 2 > distinct.height:
        raise InputError(
            f"{path.name}: most charts ({unknown:,} of {distinct.height:,}) are of persons who are not in "
            "the extract. Check that person_id is written as it is there, leading zeros included."
        )
    doubts = about_charts(distinct.with_columns(is_unknown=is_unknown), outside)
    fates = [
        ("used", "Counted in the validation.", used.height),
        ("not yet read", "Left out.", listed.height - read.height),
        ("repeated", "Counted once.", read.height - distinct.height),
        ("person not in the extract", "Left out.", unknown),
        ("person outside the population", "Left out.", outside),
    ]
    counts = used.group_by("design", *_PLACE, *clues, "case").agg(n=pl.len().cast(pl.Int64))
    findings = pl.DataFrame([("charts", *fate) for fate in fates], FINDINGS, orient="row")
    return counts.sort(pl.all()), findings, list(doubts)


def _not_in_extract(table: SideTable, person_ids: pl.Series, survey: Path, limits: Limits) -> list[str]:
    if person_ids.is_empty():
        return []
    with connect(limits) as connection:
        open_persons(connection, SurveySummary.read(survey).shard_folders)
        unknown = [person for (person,) in connection.execute(_UNKNOWN, [person_ids.to_list()]).fetchall()]
        spoiled = table.texts("person_id").is_in(list(near_matches(connection, unknown)))
    table.refuse(
        spoiled,
        "person_id",
        f"is not in the extract, but nearly so, as are {spoiled.sum():,} in all. The identifiers were saved "
        f"as numbers, or typed otherwise: they differ in zeros, last digits, letter case or punctuation. "
        + _AS_TEXT,
    )
    return unknown
