"""Who is in the persons table, and when they died. It is looked up for every row of the extract."""

import numpy as np
from numpy.typing import NDArray

from prevalens.extract.cache import Cache
from prevalens.extract.database import Connection, text_hash
from prevalens.extract.hashes import Hashes

# As days of death, counted from 1970.
UNLISTED, ALIVE = -(2**31), 2**31 - 1
_ROW = np.dtype([("person", np.uint64), ("died", np.int32)])
# Side by side, so that a row costs one fetch from memory.
_SLOT = np.dtype([("key", np.uint64), ("died", np.int32)], align=True)


class Listed:
    """A hash table that NumPy can search a batch at a time.

    A key is a person's hash with its bytes reversed, as a shard's hashes all begin alike. Its slot is its
    leading bits, or the next free one, so the keys stay in order. An empty slot holds the greatest key.
    """

    def __init__(self, connection: Connection, *, any_person: bool) -> None:
        query = f"""
            SELECT {text_hash("person_id")} AS person,
                coalesce(death_date - DATE '1970-01-01', {ALIVE})::INTEGER AS died
            FROM persons"""
        table = connection.sql(query).pl()
        order = np.argsort(keys := table["person"].to_numpy().byteswap())
        keys, died, ranks = keys.take(order), table["died"].to_numpy().take(order), np.arange(table.height)
        self._rows = np.rec.fromarrays([keys.byteswap(), died], _ROW)
        self._absent = ALIVE if any_person else UNLISTED
        bits = table.height.bit_length() + 1
        self._shift = np.uint64(64 - bits)
        places = np.maximum.accumulate((keys >> self._shift).view(np.int64) - ranks) + ranks
        self.slots = np.empty(int(places.max(initial=2**bits)) + 2, _SLOT)
        self.slots["key"], self.slots["died"] = 2**64 - 1, self._absent
        self.slots["key"][places], self.slots["died"][places] = keys, died

    def deaths(self, persons: Hashes) -> NDArray[np.int32]:
        keys = persons.byteswap()
        found = self.slots.take(at := (keys >> self._shift).view(np.int64))
        died, looking = found["died"].copy(), np.flatnonzero(found["key"] != keys)
        at, keys = at.take(looking), keys.take(looking)
        while len(looking):
            found = self.slots.take(at := at + 1)
            died[looking] = np.where(found["key"] == keys, found["died"], self._absent)
            further = np.flatnonzero(found["key"] < keys)
            looking, at, keys = looking.take(further), at.take(further), keys.take(further)
        return died

    def replace_in(self, cache: Cache) -> int:
        """Returns the day up to which the last run's table said the same of all whom it listed."""
        path = cache.path(f"listed {self._absent}", "persons")
        same_until = UNLISTED
        if cache.holds(path):
            earlier = np.fromfile(path, _ROW)
            if np.array_equal(earlier.view(np.uint8), self._rows.view(np.uint8)):
                return ALIVE
            then, now = earlier["died"], self.deaths(earlier["person"])
            same_until = int(np.minimum(then, now).min(initial=ALIVE, where=then != now))
        self._rows.tofile(path)
        return same_until
