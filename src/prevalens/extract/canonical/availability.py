"""What an extract can tell, so that a rule that needs more is unavailable and never a false zero."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from prevalens.extract.canonical import vocabulary
from prevalens.extract.canonical.enrolment import drug_plans
from prevalens.extract.canonical.persons import covariates
from prevalens.extract.canonical.values import counted
from prevalens.extract.canonical.views import Available
from prevalens.extract.database import Connection, filled_cells
from prevalens.extract.ingest.pieces import Inventory, Piece, alike
from prevalens.extract.layouts.layout import DETAILS, ENCOUNTERS


def find_available(connection: Connection, inventory: Inventory, shards: list[Path]) -> Available:
    tables, columns, fixed = {"persons"}, set(), set()
    for name, folder in product(("persons", "enrolment"), shards):
        filled = filled_cells(connection, folder / f"{name}.parquet")
        columns |= {(name, column) for column, count in filled.items() if count and column != "drug_cover"}
    for piece in inventory.of_kind("enrolment", "drug_cover", "dispensings", *ENCOUNTERS):
        kind = inventory.tables[piece.table].kind
        if piece.holds("person_id"):
            tables.add("enrolment" if kind == "drug_cover" else kind)
            columns |= {
                (kind, field) for field in ("product", "drug", "diagnosis", "procedure") if piece.holds(field)
            }
        if piece in drug_plans(inventory) or piece.holds("drug_cover") or piece.holds("drug_months"):
            columns.add(("enrolment", "drug_cover"))
    for group in alike(inventory.of_kind(*ENCOUNTERS, *DETAILS)):
        for source, column, value in _known_columns(connection, inventory, group):
            tables.add(source)
            if value:
                fixed.add((source, column, value))
            else:
                columns.add((source, column))
    if "stays" in tables:
        columns.add(("stays", "setting"))
    if filled_cells(connection, inventory.folder / "products.parquet")["product"]:
        tables.add("products")
    return Available(frozenset(tables), frozenset(columns), frozenset(fixed), covariates(inventory))


def _known_columns(
    connection: Connection, inventory: Inventory, group: list[Piece]
) -> Iterator[tuple[str, str, str | None]]:
    """Source and column, and the value too where the column can tell only that one."""
    table = inventory.tables[group[0].table]

    def holds(field: str) -> bool:
        return any(piece.holds(field) for piece in group)

    def distinct(column: str, sql: str) -> list[tuple[str, str]]:
        query = f"SELECT DISTINCT source, {sql} FROM {counted(inventory, group, column)}"
        return [(each, value) for each, value in connection.execute(query).fetchall() if value is not None]

    for column, usual in vocabulary.USUAL.items():
        meanings = table.values.get(column, {})
        for each, value in (
            distinct(column, vocabulary.label("written", meanings, usual)) if holds(column) else ()
        ):
            # Codes such as 23 say nothing until a layout translates them.
            is_understood = value in usual or (column == "specialty" and not any(map(str.isdigit, value)))
            is_constant = column in table.constants and column not in table.columns
            yield (
                each,
                column,
                None if (is_understood or any(meanings.values())) and not is_constant else value,
            )
    if holds("position") and "position_1" not in group[0].columns:
        for each, _ in distinct("position", vocabulary.position(table.values.get("position", {}), "written")):
            yield each, "position", None
    elif holds("diagnosis") and table.kind in ENCOUNTERS:
        yield table.kind, "position", None
    if table.kind == "diagnoses" and holds("concept_id"):
        for each, _ in distinct("diagnosis_1", "nullif(is_described, false)"):
            yield from ((each, column, None) for column in ("diagnosis", "concept_id"))
    for column in ("diagnosis", "procedure") if table.kind in DETAILS else ():
        for each, _ in distinct(f"{column}_1", "nullif(written IS NULL, true)") if holds(column) else ():
            yield each, column, None
