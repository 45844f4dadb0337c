"""Runs the bundled Snakefile in this process, and keeps Snakemake's own chatter in a log."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from prevalens.errors import InputError, RunError
from prevalens.limits import usable_cores
from prevalens.paths import ROOT, SNAKEFILE
from prevalens.running.failures import failure_of
from prevalens.running.folders import make_work_folder
from prevalens.running.preflight import check_folders
from prevalens.running.progress import showing_progress
from prevalens.running.run import Run
from prevalens.running.snakefile import BEGUN, PREVIEW
from prevalens.running.snapshot import WHOLE
from prevalens.study import load_study
from prevalens.study.operations import Folders


def run_study(study_file: Path, cores: int | None = None, snakemake_args: Sequence[str] = ()) -> Run:
    run = Run(study_file)
    run.begin()
    if run.attempt.outcome != "waiting":
        with run.recording_failure():
            _build(run, cores, snakemake_args)
            run.succeed()
    return run


def build_counts(study_file: Path, cores: int | None = None) -> tuple[Run, Path, list[Path]]:
    """Runs as far as `tabulate`. Returns its folder, and those of the shards of persons."""
    run = Run(study_file)
    run.begin()
    if run.attempt.outcome == "waiting":
        raise RunError(run.attempt.message)
    shards = [Path("steps", "find_cases", shard) for shard in run.snapshot.parts("find_cases")]
    with run.recording_failure():
        _build(run, cores, ["tabulate", *(str(shard / "persons.parquet") for shard in shards)])
        run.end("plan-review", "The clues were counted for a chart review. Nothing was published.")
    return run, run.work / "steps" / "tabulate" / WHOLE, [run.work / shard for shard in shards]


def ask_snakemake(study_file: Path, cores: int | None, snakemake_args: Sequence[str]) -> None:
    """A dry run, a summary or a graph. It is no run, so nothing is locked or recorded."""
    study = load_study(study_file)
    check_folders(study, study_file.absolute())
    make_work_folder(study.folders)
    config = f"{PREVIEW}={json.dumps(str(study_file.absolute()), ensure_ascii=False)}"
    if status := _snakemake(_arguments(study.folders, config, cores, snakemake_args)):
        raise (InputError if status == 2 else RunError)("Snakemake stopped; its reason is above.")


def _build(run: Run, cores: int | None, extra: Sequence[str]) -> None:
    if extra or not run.is_published():
        log_file = run.snapshot.run_folder / "snakemake.log"
        with contextlib.ExitStack() as stack:
            if "--verbose" not in extra:
                terminal = stack.enter_context(_output_to(log_file))
                stack.enter_context(showing_progress(run.snapshot, terminal, run.warnings))
            status = _snakemake(_arguments(run.folders, f"{BEGUN}={run.id}", cores, extra))
        if status:
            raise failure_of(run.snapshot) or _snakemake_error(status, log_file)


def _arguments(folders: Folders, config: str, cores: int | None, extra: Sequence[str]) -> list[str]:
    arguments = ["--snakefile", SNAKEFILE, "--directory", str(folders.work), "--config", config, "--no-hooks"]
    arguments += ["--workflow-profile", str(ROOT / "profiles" / "default")]
    if cores or not any(word.startswith("--profile") for word in extra):
        arguments += ["--cores", str(cores or usable_cores())]
    return [*arguments, "--nocolor", *(_as_target(_bundled_profile(word), folders) for word in extra)]


def _as_target(word: str, folders: Folders) -> str:
    """The user writes a file's path from where they are, and Snakemake reads it from the work folder."""
    path = Path(os.path.normpath(Path(word).absolute()))
    for folder, within in ((folders.results, "latest"), (folders.work, "steps")):
        if path.is_relative_to(top := Path(os.path.normpath(folder / within))):
            return os.path.relpath(folder.resolve() / within / path.relative_to(top), folders.work.resolve())
    return word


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
