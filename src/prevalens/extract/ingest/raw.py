"""A text file as rows in DuckDB."""

from collections.abc import Set
from dataclasses import dataclass, field
from pathlib import Path

from prevalens.extract.database import exact_path, literal
from prevalens.extract.files.encodings import wide_encoding
from prevalens.extract.files.headers import Header
from prevalens.extract.files.lines import count_lines, repair
from prevalens.extract.files.stored import MAX_LINE_BYTES, StoredFile

PADDING = frozenset(" \t\xa0=")
"""What a padded cell may end with, and the start of a spreadsheet's ="007"."""


@dataclass(frozen=True)
class RawRows:
    query: str
    """Gives `fault`, and the text columns `c0`, `c1`… by their place in the header."""
    has_lines: bool = False
    """The query also gives `line`."""
    untouched: Path | None = None
    """A text file that DuckDB reads as it stands, and that may yet prove to need repair."""
    lines: int = 0
    """In that file."""
    padding: Set[str] = PADDING
    """The part of it that the cells may hold."""
    numeric: dict[int, int] = field(default_factory=dict)
    """For each column stored as numbers, the digits that its type holds exactly."""
    is_sas: bool = False
    """Or Stata, which also counts days from 1960."""
    is_guessed: bool = False
    """Text that is not UTF-8, and whose encoding the study does not name."""


def as_it_stands(file: StoredFile, header: Header, folder: Path) -> RawRows | None:
    """The fast path, for text that begins cleanly."""
    start = file.head()
    if header.line != 1 or header.spans or wide_encoding(start) or b"\0" in start:
        return None
    # Python unpacks, because DuckDB reads gzip on one thread and does not verify its checksum.
    path = file.unpacked(folder / "unpacked")
    # DuckDB would make one row of all those between two stray quotation marks.
    if (counted := count_lines(path, PADDING)) is None:
        return None
    lines, padding = counted
    columns = [f"c{place}" for place in range(len(header.names))]
    return RawRows(
        f"SELECT *, NULL::VARCHAR AS fault FROM {_read_csv(path, header, columns, 1)}",
        untouched=path,
        lines=lines,
        padding=padding,
    )


def repaired(file: StoredFile, header: Header, folder: Path, max_rows: int | None) -> RawRows:
    path = folder / "repaired"
    (folder / "unpacked").unlink(missing_ok=True)
    is_guessed = repair(file, header, path, max_rows)
    columns = ["line", "fault", *(f"c{place}" for place in range(len(header.names)))]
    scan = _read_csv(path, header, columns, 0)
    return RawRows(
        f"SELECT * REPLACE (line::BIGINT AS line) FROM {scan}", has_lines=True, is_guessed=is_guessed
    )


def _read_csv(path: Path, header: Header, columns: list[str], skip: int) -> str:
    types = ", ".join(f"{name}: 'VARCHAR'" for name in columns)
    # A repaired row has two more cells and its quotation marks doubled.
    return f"""read_csv(
        {literal(exact_path(path))}, auto_detect = false, columns = {{{types}}}, header = {bool(skip)},
        delim = {literal(header.delimiter)}, quote = '"', escape = '"', compression = 'none',
        max_line_size = {MAX_LINE_BYTES * (1 if skip else 4)}, hive_partitioning = false)"""
