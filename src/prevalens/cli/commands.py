"""What the command modules share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from prevalens.results.store import Results

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="for the results and report")
    parser.add_argument(
        "--hide-up-to",
        type=int,
        metavar="N",
        help="the largest count that the report and shareable/ hide (default: 10; 0 for public data)",
    )


def deliver(results: "Results", arguments: argparse.Namespace, inputs: list[Path]) -> None:
    """Writes a one-table command's results to `--out`."""
    from prevalens.running import deliver

    given = {
        name: value for name, value in vars(arguments).items() if name not in {"handler", "command", "out"}
    }
    options = {name: str(value) if isinstance(value, Path) else value for name, value in given.items()}
    deliver.deliver(results, arguments.command, options, inputs, arguments.out, arguments.hide_up_to)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)
