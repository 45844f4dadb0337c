"""What became of every row. Keeps the unreadable rows, and stops the run if they are too many."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.canonical.links import REDATED
from prevalens.extract.database import Connection, exact_path, literal, read_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, PieceSummary, RowProblem, stacked
from prevalens.extract.ingest.problems import bad_rows_beside
from prevalens.extract.validation.audit import Audit
from prevalens.results.schemas.quality import QUALITY
from prevalens.study.sources import Extract


class QualityCount(NamedTuple):
    file: str | None
    table: str
    outcome: str
    reason: str | None
    rows: int
    bad: bool = False


def note(file: str | None, table: str, reason: str, rows: int) -> QualityCount:
    return QualityCount(file, table, "noted", reason, rows)


def quality_table(counts: Iterable[QualityCount]) -> pl.DataFrame:
    kept = [count for count in counts if count.rows or count.outcome in ("read", "used")]
    return pl.DataFrame([count._asdict() for count in kept], QUALITY.dtypes)


def account_of(piece: Piece, audit: Audit) -> Iterator[QualityCount]:
    """A row is set aside for the first reason that applies, in this order."""
    aside = [
        *((problem.reason, problem.rows, problem.example is not None) for problem in piece.problems),
        ("replaced by a later delivery", piece.superseded, False),
        ("the person is not in the persons table", audit.unmatched_rows, False),
        ("duplicate", audit.duplicates, False),
    ]
    yield QualityCount(piece.origin, piece.table, "read", None, piece.rows)
    yield QualityCount(
        piece.origin, piece.table, "used", None, piece.rows - sum(rows for _, rows, _ in aside)
    )
    yield from (QualityCount(piece.origin, piece.table, "set_aside", *each) for each in aside)
    yield from (note(piece.origin, piece.table, reason, rows) for reason, rows in audit.notes.items())
    if piece.is_encoding_guessed:
        yield note(piece.origin, piece.table, "not UTF-8, so read as Windows-1252", piece.rows)


def notes_on_persons(connection: Connection, inventory: Inventory) -> Iterator[tuple[str, str, int]]:
    """The table, the reason and the count, for one shard."""
    persons = inventory.of_kind("persons")[0].table
    tests = {
        "persons with no date of birth": "birth_date IS NULL",
        "persons whose sex is empty or not understood": "sex IS NULL",
        "persons whose rows disagree on date of birth or sex": "is_disputed",
        "persons who die before they are born, taken as alive": "death_date < birth_date",
    }
    counts = ", ".join(f"count(*) FILTER ({test})" for test in tests.values())
    found = connection.execute(f"SELECT {counts} FROM persons").fetchall()[0]
    yield from ((persons, reason, rows) for reason, rows in zip(tests, found, strict=True))
    for piece in inventory.of_kind("enrolment")[:1]:
        spans = read_parquet([inventory.folder / "enrolment.parquet"])
        unplaced = connection.execute(f"SELECT count(*) FROM {spans} WHERE area IS NULL").fetchall()[0][0]
        yield piece.table, "spans with no area", unplaced


def added_up(notes: Iterable[tuple[str, str, int]]) -> Iterator[QualityCount]:
    totals: Counter[tuple[str, str]] = Counter()
    for table, reason, rows in notes:
        totals[table, reason] += rows
    yield from (note(None, table, reason, rows) for (table, reason), rows in totals.items())


def notes_on_volume(volume: pl.DataFrame) -> Iterator[QualityCount]:
    for table, months in volume.group_by("table", maintain_order=True).agg(pl.sum("collapsed")).iter_rows():
        yield note(None, table, "months in which the volume collapses", months)


_COLUMNS = {"file": "VARCHAR", "table": "VARCHAR", "line": "BIGINT", "reason": "VARCHAR", "cells": "VARCHAR"}


def write_bad_rows(connection: Connection, inventory: Inventory, shards: list[Path]) -> None:
    redated = read_parquet(folder / REDATED for folder in shards)
    selects = (
        _bad_rows(inventory, number, redated) for number, piece in enumerate(inventory.pieces) if _bad(piece)
    )
    target = literal(str(inventory.folder / "bad_rows.csv"))
    connection.execute(f"COPY (FROM ({stacked(selects, _COLUMNS)}) ORDER BY ALL) TO {target} (FORMAT csv)")


def _bad_rows(inventory: Inventory, number: int, redated: str) -> str:
    piece = inventory.pieces[number]
    rows = inventory.folder / piece.ingested
    lines = f"""read_csv(
        {literal(exact_path(bad_rows_beside(rows)))}, columns = {{row: 'BIGINT', line: 'BIGINT'}},
        auto_detect = false, header = false, hive_partitioning = false)"""
    return f"""
        SELECT {literal(piece.origin)} AS file, {literal(piece.table)} AS "table", line, reason, cells
        FROM (
            SELECT file_row_number AS row, problem AS reason, cells
            FROM {read_parquet([rows])} WHERE problem IS NOT NULL)
        JOIN {lines} USING (row)
        ANTI JOIN (FROM {redated} WHERE piece = {number}) USING (row)"""


def too_many_bad(table: str, pieces: Sequence[PieceSummary | Piece], extract: Extract) -> str | None:
    """The message, if the table is over the limit. Nothing but bad rows is over any limit."""
    problems = [problem for piece in pieces for problem in _bad(piece)]
    bad, rows = sum(problem.rows for problem in problems), sum(piece.rows for piece in pieces)
    if bad <= extract.max_bad_share * rows or (bad <= extract.max_bad_rows and bad < rows):
        return None
    commonest = max(problems, key=lambda problem: problem.rows)
    advice = "Correct the file"
    if commonest.reason.endswith("not a date"):
        advice = "Set extract.date_format, correct the file"
    return (
        f"{commonest.example}. In all, {bad:,} of {rows:,} rows of {table} ({bad / rows:.1%}) "
        f"cannot be read. {advice}, or raise extract.max_bad_share."
    )


def refuse_too_many_bad(inventory: Inventory, extract: Extract) -> None:
    for table in inventory.tables:
        if message := too_many_bad(table, inventory.of_table(table), extract):
            raise InputError(f"{message} They are listed in bad_rows.csv, in the work folder.")


def _bad(piece: PieceSummary | Piece) -> list[RowProblem]:
    return [problem for problem in piece.problems if problem.example]
