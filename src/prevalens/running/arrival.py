"""Whether a delivery is still arriving."""

import time
from pathlib import Path

from prevalens.running.fingerprints import files_named_in
from prevalens.study import Study


def reason_to_wait(study: Study) -> str | None:
    """The whole run waits: leaving out one late file would publish too few cases."""
    refresh = study.refresh
    if not (refresh.ready_marker or refresh.settle_minutes):
        return None
    delivered = _last_changes(_extract_files(study))
    if refresh.ready_marker:
        marker = study.extract.path / refresh.ready_marker
        if not marker.exists():
            return f"the marker {marker.name} is not in the extract folder yet"
        marked = marker.stat().st_ctime
        if later := [file.name for file, changed in delivered.items() if changed > marked]:
            return (
                f"{later[0]} changed after the marker {marker.name}; write the marker again when it is whole"
            )
    side_files = _last_changes(list(files_named_in([study.drugs, study.validation, study.areas])))
    for file, changed in (delivered | side_files).items():
        if refresh.settle_minutes and time.time() - changed < refresh.settle_minutes * 60:
            return f"{file.name} changed within the last {refresh.settle_minutes:g} minutes"
    return None


def _extract_files(study: Study) -> list[Path]:
    """Partial downloads included. A study kept among them, and what it writes, are no part of a delivery."""
    return [
        path
        for path in study.extract.path.rglob("*")
        if path.suffix not in {".yaml", ".yml", ".log"}
        and not {study.folders.work, study.folders.results} & set(path.parents)
    ]


def _last_changes(paths: list[Path]) -> dict[Path, float]:
    # ctime, because `cp -p`, rsync and unzip all set mtime to the past.
    return {path: path.stat().st_ctime for path in sorted(paths) if path.is_file()}
