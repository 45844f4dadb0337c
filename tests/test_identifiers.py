"""No message, log or record of an attempt holds an identifier, wherever in a person-level file it stands."""

import logging
import re

import pytest

from prevalens.cases.charts import read_charts
from prevalens.cli import main
from prevalens.errors import InputError
from prevalens.extract.ingest.pieces import read_parts
from prevalens.extract.ingest.reading import ingest_file
from prevalens.extract.layouts.sources import list_sources
from prevalens.limits import Limits
from prevalens.underdiagnosis.cohort import read_cohort
from prevalens.underdiagnosis.series import read_series
from tests.cases.counting import Surveyed
from tests.stages import new_folder, study_in

MARKED = ["ZQ7391", "739-17-3917", "ZQZQZQ", "7391739173", "7ZQZ7391"]
MARK = re.compile(r"(?i)zq|739")
EXTRACT = {
    "persons": "person_id,birth_date,sex,death_date,race\n{},1970-01-01,F,,white",
    "enrolment": "person_id,start_date,end_date,area,drug_cover\n{},2000-01-01,,north,1",
    "claims": "person_id,date,diagnosis,procedure,specialty,setting,claim_status\n"
    "{},2005-01-01,F20,90801,psy,office,paid",
    "stays": "person_id,admit_date,discharge_date,diagnosis,position\n{},2005-01-01,2005-01-09,F20,1",
    "dispensings": "person_id,date,drug,quantity,days_supply\n{},2005-01-01,olanzapine 10 mg,90,90",
}
SIDE_TABLES = {
    "person_id,design,case,remark\n{},by_status,1,none": read_charts,
    "key,y,on_record,age,smoking,area\n{},1,0,40,never,north": lambda path: (
        read_cohort(
            path,
            "underdiagnosis",
            {"outcome": "y", "recorded": "on_record", "area": "area"},
            ["age", "smoking"],
        ).covariates
    ),
    "key,period,positive,weight\n{},2004,1,1.5": lambda path: read_series(path)[0]["period"].to_list(),
}


def rows_of(template, persons=MARKED):
    header, row = template.split("\n")
    return [header.split(","), *(row.format(person).split(",") for person in persons)]


def joined(rows):
    return "".join(",".join(row) + "\n" for row in rows)


def spoiled(template, person, others):
    """The person's identifier in each column, and then in the place of the header."""
    header, *rows = rows_of(template, [person, *others])
    for place in range(1, len(header)):
        swapped = [*rows[0]]
        swapped[0], swapped[place] = swapped[place] or "P", swapped[0]
        yield joined([header, swapped, *rows[1:]])
    yield joined(rows)
    yield joined([[person, *rows[0]], *rows])
    yield joined(zip(header, *rows, strict=True)) if re.search(r"\d", person) else ""
    yield joined([[*header[:-1], '"' + header[-1]], *rows])


def said(read, caplog):
    with caplog.at_level(logging.INFO, "prevalens"):
        try:
            return f"{read()} {caplog.text}"
        except InputError as error:
            return f"{error} {caplog.text}"


@pytest.mark.parametrize("template", SIDE_TABLES, ids=["charts", "cohort", "survey"])
def test_side_tables(tmp_path, caplog, template):
    path = tmp_path / "table.csv"
    # A word among the words of a category cannot be told from one.
    for person in (one for one in MARKED if "smoking" not in template or not one.isalpha()):
        for text in spoiled(template, person, ["P1", "P2", "P3"]):
            path.write_text(text)
            message = said(
                lambda: (SIDE_TABLES[template](path), "")[template.startswith("person_id")], caplog
            )
            assert not MARK.search(message), text


@pytest.mark.parametrize("table", EXTRACT)
def test_the_files_of_an_extract(tmp_path, caplog, table):
    """A row for each column and identifier. Later messages quote the summary that ingest writes."""
    (tmp_path / "extract").mkdir()
    for name, template in EXTRACT.items():
        (tmp_path / "extract" / f"{name}.csv").write_text(joined(rows_of(template)))
    study = study_in(tmp_path)
    (source,) = (each for each in list_sources(study) if table in each.tables)

    def read():
        ingest_file(study, source, out := new_folder(tmp_path), Limits())
        # The token is random, and may hold any digits.
        return [part.model_dump_json(exclude={"token"}) for part in read_parts(out)]

    width = EXTRACT[table].count(",") // 2
    for person in MARKED:
        texts = list(spoiled(EXTRACT[table], person, []))
        together = texts[0] + "".join(text.split("\n", 1)[1] for text in texts[1:width])
        for text in (together, *texts[width:]):
            source.path.write_text(text)
            assert not MARK.search(said(read, caplog)), text


def test_a_column_of_identifiers_reaches_no_doubt_and_no_area(tmp_path):
    def notes(**columns):
        for name, template in EXTRACT.items():
            header, *rows = rows_of(template, MARKED * 25)
            for place in (header.index(column) for column in columns.get(name, ())):
                rows = [[*row[:place], row[0], *row[place + 1 :]] for row in rows]
            (tmp_path / f"{name}.csv").write_text(joined([header, *rows]))
        return str(Surveyed(tmp_path).count().notes)

    doubts = notes(claims=["specialty", "setting", "claim_status"], stays=["position"])
    assert ("unknown_values" in doubts, MARK.search(doubts)) == (True, None)
    with pytest.raises(InputError, match="the area is the person's identifier"):
        notes(enrolment=["area"])


def test_a_person_may_live_in_the_area_that_has_their_number(tmp_path):
    persons = ["246600", "246601"]
    for name in ("persons", "claims"):
        (tmp_path / f"{name}.csv").write_text(joined(rows_of(EXTRACT[name], persons)))
    spans = "".join(f"{person},2000-01-01,,246600\n" for person in persons)
    (tmp_path / "enrolment.csv").write_text("person_id,start_date,end_date,area\n" + spans)
    assert Surveyed(tmp_path).count().tables["clues"]["area"].unique().to_list() == ["246600"]


@pytest.mark.parametrize("charts", ["person_id,design,case\nby_status,ZQ7391,1\n", "ZQZQZQ,by_status,yes\n"])
def test_a_failed_run_and_its_status(tmp_path, capfd, charts):
    (tmp_path / "extract").mkdir()
    for name in ("persons", "enrolment", "claims"):
        (tmp_path / "extract" / f"{name}.csv").write_text(joined(rows_of(EXTRACT[name])))
    (tmp_path / "charts.csv").write_text(charts)
    (study := tmp_path / "study.yaml").write_text(
        "{extract: {path: extract}, period: {start: 2004-01-01, end: 2006-12-31},"
        " validation: {charts: charts.csv}}"
    )
    assert (main(["run", str(study)]), main(["status", str(study)])) == (2, 0)
    (attempt,) = tmp_path.rglob("attempt.json")
    for text in (attempt.read_text(), *capfd.readouterr()):
        assert "charts.csv" in text
        assert not re.search("(?i)zq[7z]", text)
