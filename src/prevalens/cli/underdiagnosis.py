"""`prevalens underdiagnosis`, `screening` and `trend`: the three analyses on a ready table."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prevalens.cli.commands import Commands, add_command, add_shared_flags, deliver

if TYPE_CHECKING:
    from prevalens.results.store import Results
    from prevalens.study.section import Section


def register(commands: Commands) -> None:
    exposure = add_command(commands, "underdiagnosis", "odds ratios for a condition that the records miss")
    _cohort_flags(exposure, "the column of the outcome, 0 or 1")
    exposure.add_argument("--recorded", required=True, metavar="COL", help="whether it is on record, 0 or 1")
    exposure.add_argument("--exposure-covariates", type=_items, metavar="A,B", help="of truly having it")
    exposure.set_defaults(handler=_underdiagnosis)

    screening = add_command(commands, "screening", "prevalence and risk factors when only some are tested")
    _cohort_flags(screening, "the column of the test's result, 0 or 1; empty if not tested")
    screening.add_argument(
        "--tested-covariates", type=_items, metavar="A,B", help="of being tested (default: --covariates)"
    )
    screening.add_argument(
        "--lambdas",
        type=_items,
        metavar="0,1,2",
        help="log odds ratios of being tested, cases against others (default: -4 to 4 by halves)",
    )
    screening.set_defaults(handler=_screening)
    # Or argparse would take the value of `--lambdas -1,0,1` for a flag.
    screening._negative_number_matcher = re.compile(r"^-\.?\d")

    trend = add_command(commands, "trend", "bounds on true prevalence and its change")
    trend.add_argument(
        "table", type=Path, metavar="SERIES.csv", help="period, positives, n; or period, positive, weight"
    )
    trend.add_argument(
        "--case", dest="cases", type=_items, metavar="I", help="one or more of I,II,III,IV,V (default: all)"
    )
    trend.add_argument("--max-false-negative", metavar="SHARE", help="the most that the record can miss")
    trend.add_argument(
        "--contrast",
        dest="contrasts",
        action="append",
        metavar="TEXT",
        help="averages to compare, as '2006..2009 vs 2002..2005'; can be repeated",
    )
    trend.set_defaults(handler=_trend)

    for name, command in (("underdiagnosis", exposure), ("screening", screening), ("trend", trend)):
        command.add_argument(
            "--options", type=Path, metavar="FILE.yaml", help=f"more keys of a study's `{name}` section"
        )
        add_shared_flags(command)


def _cohort_flags(command: argparse.ArgumentParser, outcome: str) -> None:
    command.add_argument("table", type=Path, metavar="COHORT.csv", help="one row a person, or see --count")
    command.add_argument("--outcome", required=True, metavar="COL", help=outcome)
    command.add_argument("--covariates", type=_items, metavar="A,B", help="numbers, yes or no, or categories")
    command.add_argument("--count", metavar="COL", help="the number of persons that each row stands for")
    command.add_argument("--area", metavar="COL", help="also give results by this column")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _underdiagnosis(arguments: argparse.Namespace) -> None:
    from prevalens.study.underdiagnosis import ExposureModel

    options = _options(arguments, ExposureModel) | {key: vars(arguments)[key] for key in ("count", "area")}
    from prevalens.underdiagnosis.exposure.region import underdiagnosis

    results = underdiagnosis(arguments.table, arguments.outcome, arguments.recorded, **options)
    _finish(results, arguments, "associations")


def _screening(arguments: argparse.Namespace) -> None:
    from prevalens.study.underdiagnosis import SelectionModel

    options = _options(arguments, SelectionModel) | {key: vars(arguments)[key] for key in ("count", "area")}
    from prevalens.underdiagnosis.screening.selection import screening

    _finish(screening(arguments.table, arguments.outcome, **options), arguments, "screening")


def _trend(arguments: argparse.Namespace) -> None:
    from prevalens.study.underdiagnosis import Trend
    from prevalens.underdiagnosis.trend.bounds import trend

    _finish(trend(arguments.table, **_options(arguments, Trend)), arguments, "trend_prevalence")


def _options(arguments: argparse.Namespace, section: type["Section"]) -> dict[str, Any]:
    """A flag overrides the same key in the options file."""
    from prevalens.study.yaml_file import load_yaml

    filed = load_yaml(arguments.options, section).model_dump(exclude_unset=True) if arguments.options else {}
    flags = {key: value for key in section.model_fields if (value := vars(arguments).get(key)) is not None}
    return filed | flags | {"seed": arguments.seed, "encoding": arguments.encoding}


def _finish(results: "Results", arguments: argparse.Namespace, main_table: str) -> None:
    from prevalens.underdiagnosis.summary import summary

    deliver(results, arguments, [arguments.table, arguments.options], summary(results, main_table))
