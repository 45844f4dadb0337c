"""From raw CSV files to the clue table: a first run, refreshes, and several shards.

    python -m benchmarks.extract [--persons 1900000] [--scratch FOLDER]

It runs a tenth of the size, then the whole; pandas runs on the tenth only. Once every delivery is in, each
clue table must equal the simulator's. The data are deleted afterwards.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TypeVar

from benchmarks.docs import show_table
from benchmarks.extract import cities, growth
from benchmarks.extract.cities import GIB, MONTREAL, Run
from benchmarks.timing import Usage

BYTES_A_PERSON = 9000
"""The CSV files, two copies as Parquet, and the cache."""
MORE_ROWS = 40_000_000
PAIRS = 3
MORE_PAIRS = 4
"""For the whole city, with no refreshes after them."""
RUNS = "First", "Claims and dispensings", "Those, persons and enrolment", "Revisions throughout the last year"
Measured = TypeVar("Measured")
READING = """\
| Extract | Program | Seconds | CPU seconds | Time, copy = 1 | CPU, copy = 1 | Largest process, GiB |
|---|---|---:|---:|---:|---:|---:|"""
REFRESHES = """\
| Run | New rows | CPU seconds | Share of the first run's | `ingest` | `survey` | `find_cases` |
|---|---:|---:|---:|---:|---:|---:|"""


def against_copy(extract: str, copy: Usage, **programs: Usage) -> list[str]:
    return [
        f"| {extract} | {name} | {usage.seconds:.1f} | {usage.cpu_seconds:.1f} "
        f"| {usage.seconds / copy.seconds:.2f} | {usage.cpu_seconds / copy.cpu_seconds:.2f} "
        f"| {usage.peak / GIB:.2f} |"
        for name, usage in {"DuckDB copy": copy, **programs}.items()
    ]


def first_run(city: Path) -> tuple[Usage, Run]:
    """The copy, and then a run from nothing."""
    cities.withdraw_deliveries(city)
    shutil.rmtree(city / "work", ignore_errors=True)
    return cities.copy(city), cities.run(city)


def typical(
    pairs: list[tuple[Usage, Measured]], usage: Callable[[Measured], Usage]
) -> tuple[Usage, Measured]:
    """The pair with the median CPU ratio. Each is timed back to back, as a shared machine's speed drifts."""
    return sorted(pairs, key=lambda pair: usage(pair[1]).cpu_seconds / pair[0].cpu_seconds)[len(pairs) // 2]


def with_pandas(city: Path) -> Usage:
    table = city / "pandas.csv"
    usage = cities.step(
        "pandas", sys.executable, "-m", "benchmarks.extract.with_pandas", city / "extract", table
    )
    cities.require_true_clues(city, table)
    return usage


def three_columns(city: Path, rows: int) -> list[str]:
    """What one more file adds to a run from nothing, and to the copy."""
    file, aside, pairs = cities.add_three_columns(city, rows), city / "aside.csv", []
    for _ in range(PAIRS):
        shutil.rmtree(city / "work", ignore_errors=True)
        alone, run = cities.copy(city, file), cities.run(city).usage
        file.rename(aside)
        shutil.rmtree(city / "work")
        without = cities.run(city).usage
        aside.rename(file)
        added = Usage(run.seconds - without.seconds, run.cpu_seconds - without.cpu_seconds, run.peak)
        pairs.append((alone, added))
    file.unlink()
    alone, added = typical(pairs, lambda usage: usage)
    return against_copy(f"{rows:,} more rows of three columns", alone, prevalens=added)


def refreshes(city: Path) -> list[Run]:
    runs = []
    for delivery in cities.DELIVERIES:
        cities.deliver(city, delivery)
        runs.append(cities.run(city))
    cities.require_true_clues(city)
    cities.add_revisions(city)
    runs.append(cities.run(city))
    cities.require_true_clues(city)
    return runs


def against_first(series: list[list[Run]]) -> Iterator[str]:
    """Each series is a first run and its refreshes."""
    for number, name in enumerate(RUNS):
        first, run = typical([(runs[0].usage, runs[number]) for runs in series], attrgetter("usage"))
        rows = run.rows - (series[0][number - 1].rows if number else 0)
        shares = sorted(runs[number].usage.cpu_seconds / runs[0].usage.cpu_seconds for runs in series)
        spread = f" ({shares[0]:.1%}–{shares[-1]:.1%})" if number else ""
        rules = " | ".join(f"{run.cpu_seconds(rule):.1f}" for rule in ("ingest", "survey", "find_cases"))
        cost = run.usage.cpu_seconds
        yield f"| {name} | {rows:,} | {cost:.1f} | {cost / first.cpu_seconds:.1%}{spread} | {rules} |"


def measure(persons: int, tenth: Path, whole: Path) -> None:
    show = partial(show_table, "evidence/speed.md", whole=persons == MONTREAL)
    cities.simulate(tenth, persons // 10)
    copy, small = typical([first_run(tenth) for _ in range(PAIRS)], attrgetter("usage"))
    more = three_columns(tenth, MORE_ROWS * persons // MONTREAL)
    small_whole = growth.with_cohorts(tenth, small)
    for delivery in cities.DELIVERIES:
        cities.deliver(tenth, delivery)
    lines = against_copy(f"{small.rows:,} rows", copy, prevalens=small.usage, pandas=with_pandas(tenth))
    small_split = growth.in_shards(tenth, small)

    cities.simulate(whole, persons)
    cities.add_register_rows(whole, list(cities.DELIVERIES)[-1])
    pairs = [first_run(whole) for _ in range(MORE_PAIRS)]
    rounds = [(first_run(whole), refreshes(whole)) for _ in range(PAIRS)]
    pairs += [pair for pair, _ in rounds]
    copy, large = typical(pairs, attrgetter("usage"))
    ratios = sorted(run.usage.cpu_seconds / copy.cpu_seconds for copy, run in pairs)
    spread = f"\nThe whole city's {len(pairs)} CPU ratios ran from {ratios[0]:.2f} to {ratios[-1]:.2f}."
    lines += against_copy(f"{large.rows:,} rows", copy, prevalens=large.usage)
    show("extract", "\n".join([READING, *lines, *more, spread]))
    series = [[first, *later] for (_, first), later in rounds]
    show("refresh", "\n".join([REFRESHES, *against_first(series)]))
    large_whole = growth.with_cohorts(whole, large)
    show("growth", growth.as_markdown(small_whole, small_split, large_whole, growth.in_shards(whole, large)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--persons", type=int, default=MONTREAL, help="any other size only prints")
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir()), help="where the data go")
    arguments = parser.parse_args()
    needed, free = arguments.persons * BYTES_A_PERSON, shutil.disk_usage(arguments.scratch).free
    if free < needed:
        sys.exit(
            f"{arguments.scratch} has {free / GIB:.1f} GiB free and this needs {needed / GIB:.1f}. "
            "Give another --scratch or fewer --persons."
        )
    with tempfile.TemporaryDirectory(dir=arguments.scratch.absolute(), prefix="prevalens-benchmark-") as name:
        measure(arguments.persons, Path(name, "tenth"), Path(name, "whole"))


if __name__ == "__main__":
    main()
