"""Counts that no single file can give: repeated rows, unmatched identifiers, and records by day.

A piece is gone through once. Its counts are cached, and hold for as long as its good rows are the same and
the persons table has lost no one, gained no one whom they name, and changed no death before the last of them.
"""

import json
from collections import Counter
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from prevalens.extract.cache import Cache
from prevalens.extract.canonical import records, vocabulary
from prevalens.extract.database import Connection, in_threads, streamed
from prevalens.extract.hashes import Hashes, repeats, write_hashes
from prevalens.extract.ingest.pieces import Inventory, Piece
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DIAGNOSES, RECORDS
from prevalens.extract.validation.listed import UNLISTED, Listed

ROWS_IN_A_BATCH = 2**18
UNMATCHED_IDS_KEPT = 1_000
MANY = 20
"""Fewer unmatched identifiers than this can be so by chance."""
UNCERTAIN = "a diagnosis that is ruled out or only possible, and does not count"
AFTER_DEATH = "dated after the person's death"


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
    last_day: int = UNLISTED + 1
    """A death from that day on bears on no row."""


def audit_shard(
    connection: Connection, inventory: Inventory, cache: Cache, *, any_person: bool = False
) -> list[Audit]:
    """One for each piece. Needs the view `persons`."""
    listed = Listed(connection, any_person=any_person)
    audit_piece = partial(_audit, inventory, listed, listed.replace_in(cache), cache)
    audited = in_threads(connection, audit_piece, inventory.pieces)
    tables: dict[str, dict[Path, Audit]] = {}
    by_delivery = sorted(zip(inventory.pieces, audited, strict=True), key=lambda each: each[0].delivery)
    for piece, (audit, contents) in by_delivery:
        if contents:
            tables.setdefault(piece.table, {})[contents] = audit
    days = [{file: set(audit.days) for file, audit in audits.items()} for audits in tables.values()]
    counts = in_threads(connection, lambda _, files: count_duplicates(files, cache), days)
    for audits, duplicates in zip(tables.values(), counts, strict=True):
        for audit, count in zip(audits.values(), duplicates, strict=True):
            audit.duplicates = count
    return [audit for audit, _ in audited]


def count_duplicates(days: dict[Path, set[date]], cache: Cache) -> list[int]:
    """Takes each file's days, if its rows have any. Of equal rows, the earliest file's is the original."""
    files = list(days)
    known, earlier, path = cache.extending(
        [f"{file.name} {file.stat().st_mtime_ns}" for file in files], "json"
    )
    # Equal rows have one date, so most older files cannot hold a row of the new ones.
    new_days = set[date]().union(*(days[file] for file in files[known:]))
    older = [file for file in files[:known] if not days[file] or days[file] & new_days]
    counts = [0] * (len(older) + len(files) - known)
    for repeated, by_file in repeats([*older, *files[known:]], known=len(older)):
        is_seen = np.zeros(len(repeated), bool)
        for number, times in enumerate(by_file):
            counts[number] += int(times.sum() - ((times > 0) & ~is_seen).sum())
            is_seen |= times > 0
    counts[: len(older)] = json.loads(earlier.read_bytes()) if earlier else []
    path.write_text(json.dumps(counts))
    return counts


def _audit(
    inventory: Inventory, listed: Listed, same_until: int, cache: Cache, connection: Connection, piece: Piece
) -> tuple[Audit, Path | None]:
    """Also gives the file with a hash of each known person's row."""
    if "person_id" not in piece.columns:
        return Audit(), None
    notes = _notes(inventory, piece)
    query = _query(inventory, piece, notes)
    key = inventory.cache_key(piece, query)
    counts, unmatched, contents = (cache.path(key, kind) for kind in ("json", "persons", "hashes"))
    if cache.holds(counts, unmatched, contents):
        found = CachedAudit.model_validate_json(counts.read_bytes())
        if (
            found.last_day <= same_until
            and (listed.deaths(np.fromfile(unmatched, np.uint64)) == UNLISTED).all()
        ):
            return found.audit, contents
    found, unlisted = CachedAudit(), [np.empty(0, np.uint64)]

    def of_listed_persons(batch: pa.RecordBatch) -> Hashes:
        died = listed.deaths(persons := batch["person_hash"].to_numpy())
        unlisted.append(np.unique(persons[died == UNLISTED]))
        return _tally(found, batch, died, list(notes))

    with streamed(connection, query, ROWS_IN_A_BATCH) as batches:
        write_hashes(map(of_listed_persons, batches), contents)
    (absent := np.unique(np.concatenate(unlisted))).tofile(unmatched)
    # With several shards, a few in each may add up to many.
    if len(absent) >= (MANY if inventory.shard[1] == 1 else 1):
        found.audit.unmatched_ids = _identifiers(
            connection, inventory.good_rows(piece), absent[:UNMATCHED_IDS_KEPT]
        )
    counts.write_text(found.model_dump_json(), encoding="utf-8")
    return found.audit, contents


def _identifiers(connection: Connection, rows: str, persons: Hashes) -> set[str]:
    """It stops reading once it has them all."""
    connection.register("unlisted", pl.DataFrame({"person_hash": persons}))
    connection.execute("SET streaming_buffer_size = '1kB'")
    result = connection.execute(f"SELECT person_id FROM {rows} SEMI JOIN unlisted USING (person_hash)")
    found: set[str] = set()
    while len(found) < len(persons) and (row := result.fetchone()):
        found.add(row[0])
    return found


def _query(inventory: Inventory, piece: Piece, notes: dict[str, str]) -> str:
    is_dated = inventory.tables[piece.table].kind in RECORDS
    columns = [
        f"{records.content_hash(inventory.columns(piece.table))} AS content",
        *(["(date - DATE '1970-01-01')::INTEGER AS day"] if is_dated else []),
        *(f"{test} AS note_{number}" for number, test in enumerate(notes.values())),
    ]
    return f"SELECT person_hash, {', '.join(columns)} FROM {inventory.good_rows(piece)}"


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


def _tally(found: CachedAudit, batch: pa.RecordBatch, died: NDArray[np.int32], notes: list[str]) -> Hashes:
    """Returns the hashes of the listed persons' rows."""
    # Taking the few unlisted persons' rows off the counts is quicker than copying all the others.
    audit, unlisted = found.audit, np.flatnonzero(died == UNLISTED)
    audit.unmatched_rows += len(unlisted)
    for number, note in enumerate(notes):
        marks = batch[f"note_{number}"]
        audit.notes[note] += marks.true_count - marks.take(unlisted).true_count
    if "day" in batch.column_names and len(days := batch["day"].to_numpy()):
        audit.notes[AFTER_DEATH] += int(np.count_nonzero(days > died)) - len(unlisted)
        counts = np.bincount(days - (first := days.min()))
        counts -= np.bincount(days[unlisted] - first, minlength=len(counts))
        held = first + np.flatnonzero(counts)
        found.last_day = int(held.max(initial=found.last_day))
        dates = held.astype("datetime64[D]")
        audit.days.update(dict(zip(dates.tolist(), counts[counts > 0].tolist(), strict=True)))
    return np.delete(batch["content"].to_numpy(), unlisted)
