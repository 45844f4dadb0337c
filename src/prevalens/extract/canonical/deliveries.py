"""Finds the claims and spans that a later delivery replaces. A revised claim may name another person."""

import json
import shutil
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from prevalens.extract.cache import Cache
from prevalens.extract.database import Connection, in_threads, read_parquet, streamed
from prevalens.extract.hashes import distinct, repeats, write_hashes
from prevalens.extract.ingest.pieces import Inventory, Piece, version_key

SUPERSEDED = "superseded.parquet"
_SCHEMA = pa.schema({"in_table": pa.string(), "key": pa.uint64(), "delivery": pa.int32()})


def write_keys(connection: Connection, rows: Path, key: str, path: Path) -> None:
    """A row that the layout leaves out replaces too: a claim that is refused later no longer counts."""
    query = f"SELECT {key} FROM {read_parquet([rows])} WHERE {key} IS NOT NULL"
    # The lines of one claim follow each other, and one of them will do.
    with streamed(connection, query, 2**17) as batches:
        write_hashes((distinct(batch[0].to_numpy()) for batch in batches), path)


def write_superseded(
    inventory: Inventory,
    keys_of: Callable[[Piece], Path],
    shard: int = 0,
    shards: int = 1,
    known: Collection[str] = (),
    earlier: Path | None = None,
) -> Path:
    """Lists each key that is in several deliveries, with the last of them. These shards are of keys.

    `earlier` is the list for the pieces with the `known` tokens alone.
    """
    replaced = _replaced_in(earlier) if earlier else set()
    with pq.ParquetWriter(inventory.folder / SUPERSEDED, _SCHEMA, use_dictionary=["in_table"]) as file:
        for batch in pq.ParquetFile(earlier).iter_batches() if earlier else ():
            file.write_batch(batch)
        for table in inventory.tables:
            pieces = _revisable(inventory, table)
            # No row replaces one of its own delivery, so the first has nothing to list either.
            old = sum(each.ingested_token in known or each.delivery == pieces[0].delivery for each in pieces)
            for keys, by_file in repeats(list(map(keys_of, pieces)), shard, shards, known=old):
                first, last = np.full(len(keys), 2**30), np.full(len(keys), -1)
                held = [np.flatnonzero(times) for times in by_file]
                for piece, its in zip(pieces, held, strict=True):
                    first[its] = first[its].clip(max=piece.delivery)
                    last[its] = last[its].clip(min=piece.delivery)
                replaced |= {
                    piece.ingested_token
                    for piece, its in zip(pieces, held, strict=True)
                    if (last[its] > piece.delivery).any()
                }
                if (again := first < last).any():
                    file.write_table(
                        pa.table([pa.repeat(table, again.sum()), keys[again], last[again]], _SCHEMA)
                    )
        file.add_key_value_metadata({"replaced_in": json.dumps(sorted(replaced))})
    return inventory.folder / SUPERSEDED


def _replaced_in(listed: Path) -> set[str]:
    """The tokens of the pieces that lose a row to this list."""
    return set(json.loads(pq.read_metadata(listed).metadata[b"replaced_in"]))


def _keyed(pieces: list[Piece]) -> list[Piece]:
    return sorted((piece for piece in pieces if version_key(piece.columns)), key=lambda piece: piece.delivery)


def _revisable(inventory: Inventory, table: str) -> list[Piece]:
    keyed = _keyed(inventory.of_table(table))
    return keyed if len({piece.delivery for piece in keyed}) > 1 else []


def find_superseded(connection: Connection, inventory: Inventory, cache: Cache) -> None:
    """For an extract of one shard, where no other job has listed the keys."""

    def keys_of(piece: Piece) -> Path:
        return cache.path(f"keys {piece.ingested_token}", "hashes")

    def write(cursor: Connection, piece: Piece) -> None:
        write_keys(cursor, inventory.folder / piece.ingested, str(version_key(piece.columns)), keys_of(piece))

    if pieces := [piece for table in inventory.tables for piece in _revisable(inventory, table)]:
        in_threads(connection, write, (piece for piece in pieces if not cache.holds(keys_of(piece))))
        # With the other tables' too, the list only grows when one of them gets its second delivery.
        pieces = _keyed(inventory.pieces)
        count, earlier, kept = cache.extending(
            [f"{each.ingested_token} {each.delivery}" for each in pieces], "parquet"
        )
        known = {piece.ingested_token for piece in pieces[:count]}
        listed = write_superseded(inventory, keys_of, known=known, earlier=earlier)
        shutil.copyfile(listed, kept)
        inventory.superseded = [SUPERSEDED]


def count_superseded(connection: Connection, inventory: Inventory) -> None:
    tokens = {token for path in inventory.superseded for token in _replaced_in(inventory.folder / path)}
    for piece in (piece for piece in inventory.pieces if piece.ingested_token in tokens):
        query = f"""
            SELECT count(*), sum(hash({version_key(piece.columns)})) FROM {inventory.scan(piece)}
            WHERE problem IS NULL AND {inventory.in_shard(piece)} AND {inventory.is_superseded(piece)}"""
        piece.superseded, digest = connection.execute(query).fetchall()[0]
        if piece.superseded:
            piece.stores_superseded = True
            piece.token += f" superseded {digest}"
