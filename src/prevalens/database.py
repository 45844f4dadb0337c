"""DuckDB, held to one job's threads, memory and scratch folder, and kept offline."""

import uuid
from pathlib import Path

import duckdb

from prevalens.limits import Limits

# Python, Arrow buffers and DuckDB's own unmanaged memory live in the rest.
SHARE_OF_MEMORY = 0.6


def connect(limits: Limits) -> duckdb.DuckDBPyConnection:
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
    connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: str) -> str:
    """Text as an SQL constant, for the statements (views, COPY) that take no parameters."""
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace("\0", "").replace('"', '""') + '"'


def exact_path(path: Path) -> str:
    """The pattern that matches this one file: DuckDB takes *, ? and [ in a path as wildcards."""
    return "".join(f"[{character}]" if character in "*?[" else character for character in str(path))
