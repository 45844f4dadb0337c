"""Release rules for the counts that are shown exactly, with others hidden to protect the small ones."""

import numpy as np
import polars as pl

from prevalens.disclosure.complementary import show_parts
from prevalens.disclosure.rounding import hide, round_counts
from prevalens.disclosure.suppression import Suppression, join


def unchanged(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """For a table of words only."""
    return table


def exact(table: pl.DataFrame, suppression: Suppression, name: str) -> pl.DataFrame:
    shown = suppression.shown[name]
    counts = [column for column in table.columns if f"shown_{column}" in shown.columns]
    table = join(table, shown, [column for column in shown.columns if column in table.columns])
    for column in counts:
        table = hide(table, [column], ~pl.col(f"shown_{column}"))
    return _rounded(table, counts, suppression)


def _rounded(table: pl.DataFrame, columns: list[str], suppression: Suppression) -> pl.DataFrame:
    for name in columns if suppression.revising else ():
        table = hide(table, [name], (pl.col(name) > 0) & suppression.too_few(pl.col(name)))
    return round_counts(table, columns, suppression.multiple)


def attrition(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    return _steps(table, suppression, end_shown=suppression.region("clues", "persons_shown"))


def cohort_attrition(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A cohort starts from the population and ends at a count that its analysis shows."""
    end_shown = {
        "underdiagnosis": suppression.region("exposure_counts", "persons_shown"),
        "screening": suppression.region("screening_counts", "persons_shown"),
    }
    start_shown = suppression.region("clues", "persons_shown")
    return pl.concat(
        _steps(steps, suppression, end_shown=start_shown and end_shown.get(cohort, True))
        for (cohort,), steps in table.partition_by("cohort", as_dict=True).items()
    )


def _steps(table: pl.DataFrame, suppression: Suppression, *, end_shown: bool) -> pl.DataFrame:
    """Hides small removals and enough others, and every running total that lies between them."""
    table = table.sort("step")
    removed = table["removed"].fill_null(0).to_numpy()
    if not end_shown or 0 < table["remaining"][-1] <= suppression.limit:
        return hide(table, ["removed", "remaining"], pl.lit(True))
    hidden = ~show_parts(removed, suppression.limit)
    # Where the steps cannot cover for each other all are hidden, and the starting count goes with them.
    before_last = np.cumsum(hidden[::-1])[::-1] - hidden > 0
    between = (np.cumsum(hidden) > 0) & before_last
    table = hide(table, ["removed"], pl.lit(pl.Series(hidden)))
    table = hide(table, ["remaining"], pl.lit(pl.Series(between)))
    return _rounded(table, ["removed", "remaining"], suppression)


def left_out(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """No table gives the sum of these rows, so a small one needs no companion."""
    table = hide(table, ["rows", "persons"], suppression.is_small(pl.col("persons")))
    table = hide(table, ["rows"], suppression.is_small(pl.col("rows")))
    return _rounded(table, ["rows", "persons"], suppression)
