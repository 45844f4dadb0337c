"""Writes a piece's rows as Parquet. Arrow does so in a third of the time that DuckDB takes over text."""

from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from prevalens.extract.database import Connection, streamed

ROWS_IN_A_GROUP = 2**17
_SELDOM_REPEATED = ("person_id", "person_hash", "claim_id", "line", "found", "cells")


def repetitive(schema: pa.Schema) -> list[str]:
    """The columns to store as dictionaries. DuckDB then tidies and tests each distinct value once a page."""
    return [name for name in schema.names if name not in _SELDOM_REPEATED]


def open_writer(path: Path, schema: pa.Schema, sample: pa.RecordBatch | None) -> pq.ParquetWriter:
    plain = {"person_hash", "claim_id"}
    if sample is not None and "person_id" in schema.names and not _shrinks(sample["person_id"]):
        plain.add("person_id")
    return pq.ParquetWriter(
        path.absolute(),
        schema,
        compression={name: "none" if name in plain else "lz4" for name in schema.names},
        use_dictionary=repetitive(schema),
        write_statistics=[name for name in ("person_hash", "problem") if name in schema.names],
        store_schema=False,
        max_rows_per_page=2**20,
        data_page_size=2**24,
    )


def _shrinks(texts: pa.StringArray) -> bool:
    """Identifiers do in a file that is sorted by person. Otherwise compressing is slow and gains little."""
    written = texts.buffers()[2]
    return bool(written and pa.compress(written, "lz4").size < written.size / 2)


def write_rows(connection: Connection, query: str, path: Path) -> tuple[int, dict[str, int]]:
    """Returns the number of rows, and for each column the values that are not null."""
    with streamed(connection, query, ROWS_IN_A_GROUP) as batches:
        rows, filled, first = 0, dict.fromkeys(batches.schema.names, 0), next(batches, None)
        with open_writer(path, batches.schema, first) as writer:
            for batch in chain([first], batches) if first else ():
                writer.write_batch(batch)
                rows += batch.num_rows
                for name, column in zip(filled, batch.columns, strict=True):
                    filled[name] += len(column) - column.null_count
    return rows, filled
