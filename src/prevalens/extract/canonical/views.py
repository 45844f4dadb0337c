"""The canonical tables, as views: all that case finding sees of an extract.

    persons      person_id, birth_date, sex, death_date, race, ethnicity, and any covariates
    enrolment    person_id, start_date, end_date, area, drug_cover, managed_care; spans may overlap
    visits       person_id, date, end_date, source, setting, specialty, record
    diagnoses    those of visits, and code, system (icd9, icd10, snomed, other or null), position
    procedures   those of visits, and code, quantity
    dispensings  person_id, date, product, drug, quantity, days_supply, prescribed, and what an order has
    products     product, ingredient, strength_mg, per_ml, container_ml, form, route, name, atc

The records also have person_hash, the `text_hash` of person_id, which is quicker to read and to join on.

OMOP fills two more: `diagnosis_concepts`, like `diagnoses` with a concept's id for the code, and
`concept_codes`, which gives the system and code of all that each concept_id stands for.

Bad and superseded rows are gone. Duplicates are not: dropping them after a filter costs next to nothing.
Filter codes with `regexp_extract(code, pattern) <> ''`, which reaches the scan; regexp_matches does not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TypeAlias

from pydantic import BaseModel

from prevalens.extract.cache import Cache
from prevalens.extract.canonical import records
from prevalens.extract.database import Connection, read_parquet, text_hash
from prevalens.extract.ingest.pieces import Inventory, Piece
from prevalens.extract.validation.census import Census


@dataclass(frozen=True)
class Available:
    """What the extract really holds. A table or column that is empty throughout is not here."""

    tables: frozenset[str]
    columns: frozenset[tuple[str, str]]
    fixed: frozenset[tuple[str, str, str]] = frozenset()
    """Values that are known although their column is not, as when one file is all outpatient claims."""
    covariates: tuple[str, ...] = ()

    def has(self, table: str, column: str | None = None, value: str | None = None) -> bool:
        if column is None:
            return table in self.tables
        return (table, column) in self.columns or (table, column, value) in self.fixed


class SurveySummary(BaseModel):
    inventory: Inventory
    """With the counts of all shards. Rows are read through a shard's own."""
    shards: list[str]
    """Their folders, relative to the survey's."""
    available: Available
    census: Census
    first_date: date | None
    last_date: date | None

    @property
    def shard_folders(self) -> list[Path]:
        return [self.inventory.folder / folder for folder in self.shards]

    def write(self, survey: Path) -> None:
        (survey / "survey.json").write_text(self.model_dump_json(), encoding="utf-8")

    def shard(self, shard: int, shards: int) -> Inventory:
        """`shards` may be a multiple of the survey's."""
        inventory = Inventory.read(self.shard_folders[shard * len(self.shards) // shards])
        inventory.tables, inventory.shard = self.inventory.tables, (shard, shards)
        for piece, whole in zip(inventory.pieces, self.inventory.pieces, strict=True):
            piece.filled = whole.filled | {"problem": piece.filled["problem"]}
        return inventory

    @classmethod
    def read(cls, survey: Path) -> "SurveySummary":
        summary = cls.model_validate_json((survey / "survey.json").read_bytes())
        summary.inventory.folder = survey.resolve()
        return summary


def read_available(survey: Path) -> Available:
    return SurveySummary.read(survey).available


_RECORDS = {
    view.__name__: view
    for view in (
        records.visits,
        records.diagnoses,
        records.diagnosis_concepts,
        records.procedures,
        records.dispensings,
    )
}


def open_extract(connection: Connection, survey: Path, shard: int = 0, shards: int = 1) -> Available:
    """Creates the views, for the persons of one shard."""
    summary = SurveySummary.read(survey)
    inventory = summary.shard(shard, shards)
    views = {name: view(inventory) for name, view in _RECORDS.items()}
    for name in ("persons", "enrolment"):
        rows = read_parquet([inventory.folder / f"{name}.parquet"])
        views[name] = f"FROM {rows} WHERE {inventory.holds_person(text_hash('person_id'))}"
    views["products"] = f"FROM {read_parquet([survey / 'products.parquet'])}"
    views["concept_codes"] = f"FROM {read_parquet([inventory.folder / 'concept_codes.parquet'])}"
    for name, query in views.items():
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS {query}")
    return summary.available


def open_persons(connection: Connection, shards: list[Path]) -> None:
    """Creates the view `persons`, of those shards."""
    files = read_parquet(folder / "persons.parquet" for folder in shards)
    connection.execute(f"CREATE OR REPLACE TEMP VIEW persons AS FROM {files}")


Scan: TypeAlias = Callable[[str, str], str]
"""Takes a view of records and a query of that view alone, and gives a table to select from.

The query may be run on each file apart, so any counts in it must be added up again.
"""
# A smaller piece is as quickly read as its cached answer.
LEAST_ROWS_TO_CACHE = 100_000


def plain_scan(view: str, query: str) -> str:
    return f"({query})"


def cached_scan(connection: Connection, inventory: Inventory, cache: Cache) -> Scan:
    """Runs a query only on the pieces that have changed since the last run."""

    def scan(view: str, query: str) -> str:
        def on(pieces: list[Piece]) -> str:
            return f"WITH {view} AS NOT MATERIALIZED ({_RECORDS[view](inventory, pieces)}) {query}"

        selects = [on([piece for piece in inventory.pieces if piece.rows < LEAST_ROWS_TO_CACHE])]
        large = (piece for piece in inventory.pieces if piece.rows >= LEAST_ROWS_TO_CACHE)
        if files := [
            cache.parquet(connection, inventory.cache_key(piece, sql), sql)
            for piece in large
            if (sql := on([piece])) != on([])
        ]:
            selects.append(f"FROM {read_parquet(files)}")
        return f"({' UNION ALL '.join(f'({select})' for select in selects)})"

    return scan
