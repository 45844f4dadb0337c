"""The one query that turns a file's text into typed rows, each with its problem if it has one.

It runs on every row of the extract, so each cell gets one cheap test, and anything dearer only if it
fails that. Codes and labels are stored as written: the views tidy them once for each distinct value.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from prevalens.database import identifier, literal, one_of
from prevalens.extract.binding import Binding, Template, field_of
from prevalens.extract.dates import FIRST_YEAR, LAST_YEAR
from prevalens.extract.fields import DATES, FLAGS, IDENTIFIERS, KINDS, NUMBERS, WHOLE_NUMBERS
from prevalens.extract.notation import Notation
from prevalens.extract.raw import Raw
from prevalens.files.cells import MISSING, NO, YES

BUCKETS = 1024
BLANK = "the row is blank"
HEADER_AGAIN = "the row repeats the header"
FILTERED = "left out by the layout's keep or skip"
UNDATED = "the date is empty"
NOT_BAD = (BLANK, HEADER_AGAIN, FILTERED)

# Databases write "no date" as a day at either end of time.
_NO_DATE = r"^\s*(0{8}|9{8}|(0000|0001|1753|9999)\D?\d\d\D?\d\d.*|.*[^\d:.]9999|\d\d\.\d\d\.9999)\s*$"

MACROS = rf"""
CREATE OR REPLACE TEMP MACRO stripped(cell) AS
    nullif(regexp_replace(cell, '^[\s\x{{a0}}\x{{feff}}]*(?:="(.*)"|(.*?))[\s\x{{a0}}]*$', '\1\2'), '');
CREATE OR REPLACE TEMP MACRO trimmed(cell) AS CASE
    WHEN cell < '0' OR cell > '~' OR prefix(cell, '=')
        OR suffix(cell, ' ') OR suffix(cell, chr(9)) OR suffix(cell, chr(160)) THEN stripped(cell)
    ELSE cell END;
CREATE OR REPLACE TEMP MACRO is_missing(cell) AS
    cell IS NULL OR coalesce(lower(trimmed(cell)), '') IN {one_of(MISSING)};
CREATE OR REPLACE TEMP MACRO eleven_digits(ndc) AS
    lpad(split_part(ndc, '-', 1), 5, '0') || lpad(split_part(ndc, '-', 2), 4, '0')
    || lpad(split_part(ndc, '-', 3), 2, '0');
CREATE OR REPLACE TEMP MACRO product_code(cell) AS CASE
    WHEN contains(cell, '-') AND regexp_matches(cell, '^\d{{4,5}}-\d{{3,4}}-\d\d?$') THEN eleven_digits(cell)
    ELSE upper(cell) END;
CREATE OR REPLACE TEMP MACRO is_no_date(cell) AS is_missing(cell) OR regexp_matches(cell, '{_NO_DATE}');
"""


@dataclass(frozen=True)
class _Column:
    name: str
    text: str
    """Over the raw columns."""
    quick: str
    """Over `text_NAME`: right, or else refused by `value`."""
    value: str
    """Over `text_NAME` and `quick_NAME`."""
    complaint: str | None = None
    is_empty: str = "is_missing"


def typed_query(raw: Raw, binding: Binding, notation: Notation, date_patterns: dict[str, str]) -> str:
    names = [*binding.fields, *(name for name in binding.constants if name not in binding.fields)]
    columns = [_column(name, binding, notation, date_patterns.get(name, "%Y-%m-%d")) for name in names]
    problems = _problems(columns, binding)
    cells = ", ".join(f"{literal(binding.header[place])}, c{place}" for place in binding.places)
    return f"""
        WITH raw AS ({raw.query}),
        texts AS (SELECT *, {_select((each.text, f"text_{each.name}") for each in columns)} FROM raw),
        quick AS (SELECT *, {_select((each.quick, f"quick_{each.name}") for each in columns)} FROM texts),
        typed AS (SELECT *, {_select((each.value, each.name) for each in columns)} FROM quick),
        judged AS (SELECT *, CASE {_whens((test, reason) for test, reason, _ in problems)} END AS flaw FROM typed)
        SELECT
            {", ".join(identifier(name) for name in names)},
            {f"(hash(person_id) % {BUCKETS})::USMALLINT AS bucket," if "person_id" in names else ""}
            {"line," if raw.has_lines else ""}
            CASE WHEN flaw IS NULL THEN NULL {_whens(_excuses(binding))} ELSE flaw END AS problem,
            CASE WHEN flaw IS NULL THEN NULL {_whens((test, found) for test, _, found in problems)} END AS found,
            CASE WHEN flaw <> {literal(FILTERED)} THEN json_object({cells})::VARCHAR END AS cells
        FROM judged"""


def text_of(name: str, binding: Binding) -> str:
    """A field's text: the first of its columns that holds something, or else its constant."""
    meanings = binding.table.values.get(field_of(name), {})
    nothing = [value.lower() for value, meaning in meanings.items() if meaning is None]
    choices = [_joined(template) for template in binding.fields.get(name, [])]
    if name in binding.constants:
        choices.append(literal(binding.constants[name]))
    if len(choices) == 1 and not nothing:
        return choices[0]
    if name == "months":  # Of several kinds of cover, any one enrols a person.
        return f"list_last(list_sort([{', '.join(f'lpad(trimmed({each}), 2, chr(48))' for each in choices)}], 'ASC', 'NULLS FIRST'))"
    empty = one_of([*MISSING, *nothing])
    return f"CASE {_whens((f'lower(trimmed({each})) NOT IN {empty}', each) for each in choices)} END"


def _joined(template: Template) -> str:
    if len(template) == 1:
        return f"c{template[0]}"
    return " || ".join(f"trimmed(c{part})" if isinstance(part, int) else literal(part) for part in template)


def _column(name: str, binding: Binding, notation: Notation, date_pattern: str) -> _Column:
    source, text, quick = text_of(name, binding), identifier(f"text_{name}"), identifier(f"quick_{name}")
    if name in DATES:
        is_sound = f"{quick} BETWEEN '{FIRST_YEAR}-01-01' AND '{LAST_YEAR}-12-31' AND strlen({text}) >= 8"
        value = f"CASE WHEN {is_sound} THEN {quick} WHEN NOT is_no_date({text}) THEN read_date({text}) END"
        return _Column(name, source, _quick_date(text, date_pattern), value, "is not a date", "is_no_date")
    if name in NUMBERS:
        number = f"TRY_CAST({text} AS DOUBLE)"
        if notation.decimal_mark == "comma":
            number = f"TRY_CAST(replace(replace({text}, '.', '?'), ',', '.') AS DOUBLE)"
        value = f"CASE WHEN isfinite({quick}) THEN {quick} WHEN NOT is_missing({text}) THEN read_number({text}) END"
        if name not in WHOLE_NUMBERS:
            return _Column(name, source, number, value, "is not a number")
        low, high = WHOLE_NUMBERS[name]
        value = f"CASE WHEN {quick} BETWEEN {low} AND {high} AND {quick} = floor({quick}) THEN {quick}::INTEGER END"
        return _Column(name, source, number, value, f"is not a whole number from {low} to {high}")
    if name in FLAGS:
        word = translated(f"lower(trimmed({text}))", binding.table.values.get(name, {}))
        value = f"CASE WHEN lower({quick}) IN {one_of(YES)} THEN true WHEN lower({quick}) IN {one_of(NO)} THEN false END"
        return _Column(name, source, word, value, "is not 0 or 1")
    if name not in IDENTIFIERS and name != "product":
        return _Column(name, source, "NULL", text)
    if name == "person_id":
        return _Column(name, source, f"trimmed({text})", quick)
    # Claims are only ever compared, and a hash is far cheaper to store than millions of distinct texts.
    kept = {"claim_id": f"hash({quick})", "product": f"product_code({quick})"}.get(name, quick)
    value = f"CASE WHEN strlen({quick}) > 4 OR NOT is_missing({quick}) THEN {kept} END"
    return _Column(name, source, f"trimmed({text})", value)


def _quick_date(text: str, pattern: str) -> str:
    if pattern == "%Y-%m-%d":
        return f"TRY_CAST({text} AS DATE)"
    return f"try_strptime({text}, {literal(pattern)})::DATE"


def translated(lower_case: str, meanings: dict[str, str | None], otherwise: str | None = None) -> str:
    known = [
        (f"{lower_case} = {literal(value.lower())}", literal(meaning))
        for value, meaning in meanings.items()
        if meaning
    ]
    return f"CASE {_whens(known)} ELSE {otherwise or lower_case} END" if known else otherwise or lower_case


def _problems(columns: list[_Column], binding: Binding) -> list[tuple[str, str, str]]:
    """Tests in order of precedence, each with its reason and the text to show."""
    problems = [("fault IS NOT NULL", "fault", "NULL")]
    for place, values in binding.keep.items():
        problems.append((f"NOT {_is_among(place, values)}", literal(FILTERED), "NULL"))
    problems += [
        (_is_among(place, values), literal(FILTERED), "NULL") for place, values in binding.skip.items()
    ]
    for column in columns:
        if column.complaint:
            text = f"text_{column.name}"
            test = f"CASE WHEN {column.name} IS NULL THEN NOT {column.is_empty}({text}) END"
            problems.append((test, literal(f"{binding.label(column.name)} {column.complaint}"), text))
    names = {column.name for column in columns}
    for name in (*KINDS[binding.table.kind].needed, *(names & {"start_date"}), *(names & {"year"})):
        reason = UNDATED if name == "date" else f"{binding.label(name)} is empty"
        problems.append((f"{name} IS NULL", literal(reason), "NULL"))
    if {"start_date", "end_date"} <= names:
        problems.append(("end_date < start_date", literal("the span ends before it starts"), "NULL"))
    return problems


def _excuses(binding: Binding) -> list[tuple[str, str]]:
    """Flawed rows that are no rows of data at all."""
    first = binding.places[0]
    return [
        (f"stripped(concat({', '.join(f'c{place}' for place in binding.places)})) IS NULL", literal(BLANK)),
        (f"lower(stripped(c{first})) = {literal(binding.header[first].lower())}", literal(HEADER_AGAIN)),
    ]


def _is_among(place: int, values: Iterable[str]) -> str:
    return f"(coalesce(lower(trimmed(c{place})), '') IN {one_of(value.lower() for value in values)})"


def _select(named: Iterable[tuple[str, str]]) -> str:
    return ", ".join(f"{expression} AS {identifier(name)}" for expression, name in named)


def _whens(branches: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"WHEN {test} THEN {result}" for test, result in branches)
