"""From records to graded years, and the signs and rivals of a condition file."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.longitudinal.populations import histories_of
from prevalens.cases.definitions.signs import signs_of
from prevalens.cases.histories import count_histories, grade_signs
from prevalens.cases.persons import read_persons
from prevalens.cases.spans import Window
from prevalens.errors import InputError
from prevalens.prevalence.longitudinal.structures import sequences_of
from prevalens.results.histories import NOT_BUILT, add_histories, read_histories
from prevalens.simulate.decade.extract import write_decade
from prevalens.simulate.decade.lives import Setting, true_rates
from tests.cases import canonical
from tests.cases.test_condition import load
from tests.stages import case_shards, study_in, survey_of

YEARS = Window.between(date(2004, 1, 1), date(2006, 12, 31)).years()
LENGTHS = ("outside", "gap", "short", "part", "whole")


def counted(tmp_path, condition=None, **tables):
    signs = signs_of(condition or canonical.schizophrenia())
    register, history = canonical.load([rule for sign in signs for rule in sign.grades], condition, **tables)
    graded = grade_signs(signs, history, YEARS)
    return add_histories([count_histories(study_in(tmp_path), signs, graded, register, YEARS)[0]])


def years_of(counts):
    """Of the only person: diagnosis, the three rivals, medication and hospital, with ? for not observed."""
    data = sequences_of(counts)
    return [
        f"{LENGTHS[length]} {''.join('?' if grade < 0 else str(grade) for grade in grades)}"
        for _, length, *grades in data.symbols[data.observed[:, 0]]
    ]


def test_a_year_has_the_highest_grade_that_its_own_records_meet(tmp_path):
    diagnoses = """
        date       | code | source
        2004-03-01 | 2959 | claims
        2004-03-01 | 2953 | claims
        2004-12-31 | 2964 | claims
        2005-01-01 | 2959 | claims
        2005-02-01 | 2959 | claims
        2005-03-01 | 2959 | claims
        2005-04-01 | 2964 | stays
        2006-01-01 | 2900 | claims
        2006-02-01 | 2900 | claims
        2006-03-01 | 2959 | stays
    """
    fills = [{"date": "2005-06-01", "drug": "olanzapine 10 mg", "quantity": 60, "days_supply": 60}]
    counts = counted(tmp_path, diagnoses=diagnoses, dispensings=fills)
    assert years_of(counts) == ["whole 110000", "whole 200011", "whole 002002"]


def test_part_years_gaps_and_years_without_drug_cover_show_what_they_can(tmp_path):
    enrolment = """
        start_date | end_date   | drug_cover
        2004-07-01 | 2004-12-31 | 1
        2006-12-01 |            | 0
    """
    counts = counted(tmp_path, enrolment=enrolment, diagnoses=[{"date": "2005-06-01"}])
    assert years_of(counts) == ["part 000000", "gap 000000", "short 0000?0"]


def test_a_person_is_at_risk_after_their_first_year_and_in_the_area_of_each_year(tmp_path):
    enrolment = """
        start_date | end_date   | area
        2005-01-01 | 2006-01-31 | north
        2006-02-01 |            | south
    """
    counts = counted(tmp_path, enrolment=enrolment, diagnoses=[{"date": "2005-01-02"}])
    assert years_of(counts)[0] == "outside 000000"
    cells = counts.cells.select("year", "area", "persons", "days").rows()
    assert cells == [(1, "north", 1, 0), (2, "south", 1, 365), (3, "north", 1, 0)]


def test_a_code_of_the_condition_is_no_rival(tmp_path):
    broad = load(tmp_path, "extends: schizophrenia\ndiagnoses: {schizophrenia: {icd9: [295, 298]}}")
    assert years_of(counted(tmp_path, broad, diagnoses=[{"code": "2989"}]))[1] == "whole 100000"


@pytest.mark.parametrize(
    ("text", "inherits"),
    [
        ("clues: {medication: {drug: antipsychotics, treated_days: 90}}", True),
        ("clues: {diagnosis: {diagnosis: schizophrenia, at_least: 2}}", True),
        ("clues: {diagnosis: {diagnosis: dementia}}", False),
        ("clues: {hospital: }\ndiagnoses: {mental_disorder: }", False),
    ],
)
def test_signs_are_inherited_only_while_they_describe_the_same_illness(tmp_path, text, inherits):
    assert bool(load(tmp_path, f"extends: schizophrenia\n{text}").signs) == inherits


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rivals: [dementa]", "Did you mean dementia"),
        ("rivals: [schizophrenia]", "already a sign or a rival"),
        ("signs: {diagnosis: [{drug: antipsychotics}]}", "first of signs must count one diagnosis list"),
        ("signs: {diagnosis: [{diagnosis: dementia, at_least: 2}, {diagnosis: dementia}]}", "rising"),
        ("signs: {new: [{diagnosis: dementia, washout: {days: 30}}]}", "cannot have a washout"),
    ],
)
def test_unsound_signs_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"extends: schizophrenia\n{text}")


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decade")
    city = write_decade(folder, Setting(years=5, icd10_from=900), persons=8000, areas=3, seed=1)
    study = study_in(folder, period={"start": "2002-01-01", "end": "2006-12-31"})
    return city, folder, study, survey_of(study, folder)


def test_shards_of_an_extract_give_the_histories_that_the_benchmark_takes_from_the_simulator(extract):
    city, folder, study, survey = extract
    shards = case_shards(study, survey, folder, 2)
    found = add_histories([read_histories(shard) for shard in shards])
    for ours, theirs in zip(found, histories_of(city), strict=True):
        assert_frame_equal(ours, theirs)

    true = pl.read_parquet(folder / "truth" / "persons.parquet")
    persons = read_persons(shards).select(true.drop("case").columns).collect()
    assert_frame_equal(persons, true.drop("case"), check_row_order=False)
    prevalence = true_rates(city.lives, city.geography.names, city.setting).row(-4, named=True)
    assert prevalence["rate"] == true["case"].mean()


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"period": {"start": "2002-01-01", "end": "2006-12-30"}}, "at least 5 years"),
        ({"period": {"start": "1999-01-01", "end": "2005-12-31"}}, "at least 5 years"),
        ({"models": {"longitudinal": False}}, "turned off"),
    ],
)
def test_it_says_why_there_are_no_histories(extract, sections, reason):
    _, folder, study, survey = extract
    study = study_in(folder, **{"period": study.period.model_dump()} | sections)
    (shard,) = case_shards(study, survey, folder, 1)
    assert reason in (shard / NOT_BUILT).read_text()
