"""How many charts to read in each pattern, to narrow the region's `calibrated` interval most.

The posterior is taken as normal about a first guess. A chart in pattern y then adds a known amount of
information about v_y, so each next chart goes where it lowers the variance of log prevalence most.
That weighs the pattern's size, how uncertain its charts are, and what is known already.

The width to expect is that of `calibrated` itself, fitted to the charts as they would turn out on average.
The normal approximation would understate it where few cases with no clue are seen.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from prevalens.arrays import Floats, Integers
from prevalens.errors import InputError
from prevalens.inference.seeds import seed_for
from prevalens.models.patterns import NULL
from prevalens.prevalence.assumed_dependence import fit_grid, is_plausible
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.calibrated import MAX_CLUES, problem_of
from prevalens.prevalence.pooled.counts import PooledCounts, pooled_counts
from prevalens.prevalence.pooled.sampling import Mode, find_mode
from prevalens.results.intervals import QUANTILES

GUESS_WEIGHT, GUESS_WEIGHT_BESIDE_CASES = 30, 4
"""In charts a pattern. The guess only says where to take the approximation, and adds no information.
Enough known cases say that better than it does."""
ENOUGH_CASES = 50


@dataclass(frozen=True)
class Plan:
    patterns: pl.DataFrame
    """The clues, `persons`, `read` (already, by pattern) and `charts` (to read)."""
    width: float
    """Expected of the region's 95% interval, as a share of the estimate."""
    width_if_equal: float
    """Had the charts been split equally between the patterns that have a clue."""


@dataclass(frozen=True)
class _Outlook:
    covariance: Floats
    """Of log prevalence, then of each pattern's v scaled so that one chart has an error of 1."""

    def best(self, is_open: Floats) -> int:
        gain = self.covariance[0, 1:] ** 2 / (1 + np.diag(self.covariance)[1:])
        return int(np.argmax(np.where(is_open, gain, -1)))

    def after(self, pattern: int) -> "_Outlook":
        with_it = self.covariance[pattern + 1]
        return _Outlook(self.covariance - np.outer(with_it, with_it) / (1 + with_it[pattern + 1]))


def plan_review(evidence: Evidence, charts: int) -> Plan:
    _refuse_hopeless(evidence)
    table = pooled_counts(evidence, charts=True).region()
    patterns = table.patterns[table.real]
    persons, read = (
        x[table.real].astype(int) for x in (table.counts[0, ..., 0], table.charts[1].sum(axis=0))
    )
    unread = np.maximum(persons - read, 0)
    if charts > unread.sum():
        raise InputError(
            f"--charts is {charts:,}, but only {unread.sum():,} persons are left to draw. Ask for fewer."
        )

    guessed = find_mode(*problem_of(evidence, _with_guess(evidence, table)))
    so_far = _outlook(evidence, table, guessed)
    planned = np.zeros_like(unread)
    for _ in range(charts):
        pattern = so_far.best(planned < unread)
        planned[pattern] += 1
        so_far = so_far.after(pattern)

    clues = {
        clue: pl.Series(np.where(values == NULL, np.nan, values), nan_to_null=True).cast(pl.Boolean)
        for clue, values in zip(table.clues, patterns.T, strict=True)
    }
    rows = pl.DataFrame({**clues, "persons": persons, "read": read, "charts": planned}).filter(persons > 0)
    equal = equal_split(charts, unread * (patterns == 1).any(axis=1))
    return Plan(rows, *(_width(evidence, table, guessed, split) for split in (planned, equal)))


def _width(evidence: Evidence, table: PooledCounts, guessed: Mode, split: Integers) -> float:
    charts, v = table.charts, guessed.sites()["pattern_share"][table.real]
    charts[1][:, table.real] += split * np.array([v, 1 - v])
    mode = find_mode(*problem_of(evidence, replace(table, unlocated=charts)))
    draws = mode.sample(seed_for(evidence.seed, "review")).draws
    lower, median, upper = np.quantile(draws["prevalence"], [*QUANTILES.values()])
    return float((upper - lower) / median)


def equal_split(charts: int, available: Integers) -> Integers:
    """A pattern with too few persons passes the rest of its share on."""
    split = np.zeros_like(available)
    for done, pattern in enumerate(np.argsort(available, kind="stable")):
        split[pattern] = min(available[pattern], (charts - split.sum()) // (len(available) - done))
    return split


def _refuse_hopeless(evidence: Evidence) -> None:
    cells = evidence.cells
    if not cells.with_a_clue.any():
        raise InputError(
            "Nobody in the population has any clue, so there are no patterns to draw charts from."
        )
    if len(cells.clues) > MAX_CLUES:
        raise InputError(f"The condition has {len(cells.clues)} clues. Charts can calibrate six at most.")


def _outlook(evidence: Evidence, table: PooledCounts, guessed: Mode) -> _Outlook:
    here, slopes = _slopes(guessed)
    by_status, by_pattern = table.charts * evidence.chart_weights[..., None, None]
    samples = {
        "expected": 1,
        "chart_chances": np.stack(
            np.broadcast_arrays(by_status.sum(axis=2, keepdims=True), by_pattern.sum(axis=0))
        ),
        "accuracy": 0 if guessed.data.stated is None else np.sum(guessed.data.stated, axis=1),
    }
    information = np.eye(len(guessed.normal.centre))  # The priors on v are standard normals.
    for name, sizes in samples.items():
        scaled = (slopes[name] * np.sqrt(sizes / np.maximum(here[name], 1e-300))).reshape(
            len(information), -1
        )
        information += scaled @ scaled.T

    true_share = here["chart_chances"][1, 0][table.real]
    per_chart = slopes["chart_chances"][:, 1, 0][:, table.real] / np.sqrt(true_share * (1 - true_share))
    wanted = np.column_stack([slopes["prevalence"] / here["prevalence"], per_chart])
    return _Outlook(wanted.T @ np.linalg.solve(information, wanted))


def _with_guess(evidence: Evidence, table: PooledCounts) -> PooledCounts:
    """Tops up thinly read patterns with what the latent class fits suggest, over assumed dependence."""
    share = np.full(table.real.shape, 0.5)
    if evidence.cells.observed.sum(axis=1).max() > 2:
        grid = fit_grid(evidence)
        # Look-alikes inflate those fits, and a guess that is too high foresees too narrow an interval.
        typical = np.quantile([point.true_share for point in grid if is_plausible(point, grid)], 0.25, axis=0)
        for pattern, value in zip(evidence.cells.patterns, np.nan_to_num(typical), strict=True):
            share[(table.patterns == pattern).all(axis=-1)] = value
    weight = GUESS_WEIGHT_BESIDE_CASES if table.charts[0, 0].sum() >= ENOUGH_CASES else GUESS_WEIGHT
    lacking = np.maximum(weight - table.charts[1].sum(axis=0), 0) * (table.patterns == 1).any(axis=-1)
    return replace(
        table, unlocated=np.array([table.charts[0], table.charts[1] + lacking * [share, 1 - share]])
    )


def _slopes(mode: Mode) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Every chance that the evidence bears on, and its derivatives along the first axis."""

    def chances(position: Floats) -> dict[str, Floats]:
        sites = mode.sites(position)
        stated = np.hstack([sites[name] for name in ("prevalence", "sensitivity", "specificity")])
        kept = {name: sites[name] for name in ("prevalence", "expected", "chart_chances")}
        return kept | {"accuracy": np.array([stated, 1 - stated])}

    centre, step = mode.normal.centre, 1e-6
    here, nudged = chances(centre), [chances(centre + nudge) for nudge in step * np.eye(len(centre))]
    return here, {name: (np.array([one[name] for one in nudged]) - here[name]) / step for name in here}
