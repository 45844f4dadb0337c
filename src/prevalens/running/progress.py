"""Shows a run's steps: live bars on a terminal, one plain line a change elsewhere."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TaskID, TimeElapsedColumn

from prevalens.running.events import job_states
from prevalens.running.plan import RECEIPT, Plan

LABELS = {
    "ingest": "Reading the files",
    "survey": "Checking the extract",
    "find_cases": "Finding each person's clues",
    "tabulate": "Counting by area",
    "fit_region": "Fitting the region",
    "fit_areas": "Fitting each area alone",
    "fit_pooled": "Fitting the pooled models",
    "conclude": "Checking the models",
    "build_cohorts": "Building the cohorts",
    "fit_exposure": "Fitting the effect on admission",
    "fit_exposure_areas": "Fitting that effect in each area",
    "fit_screening": "Fitting the selection model",
    "bound_trend": "Bounding the trend",
    "publish": "Writing the report",
}


class _Display:
    def __init__(self, plan: Plan, console: Console) -> None:
        self.plan, self.console = plan, console
        columns = (
            SpinnerColumn(finished_text="✓"),
            "{task.description}",
            BarColumn(20),
            MofNCompleteColumn(),
        )
        self.bars = Progress(
            *columns,
            TimeElapsedColumn(),
            console=console,
            refresh_per_second=4,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.tasks: dict[str, TaskID] = {}
        self.shown: dict[str, int] = {}

    def update(self) -> None:
        started = {job.step for job in job_states(self.plan)}
        for step in (step for step in LABELS if step in started):
            folders = self.plan.folders(step)
            done = sum((folder / RECEIPT).exists() for folder in folders)
            if self.shown.get(step) != done:
                self.shown[step] = done
                self._show(step, done, len(folders))

    def _show(self, step: str, done: int, total: int) -> None:
        if not self.console.is_terminal:
            self.console.out(f"{datetime.now():%H:%M:%S} {LABELS[step]}: {done} of {total}", highlight=False)
            return
        if step not in self.tasks:
            self.tasks[step] = self.bars.add_task(LABELS[step], total=total)
        self.bars.update(self.tasks[step], completed=done)


@contextmanager
def showing_progress(plan: Plan, descriptor: int) -> Iterator[None]:
    with os.fdopen(descriptor, "w", closefd=False, errors="replace") as stream:
        display = _Display(plan, Console(file=stream))
        ended = threading.Event()

        def follow() -> None:
            while not ended.wait(0.5):
                display.update()
            display.update()

        follower = threading.Thread(target=follow, daemon=True)
        if display.console.is_terminal:
            display.bars.start()
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()
            if display.console.is_terminal:
                display.bars.stop()
