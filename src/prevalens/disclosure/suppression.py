"""Decides, once for a release, which of each area's exact counts are shown. Every table's rule follows it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from prevalens.arrays import Flags, Integers
from prevalens.disclosure.complementary import NOT_OBSERVED, PublishedCounts, show_table, with_total
from prevalens.disclosure.rounding import nearest
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure


def clue_names(clues: pl.DataFrame) -> list[str]:
    return [name for name, dtype in clues.schema.items() if dtype == pl.Boolean]


def leading_clue(results: Results) -> str | None:
    """The clue that the one-clue methods used."""
    if "clues" not in results.tables:
        return None
    study = results.manifest.get("study") or {}
    named: str | None = results.manifest.get("clue") or study.get("models", {}).get("clue")
    return named or clue_names(results["clues"])[0]


@dataclass
class Suppression:
    """Which counts are hidden, with the exact tables. As in the results, a null `area` is the region."""

    disclosure: Disclosure
    tables: dict[str, pl.DataFrame]
    manifest: dict[str, Any]
    clue: str | None
    revising: bool
    """Other data of this study were released before, so no count may be shown exactly."""
    shown: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For a table of counts: its key, and a Boolean `shown_COLUMN` for each count."""
    areas: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For a table of counts: flags by area, for the estimates that rest on it. `whole`: every cell is shown.
    `persons_shown`, `margin_shown`: so is the population, or the number with the leading clue. `unknowns`:
    the hidden cells, less the published sums that tie them together."""
    shared: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The tables released so far."""

    @property
    def limit(self) -> int:
        return self.disclosure.limit

    @property
    def coarse_multiple(self) -> int:
        return self.disclosure.coarse_multiple

    @property
    def multiple(self) -> int:
        """For the counts that suppression protects."""
        return self.coarse_multiple if self.revising else self.disclosure.multiple

    def too_few(self, count: pl.Expr) -> pl.Expr:
        """Small, nought, or so close to small that it would look small once rounded."""
        if self.limit == 0:
            return pl.lit(False)
        return (count <= self.limit) | (nearest(count, self.coarse_multiple) <= self.limit)

    def is_small(self, count: pl.Expr) -> pl.Expr:
        return count.is_between(1, self.limit).fill_null(False)

    def region(self, counts: str, column: str) -> bool:
        """True where there is no such table of counts, and so nothing to protect."""
        return counts not in self.areas or bool(
            self.areas[counts].filter(pl.col("area").is_null())[column][0]
        )

    def with_area_flags(self, table: pl.DataFrame, counts: str) -> pl.DataFrame:
        """Joins what is known of each row's area in the table of counts that the estimates rest on."""
        if "area" not in table.columns:
            table = table.with_columns(area=pl.lit(None, pl.String))
        return join(table, self.areas[counts], ["area"])


def join(table: pl.DataFrame, other: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return table.join(other, on=key, how="left", nulls_equal=True, maintain_order="left")


def choose_suppression(results: Results, disclosure: Disclosure, *, revising: bool) -> Suppression:
    suppression = Suppression(disclosure, results.tables, results.manifest, leading_clue(results), revising)
    publishers: dict[str, Callable[[_AreaRows, Suppression], None]] = {
        "clues": partial(_publish_patterns, name="clues", leading=suppression.clue),
        "trend_counts": _publish_trend,
        "algorithms": _publish_algorithms,
        "exposure_counts": partial(_publish_patterns, name="exposure_counts", leading="recorded"),
        "screening_counts": _publish_screening,
    }
    present = [name for name in publishers if name in results.tables and results[name].height]
    areas = sorted({area for name in present for area in results[name]["area"].drop_nulls().unique()})
    by_area = _AreaRows(areas, PublishedCounts(disclosure.limit))
    for name in present:
        publishers[name](by_area, suppression)
    return suppression


class _AreaRows:
    """Gives every table the same rows: the areas, then whoever is in the region but in none of them."""

    def __init__(self, areas: list[str], published: PublishedCounts) -> None:
        self.published = published
        self._areas = pl.DataFrame({"area": [*areas, None]}, schema={"area": pl.String})

    def counts(self, rows: pl.DataFrame, column: str) -> Integers:
        counts = join(self._areas, rows.select("area", column), ["area"])[column]
        in_areas = counts[:-1].fill_null(0).to_numpy().astype(np.int64)
        return np.append(in_areas, max((counts[-1] or 0) - in_areas.sum(), 0))

    def frame(self, **columns: Integers | Flags) -> pl.DataFrame:
        return self._areas.with_columns(
            pl.Series(name, np.delete(values, -2)) for name, values in columns.items()
        )


def _publish_patterns(by_area: _AreaRows, suppression: Suppression, name: str, leading: str | None) -> None:
    table = suppression.tables[name]
    clues = clue_names(table)
    by_pattern = table.partition_by(clues, as_dict=True)
    cells = np.column_stack([by_area.counts(rows, "n") for rows in by_pattern.values()])
    patterns = np.array(
        [[NOT_OBSERVED if v is None else v for v in key] for key in by_pattern], dtype=np.int64
    )
    lead = clues.index(leading) if leading in clues else 0
    published = by_area.published if name == "clues" else by_area.published.for_another_analysis()
    shown = show_table(published, cells, patterns, lead)
    suppression.shown[name] = pl.concat(
        by_area.frame(shown_n=shown.cells[:, index]).with_columns(
            pl.lit(value, pl.Boolean).alias(clue) for clue, value in zip(clues, pattern, strict=True)
        )
        for index, pattern in enumerate(by_pattern)
    )
    unknown = ~shown.cells | suppression.revising
    hidden_by_block = [unknown[:, patterns[:, lead] == value].sum(axis=1) for value in (1, 0, -1)]
    suppression.areas[name] = by_area.frame(
        persons=with_total(cells.sum(axis=1)),
        with_a_clue=with_total(cells[:, (patterns == 1).any(axis=1)].sum(axis=1)),
        persons_shown=shown.population,
        margin_shown=shown.margin,
        whole=(~shown.cells).sum(axis=1) == 0,
        unknowns=np.maximum(np.array(hidden_by_block) - 1, 0).sum(axis=0),
    )


def _publish_algorithms(by_area: _AreaRows, suppression: Suppression) -> None:
    frames = []
    for (algorithm,), rows in suppression.tables["algorithms"].group_by("algorithm", maintain_order=True):
        population = by_area.published.publish(by_area.counts(rows, "population"))
        cases = population & by_area.published.publish(
            by_area.counts(rows, "cases"), only=population, in_unions=True
        )
        frame = by_area.frame(shown_population=population, shown_cases=cases)
        frames.append(frame.with_columns(algorithm=pl.lit(algorithm)))
    suppression.shown["algorithms"] = pl.concat(frames)


def _publish_nested(by_area: _AreaRows, rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    """Each column counts some of the persons in the one before."""
    published = by_area.published.for_another_analysis()
    shown: dict[str, Flags] = {}
    outer = None
    for column in columns:
        candidate = published.publish(by_area.counts(rows, column), only=outer)
        outer = shown[f"shown_{column}"] = candidate if outer is None else candidate & outer
    return by_area.frame(**shown)


def _publish_screening(by_area: _AreaRows, suppression: Suppression) -> None:
    shown = _publish_nested(by_area, suppression.tables["screening_counts"], ["n", "tested", "positives"])
    suppression.shown["screening_counts"] = shown
    suppression.areas["screening_counts"] = shown.select(
        "area", whole="shown_positives", persons_shown="shown_n"
    )


def _publish_trend(by_area: _AreaRows, suppression: Suppression) -> None:
    table = suppression.tables["trend_counts"]
    shown = pl.concat(
        _publish_nested(by_area, rows, ["n", "positives"]).with_columns(period=pl.lit(period))
        for (period,), rows in table.partition_by("period", as_dict=True).items()
    )
    suppression.shown["trend_counts"] = shown
    # Every bound uses the largest share of the series, so one hidden period hides them all.
    suppression.areas["trend_counts"] = (
        join(table, shown, ["area", "period"])
        .group_by("area")
        .agg(whole=pl.col("shown_positives").all(), persons=pl.col("n").min())
    )
