"""Who is counted, and in which area."""

from datetime import date
from pathlib import Path

import polars as pl

from prevalens.cases.register import Register
from prevalens.cases.spans import LENGTH, Window, date_of
from prevalens.errors import InputError
from prevalens.extract.survey import first_record_date, last_record_date
from prevalens.results.schema import UNKNOWN_AREA
from prevalens.results.store import read_tables
from prevalens.study.population import Eligibility


def describe_persons(register: Register, window: Window) -> pl.DataFrame:
    """Every person's `sex`, `age`, `area`, enrolled `days` and whether `covered`, in this window."""
    days = _days_in(register.enrolled, window, register)
    covered = days if register.covered is None else _days_in(register.covered, window, register)
    return register.persons.select(
        "person",
        "sex",
        age=age_on(window.last),
        area=_main_area(register, window),
        days=days,
        covered=covered * 2 >= days,
    )


def age_on(day: int) -> pl.Expr:
    """On yyyymmdd numbers, a 29 February birthday is passed on 1 March."""
    return (int(f"{date_of(day):%Y%m%d}") - pl.col("born")) // 10000


def criteria(population: Eligibility) -> dict[str, pl.Expr]:
    days, age = pl.col("days"), pl.col("age")
    least = population.min_enrolled_days
    return {
        "In the extract": pl.lit(True),
        "Birth date known": age.is_not_null(),
        "Enrolled and alive at some time in the period": days > 0,
        f"Enrolled and alive for at least {least:,} day{'s' * (least > 1)}": days >= least,
        f"Aged {population.min_age} or over on the last day": age >= population.min_age,
        f"Aged {population.max_age} or under on the last day": age <= population.max_age,
    }


def select_population(persons: pl.DataFrame, population: Eligibility) -> pl.DataFrame:
    return persons.filter(*criteria(population).values())


def count_attrition(persons: pl.DataFrame, population: Eligibility) -> pl.DataFrame:
    steps = []
    for step, (criterion, met) in enumerate(criteria(population).items()):
        persons = persons.select("age", "days").filter(met)
        steps.append({"step": step, "criterion": criterion, "remaining": persons.height})
    return pl.DataFrame(steps)


def _days_in(spans: pl.DataFrame, window: Window, register: Register) -> pl.Series:
    totals = window.clip(spans).set_sorted("person").group_by("person").agg(days=LENGTH.sum())
    return pl.zeros(register.persons.height, pl.Int32, eager=True).scatter(totals["person"], totals["days"])


def _main_area(register: Register, window: Window) -> pl.Series:
    """The area lived in for the most days, and the latest on a tie."""
    spans = window.clip(register.resident)
    person = pl.col("person")
    has_several = person.eq_missing(person.shift()) | person.eq_missing(person.shift(-1))
    movers = (
        spans.filter(has_several)
        .group_by("person", "area")
        .agg(LENGTH.sum().alias("days"), pl.max("last"), pl.max("first"))
        .sort("person", "days", "last", "first", "area")
        .unique("person", keep="last")
    )
    homes = pl.concat(part.select("person", "area") for part in (spans.filter(~has_several), movers))
    everyone = pl.repeat(UNKNOWN_AREA, register.persons.height, dtype=spans["area"].dtype, eager=True)
    return everyone.scatter(homes["person"], homes["area"])


# With fewer records, a long silence at either end may be chance.
_ENOUGH_TO_TELL = 1000
_GRACE_DAYS = 62


def recorded_window(survey: Path) -> Window:
    if read_tables(survey / "results")["volume"]["records"].sum() < _ENOUGH_TO_TELL:
        return Window.between(date.min, date.max)
    span = Window.between(first_record_date(survey), last_record_date(survey))
    return Window(span.first - _GRACE_DAYS, span.last + _GRACE_DAYS)


def check_period(period: Window, survey: Path) -> str | None:
    """Refuses a period with no records, and returns a warning for one that has them only in part."""
    recorded = recorded_window(survey)
    if recorded.contains(period):
        return None
    span = f"records run from {first_record_date(survey):%B %Y} to {last_record_date(survey):%B %Y}"
    if period.last < recorded.first or period.first > recorded.last:
        raise InputError(f"period: the extract's {span}, so it has none in the period. Change the period.")
    return (
        f"The extract's {span}, which is only part of the period. Years that they do not fill have no rates."
    )
