"""What the command modules share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from prevalens.results.store import Results

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def deliver(results: "Results", arguments: argparse.Namespace, inputs: list[Path]) -> None:
    """Writes a one-table command's results to `--out`."""
    from prevalens.results.store import write_results

    results.manifest |= {"format_version": 1}
    write_results(results, arguments.out)
