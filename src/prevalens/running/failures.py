"""Turns what went wrong in a job into one message that holds no person's data."""

import errno
import shutil
import signal
from pathlib import Path

from prevalens.errors import InputError, RunError
from prevalens.limits import address_space_mb
from prevalens.running.history import job_states
from prevalens.running.signals import StopSignals
from prevalens.running.snapshot import SPLITTING_STEPS, Snapshot
from prevalens.study.operations import Folders

PERSON_LEVEL_STEPS = {"ingest", "survey", "find_cases", "tabulate", "build_cohorts", *SPLITTING_STEPS}
NEARLY_FULL_BYTES = 1_000_000
KEPT_WORK = "Finished steps are kept, and the same command goes on from them."
MORE_MEMORY = "Give it more with `-- --set-resources {step}:mem_mb=16000`, or raise compute.shards."
MORE_TIME = "If a cluster ended it for time, give it more with `-- --set-resources {step}:runtime=600`."


def explain(error: BaseException, step: str, snapshot: Snapshot) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if is_disk_full(error):
        return disk_full(snapshot.study.folders)
    if isinstance(error, MemoryError) or "OutOfMemory" in type(error).__name__:
        return f"The step {step} ran out of memory. {_more_memory(step)}"
    kind = type(error).__name__
    if step in PERSON_LEVEL_STEPS and not isinstance(error, OSError):
        note = private_note(snapshot)
        return f"The step {step} failed with {kind}. Its text may quote a record: see {note}."
    return f"The step {step} failed with {kind}: {error}. Its log is in {snapshot.work / 'logs' / step}."


def stopped(signals: StopSignals, step: str) -> RunError:
    advice = [MORE_TIME.format(step=step)] if signals.received == signal.SIGTERM else []
    return RunError(" ".join([signals.message, *advice, KEPT_WORK]))


def _more_memory(step: str) -> str:
    limit = address_space_mb()
    limited = f" Here `ulimit -v` also limits each process to {limit:,} MB of address space." if limit else ""
    return MORE_MEMORY.format(step=step) + limited


def private_note(snapshot: Snapshot) -> Path:
    return snapshot.run_folder / "private-error.txt"


def is_disk_full(error: BaseException) -> bool:
    # DuckDB, Polars, Arrow and HDF5 each wrap the system's error in their own type, but keep its words.
    number = getattr(error, "errno", None)
    words = ("No space left on device", "Disk quota exceeded")
    return number in {errno.ENOSPC, errno.EDQUOT} or any(phrase in str(error) for phrase in words)


def disk_full(folders: Folders) -> str:
    return f"The disk is full. Free some space for {folders.work}, {folders.results} or scratch. {KEPT_WORK}"


def failure_of(snapshot: Snapshot) -> InputError | RunError | None:
    """Why the run's jobs failed, if any did."""
    jobs = job_states(snapshot.run_folder)
    for job in sorted(jobs, key=lambda job: (not job.wrong_input, job.ended or 0)):
        if job.error:
            return InputError(job.error) if job.wrong_input else RunError(job.error)
    if shutil.disk_usage(snapshot.work).free < NEARLY_FULL_BYTES:
        return RunError(disk_full(snapshot.study.folders))
    for job in jobs:
        if job.ended is None:
            reason = f"The step {job.step} was killed, most often for want of memory or time."
            return RunError(f"{reason} {_more_memory(job.step)} {KEPT_WORK}")
    return None
