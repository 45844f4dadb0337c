"""Makes the work and results folders, and tries out what a run needs of their file systems."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from prevalens.errors import InputError, RunError
from prevalens.paths import SCRIPTS
from prevalens.running.atomic import draft_of, move_into_place, point, read_json, write_json
from prevalens.running.lock import SILENT_SECONDS, take_kernel_lock
from prevalens.running.written import in_the_way
from prevalens.study.operations import Folders

MADE_BY_US = ".made-by-prevalens"
LAST_CHANGE = "steps/publish/last_change.json"
RUN_RECORDS = "runs/????????T??????Z-???????/attempt.json"
RESULTS_MB = 20
_FULL = {errno.ENOSPC, errno.EDQUOT}


def make_work_folder(folders: Folders) -> None:
    """A mode that the user chose stays. What holds person-level data within the folder is closed anyway."""
    work = folders.work
    is_new = not work.exists()
    make_folder(work, folders.work_mode)
    given = read_json(work / MADE_BY_US).get("mode")
    if is_new or (given == work.stat().st_mode & 0o777 != folders.work_mode & 0o777):
        set_mode(work, folders.work_mode)
        write_json(work / MADE_BY_US, {"mode": folders.work_mode & 0o777})
    elif given is None and not any(work.glob(RUN_RECORDS)):
        _refuse_files_in_the_way(work)


def _refuse_files_in_the_way(work: Path) -> None:
    """In a folder where nothing has run, the names that a run or Snakemake writes without looking."""
    logs = (f"logs/{script.stem}/*.log" for script in SCRIPTS.glob("*.py"))
    signed = [] if (work / "lock").exists() else ["lock.json"]
    for pattern in ("bad_rows.csv", "checksums.json", LAST_CHANGE, *signed, *logs):
        if path := next(work.glob(pattern), None):
            raise in_the_way(path, "Move it, or set folders.work.")


def make_folder(folder: Path, mode: int = 0o777) -> None:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def set_mode(path: Path, mode: int) -> None:
    """A share may have no modes, which `probe` warns of; and no member of a group may change another's."""
    if path.stat().st_mode & 0o777 != mode & 0o777:
        try:
            path.chmod(mode)
        except OSError as error:
            if error.errno not in {errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS}:
                raise


def probe(folders: Folders) -> list[str]:
    """Raises InputError, or returns warnings. Leaves nothing behind, not even the two folders."""
    with _trial_in(folders.results) as trial:
        (trial / "draft").mkdir()
        move_into_place(trial / "draft", trial / "run")
        if not _can_link(trial / "latest", trial / "run"):
            raise InputError(
                f"The file system of {folders.results} cannot make symbolic links, and `latest` is one. "
                "Set folders.results to another disk, and copy from there with refresh.on_success."
            )
    warnings = []
    with _trial_in(folders.work) as trial, (trial / "lock").open("w") as lock:
        if not take_kernel_lock(lock.fileno()):
            warnings.append(
                f"The file system of {folders.work} has no locks. Runs still take turns, but after one is "
                f"killed the next must wait {SILENT_SECONDS // 60} minutes."
            )
        set_mode(trial, folders.work_mode)
        if trial.stat().st_mode & 0o077 & ~folders.work_mode:
            warnings.append(
                f"The file system of {folders.work} ignores permissions, so prevalens cannot close the "
                "person-level data there to other users. Make sure that its own access rules do."
            )
    return warnings


def space_warnings(folders: Folders, extract_mb: float, shards: int) -> Iterator[str]:
    """Working files take less than the extract's text, but for the shards' copy. Those made already stay."""
    made_mb = sum(file.stat().st_size for file in folders.work.glob("steps/*/*/*.parquet")) / 1e6
    needs = {
        "folders.work": (
            folders.work,
            RESULTS_MB + max(0, extract_mb * (1.5 if shards > 1 else 1) - made_mb),
        ),
        "folders.results": (folders.results, RESULTS_MB),
        "TMPDIR": (Path(tempfile.gettempdir()), min(extract_mb, 8000)),
    }
    for setting, (folder, needed_mb) in needs.items():
        if (free_mb := shutil.disk_usage(_nearest(folder)).free / 1e6) < needed_mb:
            yield (
                f"{folder} has {free_mb:,.0f} MB free, and a run may need {needed_mb:,.0f} MB there. "
                f"Free some space, or set {setting}."
            )


def _can_link(link: Path, target: Path) -> bool:
    try:
        point(link, target)
        point(link, target)  # A refresh replaces the link.
    except OSError as error:
        if error.errno in _FULL:
            raise
        return False
    return link.is_symlink() and link.is_dir()


@contextlib.contextmanager
def _trial_in(folder: Path) -> Iterator[Path]:
    try:
        with draft_of(_nearest(folder) / "probe") as trial:
            trial.mkdir()
            write_json(trial / "probe.json", {})
            yield trial
    except OSError as error:
        raise _unwritable(folder, error) from None


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if os.path.lexists(path))


def _unwritable(folder: Path, error: OSError) -> InputError | RunError:
    if error.errno in _FULL:
        return RunError(f"The disk is full. Free some space for {folder}, and run again.")
    return InputError(f"Cannot write to {folder}: {error.strerror}. Set `folders` in the study.")
