"""The record of each attempt to run a study and of its jobs, kept under work/runs."""

import contextlib
import secrets
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from prevalens.running.atomic import UNFINISHED, read_json, write_json
from prevalens.running.folders import RUN_RECORDS, set_mode
from prevalens.running.lock import live_holder
from prevalens.running.written import remove_files
from prevalens.study.operations import Folders

KEPT = 200
# The last is removed last, so that a folder is found again until it is cleared. 0.1.0 wrote plan.json.
_FILES = ("jobs/*.*.json", "snapshot.json", "plan.json", "snakemake.log", "private-error.txt", "attempt.json")
Outcome = Literal[
    "running", "published", "unchanged", "waiting", "partial", "plan-review", "failed", "killed"
]


@dataclass(frozen=True)
class Attempt:
    run_id: str
    outcome: Outcome = "running"
    message: str = ""
    seconds: float | None = None

    @property
    def started(self) -> datetime:
        return datetime.strptime(self.run_id[:16], "%Y%m%dT%H%M%S%z")


@dataclass(frozen=True)
class JobState:
    """How a job tells its run that it has started, ended or failed. One that was killed never ends."""

    step: str
    part: str
    started: float
    ended: float | None = None
    error: str = ""
    wrong_input: bool = False
    warnings: Sequence[str] = ()
    progress: str = ""

    def ending(self, error: str = "", *, wrong_input: bool = False) -> "JobState":
        return replace(self, ended=time.time(), error=error, wrong_input=wrong_input)


def new_run_id() -> str:
    """Sorts by time, to the millisecond."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%dT%H%M%S}Z-{now.microsecond // 1000:03}{secrets.token_hex(2)}"


def run_folder(work: Path, run_id: str) -> Path:
    return work / "runs" / run_id


def record(folders: Folders, attempt: Attempt) -> None:
    folder = run_folder(folders.work, attempt.run_id)
    folder.mkdir(parents=True, exist_ok=True)
    set_mode(folder, folders.work_mode)
    write_json(folder / "attempt.json", asdict(attempt))


def record_job(run: Path, job: JobState) -> None:
    (run / "jobs").mkdir(exist_ok=True)
    write_json(run / "jobs" / f"{job.step}.{job.part}.json", asdict(job))


def job_states(run: Path) -> list[JobState]:
    files = sorted(file for file in run.glob("jobs/*.json") if not file.name.startswith(UNFINISHED))
    return [JobState(**fields) for fields in map(read_json, files) if fields]


def attempts(work: Path) -> list[Attempt]:
    """Latest first."""
    records = filter(None, map(read_json, sorted(work.glob(RUN_RECORDS), reverse=True)))
    live = live_holder(work)
    return [
        replace(attempt, outcome="killed", message="It was stopped before it could say why. Run it again.")
        if attempt.outcome == "running" and attempt.run_id != live
        else attempt
        for attempt in (Attempt(**fields) for fields in records)
    ]


def forget_old(work: Path) -> None:
    for file in sorted(work.glob(RUN_RECORDS))[:-KEPT]:
        run = file.parent
        remove_files(run, [str(path.relative_to(run)) for pattern in _FILES for path in run.glob(pattern)])
        with contextlib.suppress(OSError):
            run.rmdir()
