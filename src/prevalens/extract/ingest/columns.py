"""The query that turns a file's text into typed rows, each with its problem if it has one.

It runs on every row of the extract, so each cell gets one cheap test, and anything dearer only if it
fails that. Codes and labels are stored as written: the views tidy them once for each distinct value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from prevalens.extract.canonical.vocabulary import matches, translated
from prevalens.extract.database import identifier, is_in, literal, text_hash
from prevalens.extract.files.cells import MISSING, NO, YES
from prevalens.extract.ingest.dates import (
    FIRST_YEAR,
    ISO,
    LAST_PLACEHOLDER_YEAR,
    LAST_YEAR,
    MONTH_PATTERNS,
    PLACEHOLDERS,
    Notation,
)
from prevalens.extract.ingest.raw import RawRows
from prevalens.extract.layouts.binding import Binding, Template, field_of
from prevalens.extract.layouts.layout import DATES, FLAGS, IDENTIFIERS, KINDS, NUMBERS, WHOLE_NUMBERS

# Databases write "no date" as a day at either end of time. Oracle's last is in 4712.
_EARLY, _LATE = "0000|0001|1753", "2999|3000|4000|4712|7777|8888|9998|9999"
_NO_DATE = (
    rf"^\s*(0{{8}}|(\d{{4}})?9999|9999\D?\d\d|({_EARLY}|{_LATE})\D?\d\d\D?\d\d.*"
    rf"|([\w ,/-]{{2,14}}[^\d:.+]|\d\d?\.\d\d?\.)(1753|{_LATE})([ :T].*)?|\d\d?\D\d\d?\D({_EARLY})( .*)?)\s*$"
)
_PLACEHOLDERS = ", ".join(f"DATE '{day}'" for day in PLACEHOLDERS)
# Spreadsheets keep leading zeros by writing ="007".
_PADDED = r'^[\s\x{a0}\x{feff}]*(?:="(.*)"|(.*?))[\s\x{a0}]*$'

# read_date and read_number are Python functions: slow, but they read anything.
_MACROS = rf"""
CREATE OR REPLACE TEMP MACRO is_missing(cell) AS
    cell IS NULL OR {is_in("coalesce(lower(trimmed(cell)), '')", MISSING)};
CREATE OR REPLACE TEMP MACRO is_no_date(cell) AS is_missing(cell) OR regexp_matches(cell, '{_NO_DATE}');
CREATE OR REPLACE TEMP MACRO product_code(cell) AS CASE
    WHEN contains(cell, '-') AND regexp_matches(cell, '^\d{{4,5}}-\d{{3,4}}-\d\d?$') THEN
        lpad(split_part(cell, '-', 1), 5, '0') || lpad(split_part(cell, '-', 2), 4, '0')
        || lpad(split_part(cell, '-', 3), 2, '0')
    ELSE upper(cell) END;
"""


def macros(raw: RawRows) -> str:
    """Each test for padding runs on every row, so only those that the file can meet are made."""
    tests = [
        f"{'prefix' if character == '=' else 'suffix'}(cell, {literal(character)})"
        for character in sorted(raw.padding)
    ]
    return rf"""
        CREATE OR REPLACE TEMP MACRO stripped(cell) AS nullif(regexp_replace(cell, '{_PADDED}', '\1\2'), '');
        CREATE OR REPLACE TEMP MACRO trimmed(cell) AS CASE
            WHEN {" OR ".join(["cell < '0'", "cell > '~'", *tests])} THEN stripped(cell) ELSE cell END;
        {_MACROS}"""


@dataclass(frozen=True)
class ColumnSql:
    """Three steps, each of which may use the results of those before as {text} and {quick}."""

    name: str
    text: str
    quick: str
    value: str
    complaint: str | None = None
    """For a cell that holds something but gives no value."""
    is_empty: str = "is_missing({text})"

    def sql(self, step: str) -> str:
        for name in ("text", "quick"):
            step = step.replace(f"{{{name}}}", identifier(f"{name}_{self.name}"))
        return step


def column_for(name: str, binding: Binding, notation: Notation, date_pattern: str) -> ColumnSql:
    text = text_of(name, binding)
    if name in DATES:
        is_month = binding.fields.get("start_date", []) == binding.fields.get("end_date")
        return _date(name, text, date_pattern, is_month=is_month and name in ("start_date", "end_date"))
    if name in NUMBERS:
        return _number(name, text, notation)
    if (field := field_of(name)) in FLAGS:
        if name != field and binding.fields[f"{field}_1"] == binding.fields[f"{field}_2"]:
            month = name.rpartition("_")[2]
            twelve = ((f"length({cell}) = 12", f"({cell})[{month}]") for cell in (text, f"trimmed({text})"))
            text = f"CASE {_whens(twelve)} ELSE {text} END"
        word = f"lower({translated('trimmed({text})', binding.table.values.get(field, {}))})"
        value = f"CASE WHEN {is_in('{quick}', YES)} THEN true WHEN {is_in('{quick}', NO)} THEN false END"
        return ColumnSql(name, text, word, value, "is not 0 or 1")
    if name == "person_id":
        return ColumnSql(name, text, "trimmed({text})", "{quick}")
    if name in IDENTIFIERS or name == "product":
        # Claims are only ever compared, and a hash is far cheaper to store than millions of distinct texts.
        kept = {"claim_id": text_hash("{quick}"), "product": "product_code({quick})"}.get(name, "{quick}")
        value = f"CASE WHEN strlen({{quick}}) > 4 OR NOT is_missing({{quick}}) THEN {kept} END"
        return ColumnSql(name, text, "trimmed({text})", value)
    return ColumnSql(name, text, "NULL", "{text}")


def text_of(name: str, binding: Binding) -> str:
    """The first of the field's columns that holds something, or else its constant."""
    meanings = binding.table.values.get(field_of(name), {})
    nothing = [value.lower() for value, meaning in meanings.items() if meaning is None]
    choices = [_joined(template) for template in binding.fields.get(name, [])]
    if name in binding.constants:
        choices.append(literal(binding.constants[name]))
    if len(choices) == 1 and not nothing:
        return choices[0]
    if name == "months":  # Of several kinds of cover, any one enrols a person.
        most = ", ".join(f"TRY_CAST({choice} AS INTEGER)" for choice in choices)
        return f"coalesce(greatest({most})::VARCHAR, {choices[0]})"
    empty = [*MISSING, *nothing]
    tests = [f"NOT {is_in(f'lower(trimmed({choice}))', empty)}" for choice in choices]
    if name in DATES:  # A placeholder gives way to the next column.
        for number, choice in enumerate(choices[:-1]):
            tests[number] += f" AND NOT regexp_matches({choice}, '{_NO_DATE}|1899|1900')"
    return f"CASE {_whens(zip(tests, choices, strict=True))} END"


def _joined(template: Template) -> str:
    if len(template) == 1:
        return f"c{template[0]}"
    return " || ".join(f"trimmed(c{part})" if isinstance(part, int) else literal(part) for part in template)


def _date(name: str, text: str, pattern: str, *, is_month: bool) -> ColumnSql:
    """`is_month` says that one column gives both the start and the end."""
    quick = (
        "TRY_CAST({text} AS DATE)" if pattern == ISO else f"try_strptime({{text}}, {literal(pattern)})::DATE"
    )
    is_early = f"{{quick}} BETWEEN '{FIRST_YEAR}-01-01' AND '{LAST_PLACEHOLDER_YEAR}-12-31'"
    # Cover that starts on a placeholder has run for as long as anyone knows.
    always = f"WHEN regexp_matches({{text}}, '{_EARLY}') THEN DATE '{FIRST_YEAR}-01-01'"
    early = {
        "start_date": "{quick}",
        "birth_date": f"CASE WHEN {{quick}} NOT IN ({_PLACEHOLDERS}) THEN {{quick}} END",
    }
    # DuckDB would take 04-01-31 for the year 4, and the word epoch for 1970.
    value = f"""CASE
        WHEN {{quick}} BETWEEN '{LAST_PLACEHOLDER_YEAR + 1}-01-01' AND '{LAST_YEAR - 1}-12-31'
            AND strlen({{text}}) >= {6 if pattern in MONTH_PATTERNS else 8}
            THEN {"last_day({quick})" if name == "end_date" and pattern in MONTH_PATTERNS else "{quick}"}
        WHEN {is_early} THEN {early.get(name, "NULL")}
        WHEN NOT is_no_date({{text}}) THEN read_date({{text}}, '{name}')
        {always if name == "start_date" else ""} END"""
    if is_month:
        value = f"last_day({value})" if name == "end_date" else f"date_trunc('month', {value})::DATE"
    is_empty = f"""CASE WHEN {is_early} OR is_no_date({{text}}) THEN true
        ELSE coalesce(year(read_date({{text}}, 'start_date')) <= {LAST_PLACEHOLDER_YEAR}, false) END"""
    return ColumnSql(name, text, quick, value, "is not a date", is_empty)


def _number(name: str, text: str, notation: Notation) -> ColumnSql:
    digits = "replace(replace({text}, '.', '?'), ',', '.')" if notation.decimal_mark == "comma" else "{text}"
    quick = f"TRY_CAST({digits} AS DOUBLE)"
    if name in WHOLE_NUMBERS:
        low, high = WHOLE_NUMBERS[name]
        value = f"CASE WHEN {{quick}} BETWEEN {low} AND {high} AND {{quick}} % 1 = 0 THEN {{quick}}::INT END"
        return ColumnSql(name, text, quick, value, f"is not a whole number from {low} to {high}")
    value = (
        "CASE WHEN isfinite({quick}) THEN {quick} WHEN NOT is_missing({text}) THEN read_number({text}) END"
    )
    return ColumnSql(name, text, quick, value, "is not a number")


BLANK = "the row is blank"
HEADER_AGAIN = "the row repeats the header"
FILTERED = "left out by the layout's keep or skip"
UNDATED = "the date is empty"
NOT_BAD = (BLANK, HEADER_AGAIN, FILTERED)


class RowCheck(NamedTuple):
    """As SQL."""

    test: str
    reason: str
    found: str = "NULL"


def typed_query(raw: RawRows, binding: Binding, notation: Notation, date_patterns: dict[str, str]) -> str:
    names = list(dict.fromkeys([*binding.fields, *binding.constants]))
    columns = [column_for(name, binding, notation, date_patterns.get(name, ISO)) for name in names]
    texts = _select((column.text, f"text_{column.name}") for column in columns)
    quick = _select((column.sql(column.quick), f"quick_{column.name}") for column in columns)
    values = _select((column.sql(column.value), column.name) for column in columns)
    checks = list(_row_checks(columns, binding))
    reasons = _whens((check.test, check.reason) for check in checks)
    found = _whens((check.test, check.found) for check in checks)
    cells = ", ".join(f"{literal(binding.header[place])}, c{place}" for place in binding.places)
    return f"""
        WITH raw AS ({raw.query}),
        texts AS (SELECT *, {texts} FROM raw),
        quick AS (SELECT *, {quick} FROM texts),
        typed AS (SELECT *, {values} FROM quick),
        judged AS (SELECT *, CASE {reasons} END AS flaw FROM typed)
        SELECT
            {", ".join(map(identifier, names))},
            {f"{text_hash('person_id')} AS person_hash," if "person_id" in names else ""}
            {"line," if raw.has_lines else ""}
            CASE WHEN flaw IS NULL THEN NULL {_whens(_non_data_rows(binding))} ELSE flaw END AS problem,
            CASE WHEN flaw IS NULL THEN NULL {found} END::VARCHAR AS found,
            CASE WHEN flaw <> {literal(FILTERED)} THEN json_object({cells})::VARCHAR END AS cells
        FROM judged"""


def _row_checks(columns: list[ColumnSql], binding: Binding) -> Iterator[RowCheck]:
    """In order of precedence."""
    yield RowCheck("fault IS NOT NULL", "fault")
    for place, values in binding.keep.items():
        yield RowCheck(f"NOT {_holds(place, values)}", literal(FILTERED))
    for place, values in binding.skip.items():
        yield RowCheck(_holds(place, values), literal(FILTERED))
    for column in columns:
        if column.complaint:
            text = column.sql("{text}")
            test = f"CASE WHEN {column.name} IS NULL THEN NOT {column.sql(column.is_empty)} END"
            yield RowCheck(test, literal(f"{binding.label(column.name)} {column.complaint}"), text)
    names = {column.name for column in columns}
    dating = names & {"start_date", "year"} if binding.table.kind != "persons" else set()
    for name in (*KINDS[binding.table.kind].needed, *sorted(dating)):
        reason = UNDATED if name == "date" else f"{binding.label(name)} is empty"
        yield RowCheck(f"{name} IS NULL", literal(reason))
    if {"start_date", "end_date"} <= names:
        yield RowCheck("end_date < start_date", literal("the span ends before it starts"))


def _non_data_rows(binding: Binding) -> Iterator[tuple[str, str]]:
    """Flawed rows that are no rows of data at all."""
    first, cells = binding.places[0], ", ".join(f"c{place}" for place in binding.places)
    yield f"stripped(concat({cells})) IS NULL", literal(BLANK)
    yield _holds(first, [binding.header[first]]), literal(HEADER_AGAIN)


def _holds(place: int, values: Iterable[str]) -> str:
    return matches(f"coalesce(lower(trimmed(c{place})), '')", [value.lower() for value in values])


def _select(named: Iterable[tuple[str, str]]) -> str:
    return ", ".join(f"{expression} AS {identifier(name)}" for expression, name in named)


def _whens(branches: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"WHEN {test} THEN {result}" for test, result in branches)
