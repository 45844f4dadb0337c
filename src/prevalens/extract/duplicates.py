"""Counts repeated rows across files, from their 64-bit hashes.

Sorting hashes in NumPy is several times cheaper than grouping by them in DuckDB, and needs no spill.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import numpy.typing as npt

Hashes = npt.NDArray[np.uint64]
ROWS_IN_A_PART = 16_000_000


class Duplicates:
    def __init__(self, folder: Path, rows: int) -> None:
        self.folder = folder
        self.parts = 1 << (rows // ROWS_IN_A_PART).bit_length()
        self.owners: set[int] = set()

    def add(self, owner: int, hashes: Hashes) -> None:
        self.owners.add(owner)
        parts = hashes & np.uint64(self.parts - 1)
        for part in range(self.parts):
            with self._file(part, owner).open("ab") as file:
                file.write(hashes[parts == part].data)

    def count(self) -> Counter[int]:
        """By owner. Of equal rows, the one with the lowest owner is the original."""
        repeats: Counter[int] = Counter()
        for part in range(self.parts if self.owners else 0):
            owned = {owner: np.fromfile(self._file(part, owner), np.uint64) for owner in sorted(self.owners)}
            everything = np.concatenate(list(owned.values()))
            everything.sort()
            repeated = np.unique(everything[1:][everything[1:] == everything[:-1]])
            is_seen = np.zeros(len(repeated), bool)
            for owner, hashes in owned.items() if len(repeated) else ():
                hashes.sort()
                times = np.searchsorted(hashes, repeated, "right") - np.searchsorted(hashes, repeated)
                repeats[owner] += int(times.sum() - ((times > 0) & ~is_seen).sum())
                is_seen |= times > 0
        return repeats

    def _file(self, part: int, owner: int) -> Path:
        return self.folder / f"{part}-{owner}"
