"""SAS data sets and transport files, in chunks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.files.stored import Format, damaged

CELLS_IN_A_CHUNK = 4_000_000


def sas_columns(path: Path, kind: Format, name: str) -> list[str]:
    return list(_read(path, kind, name, metadataonly=True)[1].column_names)


def sas_chunks(
    path: Path, kind: Format, name: str, columns: list[str], size: int | None = None
) -> Iterator[pl.DataFrame]:
    """At least one chunk. Columns with a SAS date format arrive as dates."""
    if kind == "xpt" and path.stat().st_size % 80:
        raise damaged(name)  # The format is whole 80-byte cards, and holds no row count.
    size, offset = size or CELLS_IN_A_CHUNK // len(columns), 0
    while True:
        chunk, _ = _read(path, kind, name, usecols=columns, row_offset=offset, row_limit=size)
        yield chunk
        if chunk.height < size:
            return
        offset += size


def _read(path: Path, kind: Format, name: str, **options: Any) -> tuple[pl.DataFrame, Any]:
    import pyreadstat

    read = pyreadstat.read_xport if kind == "xpt" else pyreadstat.read_sas7bdat
    for encoding in (None, "WINDOWS-1252"):
        try:
            chunk, about = read(str(path), output_format="polars", encoding=encoding, **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError):
            continue  # Their messages can quote a row.
        return chunk, about
    raise damaged(name)
