"""Random small extracts, read by the product and by the plain version in `day_by_day`."""

import re
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from prevalens.cases.definitions.codes import DiagnosisCodes
from prevalens.cases.definitions.rule import Rule
from prevalens.cases.drugs.fills import treated_spans
from prevalens.cases.events import events
from prevalens.cases.population import describe_persons
from prevalens.cases.register import read_register
from prevalens.cases.spans import LENGTH, Window, date_of
from prevalens.cases.yearly import add_rates, count_by_year
from prevalens.study import Study
from tests.cases import day_by_day
from tests.cases.canonical import connect, load, schizophrenia

# A short period across a new year and a leap day, so that records crowd and edges are hit.
FIRST, LAST = date(2003, 12, 1), date(2004, 3, 10)
WINDOW = Window.between(FIRST, LAST)
PEOPLE = ["01", "1", "12345678901234567890", "12345678901234567891"]
EARLIEST = FIRST - timedelta(40)

days = st.integers(-6, 22).map(lambda step: FIRST + timedelta(5 * step))
who = st.sampled_from(PEOPLE)


def table(size, **columns):
    return st.lists(st.fixed_dictionaries({"person_id": who, **columns}), min_size=size // 3, max_size=size)


def last_day(span):
    return None if span["length"] is None else span["start_date"] + span["length"]


births = st.sampled_from([date(1980, 2, 29), date(1980, 3, 10), date(1980, 3, 11), date(2004, 1, 5)])
persons = st.tuples(
    *(
        st.fixed_dictionaries(
            {"person_id": st.just(one), "birth_date": births, "death_date": st.none() | days}
        )
        for one in PEOPLE
    )
)
enrolment = table(
    30,
    start_date=days,
    length=st.none() | st.sampled_from([0, 3, 4, 5, 8, 13, 28, 29, 60]).map(timedelta),
    area=st.sampled_from(["x", "y", None]),
    drug_cover=st.sampled_from([0, 1]),
).map(lambda spans: [span | {"end_date": last_day(span)} for span in spans])
diagnoses = table(
    90,
    date=days,
    code=st.sampled_from(["295", "2959", "F232", "F231", "311", "320"]),
    source=st.sampled_from(["claims", "stays"]),
    position=st.sampled_from([1, 2]),
).map(lambda found: [row | {"system": "icd10" if "F" in row["code"] else "icd9"} for row in found])
dispensings = table(
    36,
    date=days,
    drug=st.sampled_from(["risperidone 1 mg", "quetiapine 50 mg", "quetiapine 100 mg"]),
    quantity=st.sampled_from([30, 30, 60, -30, -60, 0]),
    days_supply=st.sampled_from([30, 30, 15, 20, 0, -30]),
)

counting = st.sampled_from(
    [
        {},
        {"at_least": 2, "days_apart": 5},
        {"at_least": 2, "days_apart": 10, "within_days": 30},
        {"at_least": 3, "within_days": 50},
    ]
)
kinds = st.fixed_dictionaries(
    {"diagnosis": st.sampled_from(list(day_by_day.PREFIXES))},
    optional={"source": st.sampled_from(["claims", "stays"]), "position": st.just("principal")},
)


def joined(*mappings):
    return st.tuples(*mappings).map(
        lambda parts: {key: value for part in parts for key, value in part.items()}
    )


def combined(parts):
    several = st.lists(parts, min_size=1, max_size=2)
    narrowed = st.tuples(several, st.lists(parts.map(lambda part: {"not": part}), max_size=1))
    return joined(st.fixed_dictionaries({"any": several}), counting) | st.fixed_dictionaries(
        {"all": narrowed.map(lambda both: both[0] + both[1])},
        optional={"within_days": st.sampled_from([0, 20])},
    )


rules = st.recursive(joined(kinds, counting), combined, max_leaves=3)
washouts = st.sampled_from([{}, {"washout": {"days": 5}}, {"washout": {"days": 15}}])


def of(person, found):
    return [row for row in found if row["person_id"] == person["person_id"]]


def number_of(register, person):
    return register.persons["person_id"].index_of(person["person_id"])


@settings(max_examples=60)
@given(persons, enrolment)
def test_population(persons, enrolment):
    register = read_register(connect(persons=persons, enrolment=enrolment))
    found = describe_persons(register, WINDOW)
    for person in persons:
        spans = of(person, enrolment)
        enrolled = day_by_day.days_of(spans, person, FIRST, LAST)
        covered = day_by_day.days_of([span for span in spans if span["drug_cover"]], person, FIRST, LAST)
        assert found.select("age", "area", "days", "covered").row(number_of(register, person)) == (
            day_by_day.age(person, LAST),
            day_by_day.area(spans, person, FIRST, LAST),
            len(enrolled),
            len(covered) >= len(enrolled) / 2,
        )


@settings(max_examples=60)
@given(persons, dispensings)
def test_treated_days(persons, dispensings):
    register, history = load([schizophrenia().clues["medication"]], persons=persons, dispensings=dispensings)
    spans = treated_spans(history.records.fills["antipsychotics"], WINDOW)
    for person in persons:
        found = spans.filter(person=number_of(register, person)).select(LENGTH.sum()).item()
        assert found == day_by_day.treated_days(of(person, dispensings), FIRST, LAST)


@settings(max_examples=100)
@given(persons, enrolment, diagnoses, joined(rules, washouts))
def test_rules(persons, enrolment, diagnoses, mapping):
    rule = Rule.model_validate(mapping)
    register, history = load([rule], persons=persons, enrolment=enrolment, diagnoses=diagnoses)
    found = events(rule, history, WINDOW)
    for person in persons:
        observed = day_by_day.days_of(of(person, enrolment), person, EARLIEST, LAST)
        expected = day_by_day.days_met(mapping, of(person, diagnoses), observed, FIRST, LAST)
        assert set(map(date_of, found.filter(person=number_of(register, person))["day"])) == expected


@settings(max_examples=40)
@given(persons, enrolment, diagnoses, rules, st.sampled_from([0, 10]))
def test_incidence(persons, enrolment, diagnoses, mapping, washout):
    first, last = date(2003, 1, 1), LAST
    study = Study(
        extract={"path": Path()},
        period={"start": first, "end": last},
        population={"min_age": 0},
        rates={"washout_days": washout},
    )
    rule = Rule.model_validate(mapping)
    register, history = load([rule], persons=persons, enrolment=enrolment, diagnoses=diagnoses)
    counts = count_by_year(study, Window.between(first, last).years(), register, history, {"rule": rule})
    by_year = pl.DataFrame()
    if counts:
        rates = add_rates(pl.concat(counts).lazy().cast({pl.Categorical: pl.String}), "incidence", "rule")
        by_year = rates.group_by("year").agg(pl.sum("cases", "denominator"))
    new_cases, at_risk = Counter(), Counter()
    for person in persons:
        observed = day_by_day.days_of(of(person, enrolment), person, EARLIEST, last)
        onsets, time = day_by_day.incidence(mapping, of(person, diagnoses), observed, washout, first, last)
        new_cases, at_risk = new_cases + onsets, at_risk + time
    assert sorted(by_year.rows()) == [(year, new_cases[year], at_risk[year]) for year in sorted(at_risk)]


code = st.text("0189AFZ", min_size=3, max_size=3).map("F".__add__)


@settings(max_examples=200)
@given(code, code, code)
def test_a_range_holds_the_codes_that_sort_within_it(one, other, tested):
    low, high = sorted([one, other])
    pattern = DiagnosisCodes(icd10=f"{low}-{high}").pattern("icd10")
    assert bool(re.match(pattern, tested + "5")) == (low <= tested <= high)
