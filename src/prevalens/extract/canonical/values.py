"""How often each code and label occurs, as written. The survey judges the extract from these counts."""

from collections.abc import Iterator
from pathlib import Path

from prevalens.extract.cache import Cache
from prevalens.extract.canonical import vocabulary
from prevalens.extract.database import Connection, literal, read_parquet, write_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, stacked
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DETAILS, RECORDS

LABELS = vocabulary.USUAL | {
    "position": vocabulary.POSITIONS,
    "certainty": vocabulary.CERTAINTIES,
    "claim_status": vocabulary.STATUSES,
}
_FILE = "value_counts.parquet"
# A diagnosis is described if it has a concept, and a product if its row names the drug.
_COLUMNS = dict.fromkeys(["source", "field", "written", "code_system"], "VARCHAR") | {
    "is_described": "BOOLEAN",
    "rows": "BIGINT",
}


def count_values(connection: Connection, inventory: Inventory, cache: Cache) -> None:
    selects = []
    for piece in inventory.of_kind(*RECORDS):
        query = stacked(_counts(inventory, piece), _COLUMNS)
        file = cache.parquet(connection, inventory.cache_key(piece, query), query)
        selects.append(f"SELECT {inventory.pieces.index(piece)} AS piece, * FROM {read_parquet([file])}")
    write_parquet(connection, stacked(selects, _COLUMNS | {"piece": "INTEGER"}), inventory.folder / _FILE)


def _counts(inventory: Inventory, piece: Piece) -> Iterator[str]:
    kind = inventory.tables[piece.table].kind
    columns = {name: "" for name in piece.columns if field_of(name) in LABELS}
    if diagnosis := first_diagnosis(inventory, [piece]):
        columns[diagnosis] = "code_system, " + "concept_id IS NOT NULL AS is_described, " * (
            kind == "diagnoses"
        )
    if kind == "procedures":
        columns["procedure_1"] = ""
    if kind == "dispensings":
        columns["product"] = "drug IS NOT NULL AS is_described, "
    source = "source" if kind in DETAILS else literal(kind)
    for name, others in columns.items():
        yield f"""
            SELECT {source} AS source, {literal(name)} AS field, {name} AS written, {others}count(*) AS rows
            FROM {inventory.good_rows(piece)} GROUP BY ALL"""


def first_diagnosis(inventory: Inventory, group: list[Piece]) -> str | None:
    """The first such column that holds anything, or that a concept may stand in for."""
    has_concepts = inventory.tables[group[0].table].kind == "diagnoses"
    columns = (name for name in group[0].columns if field_of(name) == "diagnosis")
    return next((name for name in columns if has_concepts or any(each.filled[name] for each in group)), None)


def open_value_counts(connection: Connection, shards: list[Path]) -> None:
    connection.execute(
        f"CREATE TEMP VIEW value_counts AS FROM {read_parquet(each / _FILE for each in shards)}"
    )


def counted(inventory: Inventory, pieces: list[Piece], column: str) -> str:
    """The counts of one column's values. A value has a row for each piece and shard."""
    numbers = ", ".join(str(inventory.pieces.index(piece)) for piece in pieces)
    return f"(FROM value_counts WHERE piece IN ({numbers}) AND field = {literal(column)})"
