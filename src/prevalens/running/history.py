"""The record of each attempt to run a study, kept under work/runs."""

import secrets
import shutil
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from prevalens.running.atomic import read_json, write_json
from prevalens.running.lock import live_holder

KEPT = 200
Outcome = Literal["running", "published", "unchanged", "waiting", "partial", "failed", "killed"]


@dataclass(frozen=True)
class Attempt:
    run_id: str
    outcome: Outcome = "running"
    message: str = ""
    seconds: float | None = None

    @property
    def started(self) -> datetime:
        return datetime.strptime(self.run_id[:16], "%Y%m%dT%H%M%S%z")


def new_run_id() -> str:
    """Sorts by time, to the millisecond."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%dT%H%M%S}Z-{now.microsecond // 1000:03}{secrets.token_hex(2)}"


def run_folder(work: Path, run_id: str) -> Path:
    return work / "runs" / run_id


def record(work: Path, attempt: Attempt) -> None:
    folder = run_folder(work, attempt.run_id)
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "attempt.json", asdict(attempt))


def attempts(work: Path) -> list[Attempt]:
    """Latest first."""
    records = filter(None, map(read_json, sorted(work.glob("runs/*/attempt.json"), reverse=True)))
    live = live_holder(work)
    return [
        replace(attempt, outcome="killed", message="It was stopped before it could say why. Run it again.")
        if attempt.outcome == "running" and attempt.run_id != live
        else attempt
        for attempt in (Attempt(**fields) for fields in records)
    ]


def forget_old(work: Path) -> None:
    for folder in sorted(work.glob("runs/*"))[:-KEPT]:
        shutil.rmtree(folder)
