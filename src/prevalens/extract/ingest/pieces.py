"""What ingest writes for each table of each file, and the SQL that reads its good rows."""

import os
import secrets
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from pydantic import BaseModel, Field, TypeAdapter

from prevalens.extract.database import identifier, literal, read_parquet
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import (
    DATES,
    FLAGS,
    KINDS,
    NUMBERS,
    REPEATED,
    WHOLE_NUMBERS,
    Kind,
    TableLayout,
)


class RowProblem(BaseModel):
    reason: str
    rows: int
    example: str | None = None
    """For bad rows, the first one, as a message that names no person."""


class PieceSummary(BaseModel):
    table: str
    stem: str
    """Of the files STEM.parquet, which has every row, and STEM-bad.csv, if any row is bad."""
    rows: int
    filled: dict[str, int]
    """For each stored column, the cells that are not empty."""
    problems: list[RowProblem]
    short_years: list[str] = []
    """The dates that are written with two-digit years."""
    is_encoding_guessed: bool = False
    token: str = Field(default_factory=secrets.token_hex)
    """New each time that the file is read, so that nothing cached from an earlier reading can match."""


_PARTS = TypeAdapter(list[PieceSummary])


def write_parts(parts: list[PieceSummary], folder: Path) -> None:
    (folder / "parts.json").write_bytes(_PARTS.dump_json(parts, indent=1))


def read_parts(folder: Path) -> list[PieceSummary]:
    return _PARTS.validate_json((folder / "parts.json").read_bytes())


def first_hash(shard: int, shards: int) -> int:
    """A shard is a range of the hashes of the persons' identifiers."""
    return shard * 2**64 // shards


_BOOKKEEPING = ("person_hash", "line", "problem", "found", "cells")


class Piece(BaseModel):
    """One table's rows from one file."""

    origin: str
    table: str
    delivery: int
    ingested: str
    """Every row, in the file's order. Relative to the job's folder, which is renamed when it is complete."""
    paths: list[str]
    """Where its rows are read from now."""
    token: str
    """Changes whenever its good rows may have."""
    ingested_token: str
    """Changes only when the file is read again."""
    rows: int
    filled: dict[str, int]
    problems: list[RowProblem]
    short_years: list[str] = []
    is_encoding_guessed: bool = False
    superseded: int = 0
    stores_superseded: bool = False
    """Whether `paths` hold rows that a later delivery replaces."""
    is_linked: bool = False

    @classmethod
    def of(cls, part: PieceSummary, origin: str, delivery: int, ingested: Path, survey: Path) -> "Piece":
        path = relative(ingested / f"{part.stem}.parquet", survey)
        return cls(
            origin=origin,
            delivery=delivery,
            ingested=path,
            paths=[path],
            ingested_token=part.token,
            **part.model_dump(exclude={"stem"}),
        )

    @property
    def columns(self) -> list[str]:
        return [name for name in self.filled if name not in _BOOKKEEPING]

    @property
    def good(self) -> int:
        return self.rows - self.superseded - sum(problem.rows for problem in self.problems)

    def holds(self, field: str) -> bool:
        return self.good > 0 and any(count for name, count in self.filled.items() if field_of(name) == field)


def relative(path: Path, folder: Path) -> str:
    return os.path.relpath(path.resolve(), folder.resolve())


def version_key(columns: Iterable[str]) -> str | None:
    """What a later delivery must repeat to replace a row. It may, for one, close an open span."""
    if "start_date" in columns:
        return "hash(person_hash, start_date)"
    return "claim_id" if "claim_id" in columns else None


class Inventory(BaseModel):
    """All the pieces, with what is needed to read one shard's rows of them."""

    folder: Path = Field(Path(), exclude=True)
    tables: dict[str, TableLayout]
    pieces: list[Piece]
    code_system: str | None
    icd10_from: date | None
    shard: tuple[int, int] = (0, 1)
    """Its number, and how many there are."""
    superseded: list[str] = []
    """The files that list the keys which come again in a later delivery."""
    notes: list[tuple[str, str, int]] = []
    """A table, how something in it was read, and how often."""

    def write(self) -> None:
        (self.folder / "inventory.json").write_text(self.model_dump_json(), encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> "Inventory":
        inventory = cls.model_validate_json((folder / "inventory.json").read_bytes())
        return inventory.model_copy(update={"folder": folder.resolve()})

    def note(self, table: str, reason: str, rows: int) -> None:
        self.notes.append((table, reason, rows))

    def of_kind(self, *kinds: Kind) -> list[Piece]:
        return [piece for piece in self.pieces if self.tables[piece.table].kind in kinds]

    def groups(self, *kinds: Kind, among: list[Piece] | None = None) -> list[list[Piece]]:
        pieces = self.pieces if among is None else among
        return alike(piece for piece in pieces if self.tables[piece.table].kind in kinds)

    def of_table(self, table: str) -> list[Piece]:
        return [piece for piece in self.pieces if piece.table == table]

    def meanings(self, piece: Piece, field: str) -> dict[str, str | None]:
        return self.tables[piece.table].values.get(field, {})

    def columns(self, table: str) -> list[str]:
        """Those that hold something in some piece of the table."""
        return sorted(
            {name for piece in self.of_table(table) for name in piece.columns if piece.filled[name]}
        )

    def scan(self, *pieces: Piece) -> str:
        return read_parquet(self.folder / path for piece in pieces for path in piece.paths)

    def in_shard(self, piece: Piece) -> str:
        return self.holds_person("person_hash") if "person_hash" in piece.filled else "true"

    def holds_person(self, hashed: str) -> str:
        shard, shards = self.shard
        first, last = first_hash(shard, shards), first_hash(shard + 1, shards) - 1
        return f"{hashed} BETWEEN {first}::UBIGINT AND {last}::UBIGINT" if shards > 1 else "true"

    def first_of(self, shards: int) -> "Inventory":
        """To read the first of so many shards in place of this one, from pieces that are not rewritten."""
        pieces = [
            piece.model_copy(
                update={"stores_superseded": bool(self.superseded and version_key(piece.columns))}
            )
            for piece in self.pieces
        ]
        return self.model_copy(update={"shard": (0, shards), "pieces": pieces})

    def good_rows(self, *pieces: Piece) -> str:
        """From pieces that are `alike`. Every field of the table is there, if only as null."""
        first = pieces[0]
        fields = set(KINDS[self.tables[first.table].kind].all) - REPEATED
        absent = sorted({*fields, *self.columns(first.table)} - set(first.columns))
        nulls = "".join(f", NULL::{_type_of(name)} AS {identifier(name)}" for name in absent)
        conditions = [self.in_shard(first)]
        if any(piece.filled["problem"] for piece in pieces):
            conditions.append("problem IS NULL")
        if any(piece.stores_superseded for piece in pieces):
            conditions.append(f"NOT {self.is_superseded(first)}")
        return f"(SELECT *{nulls} FROM {self.scan(*pieces)} AS piece WHERE {' AND '.join(conditions)})"

    def is_superseded(self, piece: Piece) -> str:
        """Not EXISTS, for which DuckDB first groups every row of the piece by its key."""
        return f"""coalesce({version_key(piece.columns)} IN (
            SELECT later.key FROM {self._superseded_keys()} AS later
            WHERE later.in_table = {literal(piece.table)} AND later.delivery > {piece.delivery}), false)"""

    def _superseded_keys(self) -> str:
        return read_parquet(self.folder / path for path in self.superseded)

    def cache_key(self, piece: Piece, query: str) -> str:
        """For a query that reads this piece alone. The token stands for the files, wherever they are."""
        return piece.token + query.replace(self.scan(piece), "").replace(self._superseded_keys(), "")


def alike(pieces: Iterable[Piece]) -> list[list[Piece]]:
    """Groups the pieces that one scan can read."""
    groups: dict[tuple[str, int, tuple[str, ...]], list[Piece]] = {}
    for piece in pieces:
        groups.setdefault((piece.table, piece.delivery, tuple(piece.filled)), []).append(piece)
    return list(groups.values())


def stacked(selects: Iterable[str], columns: dict[str, str]) -> str:
    """Their union, which has these columns and types even if there is nothing to stack."""
    empty = ", ".join(f"NULL::{kind} AS {identifier(name)}" for name, kind in columns.items())
    return " UNION ALL BY NAME ".join([f"(SELECT {empty} WHERE false)", *(f"({each})" for each in selects)])


def _type_of(name: str) -> str:
    kinds = ((DATES, "DATE"), (WHOLE_NUMBERS, "INTEGER"), (NUMBERS, "DOUBLE"), (FLAGS, "BOOLEAN"))
    return (
        "UBIGINT"
        if name == "claim_id"
        else next((kind for names, kind in kinds if field_of(name) in names), "VARCHAR")
    )
