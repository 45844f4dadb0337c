"""The header of a file in any format, without reading the rest."""

import tempfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from prevalens.files.headers import Header, find_header, first_lines, refuse_too_wide
from prevalens.files.stored import StoredFile, damaged


def read_header(file: StoredFile, expected: Collection[str]) -> Header:
    if file.format == "text":
        header = find_header(first_lines(file), file.name, expected)
        named = max((place for place, name in enumerate(header.names, 1) if name), default=1)
        return replace(header, names=header.names[:named])
    with tempfile.TemporaryDirectory() as folder:
        names = _names(file, Path(folder) / "unpacked", expected)
    refuse_too_wide(len(names), file.name)
    return Header(tuple(names))


def _names(file: StoredFile, copy: Path, expected: Collection[str]) -> list[str]:
    # Imported here because listing an extract of text files must stay quick.
    import polars as pl

    from prevalens.files.frames import read_cells
    from prevalens.files.sas import sas_columns

    if file.format == "xlsx":
        return read_cells(file, expected).names
    if file.format != "parquet":
        return sas_columns(file.unpacked(copy), file.format, file.name)
    try:
        return pl.scan_parquet(file.unpacked(copy), glob=False).collect_schema().names()
    except pl.exceptions.PolarsError:
        raise damaged(file.name) from None
