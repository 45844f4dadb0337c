"""Counts a file's problem rows, keeps the bad ones, and refuses columns that a spreadsheet has spoiled."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from prevalens.errors import InputError
from prevalens.extract.database import Connection, is_in, read_parquet
from prevalens.extract.files.cells import SCIENTIFIC, discreetly
from prevalens.extract.files.lines import lines_of_rows
from prevalens.extract.ingest.columns import BLANK, NOT_BAD
from prevalens.extract.ingest.pieces import RowProblem
from prevalens.extract.ingest.raw import RawRows
from prevalens.extract.layouts.binding import Binding, field_of
from prevalens.extract.layouts.layout import CODES, DIAGNOSES, IDENTIFIERS


class UntidyFile(Exception):
    """The fast path cannot serve this file."""


def account_for(
    connection: Connection, rows: Path, total: int, raw: RawRows, origin: str
) -> list[RowProblem]:
    """Lists the bad rows beside `rows`."""
    reasons = connection.execute(
        f"""
        SELECT problem, count(*), min(file_row_number), arg_min_null(found, file_row_number)
        FROM {read_parquet([rows])} WHERE problem IS NOT NULL GROUP BY problem ORDER BY 2 DESC, 1
        """
    ).fetchall()
    if all(reason in NOT_BAD for reason, *_ in reasons):
        return [RowProblem(reason=reason, rows=count) for reason, count, *_ in reasons]
    line_of = _keep_bad_rows(connection, rows, total, raw)
    unit = "line" if raw.has_lines or raw.untouched else "row"
    problems = []
    for reason, count, row, found in reasons:
        example = None if reason in NOT_BAD else f"{origin}, {unit} {line_of(row):,}: {_said(reason, found)}"
        problems.append(RowProblem(reason=reason, rows=count, example=example))
    return problems


def rows_read(total: int, problems: list[RowProblem]) -> int:
    return total - sum(problem.rows for problem in problems if problem.reason == BLANK)


def bad_rows_beside(rows: Path) -> Path:
    return rows.with_name(f"{rows.stem}-bad.csv")


def _keep_bad_rows(connection: Connection, rows: Path, total: int, raw: RawRows) -> Callable[[int], int]:
    """Lists each one's row and line; the reasons and cells stay in `rows`. Returns a row's line."""
    bad = connection.sql(
        f"""
        SELECT file_row_number AS row, {"line" if raw.has_lines else "file_row_number + 1"} AS line
        FROM {read_parquet([rows])} WHERE problem IS NOT NULL AND NOT {is_in("problem", NOT_BAD)} ORDER BY row
        """
    ).fetchnumpy()
    places = np.asarray(bad["row"])
    lines = (
        lines_of_rows(raw.untouched, places, total, raw.lines) if raw.untouched else np.asarray(bad["line"])
    )
    if lines is None:
        raise UntidyFile
    np.savetxt(bad_rows_beside(rows), np.column_stack([places, lines]), "%d", ",")
    return lambda row: int(lines[np.searchsorted(places, row)])


def _said(reason: str, found: str | None) -> str:
    return reason if found is None else f"{discreetly(found.strip())} in column {reason}"


_FLOATING = re.compile(r"\d{4,}[.,]0+")
# An ICD-9 diagnosis has three digits before any dot.
_SHORT = re.compile(r"[1-9]\d?([.,]\d+)?")
_SEVERAL = re.compile(r"[A-Za-z\d]\d\d[\w.]*\s*[;,|/ ]\s*[A-Za-z\d]\d\d.*")

NUMERIC_CODES_ADVICE = (
    "Export the column again as text, or set extract.numeric_codes to true to read it as it is."
)


def refuse_damaged(
    sample: dict[str, list[str]], binding: Binding, raw: RawRows, origin: str, numeric_codes: bool
) -> None:
    """Damage runs through a whole column, so the first rows show it."""
    for name, cells in sample.items():
        field, cells = field_of(name), [cell.strip() for cell in cells]
        digits = min(
            (raw.numeric[place] for place in binding.places_of(name) if place in raw.numeric), default=0
        )
        where = f"{origin}: column {binding.label(name)}"
        if field in IDENTIFIERS | CODES and any(_is_rounded(cell, digits) for cell in cells):
            raise InputError(
                f"{where} was saved as numbers, which rounded its values. Export it again as text."
            )
        if field in CODES and cells and not numeric_codes and (digits or _looks_numeric(cells, field)):
            raise InputError(
                f"{where} holds codes that were turned into numbers, so zeros may be lost. "
                + NUMERIC_CODES_ADVICE
            )
        if field in DIAGNOSES and sum(bool(_SEVERAL.fullmatch(cell)) for cell in cells) > len(cells) / 100:
            raise InputError(f"{where} has several codes in one cell. Give each its own column or row.")


def _is_rounded(cell: str, exact_digits: int) -> bool:
    return bool(re.fullmatch(SCIENTIFIC, cell)) or 0 < exact_digits < len(cell)


def _looks_numeric(cells: list[str], field: str) -> bool:
    if any(cell.startswith("0") and cell[1:2].isdigit() for cell in cells):
        return False
    return any(_FLOATING.fullmatch(cell) or (field in DIAGNOSES and _SHORT.fullmatch(cell)) for cell in cells)
