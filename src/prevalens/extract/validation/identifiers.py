"""Refuses identifiers that were spoiled in saving, and areas that cannot be areas."""

from pathlib import Path

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.database import Connection, read_parquet, write_parquet
from prevalens.extract.ingest.pieces import Piece
from prevalens.extract.validation.audit import MANY, Audit
from prevalens.limits import MAX_AREAS

AREAS = "areas.parquet"

# A spreadsheet keeps 15 digits of a number, and may round the last of them.
_NEAR_MATCHES = r"""
CREATE OR REPLACE TEMP MACRO loosely(id) AS
    ltrim(regexp_replace(upper(id), '[.,]0+$|[^\pL\pN]', '', 'g'), '0');
CREATE OR REPLACE TEMP MACRO rounded(id) AS left(id, 14) || length(id);
WITH known AS MATERIALIZED (SELECT loosely(person_id) AS id FROM persons)
SELECT person_id FROM unmatched_ids
WHERE loosely(person_id) IN (FROM known) OR (
    regexp_full_match(loosely(person_id), '\d{15}0+')
    AND rounded(loosely(person_id)) IN (SELECT rounded(id) FROM known))
"""


def near_matches(connection: Connection, unmatched_ids: list[str]) -> set[str]:
    """Those that would be a person's but for zeros, letter case, punctuation, a trailing .0 or rounding."""
    if not unmatched_ids:
        return set()
    connection.register("unmatched_ids", pl.DataFrame({"person_id": unmatched_ids}).to_arrow())
    return {person for (person,) in connection.execute(_NEAR_MATCHES).fetchall()}


def count_areas(connection: Connection, shard: Path) -> None:
    """Too many in one shard stop the run before its records are gone through."""
    query = f"""
        SELECT area, count(*) AS spans, bool_and(area = person_id) AS own
        FROM {read_parquet([shard / "enrolment.parquet"])} GROUP BY area"""
    write_parquet(connection, query, shard / AREAS)
    others = f"SELECT count(area) FROM {read_parquet([shard / AREAS])} WHERE NOT own"
    _refuse_too_many_areas(connection.execute(others).fetchall()[0][0])


def check_areas(connection: Connection, shards: list[Path]) -> int:
    """Returns their number. Their names are published; by chance, one can be a resident's identifier."""
    query = f"""
        WITH areas AS (
            SELECT area, sum(spans) AS spans, bool_and(own) AS own
            FROM {read_parquet(folder / AREAS for folder in shards)} GROUP BY area)
        SELECT sum(spans) FILTER (own), count_if(own AND length(area) > 5 AND area ~ '.*[0-9].*'), sum(spans),
            count(area)
        FROM areas"""
    alike, long, rows, areas = connection.execute(query).fetchall()[0]
    if long or (alike or 0) > max(MANY, (rows or 0) / 2):
        raise InputError(
            f"In {alike:,} spans of enrolment the area is the person's identifier. "
            "Look for shifted cells, and check which column the layout takes for the area."
        )
    _refuse_too_many_areas(areas)
    return int(areas)


def _refuse_too_many_areas(areas: int) -> None:
    if areas > MAX_AREAS:
        raise InputError(
            f"The extract has at least {areas:,} areas, and a study can have {MAX_AREAS:,}. Check which "
            "column the layout takes for the area. If it holds postal codes, group them with "
            "extract.postal_codes; otherwise use larger areas, or make a study of each region."
        )


def refuse_mismatched_identifiers(connection: Connection, audits: list[tuple[Piece, Audit]]) -> None:
    """Such records would count as no one's, and prevalence would come out too low."""
    suspects = [(piece, audit) for piece, audit in audits if len(audit.unmatched_ids) >= MANY]
    near = near_matches(connection, list(set().union(*(audit.unmatched_ids for _, audit in suspects))))
    for piece, audit in suspects:
        rows = f"{piece.origin}: {audit.unmatched_rows:,} rows name no one in the persons table"
        if len(audit.unmatched_ids & near) >= MANY:
            raise InputError(
                f"{rows}, and many identifiers differ only in leading zeros, letter case or a trailing .0, "
                "or in punctuation or rounded digits. "
                "Export both files again with the identifiers as text."
            )
        if audit.unmatched_rows == piece.good:
            raise InputError(
                f"{rows}, and no row names someone who is. Check that both use the same identifiers."
            )
