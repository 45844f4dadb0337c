"""Finds the 64-bit hashes that occur more than once among some files, in a fixed amount of memory."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from prevalens.arrays import Integers

Hashes: TypeAlias = NDArray[np.uint64]

RUN = 2**22
"""A file is a series of sorted runs of this many hashes. The last may be shorter."""
IN_A_RANGE = 2**20
"""A power of two."""
_BYTES = 8


def write_hashes(batches: Iterable[Hashes], path: Path) -> None:
    run, filled = np.empty(RUN, np.uint64), 0
    with path.open("wb") as file:
        for batch in batches:
            while len(batch):
                taken, batch = batch[: RUN - filled], batch[RUN - filled :]
                run[filled : filled + len(taken)] = taken
                if (filled := (filled + len(taken)) % RUN) == 0:
                    _write_run(run, file)
        _write_run(run[:filled], file)


def _write_run(run: Hashes, file: BinaryIO) -> None:
    run.sort()
    file.write(run.data)


def distinct(ordered: Hashes) -> Hashes:
    """Drops each hash that equals the one before it."""
    return np.delete(ordered, np.flatnonzero(ordered[1:] == ordered[:-1]))


def repeated_in(hashes: Hashes) -> Hashes:
    """Those that occur more than once. It sorts the array that it is given."""
    hashes.sort()
    return distinct(hashes[1:][hashes[1:] == hashes[:-1]])


def repeats(
    files: Sequence[Path], shard: int = 0, shards: int = 1, *, known: int = 0
) -> Iterator[tuple[Hashes, Iterator[Integers]]]:
    """For each range of values in the shard: the repeated hashes, and how often each is in each file.

    It may leave out those that are in the first `known` files alone.
    """
    if known == len(files):
        return
    ranges = 1 + sum(file.stat().st_size for file in files) // (_BYTES * IN_A_RANGE * shards)
    starts = [(shard * ranges + step) * 2**64 // (shards * ranges) for step in range(ranges + 1)]
    for whole in zip(*(_by_range(file, starts) for file in files), strict=True):
        slices = [*_perhaps_among(whole[:known], whole[known:]), *whole[known:]] if known else whole
        if len(repeated := repeated_in(_joined(slices))):
            yield repeated, (_times(repeated, runs) for runs in slices)


def _joined(files: Sequence[list[Hashes]]) -> Hashes:
    return np.concatenate([np.empty(0, np.uint64), *(run for runs in files for run in runs)])


def _perhaps_among(files: Sequence[list[Hashes]], others: Sequence[list[Hashes]]) -> list[list[Hashes]]:
    """Keeps the hashes that end in the same bits as one of the others. It costs a quarter of a sort."""
    is_wanted = np.zeros(IN_A_RANGE, bool)
    is_wanted[_joined(others).view(np.int64) & (IN_A_RANGE - 1)] = True
    return [
        [run.compress(is_wanted.take(run.view(np.int64) & (IN_A_RANGE - 1))) for run in runs]
        for runs in files
    ]


def _by_range(file: Path, starts: list[int]) -> Iterator[list[Hashes]]:
    size = file.stat().st_size // _BYTES
    cuts = [_cuts(file, first, min(RUN, size - first), starts) for first in range(0, size, RUN)]
    for step in range(len(starts) - 1):
        yield [np.fromfile(file, np.uint64, at[step + 1] - at[step], offset=at[step] * _BYTES) for at in cuts]


def _cuts(file: Path, first: int, length: int, starts: list[int]) -> list[int]:
    """Where in the file each range begins, within one run."""
    run = np.memmap(file, np.uint64, "r", first * _BYTES, length)
    return [
        first + (int(run.searchsorted(np.uint64(start))) if start < 2**64 else length) for start in starts
    ]


def _times(repeated: Hashes, runs: list[Hashes]) -> Integers:
    each = (run.searchsorted(repeated, "right") - run.searchsorted(repeated) for run in runs)
    return sum(each, np.zeros(len(repeated), np.int64))
