"""Puts results where users read them: a run's behind results/latest, a one-table command's in its --out."""

import platform
import shutil
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prevalens.disclosure.checking import CHECKER_PAGE
from prevalens.disclosure.rules import ledger_path, open_ledger
from prevalens.errors import InputError
from prevalens.extract.layouts.layout import load_layout
from prevalens.paths import RESOURCES
from prevalens.report.release import release
from prevalens.results.changes import COMPARED, compare
from prevalens.results.doubts import mark_doubtful
from prevalens.results.schema import FORMAT_VERSION
from prevalens.results.schemas import SCHEMAS, SHARED_SCHEMAS
from prevalens.results.store import Results, open_tables, write_results
from prevalens.running.atomic import draft_of, move_into_place, point, read_json, sole_draft_of
from prevalens.running.checksums import Checksum, checksum, product_digest, versions
from prevalens.running.job import Job
from prevalens.running.lock import own_run
from prevalens.running.written import (
    LISTING,
    files_in,
    listed_and_unchanged,
    replace_files,
    set_aside,
    write_listing,
)
from prevalens.study.disclosure import Disclosure
from prevalens.study.yaml_file import validate

RESULT_NAMES = (
    "draws",
    "shareable",
    "report.html",
    *(f"{name}.parquet" for name in SCHEMAS),
    "manifest.json",
)


def publish(job: Job, results: Results) -> Path:
    """Writes a folder beside the earlier runs, then points results/latest at it in one step."""
    study, run_id = job.snapshot.study, job.snapshot.run_id
    latest, folder = study.folders.results / "latest", study.folders.results / "runs" / run_id
    if latest.resolve() == folder.resolve():
        return folder
    results.manifest = _run_manifest(job)
    mark_doubtful(results, study.accept_doubts)
    if (latest / "manifest.json").exists():
        results.tables["changes"] = compare(open_tables(latest, COMPARED), results, study.refresh.jump)
    ledger_file = ledger_path(study.folders.results, study.disclosure)
    ledger = open_ledger(study.folders.results, study.disclosure)
    with draft_of(folder) as draft, draft_of(ledger_file) as ledger_draft:
        release(results, draft, study.disclosure, study.areas, ledger)
        write_results(results, draft)
        write_listing(draft)
        ledger.write(ledger_draft)
        job.require_inputs_unchanged()
        own_run(study.folders.work)
        shutil.rmtree(folder, ignore_errors=True)
        move_into_place(draft, folder)
        # If we are killed between these two, the next run finds the folder and enters it.
        move_into_place(ledger_draft, ledger_file)
    point(latest, folder)
    _retire_old_runs(folder, study.refresh.keep_runs)
    return folder


def deliver(
    results: Results,
    command: str,
    options: dict[str, object],
    inputs: list[Path],
    out: Path,
    hide_up_to: int | None,
) -> None:
    """Replaces earlier results whole, so that two commands' files never mix. Other files stay."""
    disclosure = validate({"hide_up_to": hide_up_to}, Disclosure, origin="--hide-up-to")
    earlier = _earlier_results(out, inputs)
    checksums = {str(path.absolute()): checksum(path) for path in inputs}
    results.manifest = _manifest(command, checksums) | {"options": options} | results.manifest
    try:
        with sole_draft_of(out / "results") as draft:
            release(results, draft, disclosure, None)
            write_results(results, draft)  # Last, so that a kill is unlikely to leave exact counts hidden.
            if earlier and not (out / LISTING).exists():
                set_aside(out, earlier)
            replace_files(draft, out, earlier, "Move it, or choose another --out.")
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from None


def _manifest(command: str, inputs: Mapping[str, Checksum]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions() | {"python": platform.python_version(), "code": product_digest()},
        "inputs": [{"path": path, "bytes": one.size, "sha256": one.sha256} for path, one in inputs.items()],
    }


def _run_manifest(job: Job) -> dict[str, Any]:
    snapshot, study = job.snapshot, job.snapshot.study
    inputs = {
        path: one for path, one in snapshot.checksums.items() if not Path(path).is_relative_to(RESOURCES)
    }
    period = job.period.model_dump(mode="json")
    settings = study.model_dump(mode="json", by_alias=True)
    return _manifest("run", inputs) | {
        "run": snapshot.run_id,
        "fingerprint": snapshot.fingerprint,
        "seed": study.seed,
        "period": period,
        "study": {name: value for name, value in settings.items() if value is not None} | {"period": period},
        "definitions": read_json(job.folder("tabulate") / "notes.json")
        | {"caution": load_layout(study.extract.layout).caution},
    }


def _retire_old_runs(newest: Path, keep: int) -> None:
    """Only folders that are as published: renaming one, or saving a file in it, keeps it for good."""
    others = sorted(set(newest.parent.iterdir()) - {newest}, reverse=True)
    runs = [run for run in others if run.is_dir() and read_json(run / "manifest.json").get("run") == run.name]
    for run in runs[keep - 1 :]:
        if not run.is_symlink() and listed_and_unchanged(run) >= set(files_in(run)):
            with draft_of(run) as retired:  # Renamed first, so that no reader finds half a run.
                run.rename(retired)


def _earlier_results(out: Path, inputs: list[Path]) -> set[str]:
    present = [name for name in RESULT_NAMES if (out / name).exists()]
    if not present:
        return set()
    ours = set() if read_json(out / "manifest.json").get("command") in {None, "run"} else _our_results(out)
    read = {path.resolve() for path in inputs}
    in_the_way = [name for name in present if name not in ours and not (ours and (out / name).is_dir())]
    if in_the_way := in_the_way or [name for name in sorted(ours) if (out / name).resolve() in read]:
        raise InputError(
            f"{out} holds {in_the_way[0]}, which this command would replace. Choose another --out."
        )
    return ours


def _our_results(folder: Path) -> set[str]:
    """Earlier versions left no listing, so their files are known by name."""
    if (folder / LISTING).exists():
        return listed_and_unchanged(folder)
    patterns = [*RESULT_NAMES, "draws/*.nc", "shareable/figures/*.svg", "shareable/tables.xlsx"]
    patterns += ["shareable/manifest.json"]
    if "earlier_releases" in read_json(folder / "shareable/manifest.json").get("disclosure", {}):
        patterns += [f"shareable/{CHECKER_PAGE}"]  # It came with the ledger.
    for name in (name for name in SHARED_SCHEMAS if (folder / f"shareable/{name}.parquet").exists()):
        patterns += [f"shareable/{name}.parquet", f"shareable/{name}.csv"]
    found = (file for pattern in patterns for file in folder.glob(pattern) if file.is_file())
    return {file.relative_to(folder).as_posix() for file in found}
