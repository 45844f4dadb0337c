"""Finds the header of a file in any format, under any title, without reading the rest."""

import csv
import difflib
import io
import itertools
import re
import statistics
import tempfile
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from prevalens.errors import InputError
from prevalens.extract.files.cells import MISSING, NO, YES, shape
from prevalens.extract.files.encodings import Decoder
from prevalens.extract.files.stored import (
    BLOCK_BYTES,
    MAX_COLUMNS,
    MAX_LINE_BYTES,
    MAX_TITLE_LINES,
    StoredFile,
    damaged,
)

DELIMITERS = ",;\t|"
csv.field_size_limit(MAX_LINE_BYTES)


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    """As written."""
    line: int = 0
    """The line on which the header ends; 0 in a format that has no lines."""
    delimiter: str = ","
    spans: tuple[tuple[int, int | None], ...] = ()
    """In a fixed-width file, each column's slice of the line."""
    is_spaced: bool = False
    """The slices were found from the names, so a space must come before each."""
    is_padded: bool = False
    """A space follows each delimiter, as it does in prose."""

    def swallows_rows(self, cell: str) -> bool:
        """A stray quotation mark makes one cell of the rows up to the next. Prose has few delimiters."""
        breaks = len(re.findall(r"\n+", cell))
        in_prose = 0 if self.is_padded else cell.count(self.delimiter + " ")
        return breaks > 0 and 2 * (cell.count(self.delimiter) - in_prose) > breaks * (len(self.names) - 1)


@lru_cache(maxsize=10_000)
def tidy(name: str) -> str:
    """`Birth Date ` becomes `birth_date`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower()).strip("_")


def squash(name: str) -> str:
    """What `person_id`, `Person ID` and `PersonId` have in common."""
    return tidy(name).replace("_", "")


def numbered_rows(lines: Iterable[str], delimiter: str, name: str) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's first line, last line and cells."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            yield last + 1, reader.line_num, cells
            last = reader.line_num
    except csv.Error:
        raise overlong(name, last + 1) from None


def overlong(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line:,}: the row is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
        "Look for a quotation mark that is never closed."
    )


def unclosed(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line:,}: a quotation mark is not closed on this line, so the rows below would be "
        "read as one cell. Close it, or remove it."
    )


def first_lines(file: StoredFile) -> str:
    """The whole lines in the first block of a text file."""
    start = file.head()
    is_whole = len(start) < BLOCK_BYTES
    text = "".join(Decoder(file.name, file.encoding).decode([start], whole=is_whole))
    if re.search(r"[\x01-\x08]", text[:1000]):
        raise InputError(
            f"{file.name} is not text, Parquet, SAS, Stata, SPSS or xlsx. Save it as one of them."
        )
    if not is_whole and "\n" not in text:
        raise overlong(file.name, 1)
    return text if is_whole else text[: text.rindex("\n") + 1]


def find_header(text: str, name: str, expected: Collection[str] = ()) -> Header:
    """Takes the delimiter that shows most of the `expected` names, then the one that gives even rows."""
    candidates = []
    for delimiter in DELIMITERS:
        rows = list(itertools.islice(numbered_rows(io.StringIO(text), delimiter, name), 2 * MAX_TITLE_LINES))
        cells = [row for _, _, row in rows]
        index = header_row(cells, name, expected)
        names = cells[index]
        body = [row for row in cells[index:] if row]
        is_even = len(names) > 1 and sum(len(row) == len(names) for row in body) > 0.7 * len(body)
        score = (count_known(names, expected), is_even, len(names) > 1, -index, len(names))
        first, last, _ = rows[index]
        line = text.split("\n", first)[first - 1]
        is_padded = line.count(delimiter) == line.count(delimiter + " ")
        header = Header(tuple(cell.strip() for cell in names), last, delimiter, is_padded=is_padded)
        candidates.append((score, header, cells, index, first))
    _, header, cells, index, first = max(candidates, key=lambda candidate: candidate[0])
    refuse_too_wide(len(header.names), name)
    if any(map(header.swallows_rows, header.names)):
        raise unclosed(name, first)
    refuse_rows_above(cells, index, name, expected)
    return header


def refuse_rows_above(
    rows: Sequence[Sequence[str]], index: int, name: str, expected: Collection[str]
) -> None:
    """Sorting a file can move its header down. What lies above a header is passed over as a title."""

    def form(row: Sequence[str]) -> tuple[str, ...]:
        return tuple(re.sub(r"(.)\1+", r"\1", shape(cell.strip())) for cell in row)

    if not index:
        return
    below = {form(row) for row in rows[index + 1 :] if _extent(row) > 1 and "9" in "".join(form(row))}
    if count_known(rows[index], expected) > 1 and any(form(row) in below for row in rows[:index]):
        raise InputError(f"{name} has rows of data above its header. Move the header to the top.")


def header_row(rows: Sequence[Sequence[str]], name: str, expected: Collection[str] = ()) -> int:
    """The row with most of the `expected` names; failing that, the first that is as wide as the table."""
    filled = {index: row for index, row in enumerate(rows) if _extent(row)}
    if not filled:
        raise InputError(f"{name} is empty: it has no header. Remove it, or get it again.")
    top = [index for index in filled if index <= MAX_TITLE_LINES] or list(filled)
    best = max(top, key=lambda index: (count_known(rows[index], expected), -index))
    if count_known(rows[best], expected):
        return best
    width = statistics.median_high(_extent(row) for row in filled.values())
    return next((index for index in top if _could_head(rows[index], width)), top[0])


def refuse_too_wide(columns: int, name: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, over the limit of {MAX_COLUMNS:,}.")


def missing_column(
    origin: str, wanted: str, found: list[str], advice: str = "", *, is_header: bool | None = None
) -> InputError:
    """Lists the columns found only if they are no row of data, which could name a person.

    `is_header` says so, where the caller can tell.
    """
    if is_header is None:
        is_header = not any(map(_could_be_data, found))
    if not is_header:
        return InputError(f"{origin} has no column {wanted}. Is its header line missing? {advice}".strip())
    found = [shape(label) if re.search(r"\d\D?\d\D?\d", label) else label for label in found]
    near = difflib.get_close_matches(wanted.lower(), [label.lower() for label in found], n=1)
    hint = f" Is {near[0]} meant?" if near else ""
    shown = ", ".join(label[:40] for label in found[:12]) + (", …" if len(found) > 12 else "")
    return InputError(f"{origin} has no column {wanted}. Its columns are {shown}.{hint} {advice}".strip())


def _could_be_data(label: str) -> bool:
    is_name = re.fullmatch(r"[^\W\d]\D+(\d\d?)?\D*", label)
    return not is_name or label.lower() in (*MISSING, *YES, *NO)


def shows_header(names: Sequence[str], expected: Collection[str]) -> bool:
    """`n` and `y` prove nothing, as they are also answers."""
    return count_known(names, [name for name in expected if not _could_be_data(name)]) > 0


def count_known(row: Sequence[str], expected: Collection[str]) -> int:
    return len({squash(cell) for cell in row[:MAX_COLUMNS]} & set(map(squash, expected))) if expected else 0


def _extent(row: Sequence[str]) -> int:
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def _could_head(row: Sequence[str], width: int) -> bool:
    is_remark = len(row[0].strip()) > 1 and row[0].lower().startswith(("#", "sep="))
    return not is_remark and _extent(row) >= width and sum(bool(cell.strip()) for cell in row) > width / 2


def read_header(
    file: StoredFile, expected: Collection[str], places: dict[str, tuple[int, int]] | None = None
) -> Header:
    """`places` are those of a fixed-width file's columns."""
    if file.format == "text":
        from prevalens.extract.files.fixed_width import aligned_header, stated_header

        text = first_lines(file)
        if places:
            return stated_header(text, places)
        header = find_header(text, file.name, expected)
        if not count_known(header.names, expected):
            header = aligned_header(text, expected) or header
        named = max((place for place, name in enumerate(header.names, 1) if name), default=1)
        return replace(header, names=header.names[:named])
    with tempfile.TemporaryDirectory() as folder:
        names = _names(file, Path(folder) / "unpacked", expected)
    refuse_too_wide(len(names), file.name)
    return Header(tuple(names))


def _names(file: StoredFile, copy: Path, expected: Collection[str]) -> list[str]:
    # Imported here because listing an extract of text files must stay quick.
    import polars as pl

    from prevalens.extract.files.datasets import dataset_columns
    from prevalens.extract.files.frames import read_cells

    if file.format == "xlsx":
        return read_cells(file, expected).names
    if file.format != "parquet":
        return dataset_columns(file.unpacked(copy), file.format, file.name)
    try:
        return pl.scan_parquet(file.unpacked(copy), glob=False).collect_schema().names()
    except pl.exceptions.PolarsError:
        raise damaged(file.name) from None
