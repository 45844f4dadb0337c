"""Keeps the rows that could not be read, and stops the run if they are too many."""

from collections.abc import Sequence

import duckdb

from prevalens.database import literal, read_parquet
from prevalens.errors import InputError
from prevalens.extract.ingested import Part, Problem
from prevalens.extract.pieces import Holdings, Piece, stacked
from prevalens.extract.problems import bad_rows_beside
from prevalens.study.sources import Extract

_COLUMNS = {"file": "VARCHAR", "table": "VARCHAR", "line": "BIGINT", "reason": "VARCHAR", "cells": "VARCHAR"}


def write_bad_rows(connection: duckdb.DuckDBPyConnection, holdings: Holdings) -> None:
    selects = []
    for number, piece in enumerate(holdings.pieces):
        rows = holdings.folder / piece.paths[0]
        if _bad(piece):
            selects.append(
                f"""
                SELECT {literal(piece.origin)} AS file, {literal(piece.table)} AS "table", places.line,
                    problem AS reason, cells
                FROM (
                    SELECT file_row_number AS row, problem, cells FROM {read_parquet([rows])} WHERE problem IS NOT NULL
                ) JOIN {read_parquet([bad_rows_beside(rows)])} AS places USING (row)
                ANTI JOIN (FROM redated WHERE piece = {number}) USING (row)"""
            )
    target = literal(str(holdings.folder.absolute() / "bad_rows.csv"))
    connection.execute(f"COPY (FROM ({stacked(selects, _COLUMNS)}) ORDER BY ALL) TO {target} (FORMAT csv)")


def too_many_bad(table: str, pieces: Sequence[Part | Piece], extract: Extract) -> str | None:
    """The message, if the table is over the limit. Nothing but bad rows is over any limit."""
    problems = [problem for piece in pieces for problem in _bad(piece)]
    bad, rows = sum(problem.rows for problem in problems), sum(piece.rows for piece in pieces)
    if bad <= extract.max_bad_share * rows or (bad <= extract.max_bad_rows and bad < rows):
        return None
    commonest = max(problems, key=lambda problem: problem.rows)
    advice = "Set extract.date_format, correct" if commonest.reason.endswith("not a date") else "Correct"
    return (
        f"{commonest.example}. In all, {bad:,} of {rows:,} rows of {table} ({bad / rows:.1%}) cannot be read. "
        f"{advice} the file, or raise extract.max_bad_share."
    )


def refuse_too_many_bad(holdings: Holdings, extract: Extract) -> None:
    for table in holdings.tables:
        if message := too_many_bad(table, holdings.of_table(table), extract):
            raise InputError(message)


def _bad(piece: Part | Piece) -> list[Problem]:
    return [problem for problem in piece.problems if problem.example]
