"""Runs a script of `workflow/scripts/` as one job, and hands it the rule's files and settings.

The script writes into a draft folder, so a failure or a kill leaves nothing that passes for finished work.
"""

import argparse
import contextlib
import logging
import os
import resource
import runpy
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel

from prevalens import countdown
from prevalens.errors import InputError, RunError
from prevalens.limits import Limits, collect_garbage_rarely, keep_libraries_to
from prevalens.paths import SCRIPTS
from prevalens.running.atomic import draft_of
from prevalens.running.checksums import require_unchanged
from prevalens.running.failures import explain, private_note, stopped
from prevalens.running.folders import set_mode
from prevalens.running.history import JobState, job_states, record_job
from prevalens.running.lock import holder, own_run
from prevalens.running.outputs import install, params_behind
from prevalens.running.signals import StopSignals
from prevalens.running.snapshot import WHOLE, Snapshot, load_snapshot
from prevalens.study import Study
from prevalens.study.population import Period

if TYPE_CHECKING:
    from prevalens.results.store import Results

log = logging.getLogger("prevalens")
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Job:
    snapshot: Snapshot
    step: str
    part: str
    inputs: dict[str, list[Path]]
    """The folders of the rule's input files, by the step that wrote them."""
    params: list[str]
    out: Path
    limits: Limits

    @cached_property
    def study(self) -> Study:
        """Only the settings in the rule's `params`. Reading another fails, rather than going stale unseen."""
        keys = [param.partition("=")[0] for param in self.params]
        return _only(self.snapshot.study, [*keys, "extract.path", "refresh"])

    @property
    def period(self) -> Period:
        if isinstance(self.study.period, Period):
            return self.study.period
        from prevalens.extract.survey import last_record_date

        return self.study.period.ending_by(last_record_date(self.folder("survey")))

    @property
    def share(self) -> tuple[int, int]:
        """This shard's or batch's number, and how many there are."""
        return int(self.part), len(self.snapshot.parts(self.step))

    def by_part(self, step: str) -> dict[str, Path]:
        return {folder.name: folder for folder in self.inputs.get(step, [])}

    def folder(self, step: str) -> Path:
        (folder,) = self.inputs[step]
        return folder

    def results_of(self, *steps: str, draws: bool = False) -> "Results":
        from prevalens.results.store import Results, combine, read_draws, read_tables

        folders = [folder / "results" for step in steps for folder in self.inputs[step]]
        return combine(
            Results(read_tables(folder), read_draws(folder) if draws else {}) for folder in folders
        )

    def keep(self, results: "Results", at_least: str | None = None) -> None:
        """`at_least` is a table that the rule names, to be written even if it has no rows."""
        from prevalens.results.store import empty_table, write_results

        if at_least:
            results.tables.setdefault(at_least, empty_table(at_least))
        write_results(results, self.out / "results")

    def require_inputs_unchanged(self) -> None:
        """The side files, and the extract file that this job reads, if any."""
        others = {source.path for source in self.snapshot.sources.values()}
        if self.step == "ingest" and (own := self.snapshot.sources.get(self.part)):
            others.remove(own.path)
        for path, checksum in self.snapshot.checksums.items():
            if path not in others:
                require_unchanged(Path(path), checksum.stamp)


def _only(section: Model, keys: Iterable[str]) -> Model:
    within: dict[str, list[str]] = {}
    for name, _, rest in (key.partition(".") for key in keys):
        within.setdefault(name, []).append(rest)
    copy = section.model_copy()
    for name, value in section:
        if name not in within:
            del copy.__dict__[name]
        elif isinstance(value, BaseModel) and "" not in within[name]:
            copy.__dict__[name] = _only(value, within[name])
    return copy


def main() -> int:
    rule = _parse_arguments()
    keep_libraries_to(rule.threads)
    collect_garbage_rarely()
    os.environ.setdefault("POLARS_THP", "1")  # Huge pages, or a tenth of the time goes on page faults.
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    snapshot = load_snapshot(rule.work, own_run(rule.work))
    if any(job.wrong_input for job in job_states(snapshot.run_folder)):
        log.info("Not started: the input is wrong, and a retry would not mend it.")
        return 2
    threading.Thread(target=_stop_when_run_ends, args=[rule.work, snapshot.run_id], daemon=True).start()
    step, part = rule.step, rule.wildcard.partition("=")[2] or WHOLE
    steps = rule.work.absolute() / "steps"
    relay, signals = _Relay(snapshot.run_folder, JobState(step, part, time.time())), StopSignals()
    try:
        record_job(snapshot.run_folder, relay.state)
        log.addHandler(relay)
        with (
            draft_of(steps / step / part) as draft,
            tempfile.TemporaryDirectory(prefix="prevalens-") as scratch,
        ):
            limits = Limits(rule.threads, rule.memory_mb, Path(scratch), snapshot.cache(step, part))
            _build(Job(snapshot, step, part, _folders_of(rule.input, steps), rule.params, draft, limits))
        record_job(snapshot.run_folder, relay.state.ending())
    except BaseException as error:  # Polars panics with one that is no Exception.
        _report(stopped(signals, step) if signals.received else error, snapshot, relay.state)
        return 2 if isinstance(error, InputError) else 1
    return 0


class _Relay(logging.Handler):
    """Passes a job's warnings and progress to its run, which may be on another host."""

    def __init__(self, run_folder: Path, state: JobState) -> None:
        super().__init__()
        self.run_folder, self.state = run_folder, state

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            self.state = replace(self.state, warnings=[*self.state.warnings, record.getMessage()])
        elif record.name == countdown.log.name:
            self.state = replace(self.state, progress=record.getMessage())
            with contextlib.suppress(OSError):
                record_job(self.run_folder, self.state)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step")
    parser.add_argument("--wildcard", default="", help="NAME=PART, if the rule has one")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--memory-mb", type=int, required=True)
    parser.add_argument("--input", type=Path, nargs="*", required=True)
    parser.add_argument("--params", nargs="+", required=True)
    return parser.parse_args()


def _folders_of(files: list[Path], steps: Path) -> dict[str, list[Path]]:
    folders: dict[str, list[Path]] = {}
    for step, part in dict.fromkeys(file.absolute().relative_to(steps).parts[:2] for file in files):
        folders.setdefault(step, []).append(steps / step / part)
    return folders


def _build(job: Job) -> None:
    started, snapshot = time.monotonic(), job.snapshot
    log.info("%s %s: %d threads, %d MB", job.step, job.part, job.limits.threads, job.limits.memory_mb)
    folder = job.out.with_name(job.part)
    for private in filter(None, (job.out, folder, job.limits.cache)):
        private.mkdir(parents=True, exist_ok=True)
        set_mode(private, snapshot.study.folders.work_mode)
    params = params_behind(folder for folders in job.inputs.values() for folder in folders) | set(job.params)
    job.require_inputs_unchanged()
    try:
        runpy.run_path(str(SCRIPTS / f"{job.step}.py"))["main"](job)
    finally:
        # Also after a failure: a file that grows under the reader also breaks the parse.
        if job.step != "publish":
            job.require_inputs_unchanged()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    cost = {
        "seconds": round(time.monotonic() - started, 2),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "peak_mb": usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10),
        "memory_mb": job.limits.memory_mb,
    }
    own_run(snapshot.work)
    install(job.out, folder, {"run": snapshot.run_id, **cost, "params": sorted(params)})
    log.info("done: %s", cost)


def _report(error: BaseException, snapshot: Snapshot, state: JobState) -> None:
    message = explain(error, state.step, snapshot)
    with contextlib.suppress(OSError):
        record_job(snapshot.run_folder, state.ending(message, wrong_input=isinstance(error, InputError)))
        if not isinstance(error, InputError | RunError):
            private_note(snapshot).write_text("".join(traceback.format_exception(error)), encoding="utf-8")
            log.error("%s", "".join(traceback.format_tb(error.__traceback__)))
    log.error("error: %s", message)


def _stop_when_run_ends(work: Path, run_id: str) -> None:
    """A job that outlives a killed run may finish, but gives way as soon as another run begins."""
    while holder(work) == run_id:
        time.sleep(0.5)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main())
