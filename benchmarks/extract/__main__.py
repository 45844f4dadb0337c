"""From raw CSV files to the clue table: a first run, refreshes, and several shards.

    python -m benchmarks.extract [--persons 1900000] [--scratch FOLDER]

It runs a tenth of the size, then the whole; pandas runs on the tenth only. Once every delivery is in, each
clue table must equal the simulator's. The data are deleted afterwards.
"""

import argparse
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.docs import show_table
from benchmarks.extract import cities, growth
from benchmarks.extract.cities import GIB, MONTREAL, Run
from benchmarks.timing import Usage

BYTES_A_PERSON = 9000
"""The CSV files, two copies as Parquet, and the cache."""
MORE_ROWS = 40_000_000
PAIRS = 3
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


def first_run(city: Path, persons: int) -> tuple[Usage, Run]:
    """The copy and the run by turns, as a shared machine's speed drifts. Gives the pair of median ratio."""
    cities.simulate(city, persons)
    pairs = []
    for _ in range(PAIRS):
        shutil.rmtree(city / "work", ignore_errors=True)
        pairs.append((cities.copy(city), cities.run(city)))
    return sorted(pairs, key=lambda pair: pair[1].usage.cpu_seconds / pair[0].cpu_seconds)[PAIRS // 2]


def with_pandas(city: Path) -> Usage:
    table = city / "pandas.csv"
    usage = cities.step(
        "pandas", sys.executable, "-m", "benchmarks.extract.with_pandas", city / "extract", table
    )
    cities.require_true_clues(city, table)
    return usage


def three_columns(city: Path, rows: int, without: Usage) -> list[str]:
    """What one more file adds to a run from nothing, and to the copy."""
    file = cities.add_three_columns(city, rows)
    (city / "work").rename(city / "kept")
    alone, run = cities.copy(city, file), cities.run(city).usage
    file.unlink()
    shutil.rmtree(city / "work")
    (city / "kept").rename(city / "work")
    added = Usage(run.seconds - without.seconds, run.cpu_seconds - without.cpu_seconds, run.peak)
    return against_copy(f"{rows:,} more rows of three columns", alone, prevalens=added)


def refreshes(city: Path, first: Run) -> list[str]:
    runs = {"First": first}
    for name, delivery in zip(("First delivery", "Second delivery"), cities.DELIVERIES, strict=True):
        cities.deliver(city, delivery)
        runs[name] = cities.run(city)
    cities.require_true_clues(city)
    cities.add_revisions(city)
    runs["Revisions throughout the last year"] = cities.run(city)
    cities.require_true_clues(city)
    earlier = [0, *(run.rows for run in runs.values())]
    return [
        f"| {name} | {run.rows - rows:,} | {run.usage.cpu_seconds:.1f} "
        f"| {run.usage.cpu_seconds / first.usage.cpu_seconds:.1%} | "
        + " | ".join(f"{run.cpu_seconds(rule):.1f}" for rule in ("ingest", "survey", "find_cases"))
        + " |"
        for (name, run), rows in zip(runs.items(), earlier, strict=False)
    ]


def measure(persons: int, tenth: Path, whole: Path) -> None:
    show = partial(show_table, "evidence/speed.md", whole=persons == MONTREAL)
    copy, small = first_run(tenth, persons // 10)
    more = three_columns(tenth, MORE_ROWS * persons // MONTREAL, small.usage)
    small_whole = growth.with_cohorts(tenth, small)
    for delivery in cities.DELIVERIES:
        cities.deliver(tenth, delivery)
    lines = against_copy(f"{small.rows:,} rows", copy, prevalens=small.usage, pandas=with_pandas(tenth))
    small_split = growth.in_shards(tenth, small)

    copy, large = first_run(whole, persons)
    lines += against_copy(f"{large.rows:,} rows", copy, prevalens=large.usage)
    show("extract", "\n".join([READING, *lines, *more]))
    show("refresh", "\n".join([REFRESHES, *refreshes(whole, large)]))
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
