"""From records to each person's graded signs by year, and from those to counts of distinct histories."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from prevalens.arrays import Flags, Integers
from prevalens.cases.ages import age_group
from prevalens.cases.definitions.codes import SYSTEMS
from prevalens.cases.definitions.signs import Sign
from prevalens.cases.events import History, events
from prevalens.cases.population import age_on, describe_persons
from prevalens.cases.register import Register
from prevalens.cases.spans import Window, Year
from prevalens.results.histories import BASE, CELL, NOT_OBSERVED, PART_YEAR_DAYS, HistoryCounts
from prevalens.study import Study

LEAST_YEARS = 5
COHORT_AGES = (30, 45, 65)
"""In the middle of the period. The model gives each birth cohort its own prevalence and hazards."""


def why_no_histories(study: Study, signs: Sequence[Sign], years: Sequence[Year]) -> str | None:
    if not study.models.longitudinal:
        return "It is turned off by models.longitudinal."
    if len(years) < LEAST_YEARS:
        return f"It needs at least {LEAST_YEARS} years of records, and the period has fewer whole years."
    if not signs:
        return "It needs `signs` in the condition file, and an extract with the records of the first of them."
    return None


def write_histories(
    study: Study,
    signs: Sequence[Sign],
    history: History,
    register: Register,
    years: Sequence[Year],
    out: Path,
) -> None:
    counts, keys = count_histories(study, signs, grade_signs(signs, history, years), register, years)
    counts.write(out)
    keys.write_parquet(out / "history_of.parquet")


def grade_signs(signs: Sequence[Sign], history: History, years: Sequence[Year]) -> pl.DataFrame:
    """`person`, `year` and `sign` (all positions), and `grade`, wherever that is above 0."""
    # A rival's list may overlap the condition's own, whose codes then count for the condition alone.
    records = history.records
    own = records.condition.diagnoses[str(signs[0].grades[0].diagnosis)].pattern(*SYSTEMS)
    others = replace(records, diagnoses=records.diagnoses.filter(~pl.col("code").str.contains(own)))
    of_rivals = replace(history, records=others)
    met = [
        events(rule, of_rivals if sign.role == "rival" else history, year.window)
        .select(pl.col("person").unique())
        .with_columns(year=at, sign=position, grade=grade)
        for position, sign in enumerate(signs)
        for grade, rule in enumerate(sign.grades, start=1)
        for at, year in enumerate(years)
    ]
    return pl.concat(met).group_by("person", "year", "sign").agg(pl.max("grade"))


def count_histories(
    study: Study, signs: Sequence[Sign], graded: pl.DataFrame, register: Register, years: Sequence[Year]
) -> tuple[HistoryCounts, pl.DataFrame]:
    """Also gives the `history` of each `person_id` that has one.

    A history starts a year before the population's youngest age, so that the first year at that age is
    one at risk.
    """
    described = [describe_persons(register, year.window) for year in years]
    days = np.array(
        [
            persons.select(pl.col("days") * (pl.col("age") >= study.population.min_age - 1).fill_null(False))
            .to_series()
            .to_numpy()
            for persons in described
        ]
    )
    covered = np.array([persons["covered"].to_numpy() for persons in described])
    codes = _encode(signs, graded, days, covered)
    middle = (years[0].window.first + years[-1].window.last) // 2
    keys = register.persons.select(
        pl.sum_horizontal(age_on(middle) >= age for age in COHORT_AGES).cast(pl.Int64).alias("cohort"),
        *(pl.Series(f"signs_{at}", of_year) for at, of_year in enumerate(codes)),
    )
    history = keys.hash_rows().alias("history")
    diagnosed = pl.Series((codes // BASE % BASE).max(axis=0) > 0)
    followed = (days > 0) & (np.cumsum(days > 0, axis=0) > 1)

    whole = Window(years[0].window.first, years[-1].window.last)
    views = [
        *zip(described, (year.window for year in years), days * followed, strict=True),
        (describe_persons(register, whole), whole, np.zeros_like(days[0])),
    ]
    sums, cells, coded = [], [], []
    for at, (persons, window, days_followed) in enumerate(views):
        least = min(study.population.min_enrolled_days, window.length)
        of_age = pl.col("age").is_between(study.population.min_age, study.population.max_age).fill_null(False)
        persons = persons.with_columns(
            history,
            year=at,
            diagnosed=diagnosed,
            persons=(of_age & (pl.col("days") >= least)).cast(pl.Int64),
            days=of_age * pl.Series(days_followed, dtype=pl.Int64),
        )
        sums += [persons[name].alias(f"{name}_{at}") for name in ("persons", "days")]
        persons = persons.filter(pl.col("persons") + pl.col("days") > 0).with_columns(age_group(study))
        cells.append(persons.group_by("year", *CELL).agg(pl.sum("persons", "days")))
        coded.append(persons.filter("diagnosed").select("history", "year", *CELL, "persons", "days"))

    counted = pl.Series(np.any([column.to_numpy() > 0 for column in sums], axis=0))
    histories = (
        keys.with_columns(history, *sums, n=pl.lit(1, pl.Int64))
        .filter(counted)
        .group_by("history", *keys.columns)
        .sum()
    )
    as_text = pl.col(*CELL).cast(pl.String)
    counts = HistoryCounts(
        years=pl.DataFrame({"year": [year.number for year in years]}),
        signs=_describe(signs),
        histories=histories,
        cells=pl.concat(cells).with_columns(as_text),
        diagnosed=pl.concat(coded).with_columns(as_text),
    )
    return counts, register.persons.select("person_id", history).filter(counted)


def _encode(signs: Sequence[Sign], graded: pl.DataFrame, days: Integers, covered: Flags) -> Integers:
    """(years, persons), as `HistoryCounts` describes."""
    places = BASE ** np.arange(1, len(signs) + 1)
    needs_cover = np.array([sign.role == "drug" for sign in signs])
    person, year, sign, grade = graded.select("person", "year", "sign", "grade").to_numpy().T
    codes = np.digitize(days, PART_YEAR_DAYS) + ~covered * NOT_OBSERVED * places[needs_cover].sum()
    np.add.at(codes, (year, person), grade * places[sign] * (covered[year, person] | ~needs_cover[sign]))
    return np.asarray(codes * (days > 0))


def _describe(signs: Sequence[Sign]) -> pl.DataFrame:
    rows = [(sign.name, sign.role, sign.clue, [rule.at_least for rule in sign.grades]) for sign in signs]
    return pl.DataFrame(rows, ["sign", "role", "clue", "at_least"], orient="row")
