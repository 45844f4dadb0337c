"""Shows a run's steps: live bars on a terminal, and elsewhere one line as each ends."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TaskID, TimeElapsedColumn

from prevalens.running.history import JobState, job_states
from prevalens.running.outputs import is_complete
from prevalens.running.snapshot import Snapshot

LONGEST_SILENCE_SECONDS = 300
LABELS = {
    "ingest": "Reading the files",
    "split_rows": "Splitting the rows by person",
    "find_superseded": "Finding replaced claims",
    "survey_shard": "Checking each person's records",
    "survey": "Checking the extract",
    "find_cases": "Finding each person's clues",
    "tabulate": "Counting by area",
    "fit_region": "Fitting the region",
    "fit_areas": "Fitting each area alone",
    "fit_pooled": "Fitting the pooled models",
    "fit_histories": "Fitting persons' histories",
    "conclude": "Checking the models",
    "select_cohorts": "Selecting the cohorts",
    "build_cohorts": "Building the cohorts",
    "fit_exposure": "Fitting the effect on admission",
    "fit_exposure_areas": "Fitting that effect in each area",
    "fit_screening": "Fitting the selection model",
    "bound_trend": "Bounding the trend",
    "publish": "Writing the report",
}


@dataclass
class _Display:
    bars: Progress
    snapshot: Snapshot
    said: set[str] = field(default_factory=set)
    tasks: dict[str, TaskID] = field(default_factory=dict)
    last_line: float = field(default_factory=time.monotonic)

    def update(self) -> None:
        states = job_states(self.snapshot.run_folder)
        finished = {task.id for task in self.bars.tasks if task.finished}
        for step in LABELS:
            if self.tasks.get(step) not in finished and (jobs := [job for job in states if job.step == step]):
                self._show(step, jobs)

    def _show(self, step: str, jobs: list[JobState]) -> None:
        parts, busy = self.snapshot.parts(step), {job.part for job in jobs if job.error or not job.ended}
        folder = self.snapshot.work / "steps" / step
        done = sum(part not in busy and is_complete(folder / part) for part in parts)
        progress = "; ".join(
            f"{job.part}, {job.progress}" if len(parts) > 1 else job.progress
            for job in [job for job in jobs if job.progress and not job.ended][:2]
        )
        if step not in self.tasks:
            self.tasks[step] = self.bars.add_task(LABELS[step], total=len(parts), progress="")
        self.bars.update(self.tasks[step], completed=done, progress=progress)
        if done == len(parts):
            seconds = max(job.ended or 0 for job in jobs) - min(job.started for job in jobs)
            self._log(f"{LABELS[step]}: {seconds:.1f} s")
            for warning in (warning for job in jobs for warning in job.warnings if warning not in self.said):
                self.said.add(warning)
                self.bars.console.out(warning, highlight=False)
        elif progress and time.monotonic() - self.last_line > LONGEST_SILENCE_SECONDS:
            self._log(f"{LABELS[step]}: {done} of {len(parts)} done; {progress}")

    def _log(self, line: str) -> None:
        if self.bars.disable:
            self.last_line = time.monotonic()
            self.bars.console.out(f"{datetime.now():%H:%M:%S} {line}", highlight=False)


@contextmanager
def showing_progress(snapshot: Snapshot, descriptor: int, said: set[str]) -> Iterator[None]:
    """`said` holds the warnings already given, which jobs that read the same files give again."""
    with os.fdopen(descriptor, "w", closefd=False, errors="replace") as stream:
        console, ended = Console(file=stream), threading.Event()
        bars = Progress(
            SpinnerColumn(finished_text="✓"),
            "{task.description}",
            BarColumn(20),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            "{task.fields[progress]}",
            console=console,
            disable=not console.is_terminal,
            refresh_per_second=4,
            redirect_stdout=False,
            redirect_stderr=False,
        )

        def follow() -> None:
            display = _Display(bars, snapshot, said)
            while not ended.wait(0.5):
                display.update()
            display.update()

        follower = threading.Thread(target=follow, daemon=True)
        with bars:
            follower.start()
            try:
                yield
            finally:
                ended.set()
                follower.join()
