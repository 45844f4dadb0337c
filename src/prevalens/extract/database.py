"""DuckDB, held to one job's threads, memory and scratch folder, and kept offline."""

import re
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import duckdb

from prevalens.limits import Limits

if TYPE_CHECKING:
    import pyarrow

Connection: TypeAlias = duckdb.DuckDBPyConnection
Item = TypeVar("Item")
Result = TypeVar("Result")

# Python, Arrow buffers and DuckDB's own unmanaged memory live in the rest.
SHARE_OF_MEMORY = 0.6
BATCHES_AHEAD = 2
_SESSION = "SET enable_progress_bar = false; SET streaming_buffer_size = '16MB'"


def connect(limits: Limits) -> Connection:
    """Row order is not kept: a query that needs one must say ORDER BY."""
    connection = duckdb.connect(
        config={
            "threads": limits.threads,
            "memory_limit": f"{int(limits.memory_mb * SHARE_OF_MEMORY)}MiB",
            # DuckDB makes the folder when it first spills, and removes it on closing.
            "temp_directory": str(limits.scratch / f"prevalens-{uuid.uuid4().hex}"),
            "preserve_insertion_order": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
    )
    return connection.execute(_SESSION)


def in_threads(
    connection: Connection, work: Callable[[Connection, Item], Result], items: Iterable[Item]
) -> list[Result]:
    """For work that is mostly NumPy's. Each item gets a cursor, which sees no temporary tables."""

    def with_cursor(item: Item) -> Result:
        with connection.cursor() as cursor:
            return work(cursor.execute(_SESSION), item)

    with ThreadPoolExecutor(_threads(connection)) as pool:
        return list(pool.map(with_cursor, items))


def _threads(connection: Connection) -> int:
    return int(connection.sql("SELECT current_setting('threads')").fetchall()[0][0])


def literal(text: str) -> str:
    """Text as an SQL constant, for the statements (views, COPY) that take no parameters."""
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def literals(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]::VARCHAR[]"


def identifier(name: str) -> str:
    return '"' + name.replace("\0", "").replace('"', '""') + '"'


def exact_path(path: Path) -> str:
    """The pattern that matches this one file: DuckDB takes *, ? and [ in a path as wildcards."""
    return "".join(f"[{character}]" if character in "*?[" else character for character in str(path))


def read_parquet(paths: Iterable[Path]) -> str:
    files = ", ".join(literal(exact_path(path)) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false)"


def is_in(expression: str, texts: Iterable[str]) -> str:
    """Not IN, which DuckDB turns into a join that runs on every row, even one that is filtered out."""
    return f"regexp_full_match({expression}, {literal('|'.join(map(re.escape, texts)))})"


def text_hash(text: str) -> str:
    """64 bits that can stand for an identifier.

    DuckDB's own `hash` cannot, past 12 bytes: changes late in two of its 8-byte blocks often cancel, as in a
    date followed by a serial number. MD5 is sound at any length, and ten times as slow.
    """
    return f"""CASE WHEN strlen({text}) > 12 THEN CASE
        WHEN strlen({text}) <= 20 AND strlen({text}) = length({text}) THEN hash({text}, left({text}, 8))
        ELSE (md5_number({text}) >> 64)::UBIGINT END ELSE hash({text}) END"""


def write_parquet(connection: Connection, query: str, path: Path) -> int:
    """Returns the number of rows. These are working files, so speed counts for more than size."""
    options = "FORMAT parquet, COMPRESSION lz4, WRITE_BLOOM_FILTER false, USE_TMP_FILE false"
    return int(
        connection.execute(f"COPY ({query}) TO {literal(str(path.absolute()))} ({options})").fetchall()[0][0]
    )


# Through Arrow, DuckDB's errors come as OSError, and only their first words tell them from the system's.
_ERRORS = {
    "Invalid Input Error": duckdb.InvalidInputException,
    "Conversion Error": duckdb.ConversionException,
    "Out of Memory Error": duckdb.OutOfMemoryException,
}


@contextmanager
def streamed(connection: Connection, query: str, rows: int) -> Iterator["pyarrow.RecordBatchReader"]:
    """The result in batches of that many rows."""
    is_threaded = _threads(connection) > 1
    try:
        with connection.sql(query).to_arrow_reader(rows) as reader, ThreadPoolExecutor(1) as thread:
            yield reader.from_batches(reader.schema, _read_ahead(reader, thread)) if is_threaded else reader
    except OSError as error:
        if error.errno is not None:
            raise
        raise _ERRORS.get(str(error).partition(":")[0], duckdb.Error)(str(error)) from None


def _read_ahead(batches: Iterator[Item], thread: ThreadPoolExecutor) -> Iterator[Item]:
    """Or DuckDB would mostly stand idle while its caller works on a batch."""
    coming = deque(thread.submit(next, batches, None) for _ in range(BATCHES_AHEAD))
    while (batch := coming.popleft().result()) is not None:
        coming.append(thread.submit(next, batches, None))
        yield batch


def filled_cells(connection: Connection, path: Path) -> dict[str, int]:
    """For each column of a file from `write_parquet`, the values that are not null. Reads only the footer."""
    counts = connection.execute(
        f"""
        SELECT path_in_schema, sum(num_values - coalesce(stats_null_count, 0))
        FROM parquet_metadata({literal(exact_path(path))}) GROUP BY ALL
        """
    ).fetchall()
    return dict.fromkeys(connection.sql(f"FROM {read_parquet([path])}").columns, 0) | dict(counts)
