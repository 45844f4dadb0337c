"""Repeats a figure of an earlier release until it has moved by more than a small count.

The rules have already rounded whatever would be new, so that no difference between two releases is exact.
Rounding is not enough: one late claim takes 54 to 55, and so 50 to 60. A count therefore stays as it was
shown, or hidden, until its rounded value is too far from there for a small count to explain. Nothing says
whether a held figure has moved at all.

Holding is not enough either. After a large refresh many figures are nearly due, and the next late claim would
tip one, in its own area. So figures are open to revision only once more than a small count of persons have
changed since they last were. Until then a figure must move further than those few could take it.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import polars as pl

from prevalens.disclosure.ledger import (
    ESTIMATE,
    NOT_COUNTS,
    DraftTable,
    Ledger,
    PastRelease,
    StoredTables,
    entered,
    figures_of,
    ledger_name,
)
from prevalens.disclosure.rounded_counts import with_rates, with_shares
from prevalens.disclosure.rounding import HELD, HIDDEN, ROUNDED, SUPPRESSED, hide_estimates
from prevalens.disclosure.suppression import join
from prevalens.results.doubts import DOUBTFUL
from prevalens.study.disclosure import Disclosure

FOLLOWS = {
    **dict.fromkeys(("headline", "ranks", "checks", "model_fit"), "prevalence"),
    "hidden_states": "true_rates",
    "cohort_tests": "cohort_characteristics",
    "scenarios": "associations",
    "screening_tipping": "screening",
}
"""Tables that describe another's estimates, and are revised when those are."""
ROWS_AT_ONCE, BATCHES = 100_000, 8
# Sampling again, with 400 effective draws, moves a median by about a fortieth of its interval.
SHARE_OF_INTERVAL = 0.1


class Revision:
    """A release that follows one of other data. `hold` enters it in the ledger."""

    def __init__(self, release: PastRelease, rule: Disclosure, ledger: Ledger) -> None:
        self.release, self.rule, self.ledger = release, rule, ledger
        past = dict(enumerate(ledger.releases))
        self.index = len(past)
        self.usable = [index for index, one in past.items() if one.can_stand_in_for(release)]
        # Another model of the same data leaves no difference between persons to find.
        self.refitted = [
            index
            for index, one in past.items()
            if one.data == release.data and one.settings != release.settings
        ]
        self.new_settings = ledger.releases[-1].settings != release.settings
        self.open = True
        self.areas_moved: set[str | None] = set()
        self.revised: dict[str, list[pl.DataFrame]] = {name: [] for name in FOLLOWS.values()}

    def hold(self, drafts: dict[str, DraftTable]) -> dict[str, pl.DataFrame]:
        """Replaces each draft as it goes, so that a province's tables are not in memory twice."""
        self.ledger.releases.append(self.release)
        if "clues" in drafts:
            clues, before = drafts["clues"].exact, self.ledger.exact.get("clues")
            self.open = before is None or persons_changed(before, clues) > self.rule.limit
            self.ledger.exact.update({"clues": clues} if self.open else {})
        parts = {name: [self._revise(draft, part) for part in draft.counts] for name, draft in drafts.items()}
        for name in sorted(drafts, key=FOLLOWS.__contains__):
            if drafts[name].estimate:
                parts[name].append(self._revise(drafts[name], ESTIMATE))
            drafts[name] = replace(drafts[name], shown=self._assembled(drafts[name], parts.pop(name)))
        tables = _consistent({name: draft.shown for name, draft in drafts.items()})
        return {name: self._with_same_rows(drafts[name], table) for name, table in tables.items()}

    def _revise(self, draft: DraftTable, part: str) -> pl.DataFrame:
        """Only rows with the same labels affect each other, so a long table can be taken in batches."""
        name, stored, done, chosen = ledger_name(draft, part), self.ledger.figures, StoredTables(), []
        labels = [column for column in draft.key if column != "area"]
        batches = BATCHES if labels and draft.shown.height > ROWS_AT_ONCE else 1
        for batch in range(batches):
            inside = _in_batch(pl.col(labels), batch, batches)
            before = None
            if name in stored:
                in_ledger = _in_batch(pl.col("key").struct.field(labels), batch, batches)
                before = stored.scan(name).filter(in_ledger).collect(engine="streaming")
            some = replace(draft, shown=draft.shown.filter(inside), exact=draft.exact.filter(inside))
            now = figures_of(some, part, self.rule, self.index)
            pairs = self._pairs(now, now.clear() if before is None else before)
            figures = self._estimate(some, now, pairs) if part == ESTIMATE else self._count(part, now, pairs)
            done[str(batch)] = entered(before, figures.drop("revised"))
            rows = draft.shown.with_row_index("row").filter(inside)["row"]
            chosen.append(figures.select("cells", "release", "hidden", "rounded", row=rows))
        stored[name] = pl.concat(map(done.scan, done), how="vertical_relaxed")
        return pl.concat(chosen, how="vertical_relaxed").sort("row")

    def _pairs(self, now: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
        """Each figure beside every earlier one of its key. `row` stands for the key, and is quicker."""
        before = before.filter(pl.col("release").is_in(self.usable))
        pairs = now.with_row_index("row").join(before, "key", suffix="_then", maintain_order="right")
        return pairs.with_columns(last=pl.col("row").is_last_distinct())

    def _choose(self, now: pl.DataFrame, pairs: pl.DataFrame, stands: pl.Expr) -> pl.DataFrame:
        """The latest earlier figure that `stands`, or else the new one; and whether that is a change."""
        columns = (earlier(name).alias(name) for name in now.columns[1:])
        latest = pairs.lazy().filter(stands).unique("row", keep="last")
        held = latest.select("row", "key", *columns, revised=~pl.col("last")).collect()
        new = now.with_row_index("row").join(held.select("row"), "row", how="anti").with_columns(revised=True)
        return pl.concat([held, new], how="vertical_relaxed").sort("row").drop("row")

    def _count(self, part: str, now: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
        chosen = self._choose(now, pairs, ~count_moved(margin=0 if self.open else self.rule.coarse_multiple))
        known = pl.int_range(pl.len()).is_in(pairs["row"].cast(pl.Int64).implode())
        moved = chosen.filter("revised", known | (pl.col("cells").struct.field(part) > 0))
        self.areas_moved |= {None, *moved["area"]} if moved.height else set()
        return chosen

    def _estimate(self, draft: DraftTable, now: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
        """An estimate needs a reason to move, or a sampler's jump could show where one claim fell."""
        last, area = pl.col("last"), pl.col("area")
        refitted = (last & earlier("release").is_in(self.refitted)).any().over("row")
        # Such as another headline method, or a check that now fails.
        reworded = pl.col("words") != earlier("words")
        pairs = pairs.filter(~refitted, ~(reworded & (reworded & area.is_null()).any().over("group")))
        if leader := FOLLOWS.get(draft.name):
            chosen = self._choose(now, pairs, last & ~self._leader_revised(draft, leader, pairs))
        else:
            crude = (
                pl.col("key").struct.field("method") == "crude" if "method" in draft.key else pl.lit(False)
            )
            still = ~estimate_moved(times=1 if self.open else 2, is_a_count=crude)
            reason = area.is_in(list(self.areas_moved - {None})).fill_null(None in self.areas_moved)
            reason |= self.new_settings
            region = self._choose(now, pairs.filter(area.is_null()), still | (last & ~reason))
            reason |= pl.col("group").is_in(region.filter("revised", area.is_null())["group"].implode())
            chosen = self._choose(now, pairs, still | (last & ~reason))
        if draft.name in self.revised:
            self.revised[draft.name].append(chosen.filter("revised")["key"].struct.unnest())
        return _with_present_status(chosen, now) if "status" in draft.estimate else chosen

    def _leader_revised(self, draft: DraftTable, leader: str, pairs: pl.DataFrame) -> pl.Series:
        revised = pl.concat(self.revised[leader] or [pl.DataFrame()])
        if "area" in revised.columns and "area" not in draft.key:
            revised = revised.filter(pl.col("area").is_null())
        common = [name for name in draft.key if name in revised.columns]
        if not common:
            return pl.Series([revised.height > 0] * pairs.height, dtype=pl.Boolean)
        found = revised.select(common).unique().with_columns(found=True)
        return join(pairs["key"].struct.unnest(), found, common)["found"].fill_null(False)

    def _assembled(self, draft: DraftTable, parts: list[pl.DataFrame]) -> pl.DataFrame:
        if not parts:
            return draft.shown
        dates = {index: date.fromisoformat(one.date) for index, one in enumerate(self.ledger.releases)}
        table = draft.shown.with_columns(column for part in parts for column in part["cells"].struct.unnest())
        since = pl.min_horizontal(
            pl.when(_has_number(part) & (part["release"] < self.index)).then(part["release"])
            for part in parts
        )
        return table.with_columns(
            disclosure=pl.when(pl.any_horizontal(part["hidden"] for part in parts))
            .then(pl.lit(HIDDEN))
            .when(pl.any_horizontal(part["rounded"] & _has_number(part) for part in parts))
            .then(pl.lit(ROUNDED))
            .when(since.is_not_null())
            .then(pl.lit(HELD)),
            held_since=since.replace_strict(dates, default=None, return_dtype=pl.Date),
        )

    def _with_same_rows(self, draft: DraftTable, table: pl.DataFrame) -> pl.DataFrame:
        """One person can add a row or remove one: an area's first resident, or a file of one late claim."""
        if self.new_settings or draft.name not in self.ledger.tables:
            return table
        last, key = self.ledger.tables[draft.name], draft.key
        numbers = [name for name in table.select(pl.selectors.numeric()).columns if name not in key]
        if not numbers or not {*key, *numbers} <= set(last.columns) or last[key].equals(table[key]):
            return table
        empty = ~pl.any_horizontal(pl.col(numbers) != 0).fill_null(False)
        empty = empty.all().over("area") if "area" in key else empty
        listed = pl.struct(key).is_in(last.select(pl.struct(key)).to_series().implode())
        gone = last.filter(empty).join(table, key, how="anti", nulls_equal=True)
        table = pl.concat([table.filter(listed | ~empty), gone], how="diagonal_relaxed")
        in_order = last.select(key).join(table, key, nulls_equal=True, maintain_order="left")
        return in_order if in_order.height == table.height else table


def _in_batch(labels: pl.Expr, batch: int, batches: int) -> pl.Expr:
    return pl.struct(labels).hash() % batches == batch if batches > 1 else pl.lit(True)


def _has_number(part: pl.DataFrame) -> pl.Series:
    numbers = part["cells"].struct.unnest().select(pl.selectors.numeric()).drop(NOT_COUNTS, strict=False)
    return numbers.select(pl.any_horizontal(pl.all().is_not_null())).to_series()


def _with_present_status(chosen: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """A held estimate keeps the status that it had, unless the region's changed or a doubt came or went."""
    present, cells = pl.col("present"), pl.col("cells").struct
    changed = pl.col("status").ne_missing(present)
    doubt = (pl.col("status") == DOUBTFUL) | (present == DOUBTFUL)
    follows = changed & (doubt | (changed & pl.col("area").is_null()).any().over("group"))
    reworded = follows & (cells.field("status") != SUPPRESSED)
    return (
        chosen.with_columns(now["cells"].struct.field("note"), present=now["status"])
        .with_columns(
            status=pl.when(follows).then(present).otherwise("status"),
            cells=pl.when(reworded).then(cells.with_fields("note", status=present)).otherwise("cells"),
        )
        .select(chosen.columns)
    )


def _consistent(tables: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Derives again what follows from figures that may now be of different dates."""

    def as_in_prevalence(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
        rows = table if "area" in table.columns else table.with_columns(area=pl.lit(None, pl.String))
        source = join(rows.select("method", "area"), tables["prevalence"], ["method", "area"])
        table = table.with_columns(source.select(columns))
        return hide_estimates(table, pl.lit(source["status"] == SUPPRESSED))

    derive: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
        "rates": with_rates,
        "cohort_characteristics": with_shares,
    }
    if "prevalence" in tables:
        repeated = ("median", "lower", "upper", "status", "disclosure", "held_since")
        derive["headline"] = lambda table: as_in_prevalence(table, *repeated)
        derive["ranks"] = lambda table: as_in_prevalence(table, "status", "note")
    return {name: derive[name](table) if name in derive else table for name, table in tables.items()}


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
