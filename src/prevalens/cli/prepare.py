"""`prevalens init` and `prevalens check`: the two commands before a first run."""

import argparse
import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from prevalens.cli.commands import Commands
from prevalens.errors import InputError


def register(commands: Commands) -> None:
    init = commands.add_parser("init", help="look at a folder and write a study file for it")
    init.add_argument("folder", type=Path, metavar="DIR", help="where study.yaml is written")
    init.add_argument("--extract", type=Path, metavar="DIR", help="the extract, if it is not in that folder")
    init.set_defaults(handler=_init)

    check = commands.add_parser("check", help="check a study and its files, in seconds")
    check.add_argument("study", type=Path, metavar="STUDY.yaml")
    check.set_defaults(handler=_check)


def _init(arguments: argparse.Namespace) -> None:
    from prevalens.extract.layouts.proposal import write_study

    try:
        for line in write_study(arguments.folder, arguments.extract):
            print(line)
    except OSError as error:
        raise InputError(f"Cannot use {error.filename}: {error.strerror}. Give another folder.") from None
    study = shlex.quote(str(arguments.folder / "study.yaml"))
    print(f"Next: set the period there, then run prevalens check {study}")


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """Gathered, to be said once. An error is preceded by those so far, which may explain it."""
    log, handler = logging.getLogger("prevalens"), BufferingHandler(sys.maxsize)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    found: list[str] = []
    try:
        yield found
    except InputError:
        for line in dict.fromkeys(record.getMessage() for record in handler.buffer):
            print(line)
        raise
    finally:
        log.removeHandler(handler)
    found += [record.getMessage().removeprefix("warning: ") for record in handler.buffer]


def _check(arguments: argparse.Namespace) -> None:
    from prevalens.extract.area_labels import open_area_table
    from prevalens.extract.layouts.sources import list_sources
    from prevalens.prevalence.inputs.area_data import read_covariates
    from prevalens.running.preflight import check_file_systems, check_folders, check_inputs
    from prevalens.running.rehearsal import rehearse
    from prevalens.study import load_study

    study = load_study(arguments.study)
    check_folders(study, arguments.study)
    with _logged_warnings() as logged:
        warnings = check_inputs(study) + check_file_systems(study)
        rehearsal = rehearse(study)
        covariates = read_covariates(
            study.areas, open_area_table(study.areas, study.extract.encoding), study.pooling
        )
    files: dict[str, list[str]] = {}
    for source in list_sources(study):
        for table in source.tables:
            files.setdefault(table, []).append(source.name)
    for table, (first, *others) in sorted(files.items()):
        more = f" and {len(others)} more" if others else ""
        print(f"{table:<{max(map(len, files))}}  {first}{more}")
    if covariates.origin:
        print(f"Covariates from {covariates.origin}: {', '.join(covariates.values) or 'none'}")
    for warning in dict.fromkeys(warnings + logged + rehearsal.warnings):
        print(f"warning: {warning}")
    for doubt in rehearsal.doubts:
        print(f"doubt: {doubt}")
    if not all(doubt.accepted for doubt in rehearsal.doubts):
        verdict = "Estimates that rest on these data would have the status doubtful_data. To run all the same"
    elif rehearsal.is_whole:
        verdict = "Ready to run"
    else:
        verdict = "The extract is large, so only first rows were checked. To read it all"
    print(f"{verdict}: prevalens run {shlex.quote(str(arguments.study))}")
