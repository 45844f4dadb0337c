"""What a finished run, the list of past runs and a plan of review look like on a terminal."""

import shlex
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from rich.console import Console
from rich.table import Table

from prevalens.results.doubts import doubts_in
from prevalens.results.store import Results, open_tables
from prevalens.results.summary import headline_and_caveat, headline_row, percent
from prevalens.running.history import Attempt

if TYPE_CHECKING:
    from prevalens.prevalence.review import Plan

_SHOWN = {True: "yes", False: "no", None: "unknown"}


def print_results(latest: Path, study_file: Path) -> None:
    results = open_tables(latest)
    _print_data_quality(results)
    _print_estimates(results)
    print_conclusion(results, latest, study_file)


def _print_estimates(results: Results) -> None:
    region = results["prevalence"].filter(pl.col("area").is_null())
    truth = results.tables.get("truth", pl.DataFrame({"area": [], "prevalence": []}))
    true_rates = [percent(rate) for rate in truth.filter(pl.col("area").is_null())["prevalence"]]
    table = _table("Method", "Prevalence", "95% interval", *["Truth" for _ in true_rates], "Status")
    for row in region.iter_rows(named=True):
        interval = "" if row["lower"] is None else f"{percent(row['lower'])} to {percent(row['upper'])}"
        status = row["status"] + (" (headline)" if row["headline"] else "")
        cells = (row["method"], percent(row["median"]), interval, *true_rates, status)
        table.add_row(*cells, style="bold" if row["headline"] else None)
    Console(highlight=False).print("", table, "")


def print_conclusion(results: Results, latest: Path, study_file: Path) -> None:
    print(f"Results: {latest}\nReport:  {latest / 'report.html'}\n")
    # A log gets each on one line, to be searched for.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for label, text in (headline_and_caveat(results.tables) | {"Next": _next(results, study_file)}).items():
        print(
            textwrap.fill(
                f"{label + ':':<10}{text}", width, subsequent_indent=" " * 10, break_on_hyphens=False
            )
        )


def _next(results: Results, study_file: Path) -> str:
    headline = headline_row(results.tables)
    if doubts := [doubt.name for doubt in doubts_in(results.manifest) if not doubt.accepted]:
        return f"Mend the data, or accept the doubt, as told above ({', '.join(doubts)}). Then run again."
    if headline is None:
        return "See who was counted, and why others were not, in the report."
    if headline["status"] in {"contradicted", "not_converged"}:
        return "Read the checks of the models in the report before you use any estimate."
    if headline["basis"] != "charts" or headline["status"] != "ok":
        command = f"prevalens plan-review {shlex.quote(str(study_file))} --charts 300"
        return f"Read the report. Charts would put this on firmer ground; to choose them: {command}"
    return "Read the report, then give it and shareable/ to your output checker. The rest holds exact counts."


def _print_data_quality(results: Results) -> None:
    quality, collapsed = results["quality"], results["volume"].filter("collapsed")
    read = quality.filter(outcome="read")["rows"].sum()
    aside = quality.filter(outcome="set_aside")
    line = f"Read {read:,} rows, and set aside {aside['rows'].sum():,}"
    if unreadable := aside.filter("bad")["rows"].sum():
        line += f"; {unreadable:,} of those could not be read, and are in the work folder's bad_rows.csv"
    print(f"\n{line}.")
    for table, months in collapsed.group_by("table", maintain_order=True).agg("month").rows():
        print(
            f"warning: {table} is at under half its volume in {len(months)} months from {min(months):%Y-%m}."
        )
    for doubt in doubts_in(results.manifest):
        print(f"doubt: {doubt}")


def print_attempts(attempts: list[Attempt]) -> None:
    table = _table("Started (UTC)", "Took", "Outcome", "Run")
    for attempt in attempts:
        took = "" if attempt.seconds is None else f"{attempt.seconds:.0f} s"
        table.add_row(f"{attempt.started:%Y-%m-%d %H:%M:%S}", took, attempt.outcome, attempt.run_id)
    Console(highlight=False).print(table)
    for attempt in attempts:
        still_waiting = attempt.outcome == "waiting" and attempt is attempts[0]
        if still_waiting or attempt.outcome in {"failed", "killed"}:
            print(f"\n{attempt.run_id} ({attempt.outcome}): {attempt.message}")


def _table(*headers: str) -> Table:
    return Table(*headers, box=None, pad_edge=False, header_style="underline")


def print_plan(plan: "Plan", path: Path) -> None:
    table = Table(*plan.patterns.columns[:-3], box=None, pad_edge=False)
    for title in ("persons", "read", "to read"):
        table.add_column(title, justify="right")
    for row in plan.patterns.iter_rows():
        table.add_row(*(_SHOWN[value] for value in row[:-3]), *(f"{number:,}" for number in row[-3:]))
    Console(markup=False, highlight=False).print(table)
    print(
        f"\nExpect the region's 95% interval to be about {plan.width:.0%} as wide as its estimate "
        f"({plan.width_if_equal:.0%} with an equal split).\n"
        f"The persons are in {path}, after any charts already read.\n"
        "Copy it out of the work folder, fill in `case` (0 or 1), and name the copy as validation.charts."
    )
