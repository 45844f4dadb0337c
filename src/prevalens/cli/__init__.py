"""The `prevalens` command. The library is imported only once a command runs, to keep `--help` quick."""

import argparse
import logging
import sys
from collections.abc import Sequence

from prevalens import countdown
from prevalens.cli import studies, tables
from prevalens.errors import InputError, RunError
from prevalens.limits import collect_garbage_rarely, fit_address_space
from prevalens.running.signals import StopSignals


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    collect_garbage_rarely()
    fit_address_space()
    _show_progress()
    signals = StopSignals()
    try:
        arguments.handler(arguments)
    except BaseException as error:
        if signals.received or isinstance(error, KeyboardInterrupt):
            print(signals.message, file=sys.stderr)
            return 1
        if not isinstance(error, InputError | RunError | OSError):
            raise
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        signals.restore()
    return 0


def _show_progress() -> None:
    """Of a fit made in this process. A run shows that of its jobs."""
    if sys.stderr.isatty() and not countdown.log.handlers:
        countdown.log.addHandler(logging.StreamHandler())
        countdown.log.setLevel(logging.INFO)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="prevalens", description="True disease prevalence by neighbourhood, from health claims."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    for register in (studies.register, tables.register_fit, tables.register_analyses):
        register(commands)
    if words[:1] != ["run"]:
        return parser.parse_args(words)
    split = words.index("--") if "--" in words else len(words)
    return parser.parse_args(words[:split], argparse.Namespace(snakemake=words[split + 1 :]))
