"""The one query that turns a file's text into typed rows, each with its problem if it has one."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prevalens.database import identifier, is_in, literal
from prevalens.extract.binding import Binding
from prevalens.extract.columns import Column, column_for
from prevalens.extract.dates import ISO
from prevalens.extract.fields import KINDS
from prevalens.extract.notation import Notation
from prevalens.extract.raw import Raw

# Shards are sets of buckets, so that choosing a shard's rows need not read their identifiers.
BUCKETS = 1024
BLANK = "the row is blank"
HEADER_AGAIN = "the row repeats the header"
FILTERED = "left out by the layout's keep or skip"
UNDATED = "the date is empty"
NOT_BAD = (BLANK, HEADER_AGAIN, FILTERED)


class Flaw(NamedTuple):
    """As SQL."""

    test: str
    reason: str
    found: str = "NULL"


def typed_query(raw: Raw, binding: Binding, notation: Notation, date_patterns: dict[str, str]) -> str:
    names = list(dict.fromkeys([*binding.fields, *binding.constants]))
    columns = [column_for(name, binding, notation, date_patterns.get(name, ISO)) for name in names]
    texts = _select((column.text, f"text_{column.name}") for column in columns)
    quick = _select((column.sql(column.quick), f"quick_{column.name}") for column in columns)
    values = _select((column.sql(column.value), column.name) for column in columns)
    flaws = list(_flaws(columns, binding))
    reasons = _whens((flaw.test, flaw.reason) for flaw in flaws)
    found = _whens((flaw.test, flaw.found) for flaw in flaws)
    cells = ", ".join(f"{literal(binding.header[place])}, c{place}" for place in binding.places)
    return f"""
        WITH raw AS ({raw.query}),
        texts AS (SELECT *, {texts} FROM raw),
        quick AS (SELECT *, {quick} FROM texts),
        typed AS (SELECT *, {values} FROM quick),
        judged AS (SELECT *, CASE {reasons} END AS flaw FROM typed)
        SELECT
            {", ".join(map(identifier, names))},
            {f"(hash(person_id) % {BUCKETS})::USMALLINT AS bucket," if "person_id" in names else ""}
            {"line," if raw.has_lines else ""}
            CASE WHEN flaw IS NULL THEN NULL {_whens(_excuses(binding))} ELSE flaw END AS problem,
            CASE WHEN flaw IS NULL THEN NULL {found} END AS found,
            CASE WHEN flaw <> {literal(FILTERED)} THEN json_object({cells})::VARCHAR END AS cells
        FROM judged"""


def _flaws(columns: list[Column], binding: Binding) -> Iterator[Flaw]:
    """In order of precedence."""
    yield Flaw("fault IS NOT NULL", "fault")
    for place, values in binding.keep.items():
        yield Flaw(f"NOT {_holds(place, values)}", literal(FILTERED))
    for place, values in binding.skip.items():
        yield Flaw(_holds(place, values), literal(FILTERED))
    for column in columns:
        if column.complaint:
            text = column.sql("{text}")
            test = f"CASE WHEN {column.name} IS NULL THEN NOT {column.is_empty}({text}) END"
            yield Flaw(test, literal(f"{binding.label(column.name)} {column.complaint}"), text)
    names = {column.name for column in columns}
    for name in (*KINDS[binding.table.kind].needed, *sorted(names & {"start_date", "year"})):
        reason = UNDATED if name == "date" else f"{binding.label(name)} is empty"
        yield Flaw(f"{name} IS NULL", literal(reason))
    if {"start_date", "end_date"} <= names:
        yield Flaw("end_date < start_date", literal("the span ends before it starts"))


def _excuses(binding: Binding) -> Iterator[tuple[str, str]]:
    """Flawed rows that are no rows of data at all."""
    first, cells = binding.places[0], ", ".join(f"c{place}" for place in binding.places)
    yield f"stripped(concat({cells})) IS NULL", literal(BLANK)
    yield _holds(first, [binding.header[first]]), literal(HEADER_AGAIN)


def _holds(place: int, values: Iterable[str]) -> str:
    return is_in(f"coalesce(lower(trimmed(c{place})), '')", (value.lower() for value in values))


def _select(named: Iterable[tuple[str, str]]) -> str:
    return ", ".join(f"{expression} AS {identifier(name)}" for expression, name in named)


def _whens(branches: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"WHEN {test} THEN {result}" for test, result in branches)
