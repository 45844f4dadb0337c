"""How much of an extract cannot be understood. Case finding judges from this which answers are in doubt."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from prevalens.extract.canonical import records, vocabulary
from prevalens.extract.canonical.values import LABELS, counted, first_diagnosis
from prevalens.extract.database import Connection, read_parquet, write_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, alike
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DETAILS, ENCOUNTERS

VALUES_KEPT = 50
MANAGED_CARE = "managed_care.parquet"
# Settings and specialties that no built-in rule asks for, but that are plainly not another name for one.
_OTHER_CARE = re.compile(
    r"home|domicile|lab|tele|phone|virtual|video|pharmac|nursing|snf|long.term|ltc|urgent|ambulance|hospice"
    r"|resident|institution|other|autre|unknown|^(gp|fp|ent|md)$"
)


class Census(BaseModel):
    codes: dict[str, dict[str, int]] = {}
    """By source, the rows whose first diagnosis is `icd`, `snomed` or `other`; `+concept` if it has one."""
    unknown: dict[str, dict[str, dict[str, int]]] = {}
    """By source and field, the rows with each value that is not understood."""
    rows: dict[str, dict[str, int]] = {}
    """By source and field, all the rows that have that field."""
    unmatched_ids: dict[str, int] = {}
    """By table, the rows of persons who are not in the persons table."""
    unseen_in_managed_care: float = 0
    """The share of claims that seem to be missing because of months in managed care."""


def take_census(
    connection: Connection, inventory: Inventory, unmatched_ids: Counter[str], shards: list[Path]
) -> Census:
    codes: dict[str, Counter[str]] = defaultdict(Counter)
    values: dict[tuple[str, str], Counter[str | None]] = defaultdict(Counter)
    for group in alike(inventory.of_kind(*ENCOUNTERS, *DETAILS, "dispensings")):
        for source, kind, rows in _code_kinds(connection, inventory, group):
            codes[source][kind] += rows
        for source, field, value, rows in _values(connection, inventory, group):
            values[source, field][value] += rows
    _blank_identifiers(connection, list(values.values()))
    census = Census(
        codes=dict(codes),
        unmatched_ids=unmatched_ids,
        unseen_in_managed_care=_unseen_in_managed_care(
            connection, [folder / MANAGED_CARE for folder in shards]
        ),
    )
    for (source, field), counts in values.items():
        census.rows.setdefault(source, {})[field] = counts.total()
        del counts[None]
        commonest = {value: rows for value, rows in counts.most_common(VALUES_KEPT) if value}
        census.unknown.setdefault(source, {})[field] = commonest | {
            "": counts.total() - sum(commonest.values())
        }
    return census


def _blank_identifiers(connection: Connection, counts: list[Counter[str | None]]) -> None:
    """Doubts quote these values, and a shifted column can hold identifiers. Short ones match by chance."""
    long = list({value for each in counts for value in each if value and len(value) > 4})
    query = "SELECT lower(person_id) FROM persons WHERE lower(person_id) IN (SELECT unnest(?::VARCHAR[]))"
    for (person,) in connection.execute(query, [long]).fetchall() if long else ():
        for each in counts:
            each[""] += each.pop(person, 0)


def _code_kinds(
    connection: Connection, inventory: Inventory, group: list[Piece]
) -> list[tuple[str, str, int]]:
    piece = group[0]
    if (first := first_diagnosis(inventory, group)) is None:
        return []
    system = vocabulary.system("written", records.declared_system(inventory, piece), None)
    query = f"""
        SELECT source, CASE WHEN {vocabulary.is_no_diagnosis("written")} THEN ''
            WHEN {system} IN ('snomed', 'other') THEN {system}
            WHEN {vocabulary.is_icd("written")} THEN 'icd' ELSE 'other' END
            || CASE WHEN is_described THEN '+concept' ELSE '' END AS kind, sum(rows)
        FROM {counted(inventory, group, first)} GROUP BY ALL ORDER BY ALL"""
    return [row for row in connection.execute(query).fetchall() if row[1]]


def _values(
    connection: Connection, inventory: Inventory, group: list[Piece]
) -> Iterator[tuple[str, str, str | None, int]]:
    """The value is None where it is understood. A layout that translates some values vouches for the rest."""
    piece = group[0]
    for column in piece.columns:
        field = field_of(column)
        is_translated = any(inventory.meanings(piece, field).values())
        is_linked = inventory.tables[piece.table].kind in DETAILS and field in vocabulary.USUAL
        if (
            field in LABELS
            and not (is_translated or is_linked)
            and any(each.filled[column] for each in group)
        ):
            query = f"""
                SELECT source, {vocabulary.label("written", {})}, sum(rows)
                FROM {counted(inventory, group, column)} GROUP BY ALL ORDER BY ALL"""
            for source, value, rows in connection.execute(query).fetchall():
                yield source, field, None if value is None or _is_understood(field, value) else value, rows


def _is_understood(field: str, value: str) -> bool:
    if value in LABELS[field]:
        return True
    if field == "position":
        return bool(re.fullmatch(r"0*\d\d?(\.0+)?", value))
    is_word = len(value) > 3 and not any(map(str.isdigit, value))
    return field in vocabulary.USUAL and (
        bool(_OTHER_CARE.search(value)) or (field == "specialty" and is_word)
    )


def count_managed_care(connection: Connection, inventory: Inventory) -> None:
    """One shard's claims by day, and the change on each day in the number of its spans of enrolment."""
    if not any(name.startswith("managed_care") for piece in inventory.pieces for name in piece.columns):
        return
    query = f"""
        WITH claims AS NOT MATERIALIZED (
            SELECT person_id, date FROM ({records.visits(inventory)}) WHERE source = 'claims'),
        spans AS (
            SELECT person_id, coalesce(managed_care, false) AS managed, start_date,
                least(end_date, DATE '9999-12-31') AS end_date
            FROM {read_parquet([inventory.folder / "enrolment.parquet"])})
        SELECT date, managed, count(*) AS claims, 0 AS change FROM claims
        LEFT JOIN spans ON claims.person_id = spans.person_id AND date BETWEEN start_date AND end_date
        GROUP BY ALL
        UNION ALL SELECT start_date, managed, 0, count(*) FROM spans GROUP BY ALL
        UNION ALL SELECT end_date + 1, managed, 0, -count(*) FROM spans GROUP BY ALL"""
    write_parquet(connection, query, inventory.folder / MANAGED_CARE)


def _unseen_in_managed_care(connection: Connection, files: list[Path]) -> float:
    """The share of enrolled days that are in managed care, less the share of the claims that fall on them."""
    if not files[0].exists():
        return 0
    query = f"""
        WITH days AS (FROM {read_parquet(files)}),
        recorded AS (SELECT min(date) AS first, max(date) AS last FROM days WHERE claims > 0),
        counts AS (
            SELECT managed, claims, change * greatest(0, last + 1 - greatest(date, first)) AS enrolled
            FROM days, recorded WHERE managed IS NOT NULL)
        SELECT sum(enrolled * managed::INTEGER) / nullif(sum(enrolled), 0)
            - sum(claims * managed::INTEGER) / nullif(sum(claims), 0)
        FROM counts"""
    return float(connection.execute(query).fetchall()[0][0] or 0)
