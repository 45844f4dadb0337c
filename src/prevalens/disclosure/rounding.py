"""Hiding and rounding the numbers of a table and of its notes, and marking the rows where that was done."""

import re
from collections.abc import Iterable

import polars as pl

from prevalens.results.schemas import SCHEMAS
from prevalens.results.verdict import sentences

# λ and the assumed correlations are numbers, but they label a row.
_KEYS = {
    column.name
    for schema in SCHEMAS.values()
    for column in schema.columns
    if column.name in schema.key and column.dtype == pl.Float64
}
HIDDEN, HELD, ROUNDED = "hidden", "held", "rounded"
ONE_PERSON = "one_person"
"""A column that a rule adds for the ledger: about how far one person can move the row's estimate."""
SUPPRESSED = "suppressed"
"""The status of an estimate that is hidden."""
BLANK = "[number withheld]"
_WHOLE_NUMBER = re.compile(r"(?<![\w.,])\d+(?:,\d{3})*(?![\w%]|[.,]\d)")
_PERCENTAGE = re.compile(r"(?<![\w.])(?!95%)\d+(?:\.\d+)?%")
_MONTHS = "January|February|March|April|May|June|July|August|September|October|November|December"
_HARMLESS_BEFORE = re.compile(rf'(?:[Ss]tages?|[Ss]tages \d and|{_MONTHS}|λ =|ICD)\s*[-−]?$|"$')
_HARMLESS_AFTER = re.compile(
    r"\s(?:effective|degrees?|clues?|days?|years?|chains?|divergen|draws?|standard dev|parameters?|free )"
)


def hide(table: pl.DataFrame, columns: Iterable[str], where: pl.Expr) -> pl.DataFrame:
    """A condition that is null, as for an area that no count covers, hides."""
    columns = [name for name in columns if name in table.columns]
    lost = where.fill_null(True) & pl.any_horizontal(pl.col(columns).is_not_null())
    return table.with_columns(
        *(pl.when(~lost).then(name).alias(name) for name in columns),
        disclosure=pl.when(lost).then(pl.lit(HIDDEN)).otherwise("disclosure"),
    )


def hide_estimates(table: pl.DataFrame, where: pl.Expr) -> pl.DataFrame:
    """Hides whole rows. A status or note can describe the counts, so they go with the numbers."""
    numbers = [name for name, dtype in table.schema.items() if dtype == pl.Float64]
    table = hide(table, (name for name in numbers if name not in {*_KEYS, ONE_PERSON}), where)
    if "status" not in table.columns:
        return table
    hidden = pl.col("disclosure") == HIDDEN
    return table.with_columns(
        status=pl.when(hidden).then(pl.lit(SUPPRESSED)).otherwise("status"),
        note=pl.when(hidden).then(None).otherwise("note"),
    )


def step_of_at_least(least: pl.Expr) -> pl.Expr:
    """1, 2 or 5 in some decimal place; null where `least` is 0."""
    decade = 10.0 ** least.log10().floor()
    leading = (least / decade).round(9)
    step = pl.when(leading <= 1).then(1).when(leading <= 2).then(2).when(leading <= 5).then(5).otherwise(10)
    return pl.when(least > 0).then(step * decade)


def rounding_step(persons: pl.Expr | int, of: pl.Expr) -> pl.Expr:
    """The finest of 0.5, 0.2, 0.1, 0.05 … that stands for at least `persons` out of `of`."""
    return step_of_at_least(persons / of.cast(pl.Float64).clip(lower_bound=1)).clip(upper_bound=0.5)


def share_of(table: pl.DataFrame, persons: pl.Expr) -> pl.DataFrame:
    """Says that each row's estimate moves as a share of `persons` does."""
    return table.with_columns((1 / persons.cast(pl.Float64).clip(lower_bound=1)).alias(ONE_PERSON))


def _computed(table: pl.DataFrame, step: pl.Expr) -> pl.Expr:
    """A step is a long expression, which would be planned again for each use."""
    return pl.lit(table.with_columns(step.cast(pl.Float64).alias("_step"))["_step"])


def round_to_step(table: pl.DataFrame, columns: Iterable[str], step: pl.Expr) -> pl.DataFrame:
    """Intervals are rounded outwards, so they still hold what they held. A null step leaves the row alone."""
    columns = [name for name in columns if name in table.columns]
    step = _computed(table, step)

    def rounded(name: str) -> pl.Expr:
        steps = (pl.col(name) / step).round(9)
        whole = steps.floor() if "lower" in name else steps.ceil() if "upper" in name else steps.round()
        return pl.coalesce((whole * step).round(12) + 0.0, name).alias(name)

    touched = step.is_not_null() & pl.any_horizontal(pl.col(columns).is_not_null())
    return table.with_columns(*map(rounded, columns), _marked_rounded(touched))


def round_or_hide(
    table: pl.DataFrame, estimate: str, columns: Iterable[str], step: pl.Expr, fewest: pl.Expr | int = 2
) -> pl.DataFrame:
    """Hides an estimate of under `fewest` steps, which rounding would turn into a wrong number."""
    step = _computed(table, step)
    too_rough = pl.col(estimate).is_between(0, fewest * step, closed="none").fill_null(False)
    return round_to_step(hide_estimates(table, too_rough), columns, step)


def keep_digits(table: pl.DataFrame, columns: Iterable[str], digits: int) -> pl.DataFrame:
    """Significant digits, counted from 1 for a proportion close to it, such as a specificity."""

    def trimmed(value: pl.Expr) -> pl.Expr:
        from_one = (1 - (1 - value).round_sig_figs(digits)).round(12)
        return pl.when(value.is_between(0.99, 1)).then(from_one).otherwise(value.round_sig_figs(digits))

    return table.with_columns(
        trimmed(pl.col(name)).alias(name) for name in columns if table.schema.get(name) == pl.Float64
    )


def nearest(count: pl.Expr, multiple: int) -> pl.Expr:
    return (count + multiple // 2) // multiple * multiple


def round_counts(table: pl.DataFrame, columns: Iterable[str], multiple: int) -> pl.DataFrame:
    if multiple == 1:
        return table
    columns = list(columns)
    touched = pl.any_horizontal(pl.col(columns) > 0)
    return table.with_columns(nearest(pl.col(columns), multiple), _marked_rounded(touched))


def _marked_rounded(where: pl.Expr) -> pl.Expr:
    return pl.coalesce("disclosure", pl.when(where).then(pl.lit(ROUNDED))).alias("disclosure")


def without_counts(note: str, *, rounded: bool) -> str:
    """Takes out any number that could be a count of persons. In a row that was rounded, a sentence with a
    percentage goes: it could be the exact figure."""

    def blank(number: re.Match[str]) -> str:
        before = _HARMLESS_BEFORE.search(note, 0, number.start())
        return number[0] if before or _HARMLESS_AFTER.match(note, number.end()) else BLANK

    kept = [sentence for sentence in sentences(note) if not (rounded and _PERCENTAGE.search(sentence))]
    note = " ".join(kept)
    return _WHOLE_NUMBER.sub(blank, note)


def scrub_notes(table: pl.DataFrame) -> pl.DataFrame:
    if table.schema.get("note") != pl.String:
        return table
    notes = table["note"].drop_nulls().unique().to_list()
    exact, rounded = (
        pl.col("note").replace({note: without_counts(note, rounded=flag) for note in notes})
        for flag in (False, True)
    )
    return table.with_columns(note=pl.when(pl.col("disclosure").is_null()).then(exact).otherwise(rounded))
