from datetime import date

import pytest

from prevalens.cases.population import count_attrition, describe_persons
from prevalens.cases.register import read_register
from prevalens.cases.spans import Window, date_of
from prevalens.study.population import Eligibility
from tests.cases.canonical import PERIOD, connect


def described(column, window=PERIOD, **tables):
    register = read_register(connect(**tables))
    return dict(zip(register.persons["person_id"], describe_persons(register, window)[column], strict=True))


def test_days_include_both_ends_and_overlaps_count_once():
    enrolment = """
        person_id      | start_date | end_date
        one day        | 2005-03-01 | 2005-03-01
        two in a month | 2005-03-01 | 2005-03-20
        two in a month | 2005-03-10 | 2005-03-31
        nested         | 2005-01-01 | 2005-12-31
        nested         | 2005-02-01 | 2005-02-02
        nested         | 2005-06-01 | 2005-06-30
        gap            | 2005-03-01 | 2005-03-10
        gap            | 2005-03-12 | 2005-03-21
        open           | 1999-01-01 |
        before         | 2003-01-01 | 2003-12-31
    """
    assert described("days", enrolment=enrolment) == {
        "one day": 1,
        "two in a month": 31,
        "nested": 365,
        "gap": 20,
        "open": 1096,
        "before": 0,
    }


def test_days_run_from_birth_to_death():
    persons = """
        person_id | birth_date | death_date
        died      | 1930-01-01 | 2004-01-10
        born      | 2006-12-30 |
        long dead | 1930-01-01 | 2001-01-01
    """
    assert described("days", persons=persons) == {"died": 10, "born": 2, "long dead": 0}


@pytest.mark.parametrize(
    ("last_day", "age"),
    [(date(2006, 2, 28), 17), (date(2006, 3, 1), 18), (date(2008, 2, 28), 19), (date(2008, 2, 29), 20)],
)
def test_a_29_february_birthday_falls_on_1_march(last_day, age):
    window = Window.between(date(2004, 1, 1), last_day)
    assert described("age", window, persons=[{"birth_date": "1988-02-29"}]) == {"a": age}


def test_area_is_the_longest_lived_in_and_the_latest_on_a_tie():
    enrolment = """
        person_id | start_date | end_date   | area
        mover     | 1990-01-01 | 2004-06-30 | 01
        mover     | 2004-07-01 | 2005-06-30 | 02
        tie       | 2005-01-01 | 2005-01-10 | 02
        tie       | 2005-02-01 | 2005-02-10 | 01
        returns   | 2005-01-01 | 2005-01-10 | 01
        returns   | 2005-01-11 | 2005-01-25 | 02
        returns   | 2005-01-26 | 2005-02-04 | 01
        repeated  | 2005-01-01 | 2005-01-10 | 01
        repeated  | 2005-01-01 | 2005-01-10 | 01
        repeated  | 2005-02-01 | 2005-02-15 | 02
        nowhere   | 2005-01-01 |            |
        partly    | 2004-01-01 | 2005-12-31 |
        partly    | 2006-01-01 |            | 02
    """
    assert described("area", enrolment=enrolment) == {
        "mover": "02",
        "tie": "01",
        "returns": "01",
        "repeated": "02",
        "nowhere": "(unknown)",
        "partly": "02",
    }


def test_drug_cover_is_needed_on_half_of_the_days():
    enrolment = """
        person_id | start_date | end_date   | drug_cover
        half      | 2005-01-01 | 2005-01-10 | 1
        half      | 2005-01-11 | 2005-01-20 | 0
        under     | 2005-01-01 | 2005-01-10 | 1
        under     | 2005-01-01 | 2005-01-10 | 1
        under     | 2005-01-01 | 2005-01-21 | 0
    """
    assert described("covered", enrolment=enrolment) == {"half": True, "under": False}


def test_attrition_names_each_step():
    persons = """
        person_id | birth_date | death_date
        kept      | 1988-12-31 |
        undated   |            |
        dead      | 1930-01-01 | 2003-12-31
        179 days  | 1930-01-01 | 2004-06-27
        180 days  | 1930-01-01 | 2004-06-28
        17        | 1989-01-01 |
        121       | 1885-12-31 |
    """
    everyone = describe_persons(read_register(connect(persons=persons)), PERIOD)
    assert count_attrition(everyone, Eligibility())["remaining"].to_list() == [7, 6, 5, 4, 3, 2]


def test_years_run_from_the_first_day():
    years = Window.between(date(2004, 4, 1), date(2006, 6, 30)).years()
    assert [(year, str(date_of(days.last)), whole) for year, days, whole in years] == [
        (2004, "2005-03-31", True),
        (2005, "2006-03-31", True),
        (2006, "2006-06-30", False),
    ]
