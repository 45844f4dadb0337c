"""The commands on a study: `init`, `check`, `run`, `demo`, `status` and `plan-review`."""

import argparse
import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from prevalens.errors import InputError

SHOWN_RUNS = 10


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    init = commands.add_parser("init", help="look at a folder and write a study file for it")
    init.add_argument("folder", type=Path, metavar="DIR", help="where study.yaml is written")
    init.add_argument("--extract", type=Path, metavar="DIR", help="the extract, if it is not in that folder")
    init.set_defaults(handler=_init)

    check = commands.add_parser("check", help="check a study and its files, in seconds")
    check.add_argument("study", type=Path, metavar="STUDY.yaml")
    check.set_defaults(handler=_check)

    run = commands.add_parser(
        "run", help="run a study", epilog="Whatever follows -- goes to Snakemake: -- --profile profiles/slurm"
    )
    run.add_argument("study", type=Path, metavar="STUDY.yaml")
    run.add_argument("--cores", type=_positive, metavar="N", help="cores to use (default: all)")
    run.set_defaults(handler=_run)

    demo = commands.add_parser("demo", help="simulate a city with a known truth, and run a study on it")
    demo.add_argument("folder", type=Path, metavar="DIR")
    demo.add_argument("--persons", type=_positive, metavar="N", help="persons in the city")
    demo.add_argument("--areas", type=_positive, metavar="N", help="areas in the city")
    demo.add_argument("--seed", type=int, metavar="N", help="another seed gives another city")
    demo.set_defaults(handler=_demo)

    status = commands.add_parser("status", help="show a study's last runs, and why any failed")
    status.add_argument("study", type=Path, nargs="?", default=Path("study.yaml"), metavar="STUDY.yaml")
    status.set_defaults(handler=_status)

    review = commands.add_parser(
        "plan-review",
        help="choose the charts whose review would narrow the interval most",
        description="Splits a number of charts between the clue patterns, and draws the persons to review.",
    )
    review.add_argument("study", type=Path, metavar="STUDY.yaml")
    review.add_argument("--charts", type=_positive, required=True, metavar="N", help="how many can be read")
    review.add_argument("--cores", type=_positive, metavar="N", help="for counting the clues (default: all)")
    review.set_defaults(handler=_plan_review)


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
        areas = open_area_table(study.areas, study.extract.encoding)
        covariates = read_covariates(study.areas, areas, study.pooling)
    files: dict[str, list[str]] = {}
    for source in list_sources(study):
        for table in source.tables:
            files.setdefault(table, []).append(source.name)
    for table, (first, *others) in sorted(files.items()):
        more = f" and {len(others)} more" if others else ""
        print(f"{table:<{max(map(len, files))}}  {first}{more}")
    if areas is not None:
        print(f"Covariates from {areas.origin}: {', '.join(covariates) or 'none'}")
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


def _run(arguments: argparse.Namespace) -> None:
    from prevalens.running.launch import ask_snakemake, run_study
    from prevalens.running.snakefile import starts_no_job

    if arguments.snakemake and starts_no_job(arguments.snakemake):
        ask_snakemake(arguments.study, arguments.cores, arguments.snakemake)
        return
    run = run_study(arguments.study, arguments.cores, arguments.snakemake)
    if run.attempt.outcome == "published":
        from prevalens.cli.summary import print_results

        print_results(run.latest, run.study_file)
    else:
        print(run.attempt.message)


def _demo(arguments: argparse.Namespace) -> None:
    from prevalens.cli.summary import print_results
    from prevalens.running.demo import write_demo
    from prevalens.running.launch import run_study

    given = vars(arguments)
    city = {name: given[name] for name in ("persons", "areas", "seed") if given[name] is not None}
    print(f"Simulating a city in {arguments.folder}", file=sys.stderr)
    run = run_study(write_demo(arguments.folder, **city))
    if run.attempt.outcome == "waiting":
        print(run.attempt.message)
    else:
        print_results(run.latest, run.study_file)


def _status(arguments: argparse.Namespace) -> None:
    from prevalens.cli.summary import print_attempts
    from prevalens.running.history import attempts
    from prevalens.study import parse_operations
    from prevalens.study.yaml_file import read_yaml

    folders = parse_operations(read_yaml(arguments.study), arguments.study).folders
    latest = folders.results / "latest"
    print(f"{latest} is run {latest.resolve().name}.\n" if latest.exists() else "Nothing is published yet.\n")
    if past := attempts(folders.work)[:SHOWN_RUNS]:
        print_attempts(past)


def _plan_review(arguments: argparse.Namespace) -> None:
    from prevalens.running.launch import build_counts

    run, tabulated, shards = build_counts(arguments.study, arguments.cores)

    from prevalens.cases.persons import read_persons
    from prevalens.cases.review_list import draw_charts, write_list
    from prevalens.cli.summary import print_plan
    from prevalens.inference.seeds import seed_for
    from prevalens.prevalence.inputs.evidence import from_tabulated
    from prevalens.prevalence.review import plan_review
    from prevalens.running.folders import set_mode

    study = run.study
    plan = plan_review(from_tabulated(study, tabulated), arguments.charts)
    persons, seed = read_persons(shards), seed_for(study.seed, "review")
    folder = run.work / "review"
    folder.mkdir(study.folders.work_mode, exist_ok=True)
    path = write_list(
        draw_charts(persons, plan.patterns, study.validation.charts, seed, study.extract.encoding), folder
    )
    set_mode(path, study.folders.work_mode & 0o666)
    print_plan(plan, path)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)
