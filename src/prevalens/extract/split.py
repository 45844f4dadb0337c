"""For a study of several shards: a copy of each file's rows in which a shard can read its own alone."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from prevalens.extract.canonical.deliveries import SUPERSEDED, write_keys, write_superseded
from prevalens.extract.database import connect
from prevalens.extract.ingest.pieces import (
    Inventory,
    Piece,
    first_hash,
    read_parts,
    relative,
    version_key,
    write_parts,
)
from prevalens.extract.ingest.storage import ROWS_IN_A_GROUP, open_writer, repetitive
from prevalens.limits import Limits

ROWS_AT_A_TIME = 2**20


def split_rows(ingested: Path, shards: int, out: Path, limits: Limits) -> None:
    """Also lists the keys by which a later delivery replaces rows."""
    parts = read_parts(ingested)
    for part in parts:
        rows = ingested / f"{part.stem}.parquet"
        if "person_hash" in part.filled:
            _group_by_shard(rows, shards, out / rows.name)
        if key := version_key(part.filled):
            with connect(limits) as connection:
                write_keys(connection, rows, key, out / f"{part.stem}.hashes")
    write_parts(parts, out)


def _group_by_shard(rows: Path, shards: int, copy: Path) -> None:
    """A row group holds one shard's rows, and its range of hashes tells DuckDB whose."""
    firsts = np.array([first_hash(shard, shards) for shard in range(shards)], np.uint64)
    with (
        pq.ParquetFile(rows, read_dictionary=repetitive(pq.read_schema(rows)), pre_buffer=False) as source,
        open_writer(copy, source.schema_arrow, next(source.iter_batches(use_threads=False), None)) as writer,
    ):
        groups, step = range(source.num_row_groups), ROWS_AT_A_TIME // ROWS_IN_A_GROUP
        for start in groups[::step]:
            table = source.read_row_groups(groups[start : start + step], use_threads=False)
            table = table.unify_dictionaries().combine_chunks()
            owners = firsts.searchsorted(table["person_hash"].to_numpy(), "right").astype(np.int16)
            for of_shard in np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()):
                if len(of_shard):
                    writer.write_table(table.take(of_shard))


def list_superseded(inventory: Inventory, split: dict[str, Path], shard: int, shards: int) -> None:
    """`split` gives the folders of `split_rows` by the names of those of `ingest`."""
    write_superseded(inventory, lambda piece: _copy_of(piece, split).with_suffix(".hashes"), shard, shards)


def narrow(
    inventory: Inventory, split: dict[str, Path], superseded: Sequence[Path], shard: int, shards: int
) -> None:
    inventory.shard = shard, shards
    inventory.superseded = [relative(folder / SUPERSEDED, inventory.folder) for folder in superseded]
    for piece in inventory.pieces:
        if "person_hash" in piece.filled:
            piece.paths = [relative(_copy_of(piece, split), inventory.folder)]


def _copy_of(piece: Piece, split: dict[str, Path]) -> Path:
    ingested = Path(piece.ingested)
    return split[ingested.parent.name] / ingested.name
