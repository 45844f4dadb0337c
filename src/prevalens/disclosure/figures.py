"""A released figure as the ledger records it, and whether it has since moved by more than a small count."""

from dataclasses import dataclass

import polars as pl

from prevalens.disclosure.ledger import Ledger, PastRelease
from prevalens.disclosure.rounding import ONE_PERSON, nearest
from prevalens.disclosure.suppression import join
from prevalens.results.schemas.shareable import SHARED_SCHEMAS
from prevalens.study.disclosure import Disclosure

ESTIMATE = "estimate"
NOT_COUNTS = ("parameters", "degrees_of_freedom")
ESTIMATED_COUNTS = ("person_years", "denominator")
# Sampling again, with 400 effective draws, moves a median by about a fortieth of its interval.
SHARE_OF_INTERVAL = 0.1


@dataclass(frozen=True)
class DraftTable:
    """A table as its rule leaves it, and the exact one."""

    name: str
    shown: pl.DataFrame
    exact: pl.DataFrame

    @property
    def key(self) -> list[str]:
        schema = SHARED_SCHEMAS[self.name]
        return [*schema.key, *(name for name in self.exact.columns if name not in schema.dtypes)]

    @property
    def counts(self) -> list[str]:
        return count_columns(self.name, self.shown)

    @property
    def estimate(self) -> list[str]:
        """The columns that are held together. Counts are held one by one, and rates follow from them."""
        rest = [name for name in self.shown.columns if name in self.exact.columns]
        rest = [name for name in rest if name not in (*self.key, *self.counts)]
        has_numbers = any(self.shown.schema[name] == pl.Float64 for name in rest)
        return rest if has_numbers and self.name != "rates" else []


def count_columns(name: str, table: pl.DataFrame) -> list[str]:
    labels = (*SHARED_SCHEMAS[name].key, *NOT_COUNTS)
    return [
        column
        for column, dtype in table.schema.items()
        if (dtype == pl.Int64 and column not in labels)
        or (dtype == pl.Float64 and column in ESTIMATED_COUNTS)
    ]


def record(drafts: dict[str, DraftTable], release: PastRelease, rule: Disclosure, ledger: Ledger) -> None:
    """Enters a release that holds nothing back."""
    ledger.releases.append(release)
    ledger.exact.replace({"clues": drafts["clues"].exact} if "clues" in drafts else {})
    for draft in drafts.values():
        for part in [*draft.counts, *[ESTIMATE] * bool(draft.estimate)]:
            name, figures = ledger_name(draft, part), figures_of(draft, part, rule, len(ledger.releases) - 1)
            ledger.figures[name] = entered(ledger.figures.get(name), figures)


def ledger_name(draft: DraftTable, part: str) -> str:
    return "/".join([draft.name, *draft.key, part])


def entered(before: pl.DataFrame | None, figures: pl.DataFrame) -> pl.DataFrame:
    if before is None:
        return figures
    both = pl.concat([before, figures], how="vertical_relaxed")
    return both.unique(["key", "cells", "at"], keep="last", maintain_order=True)


def figures_of(draft: DraftTable, part: str, rule: Disclosure, release: int) -> pl.DataFrame:
    """One row for each of the draft's: its `key`, the `cells` shown, and where the figure stands."""
    columns = draft.estimate if part == ESTIMATE else [part]
    shown, exact, keys = draft.shown, draft.exact, draft.shown.select(draft.key)
    if not keys.equals(exact.select(draft.key)):
        exact = join(keys, exact, draft.key)
    numbers = [name for name in columns if part != ESTIMATE or shown.schema[name] == pl.Float64]
    nothing = pl.lit(None, pl.String)
    figures = shown.select(
        key=pl.struct(draft.key),
        area=pl.col("area") if "area" in draft.key else nothing,
        cells=pl.struct(columns),
        hidden=pl.any_horizontal(pl.col(name).is_null() & exact[name].is_not_null() for name in numbers),
        rounded=pl.col("disclosure").is_not_null(),
        release=pl.lit(release, pl.Int32),
    )
    if part != ESTIMATE:
        step = rule.coarse_multiple
        at = shown[part].fill_null(exact.select(nearest(pl.col(part), step)).to_series())
        return figures.with_columns(at=at.cast(pl.Float64), tolerance=pl.lit(rule.limit + step // 2))

    def first(table: pl.DataFrame, *names: str) -> pl.Series:
        return next(
            (table[name] for name in names if name in table.columns), pl.Series([None] * shown.height)
        )

    centre = ("median", "rate", "prevalence") if "lower" in columns else ("mean", "prevalence")
    words = [
        pl.col(name).cast(pl.String)
        for name in columns
        if name not in (*numbers, *NOT_COUNTS, "status", "note")
    ]
    labels = [pl.col("key").struct.field(name) for name in draft.key if name != "area"]
    return figures.with_columns(
        group=pl.struct(labels).struct.json_encode() if labels else pl.lit(""),
        at=first(exact, *centre).cast(pl.Float64),
        shown_at=first(shown, *centre).cast(pl.Float64),
        lower=first(exact, "lower").cast(pl.Float64),
        upper=first(exact, "upper").cast(pl.Float64),
        tolerance=rule.limit * first(shown, ONE_PERSON).cast(pl.Float64),
        status=first(exact, "status").cast(pl.String),
        words=exact.with_columns(pl.concat_str(pl.lit(""), *words, ignore_nulls=True).alias("words"))[
            "words"
        ],
    )


def earlier(name: str) -> pl.Expr:
    """In a frame that has each figure beside an earlier one."""
    return pl.col(f"{name}_then")


def _distance(name: str) -> pl.Expr:
    return (pl.col(name) - earlier(name)).abs()


def _gained_or_lost() -> pl.Expr:
    return pl.col("at").is_null() != earlier("at").is_null()


def persons_changed(before: pl.DataFrame, now: pl.DataFrame) -> int:
    """The fewest who must have come, gone, or changed area or pattern between two tables of clues."""
    both = pl.concat([now, before.with_columns(-pl.col("n"))], how="diagonal")
    change = both.group_by(pl.exclude("n")).agg(pl.sum("n"))["n"]
    return int(max(change.clip(lower_bound=0).sum(), -change.clip(upper_bound=0).sum()))


def count_moved(margin: int) -> pl.Expr:
    moved = _distance("at") > pl.max_horizontal("tolerance", earlier("tolerance")) + margin
    return moved.fill_null(_gained_or_lost())


def estimate_moved(times: int, is_a_count: pl.Expr) -> pl.Expr:
    tolerance = times * pl.max_horizontal(
        "tolerance", SHARE_OF_INTERVAL * (pl.col("upper") - pl.col("lower"))
    )
    looks_small = (_distance("shown_at") <= pl.col("tolerance")).fill_null(False)
    ends = pl.max_horizontal(_distance("lower"), _distance("upper")) > 2 * tolerance
    # A model's estimate is not held outside its present interval.
    misleads = ~earlier("at").is_between("lower", "upper") & (_distance("at") > 0) & ~is_a_count
    signs = [(_distance("at") > tolerance) & ~looks_small, ends, misleads, _gained_or_lost()]
    return pl.any_horizontal(signs).fill_null(False)
