"""Each table of one file, from text to Parquet, in a single pass where the file allows."""

import logging
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path

import duckdb
from duckdb import sqltypes
from duckdb.func import FunctionNullHandling

from prevalens.errors import InputError
from prevalens.extract.database import Connection, connect, literal, read_parquet
from prevalens.extract.files.headers import Header, read_header
from prevalens.extract.files.stored import damaged
from prevalens.extract.ingest.columns import BLANK, macros, text_of, typed_query
from prevalens.extract.ingest.dates import (
    DOUBT_ABOUT_NUMBERS,
    ISO,
    MONTH_PATTERNS,
    DateNotation,
    Notation,
    doubt_about,
    is_doubtful_number,
)
from prevalens.extract.ingest.pieces import PieceSummary, RowProblem, write_parts
from prevalens.extract.ingest.problems import (
    UntidyFile,
    account_for,
    bad_rows_beside,
    refuse_damaged,
    rows_read,
)
from prevalens.extract.ingest.raw import RawRows, as_it_stands, repaired
from prevalens.extract.ingest.storage import write_rows
from prevalens.extract.layouts.binding import Binding, bind, expected_names, field_of
from prevalens.extract.layouts.layout import CODES, DATES, IDENTIFIERS, NUMBERS, Layout, load_layout
from prevalens.extract.layouts.sources import Source
from prevalens.limits import Limits
from prevalens.study import Study
from prevalens.study.sources import Extract

SAMPLE_ROWS = 2_000
# Up to this share of a column, ambiguous values are strays, and bad rows. Past it they are its notation.
STRAYS = 0.05
_remembering = lru_cache(maxsize=100_000)


class AmbiguousNotation(InputError):
    """Dates or numbers that only a setting, or other rows of the file, can settle."""


@dataclass(frozen=True)
class TableReader:
    connection: Connection
    extract: Extract
    origin: str
    raw: RawRows
    binding: Binding

    def write(self, table: str, rows: Path) -> PieceSummary:
        self.connection.execute(macros(self.raw))
        names = [
            name for name in self.binding.fields if field_of(name) in DATES | NUMBERS | CODES | IDENTIFIERS
        ]
        sample = self._distinct(names, SAMPLE_ROWS)
        refuse_damaged(sample, self.binding, self.raw, self.origin, self.extract.numeric_codes)
        notation = self._notation(sample)
        part = self._write(table, rows, notation, sample)
        if self._doubt(part, rows):
            everything = self._distinct([name for name in names if name in DATES | NUMBERS])
            if (settled := self._notation(everything)) != notation:
                part = self._write(table, rows, settled, sample)
            if doubt := self._doubt(part, rows):
                raise AmbiguousNotation(doubt)
        return part

    def _distinct(self, names: list[str], max_rows: int | None = None) -> dict[str, list[str]]:
        """Each field's distinct values."""
        texts = ", ".join(f"{text_of(name, self.binding)} AS {name}" for name in names)
        limit = f"LIMIT {max_rows}" if max_rows else ""
        rows = f"SELECT {texts} FROM ({self.raw.query}) WHERE fault IS NULL {limit}"
        pairs = self.connection.execute(
            f"SELECT DISTINCT * FROM (UNPIVOT ({rows}) ON *) ORDER BY ALL"
        ).fetchall()
        values: dict[str, list[str]] = {name: [] for name in names}
        for name, value in pairs:
            values[name].append(value)
        return values

    def _notation(self, values: dict[str, list[str]]) -> Notation:
        notation = Notation.declared(self.extract)
        is_sas_number = self.raw.is_sas and any(
            place in self.raw.numeric
            for name in DATES & set(values)
            for place in self.binding.places_of(name)
        )
        if is_sas_number and notation.dates.pattern != "excel":
            notation = replace(notation, dates=replace(notation.dates, pattern="sas"))
        dates, numbers = (
            [cell for name in kind & set(values) for cell in values[name]] for kind in (DATES, NUMBERS)
        )
        return notation.completed_by(dates, numbers)

    def _write(
        self, table: str, rows: Path, notation: Notation, sample: dict[str, list[str]]
    ) -> PieceSummary:
        read_date, read_number = _remembering(notation.dates.read_field), _remembering(notation.read_number)
        self._register("read_date", lambda cell, field: read_date(cell, field), 2, sqltypes.DATE)
        self._register("read_number", lambda cell: read_number(cell), 1, sqltypes.DOUBLE)
        dates = {name: sample[name][:: len(sample[name]) // 20 + 1] for name in sorted(DATES & set(sample))}
        patterns = {name: _quickest(notation.dates, name, cells) for name, cells in dates.items()}
        bad_rows_beside(rows).unlink(missing_ok=True)
        total, filled = write_rows(
            self.connection, typed_query(self.raw, self.binding, notation, patterns), rows
        )
        problems = (
            account_for(self.connection, rows, total, self.raw, self.origin) if filled["problem"] else []
        )
        return PieceSummary(
            table=table,
            stem=rows.stem,
            rows=rows_read(total, problems),
            filled=filled,
            problems=[problem for problem in problems if problem.reason != BLANK],
            short_years=[
                name for name, cells in dates.items() if any(map(notation.dates.has_short_year, cells))
            ],
            is_encoding_guessed=self.raw.is_guessed,
        )

    def _register(
        self, name: str, read: Callable[..., date | float | None], texts: int, returns: sqltypes.DuckDBPyType
    ) -> None:
        with suppress(duckdb.InvalidInputException):
            self.connection.remove_function(name)
        self.connection.create_function(
            name,
            read,
            [sqltypes.VARCHAR] * texts,
            returns,
            null_handling=FunctionNullHandling.SPECIAL,
            side_effects=True,
        )

    def _doubt(self, part: PieceSummary, rows: Path) -> str | None:
        """The message, if a setting would read some column's unread values and they are no strays."""
        for name in sorted((DATES | NUMBERS) & set(self.binding.fields)):
            complaint = f"{self.binding.label(name)} is not a {'date' if name in DATES else 'number'}"
            problem = next((each for each in part.problems if each.reason == complaint), None)
            if problem and problem.rows > STRAYS * (problem.rows + part.filled[name]):
                doubts = self._doubts(name, problem, rows)
                if sum(count for _, count in doubts) > STRAYS * (problem.rows + part.filled[name]):
                    return f"{(problem.example or '').rpartition(' is not a ')[0]} {doubts[0][0]}."
        return None

    def _doubts(self, name: str, problem: RowProblem, rows: Path) -> list[tuple[str, int]]:
        unread = self.connection.execute(
            f"""
            SELECT found, count(*) FROM {read_parquet([rows])} WHERE problem = {literal(problem.reason)}
            GROUP BY found ORDER BY min(file_row_number) LIMIT 100000
            """
        ).fetchall()
        if name in DATES:
            return [(doubt, count) for cell, count in unread if (doubt := doubt_about(cell))]
        return [(DOUBT_ABOUT_NUMBERS, count) for cell, count in unread if is_doubtful_number(cell)]


def _quickest(notation: DateNotation, field: str, cells: list[str]) -> str:
    """The pattern that DuckDB should try first. Any other date goes to Python."""
    agreeing = {pattern: _agreeing(pattern, notation.read, cells) for pattern in notation.quick_patterns()}
    if field in ("start_date", "end_date") and not any(map(notation.read, cells)):
        agreeing |= {pattern: _agreeing(pattern, notation.read_month, cells) for pattern in MONTH_PATTERNS}
    best = max(agreeing, key=lambda pattern: agreeing[pattern])
    return best if agreeing[best] else ISO


def _agreeing(pattern: str, read: Callable[[str], date | None], cells: Iterable[str]) -> int:
    agreeing = 0
    for cell in cells:
        with suppress(ValueError):
            agreeing += datetime.strptime(cell, pattern).date() == read(cell)
    return agreeing


log = logging.getLogger(__name__)

# DuckDB's own messages quote the row, so none of them may reach the user.
_UNREADABLE = (duckdb.InvalidInputException, duckdb.ConversionException)


def ingest_file(study: Study, source: Source, out: Path, limits: Limits, max_rows: int | None = None) -> None:
    with connect(limits) as connection:
        parts = read_source(
            connection, study.extract, load_layout(study.extract.layout), source, out, max_rows
        )
    write_parts(parts, out)
    for part in parts:
        log.info("%s: %s rows of %s", source.name, f"{part.rows:,}", part.table)


def bind_source(layout: Layout, source: Source) -> tuple[Header, dict[str, Binding]]:
    tables = {name: layout.tables[name] for name in source.tables}
    expected = [name for table in tables.values() for name in expected_names(table)]
    places = {name: place for table in tables.values() for name, place in table.places.items()}
    header = read_header(source.file, expected, places)
    return header, {name: bind(table, header.names, source.name) for name, table in tables.items()}


def read_source(
    connection: Connection,
    extract: Extract,
    layout: Layout,
    source: Source,
    out: Path,
    max_rows: int | None = None,
) -> list[PieceSummary]:
    header, bindings = bind_source(layout, source)
    # A row's place in the Parquet file gives its line.
    connection.execute("SET preserve_insertion_order = true")

    def read(raw: RawRows) -> list[PieceSummary]:
        return [
            TableReader(connection, extract, source.name, raw, binding).write(
                table, out / f"{number}.parquet"
            )
            for number, (table, binding) in enumerate(bindings.items())
        ]

    # Copies are made in `out`, which is private, has room, and is cleared after a crash.
    with tempfile.TemporaryDirectory(dir=out) as name:
        folder, file = Path(name), source.file
        if file.format != "text":
            # Imported late, to spare a job on text the loading of Polars.
            from prevalens.extract.ingest.binary import from_binary

            places = sorted({place for binding in bindings.values() for place in binding.places})
            try:
                return read(from_binary(connection, file, header, places, folder, max_rows))
            except _UNREADABLE:
                raise damaged(source.name) from None
        if not max_rows and (raw := as_it_stands(file, header, folder)):
            try:
                return read(raw)
            except (UntidyFile, *_UNREADABLE):
                log.info("%s is not plain, regular UTF-8: reading it line by line", source.name)
        try:
            return read(repaired(file, header, folder, max_rows))
        except _UNREADABLE:
            raise damaged(source.name) from None
