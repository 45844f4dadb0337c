"""Makes the work and results folders, in places where they can do no harm."""

from pathlib import Path

from prevalens.errors import InputError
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


def make_folders(study: Study) -> None:
    folders = study.folders
    mode = 0o700 if folders.work_access == "owner" else 0o2770
    try:
        folders.work.mkdir(mode, parents=True, exist_ok=True)
        if folders.work.stat().st_mode & 0o777 != mode & 0o777:
            folders.work.chmod(mode)
        (folders.results / "runs").mkdir(parents=True, exist_ok=True)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"Cannot write to {error.filename}: {error.strerror}. Set `folders` in the study."
        ) from None
