"""The `prevalens` command. The library is imported only once a command runs, to keep `--help` quick."""

import argparse
import sys
from collections.abc import Sequence

from prevalens.cli import fit, missed, prepare, review, run
from prevalens.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="prevalens", description="True disease prevalence by neighbourhood, from health claims."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (prepare, run, review, fit, missed):
        module.register(commands)
    arguments = parser.parse_args(argv)
    try:
        arguments.handler(arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
