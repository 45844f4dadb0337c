"""Counts that no single file can give: repeated rows, unmatched identifiers, and records by day.

A piece is gone through once. Its counts are cached, and hold for as long as its good rows are the same and
the persons table says the same of the persons whom they name.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from prevalens.extract.cache import Cache
from prevalens.extract.canonical import records, vocabulary
from prevalens.extract.database import Connection
from prevalens.extract.hashes import Hashes, distinct, repeats, write_hashes
from prevalens.extract.ingest.pieces import Inventory, Piece
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DIAGNOSES, RECORDS

ROWS_IN_A_BATCH = 1_000_000
UNMATCHED_IDS_KEPT = 1_000
UNCERTAIN = "a diagnosis that is ruled out or only possible, and does not count"
AFTER_DEATH = "dated after the person's death"
# As days of death, counted from 1970.
_UNLISTED, _ALIVE = -(2**31), 2**31 - 1


class Audit(BaseModel):
    unmatched_rows: int = 0
    """Rows of persons who are not in the persons table."""
    unmatched_ids: set[str] = Field(set(), repr=False)
    duplicates: int = 0
    notes: Counter[str] = Counter()
    days: Counter[date] = Counter()

    def add(self, other: "Audit") -> None:
        self.unmatched_rows += other.unmatched_rows
        self.unmatched_ids = set(sorted(self.unmatched_ids | other.unmatched_ids)[:UNMATCHED_IDS_KEPT])
        self.duplicates += other.duplicates
        self.notes.update(other.notes)
        self.days.update(other.days)


class CachedAudit(BaseModel):
    audit: Audit = Audit()
    last_day: int = _UNLISTED + 1
    deaths: str = ""
    """A digest of what the persons table said."""


@dataclass(frozen=True)
class Listed:
    """The persons table, in order of the identifiers' hashes."""

    persons: Hashes
    died: NDArray[np.int32]
    if_absent: int

    @classmethod
    def read(cls, connection: Connection, *, any_person: bool) -> Self:
        query = f"""
            SELECT hash(person_id) AS person,
                coalesce(death_date - DATE '1970-01-01', {_ALIVE})::INTEGER AS died
            FROM persons"""
        table = connection.sql(query).pl().sort("person")
        return cls(table["person"].to_numpy(), table["died"].to_numpy(), _ALIVE if any_person else _UNLISTED)

    def deaths(self, persons: Hashes, last_day: int) -> NDArray[np.int32]:
        """A death from that day on bears on no row, and counts as none."""
        if not len(self.persons):
            return np.full(len(persons), self.if_absent, np.int32)
        at = self.persons.searchsorted(persons).clip(max=len(self.persons) - 1)
        died = np.where(self.persons[at] == persons, self.died[at], self.if_absent)
        return np.where(died < last_day, died, _ALIVE).astype(np.int32)

    def digest(self, persons: Hashes, last_day: int) -> str:
        return hashlib.sha256(self.deaths(persons, last_day).data).hexdigest()


def audit_shard(
    connection: Connection, inventory: Inventory, cache: Cache, *, any_person: bool = False
) -> list[Audit]:
    """One for each piece. Needs the table `persons`."""
    listed = Listed.read(connection, any_person=any_person)
    audits = [Audit() for _ in inventory.pieces]
    for table in inventory.tables:
        contents = {}
        for piece in sorted(inventory.of_table(table), key=lambda piece: piece.delivery):
            if "person_id" in piece.columns:
                number = inventory.pieces.index(piece)
                audits[number], contents[number] = _audit(connection, inventory, piece, listed, cache)
        for number, count in zip(contents, count_duplicates(list(contents.values())), strict=True):
            audits[number].duplicates = count
    return audits


def count_duplicates(files: list[Path]) -> list[int]:
    """Of equal rows, the one in the earliest file is the original."""
    counts = [0] * len(files)
    for repeated, by_file in repeats(files):
        is_seen = np.zeros(len(repeated), bool)
        for number, times in enumerate(by_file):
            counts[number] += int(times.sum() - ((times > 0) & ~is_seen).sum())
            is_seen |= times > 0
    return counts


def _audit(
    connection: Connection, inventory: Inventory, piece: Piece, listed: Listed, cache: Cache
) -> tuple[Audit, Path]:
    """Also gives the file with a hash of each known person's row."""
    notes = _notes(inventory, piece)
    query = _query(inventory, piece, notes)
    key = inventory.cache_key(piece, query)
    counts, persons, contents = (cache.path(key, kind) for kind in ("json", "persons", "hashes"))
    if cache.holds(counts, persons, contents):
        found = CachedAudit.model_validate_json(counts.read_bytes())
        if found.deaths == listed.digest(np.fromfile(persons, np.uint64), found.last_day):
            return found.audit, contents
    found, named = CachedAudit(), [np.empty(0, np.uint64)]

    def hashes() -> Iterator[Hashes]:
        for batch in connection.sql(query).to_arrow_reader(ROWS_IN_A_BATCH):
            rows = pl.DataFrame(batch)
            named.append(distinct(np.sort(rows["person"].to_numpy())))
            if "day" in rows.columns:
                found.last_day = max(found.last_day, int(rows["day"].to_numpy().max()))
            deaths = pl.DataFrame({"person": named[-1], "died": listed.deaths(named[-1], found.last_day)})
            yield _tally(found.audit, rows, deaths.filter(pl.col("died") != _ALIVE), list(notes))
            if sum(map(len, named[1:])) > 2 * len(named[0]):
                named[:] = [_union(named)]

    write_hashes(hashes(), contents)
    (everyone := _union(named)).tofile(persons)
    found.deaths = listed.digest(everyone, found.last_day)
    counts.write_text(found.model_dump_json(), encoding="utf-8")
    return found.audit, contents


def _union(parts: list[Hashes]) -> Hashes:
    # The stable sort merges runs that are in order already.
    return distinct(np.sort(np.concatenate(parts), kind="stable"))


def _query(inventory: Inventory, piece: Piece, notes: dict[str, str]) -> str:
    is_dated = inventory.tables[piece.table].kind in RECORDS
    columns = [
        f"{records.content_hash(inventory.columns(piece.table))} AS content",
        *(["(date - DATE '1970-01-01')::INTEGER AS day"] if is_dated else []),
        *(f"{test} AS note_{number}" for number, test in enumerate(notes.values())),
    ]
    return (
        f"SELECT person_id, hash(person_id) AS person, {', '.join(columns)} FROM {inventory.good_rows(piece)}"
    )


def _notes(inventory: Inventory, piece: Piece) -> dict[str, str]:
    """What is worth counting in this piece, and its test."""
    notes = {}
    if columns := [name for name in piece.columns if field_of(name) in DIAGNOSES]:
        empty = map(vocabulary.is_no_diagnosis, columns)
        notes["no diagnosis"] = " AND ".join(
            [*empty, *["concept_id IS NULL"] * ("concept_id" in piece.columns)]
        )
        if any(field_of(name) == "certainty" for name in piece.columns):
            marked = (records.is_uncertain(inventory, piece, name) for name in columns)
            notes[UNCERTAIN] = " OR ".join(marked)
        if not (inventory.code_system or inventory.icd10_from or inventory.tables[piece.table].icd10_from):
            either = " OR ".join(map(vocabulary.could_be_either, columns))
            undeclared = f"{records.declared_system(inventory, piece)} IS NULL"
            notes["an E or V code that could be ICD-9 or ICD-10"] = f"({either}) AND {undeclared}"
    if "months" in piece.columns:
        notes["no months of cover"] = "coalesce(months, 0) = 0"
    if {"date", "end_date"} <= set(piece.columns):
        notes["ends before it starts"] = "end_date < date"
    return notes


def _tally(audit: Audit, rows: pl.DataFrame, deaths: pl.DataFrame, notes: list[str]) -> Hashes:
    """`deaths` has the persons who are dead or not listed. Returns the hashes of the listed persons' rows."""
    found, unlisted = Audit(), deaths.filter(died=_UNLISTED)["person"]
    if len(unlisted):
        is_unmatched = rows["person"].is_in(unlisted.implode())
        unmatched = rows["person_id"].filter(is_unmatched)
        found.unmatched_rows = len(unmatched)
        found.unmatched_ids = set(unmatched.unique().bottom_k(UNMATCHED_IDS_KEPT))
        rows = rows.drop("person_id").filter(~is_unmatched)
    found.notes = Counter({note: int(rows[f"note_{number}"].sum()) for number, note in enumerate(notes)})
    if "day" in rows.columns:
        dead = rows.select("person", "day").filter(pl.col("person").is_in(deaths["person"].implode()))
        found.notes[AFTER_DEATH] = (
            dead.join(deaths, on="person").filter(pl.col("day") > pl.col("died")).height
        )
        found.days = Counter(dict(rows["day"].cast(pl.Date).value_counts().iter_rows()))
    audit.add(found)
    return rows["content"].to_numpy()
