"""Checks the finished tables once more, apart from the rules, and writes the page for the output checker."""

import polars as pl

from prevalens.disclosure.ledger import ESTIMATE, Ledger, count_columns
from prevalens.disclosure.rounding import HIDDEN, ROUNDED
from prevalens.results.store import Results

CHECKER_PAGE = "output-checking.md"

_PAGE = """\
# For the output checker

This folder and `report.html` beside it are the whole request. The report is made from these tables alone.

## The rule

{rule}

{series}

## What was hidden

Rows of each table, by its columns `disclosure` and `held_since`. A row is hidden if any number in it is.

| Table | Rows | Hidden | Rounded | Held |
|---|---:|---:|---:|---:|
{tables}

Withheld whole: {withheld}.

## What was checked

{checked}

## What is left to you

- Releases from another results folder or study of the same persons, and other sources on the same areas.
- Names. Areas, files, clues and categories are as the study names them, however few persons they hold.
- Zeros, which are usually shown.
- Ranges. A hidden count can often be narrowed to a range, and so can the number of cases in the charts.
"""

_RULE = """\
Preset `{preset}`: no count of 1 to {hide_up_to} is shown. Further counts are hidden so that none follows
by subtraction. Rates, Table 1 and the quality tables have rounded counts{all_rounded}.
An estimate, test or p-value that rests on a hidden count is rounded or hidden."""

_REVISED = """\
The data or the rule have changed since.
A count is held, that is repeated as it was shown or left hidden, until it has moved by more than
{hide_up_to}. It is then rounded to the nearest {revisions_rounded_to}. Estimates are held likewise.
`held_since` gives the date of a held figure. Figures of different dates need not add up."""


def page_for_checker(shared: Results, ledger: Ledger | None) -> str:
    rule = shared.manifest["disclosure"]
    if rule["hide_up_to"] == 0:
        return "# For the output checker\n\nThis study turned disclosure control off. No count is hidden.\n"
    marks = [(pl.col("disclosure") == mark).sum().alias(mark) for mark in (HIDDEN, ROUNDED)]
    rows = (
        [f"`{name}`", *table.select(pl.len(), *marks, pl.col("held_since").count()).row(0)]
        for name, table in shared.tables.items()
    )
    all_rounded = f", and every count is a multiple of {rule['rounded_to']}" * (rule["rounded_to"] > 1)
    return _PAGE.format(
        rule=_RULE.format(**rule, all_rounded=all_rounded),
        series=_series(shared, ledger),
        tables="\n".join(f"| {' | '.join(map(str, row))} |" for row in rows),
        withheld=", ".join(f"`{name}`" for name in shared.manifest["withheld"]) or "none",
        checked="\n".join(f"- {line}" for line in _checked(shared, ledger)),
    )


def _series(shared: Results, ledger: Ledger | None) -> str:
    rule = shared.manifest["disclosure"]
    if ledger is None:
        return "This release stands alone: it was not compared with any other."
    text = "This is the study's first release."
    if rule["earlier_releases"]:
        text = f"Earlier releases: {rule['earlier_releases']}, the first on {ledger.releases[0].date}. "
        text += _REVISED.format(**rule) if rule["revisions_rounded_to"] else "All were of these same counts."
    if rule["series"]:
        text += (
            f"\n\n**The study counts only the runs of its series `{rule['series']}`.** "
            "Ask whether a run from outside that series was released."
        )
    return text


def _checked(shared: Results, ledger: Ledger | None) -> list[str]:
    """A failure is a fault of ours, and stops the release."""
    rule = shared.manifest["disclosure"]
    limit, shown = rule["hide_up_to"], 0
    for name, table in shared.tables.items():
        for counts in table.select(count_columns(name, table)).select(pl.col(pl.Int64)):
            _require(not counts.is_between(1, limit).any(), f"{name}.{counts.name} shows a small count")
            _require(not (counts % rule["rounded_to"] > 0).any(), f"{name}.{counts.name} is not rounded")
            shown += counts.count()
    lines = [f"None of the {shown:,} counts shown is from 1 to {limit}."]
    if ledger and rule["revisions_rounded_to"]:
        lines.append(
            f"None of the {_revised_counts(ledger, limit):,} revised counts is within {limit} of a value "
            "shown for it before, for the same condition and under as strict a rule."
        )
    return lines


def _revised_counts(ledger: Ledger, limit: int) -> int:
    *earlier, release = ledger.releases
    usable = [index for index, one in enumerate(earlier) if one.can_stand_in_for(release)]
    revised = 0
    for name in ledger.figures:
        if not name.endswith(f"/{ESTIMATE}"):
            shown = ledger.figures[name].select("key", "release", n=pl.col("cells").struct[0]).drop_nulls("n")
            pairs = shown.filter(release=len(earlier)).join(
                shown.filter(pl.col("release").is_in(usable)), "key"
            )
            _require(not ((pairs["n"] - pairs["n_right"]).abs() <= limit).any(), f"{name} moved too little")
            revised += pairs["key"].n_unique()
    return revised


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise RuntimeError(f"Disclosure control failed its own check: {fault}. Nothing was published.")
