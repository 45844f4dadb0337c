"""What is checked before any job starts: the folders, the inputs, and whether a delivery is whole."""

import time
from pathlib import Path

from prevalens.errors import InputError
from prevalens.running.folders import probe, space_warnings
from prevalens.running.snapshot import files_named_in, shards_of, text_megabytes
from prevalens.running.written import in_the_way
from prevalens.study import Study


def check_folders(study: Study, study_file: Path) -> None:
    work, results = study.folders.work.resolve(), study.folders.results.resolve()
    extract, home = study.extract.path.resolve(), study_file.parent.resolve()
    if work.is_relative_to(results) or results.is_relative_to(work):
        raise InputError(
            "folders.work holds person-level data and folders.results must not. Keep them apart."
        )
    for key, folder in (("work", work), ("results", results)):
        if home.is_relative_to(folder) or extract.is_relative_to(folder):
            raise InputError(
                f"folders.{key} ({folder}) holds the study or the extract. Give it its own folder."
            )
        # Whoever saves the study file among the extract's files has chosen that folder to work in.
        if folder.is_relative_to(extract) and not home.is_relative_to(extract):
            raise InputError(f"folders.{key} is inside the extract, which is never written to. Move it.")
    latest = results / "latest"
    if latest.exists() and not latest.is_symlink():
        raise InputError(f"{latest} must be a link into runs/, but is a copy. Move it away and run again.")
    if latest.is_symlink() and (results / latest.readlink()).parent.resolve() != (results / "runs").resolve():
        raise in_the_way(
            latest, "It is a link to something other than a run. Move it, or set folders.results."
        )


def check_file_systems(study: Study) -> list[str]:
    """For `prevalens check`. Raises InputError, or returns warnings."""
    from prevalens.extract.layouts.sources import list_sources

    extract_mb = sum(text_megabytes(path) for path in {source.path for source in list_sources(study)})
    return [*probe(study.folders), *space_warnings(study.folders, extract_mb, shards_of(study, extract_mb))]


def check_inputs(study: Study) -> list[str]:
    """Raises InputError, or returns warnings."""
    from prevalens.cases.charts import check_charts
    from prevalens.cases.cohorts.definitions import check_cohorts
    from prevalens.cases.definitions.condition import load_condition
    from prevalens.extract.truth import read_truth
    from prevalens.extract.validation.check import check_extract
    from prevalens.prevalence.inputs.area_data import check_side_files
    from prevalens.prevalence.inputs.evidence import check_clue_names

    check_clue_names(tuple(load_condition(study.condition).clues), study.priors, study.models)
    warnings = check_extract(study) + check_charts(study)
    check_cohorts(study)
    check_side_files(study)
    read_truth(study)
    return warnings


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
