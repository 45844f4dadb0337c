"""Writes a piece's rows as Parquet. Arrow does so in a third of the time that DuckDB takes over text."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from prevalens.extract.database import Connection, streamed

ROWS_IN_A_GROUP = 2**17
_SELDOM_REPEATED = ("person_id", "person_hash", "claim_id", "line", "found", "cells")


def repetitive(schema: pa.Schema) -> list[str]:
    """The columns to store as dictionaries. DuckDB then tidies and tests each distinct value once a page."""
    return [name for name in schema.names if name not in _SELDOM_REPEATED]


def open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path.absolute(),
        schema,
        compression={field.name: "none" if field.type == pa.uint64() else "lz4" for field in schema},
        use_dictionary=repetitive(schema),
        write_statistics=[name for name in ("person_hash", "problem") if name in schema.names],
        store_schema=False,
        max_rows_per_page=2**20,
        data_page_size=2**24,
    )


def write_rows(connection: Connection, query: str, path: Path) -> tuple[int, dict[str, int]]:
    """Returns the number of rows, and for each column the values that are not null."""
    with streamed(connection, query, ROWS_IN_A_GROUP) as batches, open_writer(path, batches.schema) as writer:
        rows, filled = 0, dict.fromkeys(batches.schema.names, 0)
        for batch in batches:
            writer.write_batch(batch)
            rows += batch.num_rows
            for name, column in zip(filled, batch.columns, strict=True):
                filled[name] += len(column) - column.null_count
    return rows, filled
