"""Identifiers and names that differ in few places stay apart, although DuckDB's `hash` confuses some."""

import duckdb
import pytest

from prevalens.extract.database import text_hash

ONE, OTHER = "2005010200000000", "2005010500000005"
"""Each is a date and a serial number. DuckDB 2.0 gives them one `hash`."""


@pytest.mark.parametrize("filler", ["0", "é"])
@pytest.mark.parametrize("length", [8, 12, 13, 15, 16, 17, 20, 21, 24, 32])
def test_no_change_of_two_characters_keeps_the_hash(length, filler):
    query = f"""
        WITH digits AS (SELECT unnest(string_split('0123456789ABCDEF', '')) AS digit),
        texts AS (
            SELECT repeat($filler, i) || a.digit || repeat($filler, j - i - 1) || b.digit
                || repeat($filler, $length - j - 1) AS id
            FROM range($length) t(i), range($length) u(j), digits AS a, digits AS b WHERE i < j)
        SELECT count(DISTINCT id), count(DISTINCT {text_hash("id")}) FROM texts"""
    texts, hashes = duckdb.execute(query, {"filler": filler, "length": length}).fetchone()
    assert hashes == texts > 5000


def test_a_later_claim_replaces_no_other(read):
    claims = "person_id,date,diagnosis,claim_id\n{},2005-01-01,F20,{}\n"
    files = {"claims.csv": claims.format("A", ONE), "later/claims.csv": claims.format("B", OTHER)}
    assert read(files, deliveries=["later"]).rows("person_id", "diagnoses") == [("A",), ("B",)]


def test_one_persons_address_does_not_end_anothers(read):
    found = read(
        {
            "persons.csv": f"person_id,birth_date,sex\n{ONE},1970-01-01,F\n{OTHER},1980-01-01,M\n",
            "enrolment.csv": "person_id,start_date,end_date,area\n"
            f"{ONE},2000-01-01,,north\n{OTHER},2003-01-01,,south\n",
        }
    )
    assert found.rows("person_id, end_date", "enrolment") == [(ONE, None), (OTHER, None)]


def test_areas_of_the_persons_table_stay_apart(read):
    found = read(
        {
            "persons.csv": f"person_id,birth_date,sex,area\nA,1970-01-01,F,{ONE}\nB,1980-01-01,F,{OTHER}\n",
            "enrolment.csv": "person_id,start_date,end_date\nA,2000-01-01,\nB,2000-01-01,\n",
        }
    )
    assert found.rows("person_id, area", "enrolment") == [("A", ONE), ("B", OTHER)]
