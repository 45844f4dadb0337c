"""Every row is accounted for."""

from collections import Counter
from datetime import date, timedelta

import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prevalens.errors import InputError
from prevalens.extract import hashes
from prevalens.extract.cache import Cache
from prevalens.extract.canonical.views import open_extract
from prevalens.extract.database import text_hash
from prevalens.extract.files import lines
from prevalens.extract.survey import first_record_date, last_record_date
from prevalens.extract.validation import audit, identifiers
from prevalens.extract.validation.listed import UNLISTED, Listed

HEADER = "person_id,claim_id,date,diagnosis\n"


@pytest.mark.parametrize(
    ("above", "between", "lines"),
    [
        ("", "", (3, 4)),
        ("", "\n\n", (3, 6)),
        ("Title\n\n", "", (5, 6)),
        ("", 'A,9,2004-01-01,"29\n5"\n', (3, 6)),
    ],
    ids=["plain", "blank lines", "title", "cell on two lines"],
)
def test_bad_rows_are_kept_with_file_line_and_reason(read, above, between, lines):
    claims = f"{above}{HEADER}A,1,2004-01-01,295\nA,2,2005-13-02,295\n{between},3,2004-01-01,295\n"
    assert read({"claims.csv": claims}).bad_rows() == [
        ("claims.csv", lines[0], "date is not a date"),
        ("claims.csv", lines[1], "person_id is empty"),
    ]


def test_a_misshapen_row_is_bad_and_a_stray_quotation_mark_swallows_nothing(read):
    rows = ["A,1,2004-01-01", 'A,"2,2004-01-01,295', "A,3,2004-01-01,295,1", 'B,4,2004-01-01,"311"']
    extracted = read({"claims.csv": HEADER + "\n".join(rows)})
    assert [line for _, line, _ in extracted.bad_rows()] == [2, 4]
    assert extracted.rows("person_id, code", "diagnoses") == [("A", "295"), ("B", "311")]


def claims_with(bad, good, cell="2005-13-02"):
    return {"claims.csv": HEADER + "A,1,2004-01-01,295\n" * good + f"A,2,{cell},295\n" * bad}


def test_the_run_stops_only_past_both_limits(read):
    assert read(claims_with(bad=100, good=1)).counts("claims")["date is not a date"] == 100
    assert read(claims_with(bad=101, good=1919)).counts("claims")["date is not a date"] == 101
    with pytest.raises(InputError, match=r'line 1,920: "2005-13-02" in column date .* 101 of 2,019 rows'):
        read(claims_with(bad=101, good=1918))
    assert read(claims_with(bad=101, good=1918), max_bad_share=0.1).counts("claims")["used"] == 1


def test_a_message_does_not_quote_what_could_be_an_identifier(read):
    with pytest.raises(InputError, match="a value shaped like AAAA99999999") as refusal:
        read(claims_with(bad=1, good=0, cell="TREM70010112"))
    assert "TREM" not in str(refusal.value)


def test_spans(read):
    enrolment = """
        person_id,start_date,end_date,area,drug_cover
        A,2004-01-05,2004-01-05,north,yes
        A,2004-02-01,9999-12-31,,0
        B,2004-02-01,2004-01-31,south,1
        B,2004-02-01,,south,perhaps
    """
    extracted = read({"enrolment.csv": enrolment})
    assert extracted.rows("* EXCLUDE (managed_care)", "enrolment") == [
        ("A", "2004-01-05", "2004-01-05", "north", True),
        ("A", "2004-02-01", None, None, False),
    ]
    assert [reason for *_, reason in extracted.bad_rows()] == [
        "the span ends before it starts",
        "drug_cover is not 0 or 1",
    ]


def test_duplicates_strangers_and_records_after_death_are_counted(read):
    extracted = read(
        {
            "persons.csv": "person_id,birth_date,sex,death_date\nA,1970-01-01,F,2004-06-01",
            "claims.csv": HEADER + "A,1,2004-06-01,295.1\nA,2,2004-06-02,311\nZ,3,2004-01-01,295",
            "claims_again.csv": "diagnosis;date;claim_id;person_id\n2951;01JUN2004;1;A",
        }
    )
    assert extracted.counts("claims") == {
        "read": 4,
        "used": 2,
        "duplicate": 1,
        "the person is not in the persons table": 1,
        "dated after the person's death": 1,
    }
    assert extracted.table("quality").filter(reason="duplicate")["file"].to_list() == ["claims_again.csv"]


def test_the_rows_of_unlisted_persons_are_in_no_other_count(read):
    extracted = read({"claims.csv": HEADER + "A,1,2004-01-01,\nZ,2,2004-01-02,\nZ,2,2004-01-02,"})
    unlisted = {"the person is not in the persons table": 2}
    assert extracted.counts("claims") == {"read": 3, "used": 1, "no diagnosis": 1} | unlisted
    assert str(last_record_date(extracted.survey)) == "2004-01-01"


def test_no_record_comes_after_a_death_that_is_dated_before_the_birth(read):
    persons = "person_id,birth_date,sex,death_date\nA,1970-01-01,F,1960-01-01\nB,1950-01-01,M,1960-01-01"
    claims = HEADER + "A,1,2004-01-01,295\nA,2,2004-01-02,295\nB,3,2004-01-01,295"
    assert read({"persons.csv": persons, "claims.csv": claims}).counts("claims")[audit.AFTER_DEATH] == 1


@pytest.mark.parametrize("written", ["A ", "A\t", "A\xa0", '="A"', " A", "\xa0A"])
def test_padding_is_removed_though_the_file_has_no_other_kind(read, monkeypatch, written):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1)
    extracted = read({"claims.csv": HEADER + f"B,1,2004-01-01,295\n{written},2,2004-01-01,295"})
    assert extracted.rows("person_id", "diagnoses") == [("A",), ("B",)]


def test_an_undated_segment_takes_the_date_of_its_claim(read):
    extracted = read(
        {"claims.csv": HEADER + "A,1,,295\nA,2,,296", "claims_b.csv": HEADER + "A,1,2004-03-01,311"}
    )
    assert extracted.rows("date, code", "diagnoses") == [("2004-03-01", "295"), ("2004-03-01", "311")]
    assert extracted.bad_rows() == [("claims.csv", 3, "the date is empty")]


def test_a_later_delivery_replaces_whole_claims_spans_and_persons(read):
    extracted = read(
        {
            "2005/claims.csv": HEADER + "A,1,2004-01-01,295\nA,1,2004-01-01,296\nA,2,2004-01-01,297",
            "2006/claims.csv": HEADER + "B,1,2004-01-02,300\nB,1,2004-01-02,301",
            "2006/enrolment.csv": "person_id,start_date,end_date,area\nA,2000-01-01,2005-01-01,north",
            "2006/persons.csv": "person_id,birth_date,sex\nA,1960-01-01,",
        },
        deliveries=["20*"],
    )
    assert extracted.rows("person_id, code", "diagnoses") == [("A", "297"), ("B", "300"), ("B", "301")]
    assert extracted.counts("claims") == {"read": 5, "used": 3, "replaced by a later delivery": 2}
    assert extracted.rows("person_id, end_date", "enrolment") == [("A", "2005-01-01"), ("B", None)]
    assert extracted.rows("birth_date, sex", "persons") == [("1960-01-01", "F"), ("1980-01-01", "M")]


def test_a_claim_with_no_id_is_neither_replaced_nor_lost(read):
    files = {
        "2005/claims.csv": HEADER + "A,1,2004-01-01,295\nA,,2004-01-01,296",
        "2006/claims.csv": HEADER + "A,1,2004-01-01,297\nA,,2004-01-01,298",
    }
    extracted = read(files, deliveries=["20*"])
    assert extracted.rows("code", "diagnoses") == [("296",), ("297",), ("298",)]
    assert extracted.counts("claims") == {"read": 4, "used": 3, "replaced by a later delivery": 1}


def test_a_missing_month_is_flagged_and_stray_dates_do_not_stretch_the_data(read):
    days = [date(2004, 1, 1) + timedelta(number) for number in range(182)]
    days = [day for day in days if day.month != 3 or day.day < 5] * 2 + [date(1904, 1, 1), date(2040, 1, 1)]
    extracted = read({"claims.csv": HEADER + "".join(f"A,,{day},295\n" for day in days)})
    assert extracted.table("volume").filter("collapsed").select("month", "records").rows() == [
        (date(2004, 3, 1), 8)
    ]
    assert first_record_date(extracted.survey) == date(2004, 1, 1)
    assert last_record_date(extracted.survey) == date(2004, 6, 30)


CLAIMS = st.tuples(
    st.sampled_from(["early", "late"]),
    st.sampled_from("ABZ"),
    st.sampled_from(["1", "2", ""]),
    st.sampled_from(["2004-01-01", "2004-01-02", "never"]),
    st.sampled_from(["295", "311"]),
)


def row_by_row(rows):
    resent = {claim for delivery, _, claim, _, _ in rows if delivery == "late" and claim}
    counts, used = Counter(read=len(rows), used=0), set()
    for delivery, person, claim, day, code in rows:
        if day == "never":
            counts["date is not a date"] += 1
        elif delivery == "early" and claim in resent:
            counts["replaced by a later delivery"] += 1
        elif person == "Z":
            counts["the person is not in the persons table"] += 1
        else:
            counts["duplicate" if (person, claim, day, code) in used else "used"] += 1
            used.add((person, claim, day, code))
    return counts, sorted({(person, day, code) for person, _, day, code in used})


@settings(max_examples=12)
@given(st.lists(st.tuples(CLAIMS, st.sampled_from("ab")), min_size=8, max_size=30))
def test_the_sql_agrees_with_a_row_by_row_version_in_any_order_split_and_shards(read, placed):
    placed = [*placed, (("early", "A", "3", "2004-01-01", "295"), "a")]
    files = {}
    for (delivery, *cells), part in placed:
        name = f"claims_{delivery}_{part}.csv"
        files[name] = files.get(name, HEADER) + ",".join(cells) + "\n"
    extracted = read(files, deliveries=["*early*", "*late*"])
    found = []
    for shard in range(2):
        open_extract(extracted.connection, extracted.survey, shard, 2)
        found += extracted.rows("DISTINCT person_id, date, code", "diagnoses JOIN persons USING (person_id)")
    assert (extracted.counts("claims"), sorted(found)) == row_by_row([row for row, _ in placed])


def test_duplicates_are_counted_alike_when_the_hashes_are_split_into_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(hashes, "RUN", 64)
    monkeypatch.setattr(hashes, "IN_A_RANGE", 128)
    draw = np.random.default_rng(1)
    values = np.r_[np.uint64([0, 2**64 - 1]), draw.integers(0, 2**64, 300, np.uint64)]
    first, second = np.c_[values[[[0, 1], [1, 0]]], draw.choice(values, (2, 398))]
    files = [tmp_path / name for name in ("first", "empty", "second")]
    for file, batches in zip(files, ([first[:150], first[150:]], [], [second]), strict=True):
        hashes.write_hashes(batches, file)
    expected = [400 - len(set(first)), 0, 400 - len(set(second) - set(first))]
    days = {file: set() for file in files}
    assert audit.count_duplicates(days, Cache(tmp_path)) == expected
    cache = Cache(tmp_path)
    assert audit.count_duplicates({files[0]: set()}, cache) == expected[:1]
    cache.save()
    assert audit.count_duplicates(days, Cache(tmp_path)) == expected


@pytest.mark.parametrize("shards", [1, 64])
def test_a_shards_persons_are_found_and_spread_over_the_slots(shards):
    connection = duckdb.connect()
    connection.execute(
        f"""
        CREATE TABLE everyone AS
        SELECT i::VARCHAR AS person_id, i % 2 = 0 AS is_listed, DATE '1970-01-01' + i::INTEGER AS death_date
        FROM range({10_000 * shards}) t(i) WHERE {text_hash("person_id")} <= {2**64 // shards - 1};
        CREATE TABLE persons AS FROM everyone WHERE is_listed"""
    )
    rows = connection.sql(f"SELECT *, {text_hash('person_id')} AS hashed FROM everyone").pl()
    listed = Listed(connection, any_person=False)
    expected = [int(person) if there else UNLISTED for person, there in rows["person_id", "is_listed"].rows()]
    assert listed.deaths(rows["hashed"].to_numpy()).tolist() == expected
    # A search walks on to the next empty slot.
    assert np.diff(np.flatnonzero(listed.slots["key"] == 2**64 - 1), prepend=0).max() < 50


def test_more_areas_than_the_limit_are_refused_before_the_records_are_gone_through(read, monkeypatch):
    monkeypatch.setattr(identifiers, "MAX_AREAS", 2)
    assert read({}).rows("area", "enrolment") == [("north",), ("south",)]
    monkeypatch.setattr(identifiers, "MAX_AREAS", 1)
    monkeypatch.delattr(audit, "Listed")
    with pytest.raises(InputError, match="at least 2 areas, and a study can have 1"):
        read({})
