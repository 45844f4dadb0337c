"""Sets aside the claims, stays and dispensings that their own delivery denies, cancels or replaces."""

from prevalens.extract.canonical import records, vocabulary
from prevalens.extract.canonical.links import rewrite
from prevalens.extract.database import Connection, identifier, text_hash
from prevalens.extract.ingest.pieces import Inventory, Piece, alike
from prevalens.extract.layouts.layout import ENCOUNTERS

DENIED = "denied"
CANCELLED = "cancelled, or a cancellation"
CANCELS_NOTHING = "a cancellation with no claim of its id"
REPLACED = "replaced by a later version"
_ORDER = ("claim_version", "processed_date")

# Rows come in no reliable order, so within a version they are counted. A claim outlives a cancellation only
# if a replacement is not itself cancelled, or if the cancelled row was billed again.
_DECIDED = """
CREATE OR REPLACE TEMP TABLE decided AS
WITH rows AS ({rows}),
revised AS (
    SELECT key, max(version) AS version, bool_and(status = 'cancelled') AS cancels_nothing FROM rows
    GROUP BY key HAVING min(version) < max(version) OR bool_or(status NOT IN ('paid', 'unstated'))),
contents AS (
    SELECT key, version, cancels_nothing, content,
        count_if(status NOT IN ('cancelled', 'denied')) AS billed,
        count_if(status = 'denied') AS denied,
        count_if(status NOT IN ('denied', 'unstated')) AS not_denied,
        count_if(status = 'cancelled') AS cancelled,
        count_if(status = 'replacement') AS replacements
    FROM rows JOIN revised USING (key, version) GROUP BY ALL)
SELECT key, version AS latest, cancels_nothing, sum(replacements) > 0 AS is_replaced,
    sum(denied) > 0 AND sum(not_denied) = 0 AS is_denied,
    sum(cancelled) > 0 AND NOT bool_or(billed > cancelled AND cancelled + replacements > 0) AS is_cancelled
FROM contents GROUP BY ALL
"""
_PROBLEM = f"""CASE
    WHEN cancels_nothing THEN '{CANCELS_NOTHING}'
    WHEN status = 'denied' OR (is_denied AND status = 'unstated') THEN '{DENIED}'
    WHEN status = 'cancelled' OR is_cancelled THEN '{CANCELLED}'
    WHEN version < latest OR (is_replaced AND status <> 'replacement') THEN '{REPLACED}' END"""


def keep_final_versions(connection: Connection, inventory: Inventory) -> None:
    """Leaves the table `withdrawn`, of the claims and stays that lost a row."""
    connection.execute("CREATE TEMP TABLE withdrawn (person_id VARCHAR, claim_id UBIGINT)")
    for name, table in inventory.tables.items():
        if {"claim_status", *_ORDER} & set(inventory.columns(name)):
            pieces = inventory.of_table(name)
            rows = " UNION ALL ".join(
                f"SELECT key, version, status, content FROM {_versions(inventory, group)}"
                for group in alike(pieces)
            )
            connection.execute(_DECIDED.format(rows=rows))
            for piece in pieces:
                _set_aside(connection, inventory, piece, is_encounter=table.kind in ENCOUNTERS)


def _versions(inventory: Inventory, group: list[Piece]) -> str:
    piece = group[0]
    columns = set(inventory.columns(piece.table)) - {"claim_id", "claim_status", *_ORDER}
    status = vocabulary.label("claim_status", inventory.meanings(piece, "claim_status"), vocabulary.STATUSES)
    version = "{number: coalesce(claim_version, '-inf'), day: coalesce(processed_date, '-infinity')}"
    key = f"hash({text_hash('person_id')}, coalesce(claim_id, content))"
    if inventory.tables[piece.table].kind == "dispensings":
        # A negative amount is a reversal already, and finds its fill whatever its id.
        is_negative = "least(quantity, days_supply) < 0"
        status = f"CASE WHEN {is_negative} THEN nullif({status}, 'cancelled') ELSE {status} END"
    content = records.content_hash(sorted(columns))
    # A file of lines has no column for the status, which is in the file of their claims.
    unstated = "paid" if "claim_status" in piece.columns else "unstated"
    return f"""(
        SELECT *, {key} AS key, {version} AS version, coalesce({status}, '{unstated}') AS status
        FROM (SELECT *, {content} AS content FROM {inventory.good_rows(*group)}))"""


def _set_aside(connection: Connection, inventory: Inventory, piece: Piece, *, is_encounter: bool) -> None:
    """The piece keeps its columns, so that it reads alike in a shard where nothing is set aside."""
    stored = ", ".join(f"piece.{identifier(name)}" for name in piece.filled if name != "problem")
    judged = f"""
        SELECT {stored}, {_PROBLEM} AS problem
        FROM {_versions(inventory, [piece])} AS piece LEFT JOIN decided USING (key)"""
    if connection.execute(f"SELECT 1 FROM ({judged}) WHERE problem IS NOT NULL LIMIT 1").fetchall():
        rewrite(connection, inventory, piece, judged, "final")
        if is_encounter and "claim_id" in piece.columns:
            lost = (
                f"SELECT DISTINCT person_id, claim_id FROM {inventory.scan(piece)} WHERE problem IS NOT NULL"
            )
            connection.execute(f"INSERT INTO withdrawn {lost}")
