"""Small canonical tables, written out in a test and held in memory."""

from collections.abc import Iterable
from datetime import date
from functools import cache

import duckdb
import polars as pl
import yaml

from prevalens.cases.definitions.condition import load_condition
from prevalens.cases.definitions.rule import Rule
from prevalens.cases.events import History, outcome
from prevalens.cases.population import describe_persons
from prevalens.cases.records import read_records
from prevalens.cases.register import read_register
from prevalens.cases.spans import Window, day_of
from prevalens.extract.database import text_hash

PERIOD = Window.between(date(2004, 1, 1), date(2006, 12, 31))
RECORDS_BEGIN = date(1995, 1, 1)

_TEXT, _DATE, _NUMBER = pl.String, pl.Date, pl.Float64
_VISIT = {
    "person_id": (_TEXT, "a"),
    "date": (_DATE, "2005-01-01"),
    "source": (_TEXT, "claims"),
    "setting": (_TEXT, None),
    "specialty": (_TEXT, None),
    "record": (pl.UInt64, None),
}
# Each column's type, and its value where a test leaves it out.
COLUMNS = {
    "persons": {
        "person_id": (_TEXT, "a"),
        "birth_date": (_DATE, "1960-01-01"),
        "death_date": (_DATE, None),
        "sex": (_TEXT, "F"),
    },
    "enrolment": {
        "person_id": (_TEXT, "a"),
        "start_date": (_DATE, "1990-01-01"),
        "end_date": (_DATE, None),
        "area": (_TEXT, "north"),
        "drug_cover": (pl.Int8, "1"),
    },
    "visits": _VISIT,
    "diagnoses": _VISIT | {"code": (_TEXT, "2959"), "system": (_TEXT, "icd9"), "position": (pl.Int32, "1")},
    "procedures": _VISIT | {"code": (_TEXT, None)},
    "dispensings": {
        "person_id": (_TEXT, "a"),
        "date": (_DATE, "2005-01-01"),
        **dict.fromkeys(["product", "drug", "strength", "route", "claim_id"], (_TEXT, None)),
        **dict.fromkeys(["quantity", "days_supply", "dose_mg", "doses_per_day"], (_NUMBER, None)),
        "prescribed": (pl.Int8, None),
    },
    "concept_codes": dict.fromkeys(["concept_id", "system", "code"], (_TEXT, None)),
    "products": {
        **dict.fromkeys(["product", "ingredient", "name", "form", "route"], (_TEXT, None)),
        **dict.fromkeys(["strength_mg", "container_ml"], (_NUMBER, None)),
    },
}


class Everything:
    def has(self, *_):
        return True


def rows(table: str | Iterable[dict]) -> list[dict]:
    """Reads a table drawn with bars; an empty cell is null."""
    if not isinstance(table, str):
        return list(table)
    header, *lines = ([cell.strip() for cell in line.split("|")] for line in table.strip().splitlines())
    return [{name: cell or None for name, cell in zip(header, line, strict=True)} for line in lines]


def rule(text: str) -> Rule:
    return Rule.model_validate(yaml.load(text, yaml.BaseLoader))


@cache
def schizophrenia():
    return load_condition("schizophrenia")


@cache
def _database():
    return duckdb.connect(config={"threads": 1})


def connect(**tables):
    """Anyone with a record is a woman born in 1960 and always enrolled, unless the test says otherwise."""
    given = {name: rows(table) for name, table in tables.items()}
    named = sorted({row.get("person_id", "a") for name in given.keys() - {"products"} for row in given[name]})
    for name in ("persons", "enrolment"):
        given.setdefault(name, [{"person_id": person} for person in named])
    connection = _database().cursor()
    for name, columns in COLUMNS.items():
        connection.register(f"given_{name}", _frame(given.get(name, []), columns))
        hashed = f", {text_hash('person_id')} AS person_hash" * ("date" in columns)
        connection.execute(f"CREATE TEMP VIEW {name} AS SELECT *{hashed} FROM given_{name}")
    return connection


def _frame(table, columns):
    cells = {name: [row.get(name, default) for row in table] for name, (_, default) in columns.items()}
    if "record" in cells:
        cells["record"] = [record or 1000 + line for line, record in enumerate(cells["record"])]
    text = {name: [None if cell is None else str(cell) for cell in column] for name, column in cells.items()}
    frame = pl.DataFrame(text, dict.fromkeys(columns, pl.String)).select(
        pl.col(name).str.to_date("%Y-%m-%d") if dtype == _DATE else pl.col(name).cast(dtype)
        for name, (dtype, _) in columns.items()
    )
    return frame.cast({pl.Int8: pl.Boolean}).to_arrow(compat_level=pl.CompatLevel.oldest())


def load(rules, condition=None, **tables):
    connection = connect(**tables)
    register = read_register(connection)
    records = read_records(connection, Everything(), condition or schizophrenia(), rules)
    return register, History(records, register.enrolled, day_of(RECORDS_BEGIN), register.covered)


def answers(tested: Rule | str, condition=None, **tables) -> dict[str, bool | None]:
    """Each person's answer to a rule over 2004–2006."""
    tested = rule(tested) if isinstance(tested, str) else tested
    register, history = load([tested], condition, **tables)
    found = describe_persons(register, PERIOD).with_columns(answer=outcome(tested, history, PERIOD))
    return dict(zip(register.persons["person_id"], found["answer"], strict=True))


def cases(tested: Rule | str, condition=None, **tables) -> set[str]:
    return {person for person, answer in answers(tested, condition, **tables).items() if answer}
