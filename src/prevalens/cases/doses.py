"""From fills to the days on which a person had a therapeutic dose."""

import polars as pl

from prevalens.cases.fills import DOSED
from prevalens.cases.spans import LENGTH, Window

# Shares are summed as integers, so that the order of the rows cannot matter. The slack lets three
# thirds, each rounded down, reach one.
_WHOLE = 10**9
_SLACK = 100
_SAME_PRODUCT = ["person", "code", "depot", "strength_mg", "queues"]


def supply_spans(fills: pl.DataFrame) -> pl.DataFrame:
    """An early refill of the same product starts when the last one ends."""
    supplied_before = pl.col("days").cum_sum() - pl.col("days")
    queued = (supplied_before + (pl.col("day") - supplied_before).cum_max()).over(_SAME_PRODUCT)
    return (
        fills.filter(pl.col("finding").is_in(DOSED))
        .sort("person", "day", "days", "share")
        .with_columns(first=pl.when("queues").then(queued).otherwise("day"))
        .select("person", "share", "first", last=pl.col("first") + pl.col("days") - 1)
    )


def treated_spans(fills: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The spans in which the drugs on hand, each as a share of its minimum dose, add up to one."""
    spans = window.clip(supply_spans(window.holds(fills)))
    share = (pl.col("share").clip(0, 1) * _WHOLE).cast(pl.Int64)
    starts = spans.select("person", "first", change=share)
    stops = spans.select("person", first=pl.col("last") + 1, change=-share)
    # Each person's changes sum to zero, so one running total serves everyone.
    return (
        pl.concat([starts, stops])
        .sort("person", "first")
        .with_columns(dose=pl.col("change").cum_sum(), last=pl.col("first").shift(-1) - 1)
        .filter(pl.col("dose") >= _WHOLE - _SLACK, LENGTH > 0)
        .select("person", "first", "last")
    )


def day_treated_for(days: int, fills: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The `day` on which each person completes that many treated days."""
    total = pl.col("total")
    return (
        treated_spans(fills, window)
        .with_columns(total=LENGTH.cum_sum().over("person"))
        .filter(total >= days, total - LENGTH < days)
        .select("person", day=(pl.col("last") - (total - days)).cast(pl.Int32))
    )
