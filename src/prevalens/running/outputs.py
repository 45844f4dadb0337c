"""A job's folder, `work/steps/STEP/PART`: how its files get there, and when they can no longer be trusted.

Snakemake compares `params` with metadata that it keeps in the folder where it was started, and trusts an
output whose metadata is gone. Nor can it miss a file that only some studies have. So each job leaves
`job.json`, with its files and the `params` of it and of the jobs before it. A run begins by removing
the outputs that are incomplete or whose `params` are out of date, and Snakemake makes again what it needs.
Snakemake would remove or trust any file that bears an output's name, so one that is the user's stops the run.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from prevalens.running.atomic import clear_unfinished, read_json, write_json
from prevalens.running.folders import set_mode
from prevalens.running.snapshot import BATCHED_STEPS, CACHING_STEPS, WHOLE, Snapshot
from prevalens.running.written import (
    LISTING,
    content_digest,
    files_in,
    in_the_way,
    listed_and_unchanged,
    remove_files,
    replace_files,
    set_aside,
)

RECORD = "job.json"
BAD_ROWS = "bad_rows.csv"
_OUR_ENDING = re.compile(r"(\.parquet|\.nc|\.json|-bad\.csv)(/|$)")
_CACHE_NAME = re.compile(rf"({'|'.join(CACHING_STEPS)})-\w+-[0-9a-f]{{16}}")
# Version 0.1.0 named a job's folder by a digest.
_EARLIER_NAME = re.compile(r"[0-9a-f]{16}\.\w+")


def install(draft: Path, folder: Path, record: dict[str, Any]) -> None:
    """A kill part of the way leaves no record, or one that names a missing file."""
    write_json(draft / RECORD, record | {"part": folder.name, "files": files_in(draft)})
    replace_files(draft, folder, _written(folder), "Move it, and run again.")


def params_behind(folders: Iterable[Path]) -> set[str]:
    return {param for folder in folders for param in read_json(folder / RECORD)["params"]}


def is_complete(folder: Path) -> bool:
    files = read_json(folder / RECORD).get("files")
    return files is not None and all((folder / name).exists() for name in files)


def job_folders(snapshot: Snapshot) -> Iterator[Path]:
    """Those that a job may write now, or once did. Any other is the user's, even a copy of a job's."""
    for step in snapshot.code_digests:
        parts = set(snapshot.parts(step))
        for folder in (snapshot.work / "steps" / step).glob("*/"):
            is_named = _is_named(folder, parts) or _EARLIER_NAME.fullmatch(folder.name)
            if is_named or read_json(folder / RECORD).get("part") == folder.name:
                yield folder


def _is_named(folder: Path, parts: set[str]) -> bool:
    """The number of batches is not known until the areas are counted."""
    return folder.name in parts or (folder.parent.name in BATCHED_STEPS and folder.name.isdecimal())


def is_stale(folder: Path, snapshot: Snapshot) -> bool:
    return not (is_complete(folder) and all(map(snapshot.is_current, params_behind([folder]))))


def remove_stale_outputs(snapshot: Snapshot) -> None:
    for step in snapshot.code_digests:
        clear_unfinished(snapshot.work / "steps" / step)
    parts = {step: set(snapshot.parts(step)) for step in snapshot.code_digests}
    for folder in list(job_folders(snapshot)):
        clear_unfinished(folder)
        if _is_named(folder, parts[folder.parent.name]) and (theirs := _passing_for_outputs(folder)):
            raise in_the_way(folder / theirs[0])
        if is_stale(folder, snapshot):
            remove_output(folder)
        else:
            set_mode(folder, snapshot.study.folders.work_mode)
    _remove_stale_caches(snapshot)


def _remove_stale_caches(snapshot: Snapshot) -> None:
    current = {snapshot.cache(step, part) for step in CACHING_STEPS for part in snapshot.parts(step)}
    if snapshot.parts("survey_shard"):
        current.remove(snapshot.cache("survey", WHOLE))
    for folder in snapshot.work.glob("cache/*/"):
        if folder in current:
            set_mode(folder, snapshot.study.folders.work_mode)
        elif _CACHE_NAME.fullmatch(folder.name) and not folder.is_symlink():
            from prevalens.extract.cache import clear_cache

            clear_cache(folder)
            with contextlib.suppress(OSError):
                folder.rmdir()


def remove_output(folder: Path) -> None:
    """The listing stays with any files of the user's, to tell them from outputs at the next run."""
    remove_files(folder, _written(folder))
    if not files_in(folder):
        remove_files(folder, [LISTING])
        with contextlib.suppress(OSError):
            folder.rmdir()


def _written(folder: Path) -> set[str]:
    if read_json(folder / LISTING):
        return listed_and_unchanged(folder)
    record = read_json(folder / RECORD)
    if "files" in record:
        return {*record["files"], RECORD}
    if "peak_mb" not in record:
        return set()
    # Version 0.1.0 listed nothing, but wrote its record last.
    finished = (folder / RECORD).stat().st_mtime
    names = filter(_OUR_ENDING.search, files_in(folder))
    return {name for name in names if (folder / name).lstat().st_mtime <= finished}


def _passing_for_outputs(folder: Path) -> list[str]:
    """Outputs that were edited; or, where no job has written, any file of the kinds that jobs write."""
    listed = read_json(folder / LISTING) or read_json(folder / RECORD).get("files")
    names = set(listed or filter(_OUR_ENDING.search, files_in(folder)))
    return sorted(name for name in names - _written(folder) if os.path.lexists(folder / name))


@contextlib.contextmanager
def keeping_bad_rows(draft: Path, snapshot: Snapshot) -> Iterator[None]:
    """They are most wanted when there were too many, and the job's own folder is then thrown away."""
    work, new = snapshot.work, draft / BAD_ROWS
    remove_files(work, listed_and_unchanged(work) & {BAD_ROWS})
    if os.path.lexists(work / BAD_ROWS):
        if (work / LISTING).exists():
            raise in_the_way(work / BAD_ROWS)
        set_aside(work, [BAD_ROWS])
    try:
        yield
    finally:
        if new.exists():
            write_json(work / LISTING, {BAD_ROWS: content_digest(new)})
            set_mode(new, snapshot.study.folders.work_mode & 0o666)
            new.replace(work / BAD_ROWS)
