"""The shareable tables as one Excel workbook.

XlsxWriter makes the sheets and their headers. It takes 6 µs and 150 bytes for a cell, and a province has a
hundred million, so the rows are written as XML by Polars and streamed into its file.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name, xl_range

from prevalens.report.wording import disclosure_rule
from prevalens.results.schemas import SHARED_SCHEMAS
from prevalens.results.store import Results

SHEET_ROWS, ROWS_AT_ONCE, CELL_LENGTH = 1_048_575, 20_000, 32_767
# Excel has its own escape for the characters that XML forbids or changes.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {
    chr(code): f"_x{code:04X}_" for code in (*range(9), *range(11, 32), 0xFFFE, 0xFFFF)
}


def write_workbook(shared: Results, path: Path) -> None:
    sheets = {}
    with xlsxwriter.Workbook(headers := io.BytesIO(), {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        _write_contents(book.add_worksheet("contents"), shared, bold)
        for name, table in shared.tables.items():
            for part, rows in enumerate(list(table.iter_slices(SHEET_ROWS)) or [table], start=1):
                _write_header(book.add_worksheet(name if part == 1 else f"{name} {part}"), rows, bold)
                sheets[f"xl/worksheets/sheet{len(book.worksheets())}.xml"] = rows
    with (
        zipfile.ZipFile(headers) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as file:
                xml = source.read(name)
                file.writelines(_with_rows(xml, sheets[name]) if name in sheets else [xml])


def _write_contents(sheet: Any, shared: Results, bold: Any) -> None:
    sheet.write_string(0, 0, disclosure_rule(shared.manifest))
    sheet.write_row(2, 0, ["table", "column", "meaning"], bold)
    lines = []
    for name, table in shared.tables.items():
        schema = SHARED_SCHEMAS[name]
        lines.append((name, "", schema.description))
        lines += [("", column.name, column.description) for column in schema.columns_of(table)]
    for row, line in enumerate(lines, start=3):
        for column, text in enumerate(line):
            sheet.write_string(row, column, text)
    sheet.set_column(0, 1, 26)


def _write_header(sheet: Any, table: pl.DataFrame, bold: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, values in enumerate(table):
        sheet.write_string(0, column, values.name, bold)
        longest = max([len(values.name), *values.drop_nulls().head(500).cast(pl.String).str.len_chars()])
        sheet.set_column(column, column, min(longest, 50) + 3)


def _with_rows(sheet: bytes, table: pl.DataFrame) -> Iterator[bytes]:
    before, end, after = sheet.partition(b"</sheetData>")
    extent = xl_range(0, 0, table.height, table.width - 1)
    yield re.sub(rb'(?<=<dimension ref=")[^"]*', extent.encode(), before)
    for first in range(0, table.height, ROWS_AT_ONCE):
        rows = table.slice(first, ROWS_AT_ONCE)
        number = pl.lit(pl.int_range(first + 2, first + 2 + rows.height, eager=True).cast(pl.String))
        cells = (
            pl.format(f'<c r="{xl_col_to_name(index)}{{}}"{{}}</c>', number, _cell(pl.nth(index), dtype))
            for index, dtype in enumerate(table.dtypes)
        )
        xml = pl.concat_str(pl.format('<row r="{}">', number), *cells, pl.lit("</row>"), ignore_nulls=True)
        yield rows.select(xml.str.join().cast(pl.Binary)).item()
    yield end + after


def _cell(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Each cell is written as its column's type, so that no text is taken for a formula, link or number."""
    if dtype == pl.Boolean:
        return pl.format(' t="b"><v>{}</v>', value.cast(pl.Int8))
    if dtype.is_numeric():
        infinite = pl.lit(' t="e"><v>#DIV/0!</v>')
        return pl.when(value.is_infinite()).then(infinite).otherwise(pl.format("><v>{}</v>", value))
    text = value.cast(pl.String).str.head(CELL_LENGTH).str.replace_all("_x[0-9a-fA-F]{4}_", "_x005F$0")
    return pl.format(
        ' t="inlineStr"><is><t xml:space="preserve">{}</t></is>', text.str.replace_many(_ESCAPES)
    )
