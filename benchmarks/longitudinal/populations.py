"""From a simulated city to its histories, without writing an extract."""

from pathlib import Path

import numpy as np
import polars as pl

from prevalens.cases.definitions.condition import load_condition
from prevalens.cases.definitions.signs import signs_of
from prevalens.cases.histories import count_histories
from prevalens.cases.register import Register
from prevalens.cases.spans import Window, day_of, merge
from prevalens.prevalence.inputs.area_data import AreaData
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.longitudinal.fit import fit
from prevalens.results.histories import add_histories
from prevalens.results.schema import UNKNOWN_AREA
from prevalens.simulate.decade import care
from prevalens.simulate.decade.lives import LAST_YEAR
from prevalens.study import parse_study

SIGNS = signs_of(load_condition("schizophrenia"))
COUNTED = (care.SCHIZOPHRENIA, care.BIPOLAR, care.DEMENTIA, care.PSYCHOSIS)
MEDICATION, HOSPITAL = 4, 5


def study_of(setting, **sections):
    period = {"start": str(setting.start), "end": f"{LAST_YEAR}-12-31"}
    return parse_study({"extract": {"path": "."}, "period": period} | sections, Path("study.yaml"))


def histories_of(city):
    study = study_of(city.setting)
    years = Window.between(study.period.start, study.period.end).years()
    counts, _ = count_histories(study, SIGNS, _graded(city), _register(city), years)
    return add_histories([counts])


def _graded(city):
    edges, (visits, stays, fills) = city.setting.new_years, city.care

    def by_year(records):
        year = np.searchsorted(edges, records["day"].to_numpy(), side="right") - 1
        return records.with_columns(year=year, year_ends=edges[year + 1])

    days = (
        by_year(visits.filter(pl.col("code").is_in(COUNTED)).unique())
        .group_by("person", "year", "code")
        .len()
    )
    grade = pl.sum_horizontal(pl.col("len") >= rule.at_least for rule in SIGNS[0].grades)
    left = pl.col("year_ends") - pl.min("day")
    treated = (
        by_year(fills).group_by("person", "year").agg(left.first().alias("left")).filter(pl.col("left") >= 60)
    )
    admitted = by_year(stays).group_by("person", "year").agg(grade=1 + (pl.col("code") == 0).any())
    parts = [
        days.with_columns(sign="code", grade=grade),
        treated.with_columns(sign=MEDICATION, grade=1),
        admitted.with_columns(sign=HOSPITAL),
    ]
    return pl.concat(part.select(pl.col("person", "year", "sign", "grade").cast(pl.Int64)) for part in parts)


def _register(city):
    lives, start = city.lives, day_of(city.setting.start)
    person = np.arange(len(lives), dtype=np.int32)
    born = pl.Series(lives.birth + start, dtype=pl.Int32).cast(pl.Date).dt
    names = pl.Series(city.geography.names, dtype=pl.Enum(sorted([UNKNOWN_AREA, *city.geography.names])))
    first, last = ((days.ravel() + start).astype(np.int32) for days in lives.spans)
    spans = pl.DataFrame(
        {
            "person": np.tile(person, 2),
            "area": names.gather(lives.homes.ravel()),
            "first": first,
            "last": last,
            "covered": np.tile(lives.covered, 2),
        }
    ).filter(pl.col("first") <= pl.col("last"))
    persons = {
        "person": person,
        "person_id": person,
        "sex": pl.Series(["M", "F"], dtype=pl.Enum(["F", "M", "unknown"])).gather(lives.female.astype(int)),
        "born": born.year() * 10000 + born.month().cast(pl.Int32) * 100 + born.day(),
    }
    covered = merge(spans.filter("covered"), "person")
    return Register(pl.DataFrame(persons), merge(spans, "person"), merge(spans, "person", "area"), covered)


def fitted(city, counts, threads=1):
    """With deprivation as a covariate, and the region's own mix of age and sex as the standard."""
    whole = counts.cells.filter(year=counts.years.height)
    persons = whole.group_by("area").agg(diagnosis=False, n=pl.sum("persons")).sort("area")
    deprivation = city.geography.deprivation
    spread = deprivation.std()
    area_data = AreaData(
        {"deprivation": (deprivation - deprivation.mean()) / spread}, {"deprivation": (spread, 1)}
    )
    standard = whole.group_by("age_group", "sex").agg(weight=pl.sum("persons"))
    return fit(Evidence(persons, ("diagnosis",), area_data=area_data), counts, standard, threads=threads)
