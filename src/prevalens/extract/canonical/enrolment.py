"""The canonical spans of enrolment, from spans, member-months or monthly flags."""

from pathlib import Path

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.canonical import vocabulary
from prevalens.extract.canonical.lookups import area_of, read_postal_codes
from prevalens.extract.database import Connection, text_hash, write_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, alike, stacked
from prevalens.study.sources import Extract

_SPAN = {
    "person_id": "VARCHAR",
    "start_date": "DATE",
    "end_date": "DATE",
    "area": "VARCHAR",
    "postal_code": "VARCHAR",
    "drug_cover": "BOOLEAN",
    "managed_care": "BOOLEAN",
}
ROWS_TO_JUDGE_BY = 2_000_000
MEMBER_MONTHS = "rows with no end, read as one month each"
MOVED = "open spans ended by a later one in another area"
OPEN_IN_99 = "spans that end on 31 December 99, read as still open"
DRUG_PLANS = "periods of other plans than the drug plans, which give no drug cover"


def write_enrolment(connection: Connection, inventory: Inventory, extract: Extract) -> list[str]:
    """Needs the tables `persons` and `homes`. Returns the postal codes that it looked up."""
    groups = alike(inventory.of_kind("enrolment"))
    selects = [_spans(connection, inventory, group) for group in groups] or [
        "SELECT person_id, DATE '0001-01-01' AS start_date, true AS drug_cover FROM persons"
    ]
    spans = stacked(selects, _SPAN)
    if any(piece.holds(name) for piece in inventory.of_kind("persons", "locations") for name in _PLACE):
        spans = _at_home(spans)
    connection.execute(f"CREATE TEMP TABLE spans AS {spans}")
    spans, codes = "FROM spans", []
    if extract.postal_codes:
        query = f"SELECT DISTINCT postal_code FROM ({spans}) WHERE postal_code IS NOT NULL"
        codes = [code for (code,) in connection.execute(query).fetchall()]
        areas = read_postal_codes(extract.postal_codes, extract.encoding)
        spans = _placed_by_postal_code(connection, spans, codes, areas)
    spans = _ended_by_moves(connection, inventory, spans)
    if extract.exclude_managed_care:
        spans = _without_managed_care(inventory, spans)
    if plans := drug_plans(inventory):
        spans = _with_drug_plan(connection, inventory, spans, plans)
    query = f"SELECT * EXCLUDE (postal_code) FROM ({spans})"
    write_parquet(connection, query, inventory.folder / "enrolment.parquet")
    return codes


def _spans(connection: Connection, inventory: Inventory, group: list[Piece]) -> str:
    piece, rows = group[0], inventory.good_rows(*group)
    if "months" in piece.columns or "enrolled_1" in piece.columns:
        return _from_months(inventory, piece, rows)
    dates = "start_date, end_date"
    if "end_date" not in piece.columns and _are_member_months(connection, inventory, piece.table):
        inventory.note(
            piece.table, MEMBER_MONTHS, connection.sql(f"SELECT count(*) FROM {rows}").fetchall()[0][0]
        )
        dates = "date_trunc('month', start_date)::DATE AS start_date, last_day(start_date) AS end_date"
    elif any("end_date" in each.short_years for each in group) and _is_99_open(
        connection, _of_everyone(inventory, group)
    ):
        count = f"SELECT count(*) FROM {rows} WHERE end_date = '1999-12-31'"
        inventory.note(piece.table, OPEN_IN_99, connection.sql(count).fetchall()[0][0])
        dates = "start_date, nullif(end_date, DATE '1999-12-31') AS end_date"
    return f"""
        SELECT person_id, postal_code, {vocabulary.area(inventory.meanings(piece, "area"))} AS area,
            {dates}, {_cover(piece)} AS drug_cover, managed_care
        FROM {rows}"""


def _of_everyone(inventory: Inventory, group: list[Piece]) -> str:
    """For what all shards must decide alike."""
    whole = inventory.first_of(1)
    return whole.good_rows(*(whole.pieces[inventory.pieces.index(piece)] for piece in group))


def _cover(piece: Piece) -> str:
    return "coalesce(drug_cover, false)" if "drug_cover" in piece.columns else "true"


def _are_member_months(connection: Connection, inventory: Inventory, table: str) -> bool:
    """Most rows are followed by one for the next month, as those of an address history are not."""
    # All shards must decide alike, so each looks at the same persons: everyone, unless the table is large.
    shares = 1 + sum(piece.rows for piece in inventory.of_table(table)) // ROWS_TO_JUDGE_BY
    inventory = inventory.first_of(shares)
    rows = " UNION ".join(
        f"SELECT DISTINCT person_id, 12 * year(start_date) + month(start_date) AS month "
        f"FROM {inventory.good_rows(*group)}"
        for group in alike(inventory.of_table(table))
    )
    query = f"""
        SELECT 2 * count(next.month) >= count(*) FROM ({rows}) AS this
        LEFT JOIN ({rows}) AS next ON this.person_id = next.person_id AND next.month = this.month + 1"""
    return bool(connection.execute(query).fetchall()[0][0])


def _is_99_open(connection: Connection, rows: str) -> bool:
    """With two digits, 9999 looks like 1999. It is 9999 if it outnumbers the other ends of those years."""
    query = f"""
        SELECT count(*) FILTER (end_date = '1999-12-31'), count(*) FILTER (end_date <> '1999-12-31')
        FROM {rows} WHERE year(end_date) BETWEEN 1997 AND 2002"""
    on_the_day, others = connection.execute(query).fetchall()[0]
    return bool(on_the_day > others)


def _from_months(inventory: Inventory, piece: Piece, rows: str) -> str:
    """A span for each run of months in which nothing changes."""
    months = ", ".join(_month(inventory, piece, month) for month in range(1, 13))
    return f"""
        WITH years AS (SELECT person_id, postal_code, year, [{months}] AS states FROM {rows}),
        changes AS (
            SELECT *, [m FOR m IN range(1, 13) IF m = 1 OR states[m] IS DISTINCT FROM states[m - 1]] AS firsts
            FROM years),
        runs AS (SELECT *, unnest(firsts) AS first, unnest(firsts[2:] || [13]) - 1 AS last FROM changes)
        SELECT person_id, postal_code, make_date(year, first, 1) AS start_date,
            last_day(make_date(year, last, 1)) AS end_date, states[first].area AS area,
            states[first].drug_cover AS drug_cover, states[first].managed_care AS managed_care
        FROM runs WHERE states[first].enrolled"""


def _month(inventory: Inventory, piece: Piece, month: int) -> str:
    """Where only a number of months is given, they run from January, and those in managed care come last."""

    def stated(field: str, counted: str, test: str, otherwise: str) -> str:
        if f"{field}_{month}" in piece.columns:
            return f"coalesce({field}_{month}, false)"
        return f"coalesce({test}, false)" if counted in piece.columns else otherwise

    enrolled = stated("enrolled", "months", f"{month} <= months", "true")
    cover = stated("drug_cover", "drug_months", f"{month} <= drug_months", _cover(piece))
    last = "months" if "months" in piece.columns else "12"
    managed = stated(
        "managed_care", "managed_care_months", f"{month} > {last} - managed_care_months", "managed_care"
    )
    meanings = inventory.meanings(piece, "area")
    places = [name for name in (f"area_{month}", "area") if name in piece.columns]
    area = f"coalesce({', '.join(vocabulary.area(meanings, name) for name in places)})" if places else "area"
    return f"{{enrolled: {enrolled}, drug_cover: {cover}, managed_care: {managed}, area: {area}}}"


_PLACE = ("area", "postal_code")


def _at_home(spans: str) -> str:
    """A span with no place of its own is where the persons table says, year by year if it says so."""
    places = ", ".join(f"coalesce(span.{name}, homes.{name}, persons.{name}) AS {name}" for name in _PLACE)
    return f"""
        SELECT * FROM (
            SELECT span.* REPLACE (
                {places},
                greatest(span.start_date, homes.start_date) AS start_date,
                least(span.end_date, homes.end_date) AS end_date)
            FROM ({spans}) AS span LEFT JOIN persons USING (person_id)
            LEFT JOIN homes ON homes.person_id = CASE WHEN span.area IS NULL THEN span.person_id END)
        WHERE end_date IS NULL OR end_date >= start_date"""


def refuse_mismatched_postal_codes(codes: set[str], path: Path, encoding: str | None) -> None:
    areas = read_postal_codes(path, encoding)
    written = {code.strip() for code in codes}
    unused = {code.lstrip("0") for code in set(areas) - written if len(code) > 3}
    if any(
        code.removesuffix(".0").lstrip("0") in unused for code in written - set(areas) if code[:1].isdigit()
    ):
        raise InputError(
            f"Some postal codes of the extract and of {path.name} differ only in zeros, "
            "so one of them was saved as numbers. Export it again as text."
        )
    if not any(area_of(code, areas) for code in codes):
        raise InputError(
            f"No postal code of the extract is in {path.name}. "
            "Check that the layout maps postal_code, and that no leading zeros were lost."
        )


def _placed_by_postal_code(
    connection: Connection, spans: str, codes: list[str], areas: dict[str, str]
) -> str:
    placed = [(code, area) for code in codes if (area := area_of(code, areas))]
    connection.register(
        "postal_areas", pl.DataFrame(placed, dict.fromkeys(["postal_code", "area"], pl.String), orient="row")
    )
    return f"""
        SELECT span.* REPLACE (postal_areas.area AS area)
        FROM ({spans}) AS span LEFT JOIN postal_areas USING (postal_code)"""


# Some databases write an open end as 2099.
_IS_OPEN = "coalesce(year(span.end_date) >= 2099, true)"


def _ended_by_moves(connection: Connection, inventory: Inventory, spans: str) -> str:
    """A span with no end stops where one in another area starts."""
    # Joining on numbers is much quicker than on text.
    person, place = text_hash("person_id"), text_hash("area")
    narrow = f"SELECT {person} AS person, {place} AS place, start_date, end_date FROM ({spans})"
    query = f"""
        CREATE TEMP TABLE moves AS
        WITH placed AS MATERIALIZED ({narrow} WHERE area IS NOT NULL)
        SELECT person, span.place, span.start_date AS first_day, min(later.start_date) - 1 AS last_day
        FROM placed AS span JOIN placed AS later USING (person)
        WHERE {_IS_OPEN} AND later.start_date > span.start_date AND later.place <> span.place
            AND later.start_date <= coalesce(span.end_date, 'infinity')
        GROUP BY ALL"""
    moved = connection.execute(query).fetchall()[0][0]
    inventory.note(inventory.of_kind("enrolment", "persons")[0].table, MOVED, moved)
    if not moved:
        return spans
    return f"""
        SELECT span.* REPLACE (
            CASE WHEN {_IS_OPEN} THEN least(end_date, last_day) ELSE end_date END AS end_date)
        FROM ({spans}) AS span
        LEFT JOIN moves ON person = {person} AND place = {place} AND first_day = start_date"""


def _without_managed_care(inventory: Inventory, spans: str) -> str:
    columns = {name for piece in inventory.of_kind("enrolment") for name in piece.columns}
    if not any(name.startswith("managed_care") for name in columns):
        raise InputError(
            "extract.exclude_managed_care is set, but the enrolment does not say who is in managed care. "
            "Map managed_care or managed_care_months in a layout file."
        )
    return f"FROM ({spans}) WHERE managed_care IS NOT TRUE"


def drug_plans(inventory: Inventory) -> list[Piece]:
    """A table of health plans is often left empty, which says nothing of drug cover."""
    return [
        piece
        for piece in inventory.of_kind("drug_cover")
        if piece.good or not inventory.tables[piece.table].columns.get("plan")
    ]


_IS_DRUG_PLAN = r"regexp_matches(coalesce(plan, ''), '(?i)part.?d\b|drug|pharma|prescription|\brx\b|\bpdp\b')"


def _with_drug_plan(connection: Connection, inventory: Inventory, spans: str, pieces: list[Piece]) -> str:
    """Lays each stretch of drug cover over the span that it falls in. `least` passes over an open end."""
    plans = " UNION ALL ".join(
        f"SELECT person_id, start_date, end_date, plan FROM {inventory.good_rows(*group)}"
        for group in alike(pieces)
    )
    named = (
        f"SELECT 1 FROM {_of_everyone(inventory, group)} WHERE {_IS_DRUG_PLAN} LIMIT 1"
        for group in alike(pieces)
    )
    if any(connection.execute(query).fetchall() for query in named):
        others = f"SELECT count(*) FROM ({plans}) WHERE NOT {_IS_DRUG_PLAN}"
        inventory.note(pieces[0].table, DRUG_PLANS, connection.execute(others).fetchall()[0][0])
        plans = f"FROM ({plans}) WHERE {_IS_DRUG_PLAN}"
    return f"""
        SELECT * REPLACE (false AS drug_cover) FROM ({spans})
        UNION ALL
        SELECT * FROM (
            SELECT span.* REPLACE (
                greatest(span.start_date, plan.start_date) AS start_date,
                least(span.end_date, plan.end_date) AS end_date,
                true AS drug_cover)
            FROM ({spans}) AS span JOIN ({plans}) AS plan USING (person_id))
        WHERE end_date IS NULL OR end_date >= start_date"""
