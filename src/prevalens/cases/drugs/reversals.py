"""Fills that were delivered twice, taken back, billed again, or written and then dispensed."""

import polars as pl

_DRUG = ["person", "code", "depot", "strength_mg"]
# A prescription that states no length is taken to wait this long for its dispensing.
DAYS_TO_FILL = 30


def with_reversals(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds the flags `repeat`, `reverses`, `closed` and `orphan`, and shortens fills reversed in part."""
    # Compared once the text is read, so that a row delivered again in another spelling is still a repeat.
    content = pl.struct(pl.exclude("drug", "details", "repeat", "reverses", "size"))
    rows = rows.with_columns(
        repeat=~content.is_first_distinct(),
        reverses=((pl.col("quantity") < 0) | (pl.col("days_supply") < 0)).fill_null(False),
        size=pl.col("quantity").abs(),
    )
    in_doubt = pl.col("person").is_in(rows.filter("reverses")["person"].implode())
    # A fill that comes more often than that day's reversals of it was billed again.
    reversals = pl.col("reverses").sum().over(*_DRUG, "size", "day")
    is_rebilled = ~pl.col("reverses") & reversals.is_between(1, pl.len().over(content), closed="left")
    doubtful = rows.filter(in_doubt).with_columns(
        repeat=pl.col("repeat") & ~(is_rebilled & (pl.int_range(pl.len()).over(content) == 1))
    )
    paired = _reversed_in_part(_paired(doubtful.filter(~pl.col("repeat"))))
    return pl.concat([rows.filter(~in_doubt), doubtful.filter("repeat"), paired], how="diagonal")


def _paired(rows: pl.DataFrame) -> pl.DataFrame:
    """Like brackets: a fill opens one, and a reversal of the same quantity closes the latest."""
    same, depth = [*_DRUG, "size"], pl.col("depth")
    return (
        rows.sort("day", "reverses", "days_supply", "quantity")
        .with_columns(depth=(1 - 2 * pl.col("reverses").cast(pl.Int32)).cum_sum().over(same))
        .with_columns(
            closed=(depth.cum_min(reverse=True) < depth).over(same),
            orphan=(depth < depth.shift(fill_value=0).cum_min()).over(same),
        )
    )


def _reversed_in_part(rows: pl.DataFrame) -> pl.DataFrame:
    """A reversal with no fill of its size takes its share off the latest larger one that is still running."""
    rows = rows.with_row_index("row")
    standing = rows.filter(~pl.col("reverses"), ~pl.col("closed"), pl.col("days_supply") > 0)
    share = pl.coalesce(
        pl.col("size") / pl.col("size_filled"), -pl.col("days_supply") / pl.col("days_supply_filled")
    )
    parts = (
        rows.filter("orphan")
        .join(standing, on=_DRUG, suffix="_filled", nulls_equal=True)
        .with_columns(share=share)
        .filter(
            pl.col("share").is_between(0, 1),
            (pl.col("day") - pl.col("day_filled")).is_between(0, pl.col("days_supply_filled")),
        )
        .sort("row_filled")
        .unique("row", keep="last")
    )
    left = parts.group_by(row="row_filled").agg(left=1 - pl.sum("share"))
    # Whole days are left, at the same daily dose.
    days = (pl.col("days_supply") * pl.col("left")).round(6).round()
    return rows.join(left, on="row", how="left").with_columns(
        quantity=pl.coalesce(pl.col("quantity") * days / pl.col("days_supply"), "quantity"),
        days_supply=pl.coalesce(days, "days_supply"),
        closed=pl.col("closed") | (days < 1).fill_null(False),
        orphan=pl.col("orphan") & ~pl.col("row").is_in(parts["row"].implode()),
    )


def with_prescriptions_filled(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `filled`: a written prescription whose drug was dispensed while it ran."""
    if not rows["prescribed"].any():
        return rows.with_columns(filled=False)
    is_written = pl.col("prescribed").fill_null(False)
    dispensed = rows.filter(~is_written, ~pl.col("reverses")).select("person", "code", dispensed="day")
    runs_for = pl.max_horizontal("days_supply", DAYS_TO_FILL)
    written = (
        rows.filter(is_written)
        .sort("day")
        .join_asof(
            dispensed.sort("dispensed"),
            left_on="day",
            right_on="dispensed",
            by=["person", "code"],
            strategy="forward",
            check_sortedness=False,
        )
        .with_columns(filled=pl.col("dispensed") - pl.col("day") <= runs_for)
    )
    return pl.concat([rows.filter(~is_written), written], how="diagonal")
