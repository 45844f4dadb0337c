"""The commands on a ready table: `fit`, `underdiagnosis`, `screening` and `trend`."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import prevalens
from prevalens.prevalence.methods import FROM_COUNTS

if TYPE_CHECKING:
    from prevalens.results.store import Results

_SIDE_FILES = ("validation", "priors", "areas", "boundaries", "neighbours")
_SETTINGS = ("seed", "encoding", "clue", "interval", "dependence", "device")
_POOLING = ("key", "spatial", "strata", "accuracy", "sensitivity_spread")

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def register_fit(commands: Commands) -> None:
    parser = _add_command(commands, "fit", "estimate prevalence from a ready table of counts")
    add = parser.add_argument
    add(
        "counts",
        type=Path,
        metavar="COUNTS",
        help="n, an optional area, and a column of 0 and 1 for each clue",
    )
    add("--method", required=True, choices=FROM_COUNTS, metavar="METHOD", help=", ".join(FROM_COUNTS))
    _add_shared_flags(parser)
    add(
        "--validation",
        type=Path,
        metavar="FILE",
        help="charts read: design, area if known, the clues, case and n",
    )
    add("--priors", type=Path, metavar="FILE", help="YAML: what is known of prevalence and accuracy")
    add("--clue", metavar="NAME", help="the clue of the one-clue methods (default: the first)")
    add(
        "--interval",
        choices=("wilson", "clopper_pearson", "blaker"),
        default="wilson",
        help="the binomial interval of crude and rogan_gladen (default: wilson)",
    )
    add(
        "--dependence",
        choices=("none", "covariance", "random_effect"),
        default="none",
        help="how the latent class methods let clues go together (default: none)",
    )
    add(
        "--pair",
        nargs=2,
        action="append",
        default=[],
        metavar="CLUE",
        help="two clues that covary; may be repeated (default: all pairs)",
    )
    add(
        "--allow-worse-than-chance",
        action="store_true",
        help="lift the rule that sensitivity + specificity > 1, to reproduce a published analysis",
    )
    add("--device", choices=("cpu", "gpu"), default="cpu", help="where to sample (default: cpu)")
    add = parser.add_argument_group("for hierarchical and calibrated").add_argument
    add("--areas", type=Path, metavar="FILE", help="one row an area: area and any covariates")
    add(
        "--covariates",
        metavar="A,B",
        help="the columns of --areas to use (default: those of numbers, or yes and no)",
    )
    add("--spatial", action="store_true", help="add a BYM2 effect; needs --boundaries or --neighbours")
    add("--boundaries", type=Path, metavar="FILE", help="GeoJSON, with one feature an area")
    add("--key", metavar="NAME", help="the property of --boundaries that names an area (default: area)")
    add("--neighbours", type=Path, metavar="FILE", help="pairs of adjacent areas: area and neighbour")
    add("--strata", action="store_true", help="fit by the columns age_group and sex, and standardise")
    add(
        "--accuracy",
        choices=("shared", "partly_pooled"),
        default="shared",
        help="hierarchical: whether the areas share one sensitivity and specificity (default: shared)",
    )
    add(
        "--sensitivity-spread",
        type=float,
        default=0,
        metavar="SD",
        help="calibrated: the least spread of sensitivity between areas; the rest is learned (default: 0)",
    )
    parser.set_defaults(handler=_fit)


def _fit(arguments: argparse.Namespace) -> None:
    from prevalens.prevalence.summary import summary
    from prevalens.prevalence.table import fit

    names = arguments.covariates
    results = fit(
        arguments.counts,
        arguments.method,
        pairs=arguments.pair,
        better_than_chance=not arguments.allow_worse_than_chance,
        covariates=None if names is None else _items(names),
        **{name: getattr(arguments, name) for name in (*_SIDE_FILES, *_SETTINGS, *_POOLING)},
    )
    inputs = [getattr(arguments, name) for name in ("counts", *_SIDE_FILES)]
    said = summary(results["prevalence"], results.manifest["clue"])
    if "prevalence_ratios" in results.tables:
        said += "\n\nCovariates: " + ", ".join(dict.fromkeys(results["prevalence_ratios"]["term"]))
    _deliver(results, arguments, inputs, said)


def register_analyses(commands: Commands) -> None:
    exposure = _add_command(commands, "underdiagnosis", "odds ratios for a condition that the records miss")
    _cohort_flags(exposure, "the column of the outcome, 0 or 1")
    exposure.add_argument("--recorded", required=True, metavar="COL", help="whether it is on record, 0 or 1")
    exposure.add_argument("--exposure-covariates", type=_items, metavar="A,B", help="of truly having it")

    screening = _add_command(commands, "screening", "prevalence and risk factors when only some are tested")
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
    # Or argparse would take the value of `--lambdas -1,0,1` for a flag.
    screening._negative_number_matcher = re.compile(r"^-\.?\d")

    trend = _add_command(commands, "trend", "bounds on true prevalence and its change")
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

    for name, command in (("underdiagnosis", exposure), ("screening", screening), ("trend", trend)):
        command.add_argument(
            "--options", type=Path, metavar="FILE.yaml", help=f"more keys of a study's `{name}` section"
        )
        _add_shared_flags(command)
        command.set_defaults(handler=_analyse)


def _cohort_flags(command: argparse.ArgumentParser, outcome: str) -> None:
    command.add_argument("table", type=Path, metavar="COHORT.csv", help="one row a person, or see --count")
    command.add_argument("--outcome", required=True, metavar="COL", help=outcome)
    command.add_argument("--covariates", type=_items, metavar="A,B", help="numbers, yes or no, or categories")
    command.add_argument("--count", metavar="COL", help="the number of persons that each row stands for")
    command.add_argument("--area", metavar="COL", help="also give results by this column")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _analyse(arguments: argparse.Namespace) -> None:
    """Calls the function of the command's name. A flag overrides the same key in the options file."""
    from prevalens.study.section import Section
    from prevalens.study.underdiagnosis import ExposureModel, SelectionModel, Trend
    from prevalens.study.yaml_file import load_yaml
    from prevalens.underdiagnosis.summary import summary

    analyses: dict[str, tuple[type[Section], str]] = {
        "underdiagnosis": (ExposureModel, "associations"),
        "screening": (SelectionModel, "screening"),
        "trend": (Trend, "trend_prevalence"),
    }
    section, main_table = analyses[arguments.command]
    filed = load_yaml(arguments.options, section).model_dump(exclude_unset=True) if arguments.options else {}
    keys = (*section.model_fields, "outcome", "recorded", "count", "area", "seed", "encoding")
    flags = {key: value for key in keys if (value := vars(arguments).get(key)) is not None}
    results = getattr(prevalens, arguments.command)(arguments.table, **filed | flags)
    _deliver(results, arguments, [arguments.table, arguments.options], summary(results, main_table))


def _add_command(commands: Commands, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")


def _add_shared_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="for the results and report")
    parser.add_argument(
        "--hide-up-to",
        type=int,
        metavar="N",
        help="the largest count that the report and shareable/ hide (default: 10; 0 for public data)",
    )
    parser.add_argument("--encoding", metavar="NAME", help="of files that are not Unicode, such as cp1250")
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="the same seed gives the same results (default: 1)"
    )


def _deliver(
    results: "Results", arguments: argparse.Namespace, inputs: list[Path | None], summary: str
) -> None:
    """Writes a one-table command's results to `--out`, then prints their summary."""
    from prevalens.running import publish

    options = {
        name: str(value) if isinstance(value, Path) else value
        for name, value in vars(arguments).items()
        if name not in {"handler", "command", "out"}
    }
    files = [path for path in inputs if path]
    publish.deliver(results, arguments.command, options, files, arguments.out, arguments.hide_up_to)
    print(f"{summary}\n\nThe tables and the report are in {arguments.out}")
