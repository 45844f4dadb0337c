"""Runs the bundled Snakefile in this process, and keeps Snakemake's own chatter in a log."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from prevalens.errors import InputError, RunError
from prevalens.limits import usable_cores
from prevalens.paths import ROOT, SNAKEFILE
from prevalens.running.failures import failure_of
from prevalens.running.progress import showing_progress
from prevalens.running.run import Run
from prevalens.running.wiring import STUDY_VARIABLE
from prevalens.study import Study

# With these the user wants to hear Snakemake itself.
QUESTIONS = {
    "-n",
    "--dry-run",
    "--dryrun",
    "--dag",
    "--rulegraph",
    "--filegraph",
    "--summary",
    "--list-rules",
}
QUESTIONS |= {"--lint", "--report", "--verbose", "-h", "--help"}


@dataclass(frozen=True)
class Counted:
    study: Study
    tabulated: Path
    shard_dirs: list[Path]
    work: Path


def run_study(study_file: Path, cores: int | None = None, snakemake_args: Sequence[str] = ()) -> Run:
    run = Run(study_file)
    run.begin()
    if run.attempt.outcome == "waiting":
        return run
    with run.recording_failure():
        if snakemake_args or not run.is_published():
            _call_snakemake(run, cores, snakemake_args)
        run.succeed()
    return run


def build_counts(study_file: Path, cores: int | None = None) -> Counted:
    run = run_study(study_file, cores, ["tabulate"])
    if run.attempt.outcome == "waiting":
        raise RunError(run.attempt.message)
    return Counted(run.study, run.plan.folder("tabulate"), run.plan.folders("find_cases"), run.work)


def _call_snakemake(run: Run, cores: int | None, extra: Sequence[str]) -> None:
    arguments = ["--snakefile", SNAKEFILE, "--directory", str(run.work), "--no-hooks"]
    arguments += ["--workflow-profile", str(ROOT / "profiles" / "default")]
    if cores or not any(word.startswith("--profile") for word in extra):
        arguments += ["--cores", str(cores or usable_cores())]
    arguments += ["--nocolor", *map(_bundled_profile, extra)]
    log_file = run.folder / "snakemake.log"
    os.environ[STUDY_VARIABLE] = str(run.study_file)
    with contextlib.ExitStack() as stack:
        stack.callback(os.environ.pop, STUDY_VARIABLE)
        if not QUESTIONS & set(extra):
            terminal = stack.enter_context(_output_to(log_file))
            stack.enter_context(showing_progress(run.plan, terminal))
        status = _snakemake(arguments)
    if status:
        raise failure_of(run.plan) or _snakemake_error(status, log_file)


def _snakemake(arguments: list[str]) -> int:
    from snakemake.cli import main

    try:
        with contextlib.chdir(Path.cwd()):
            main(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _bundled_profile(word: str) -> str:
    """Lets `--profile profiles/slurm` work outside a checkout."""
    flag, equals, path = word.rpartition("=")
    is_bundled = path.startswith("profiles/") and not Path(path).exists() and (ROOT / path).is_dir()
    return f"{flag}{equals}{ROOT / path}" if is_bundled else word


def _snakemake_error(status: int, log_file: Path) -> InputError | RunError:
    lines = log_file.read_text(errors="replace").strip().splitlines() if log_file.exists() else []
    if status == 2:
        return InputError(lines[-1] if lines else "Snakemake refused its arguments.")
    return RunError("\n".join([f"Snakemake stopped. The end of {log_file}:", *lines[-12:]]))


@contextlib.contextmanager
def _output_to(log_file: Path) -> Iterator[int]:
    """Yields the descriptor that standard error had. Works on descriptors, so that child processes follow."""
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    sys.stdout.flush()
    with log_file.open("a") as file:
        for stream in saved:
            os.dup2(file.fileno(), stream)
    try:
        yield saved[2]
    finally:
        for buffered in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError):
                buffered.flush()
        for stream, descriptor in saved.items():
            os.dup2(descriptor, stream)
            os.close(descriptor)
