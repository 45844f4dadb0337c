"""What a job worked out from single files, kept so that a refresh need not go through them again.

An entry is named by a digest of all that it depends on. It counts only if the index, which is written when
the job has finished, gives its present size and time.
"""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path

from prevalens.extract.database import Connection, write_parquet
from prevalens.limits import Limits

_INDEX = "cached-index.json"
_ENTRY = re.compile(r"cached-([0-9a-f]{32}|index)\.(parquet|json|hashes|persons)")


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder, self.used = folder, set[str]()
        self.index: dict[str, list[int]] = {}
        with suppress(OSError, ValueError, TypeError):
            self.index = dict(json.loads((folder / _INDEX).read_bytes()))

    def path(self, key: str, kind: str) -> Path:
        """The caller writes it, unless the cache `holds` it."""
        self.used.add(name := _name(key, kind))
        return self.folder / name

    def extending(self, keys: list[str], kind: str) -> tuple[int, Path | None, Path]:
        """For an answer about a list that grows: how many keys a held one covers, it, and the new one."""
        paths = [self.folder / _name(key, kind) for key in accumulate(keys)]
        known = max((count for count, path in enumerate(paths, 1) if self.holds(path)), default=0)
        self.used.add(paths[-1].name)
        return known, paths[known - 1] if known else None, paths[-1]

    def holds(self, *paths: Path) -> bool:
        return all(path.exists() and _stamp(path) == self.index.get(path.name) for path in paths)

    def parquet(self, connection: Connection, key: str, query: str) -> Path:
        if not self.holds(path := self.path(key, "parquet")):
            write_parquet(connection, query, path)
        return path

    def save(self) -> None:
        """Keeps what this job used, and nothing else."""
        paths = [self.folder / name for name in self.used]
        for path in paths:
            with suppress(OSError), path.open("rb") as file:  # Some network shares cannot sync.
                os.fsync(file.fileno())
        clear_cache(self.folder, keep=self.used)
        (self.folder / _INDEX).write_text(json.dumps({path.name: _stamp(path) for path in paths}))


def _name(key: str, kind: str) -> str:
    return f"cached-{hashlib.sha256(key.encode(errors='replace')).hexdigest()[:32]}.{kind}"


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def clear_cache(folder: Path, keep: Collection[str] = ()) -> None:
    for path in folder.iterdir():
        if _ENTRY.fullmatch(path.name) and path.name not in keep:
            path.unlink(missing_ok=True)


@contextmanager
def open_cache(limits: Limits) -> Iterator[Cache]:
    if limits.cache is None:
        with tempfile.TemporaryDirectory(dir=limits.scratch) as folder:
            yield Cache(Path(folder))
    else:
        yield (cache := Cache(limits.cache))
        cache.save()
