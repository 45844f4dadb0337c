"""Complementary cell suppression: which counts to hide, so that no small one can be worked out.

A count of 1 to `limit` is hidden. That is not enough where the total is published: with areas of 3, 40 and
500 cases and a total of 543, the 3 follows by subtraction. So the 40 is hidden too, and a reader learns only
that the two add up to 43. Nor is it enough where an earlier count nearly equals this one: 40 persons with a
stay and 42 with a stay or an emergency visit reveal 2 persons, so the 42 is hidden.

Counts are published a column at a time, the most useful first. A column has one row for each of some groups
that share no person (areas, say), and a last row for their total.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from prevalens.arrays import Flags, Integers

NOT_OBSERVED = -1
# The region's table is too useful to lose whole. Four hidden cells with a known sum leave three unknowns.
FEWEST_HIDDEN_CELLS = 4


def is_small(counts: Integers, limit: int) -> Flags:
    return (counts > 0) & (counts <= limit)


def with_total(counts: Integers) -> Integers:
    return np.concatenate([counts, counts.sum(axis=0, keepdims=True)])


def add_complementary(
    hidden: Flags, sizes: Integers, is_safe: Callable[[Callable[[Integers], Integers]], Flags]
) -> Flags:
    """Hides more rows, smallest first, until the hidden set is safe; if no set is, hides every row.

    `is_safe` judges all the candidate sets at once. It is given a function that sums a column over each.
    """
    order = np.argsort(sizes, kind="stable")
    spare = order[~hidden[order] & (sizes[order] > 0)]

    def summed(column: Integers) -> Integers:
        first = column[hidden].sum(axis=0, keepdims=True)
        return np.concatenate([first, column[spare]]).cumsum(axis=0)

    safe = is_safe(summed)
    if not safe.any():
        return np.ones_like(hidden)
    widened = hidden.copy()
    widened[spare[: safe.argmax()]] = True
    return widened


@dataclass(frozen=True)
class CountColumn:
    """Both arrays end with the total. A count that a reader derives, by adding and subtracting a new column
    and earlier ones, is `shown` in the rows in which those earlier ones are."""

    counts: Integers
    shown: Flags


class PublishedCounts:
    """The columns of counts that a reader has so far, and which rows of each are shown."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._known: list[CountColumn] = []
        self._published: list[CountColumn] = []
        self._in_unions: list[CountColumn] = []

    def for_another_analysis(self) -> "PublishedCounts":
        """A copy with the columns published so far. Those that only `record` noted are left out."""
        copy = PublishedCounts(self.limit)
        copy._known = list(self._published)
        return copy

    def record(self, counts: Integers, shown: Flags, *, in_unions: bool = False) -> None:
        """Notes a column that is published elsewhere, or follows from what is. `counts` has no total.

        `in_unions` marks a count that a definition may be built from, as in "a diagnosis or a stay".
        """
        self._known.append(CountColumn(with_total(counts), shown))
        if in_unions:
            self._in_unions.append(self._known[-1])

    def publish(
        self, counts: Integers, *, only: Flags | None = None, in_unions: bool = False, fewest: int = 2
    ) -> Flags:
        """Whether each of `counts`, and then their total, can be shown.

        Rows outside `only` are hidden. If any row is hidden, at least `fewest` with persons in them are.
        """
        same = next((column for column in self._known if np.array_equal(column.counts[:-1], counts)), None)
        shown = same.shown if same else self._choose(with_total(counts), only, in_unions, fewest)
        self.record(counts, shown, in_unions=in_unions)
        self._published.append(self._known[-1])
        return shown

    def _choose(self, counts: Integers, only: Flags | None, in_unions: bool, fewest: int) -> Flags:
        derivable = self._differences(counts) + (self._overlaps(counts) if in_unions else [])
        hidden = is_small(counts, self.limit) | (False if only is None else ~only)
        equal_to_shown = np.zeros_like(hidden)
        for derived in derivable:
            hidden |= derived.shown & is_small(derived.counts, self.limit)
            # Equal to a hidden count, it would give that away; equal to a shown one, hiding it hides nothing.
            hidden |= ~derived.shown & (derived.counts == 0)
            equal_to_shown |= derived.shown & (derived.counts == 0)
        if hidden[-1]:
            return np.zeros_like(hidden)
        if not counts[hidden].any():
            return np.ones_like(hidden)
        derivable = [derived for derived in derivable if derived.shown[-1]]
        return np.append(
            ~self._with_complementary(counts, hidden[:-1], equal_to_shown, derivable, fewest), True
        )

    def _with_complementary(
        self,
        counts: Integers,
        hidden: Flags,
        equal_to_shown: Flags,
        derivable: list[CountColumn],
        fewest: int,
    ) -> Flags:
        free = ((counts > 0) & ~equal_to_shown).astype(np.int64)[:-1]
        counts = counts[:-1]

        def is_safe(summed: Callable[[Integers], Integers]) -> Flags:
            # Eleven hidden counts that add up to 11 are all 1; two that add up to 20 are likely both 10.
            undetermined = summed(np.maximum(counts - 1, 0)) >= self.limit
            undetermined &= summed(((counts > 0) & (counts != self.limit)).astype(np.int64)) > 0
            safe = undetermined & (summed(free) >= fewest)
            for derived in derivable:
                if derived.counts[-1] > 0:
                    safe &= summed(derived.counts[:-1]) > self.limit
                    safe &= self._safe_over_earlier_hidden(derived, summed)
            return safe

        return add_complementary(hidden, counts, is_safe)

    def _safe_over_earlier_hidden(
        self, derived: CountColumn, summed: Callable[[Integers], Integers]
    ) -> Flags:
        """If the earlier column hides every row that this one does, the derived count is known for the
        sum of its hidden rows too, and must not be small there.
        """
        over_other = derived.counts[:-1][~derived.shown[:-1]].sum()
        outside = summed(derived.shown[:-1].astype(np.int64)) > 0
        return outside | (not 0 < over_other <= self.limit)

    def _differences(self, counts: Integers) -> list[CountColumn]:
        """Definitions are the user's, so any group may lie inside another unless a row disproves it."""
        return [
            CountColumn(np.abs(counts - column.counts), column.shown)
            for column in self._known
            if (counts >= column.counts).all() or (counts <= column.counts).all()
        ]

    def _overlaps(self, counts: Integers) -> list[CountColumn]:
        """Persons in both A and B, which A + B − (A or B) gives wherever all three are shown."""
        candidate = CountColumn(counts, np.ones(len(counts), dtype=bool))
        found = []
        for first, second in permutations(self._in_unions, 2):
            for a, b, either in ((first, second, candidate), (candidate, first, second)):
                both = a.counts + b.counts - either.counts
                if (both >= 0).all() and (both <= np.minimum(a.counts, b.counts)).all():
                    found.append(CountColumn(both, first.shown & second.shown))
        return found


def show_parts(counts: Integers, limit: int, *, fewest: int = 2) -> Flags:
    """Which parts of a published total can be shown."""
    return PublishedCounts(limit).publish(counts, fewest=fewest)[:-1]


@dataclass(frozen=True)
class ShownTable:
    """Each has a row for every area, then one for the region."""

    cells: Flags
    population: Flags
    margin: Flags
    """The number who have the leading clue, and the number in whom it was observed."""


def show_table(
    published: PublishedCounts, cells: Integers, patterns: Integers, leading: int = 0
) -> ShownTable:
    """For a table of persons by area and pattern: the clues, or exposure by outcome.

    An area's table is shown whole or not at all. Hiding only the small cell and one other would leave a
    single unknown, which any model estimate for the area would then settle.

    `cells` is areas by patterns; `patterns` is patterns by clues, holding 1, 0 or `NOT_OBSERVED`.
    """
    lead = patterns[:, leading]
    population = published.publish(cells.sum(axis=1))
    observed = published.publish(cells[:, lead != NOT_OBSERVED].sum(axis=1), only=population)
    margin = observed & published.publish(cells[:, lead == 1].sum(axis=1), only=observed, in_unions=True)
    block_known = {1: margin, 0: margin, NOT_OBSERVED: observed}
    blocks = [(lead == value, block_known[value]) for value in np.unique(lead)]

    shown = np.zeros((len(cells) + 1, len(lead)), dtype=bool)
    for block, known in blocks:
        if known[-1]:
            region = cells[:, block].sum(axis=0)
            shown[-1, block] = show_parts(region, published.limit, fewest=FEWEST_HIDDEN_CELLS)
    if shown[-1].all():
        shown[:-1] = _show_areas(cells, [block for block, _ in blocks], margin[:-1], published.limit)[:, None]
    for block, known in blocks:
        shown[:, block] = _with_derivable(
            with_total(cells[:, block]), shown[:, block], known, published.limit
        )
    _record_sums(published, cells, patterns, shown, blocks)
    return ShownTable(shown, population, margin)


def _show_areas(cells: Integers, blocks: list[Flags], margin: Flags, limit: int) -> Flags:
    hidden = is_small(cells, limit).any(axis=1) | ~margin
    if not hidden.any():
        return ~hidden

    def is_safe(summed: Callable[[Integers], Integers]) -> Flags:
        sums = summed(cells)
        safe: Flags = np.logical_not(is_small(sums, limit).any(axis=1))
        for block in blocks:
            areas = summed(np.sign(cells[:, block].sum(axis=1)))
            safe &= (areas >= 2) | (np.count_nonzero(sums[:, block], axis=1) <= 1)
        return safe

    return ~add_complementary(hidden, cells.sum(axis=1), is_safe)


def _with_derivable(cells: Integers, shown: Flags, sum_known: Flags, limit: int) -> Flags:
    """Shows the cells that the shown ones already settle, so that nothing only seems hidden."""
    while True:
        hidden = ~shown
        in_rows = _derivable(cells.T, hidden.T).T & sum_known[:, None]
        in_columns = np.vstack([_derivable(cells[:-1], hidden[:-1]) & shown[-1], shown[-1]])
        follows = hidden & (in_rows | in_columns) & ~is_small(cells, limit)
        if not follows.any():
            return shown
        shown = shown | follows


def _derivable(cells: Integers, hidden: Flags) -> Flags:
    """Hidden cells that their column's sum gives away."""
    settled: Flags = hidden & ((hidden.sum(axis=0) == 1) | ((cells * hidden).sum(axis=0) == 0))
    return settled


def _record_sums(
    published: PublishedCounts,
    cells: Integers,
    patterns: Integers,
    shown: Flags,
    blocks: list[tuple[Flags, Flags]],
) -> None:
    """A case definition may equal "any of these clues", or miss it by a few persons."""
    clues = range(patterns.shape[1])
    for chosen in sorted({*combinations(clues, 1), *combinations(clues, 2), tuple(clues)}):
        present = patterns[:, chosen] == 1
        sums = [present.any(axis=1), present.all(axis=1)]
        if len(chosen) == 1:
            sums[1] = patterns[:, chosen[0]] != NOT_OBSERVED
        for part in sums:
            known = np.ones(len(shown), dtype=bool)
            for block, block_known in blocks:
                by_subtraction = block_known & shown[:, block & ~part].all(axis=1)
                known &= shown[:, block & part].all(axis=1) | by_subtraction
            published.record(
                cells[:, part].sum(axis=1), known, in_unions=len(chosen) == 1 and part is sums[0]
            )
