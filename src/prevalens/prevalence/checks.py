"""What a check finds, and the checks of one method's results against another's."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.methods import with_check
from prevalens.results.intervals import QUANTILES, Z
from prevalens.results.schema import Row
from prevalens.results.schemas.estimates import CHECKS

ALPHA = 0.01
COMPARABLE = ("ok", "weakly_identified", "clipped")
"""Statuses of a fit whose interval is worth comparing."""


class Check(NamedTuple):
    method: str
    check: str
    statistic: float
    p_value: float | None
    passed: bool
    note: str | None


class Interval(NamedTuple):
    lower: float
    median: float
    upper: float


def check_rows(checks: Iterable[Check]) -> pl.DataFrame:
    """A check that passed keeps no note."""
    rows = [check._replace(note=None) if check.passed else check for check in checks]
    return pl.DataFrame(rows, CHECKS.dtypes, orient="row")


def against_charts(region: dict[str, Row]) -> Iterator[Check]:
    """`region` has each method's row of `prevalence`.

    `stratified` checks `calibrated`. Whichever of the two then stands checks the methods without charts.
    """
    intervals = {name: _interval(row) for name, row in region.items() if row["status"] in COMPARABLE}
    if "stratified" in intervals:
        for method in set(with_check("agrees_with_stratified")) & set(intervals):
            # Both rest on the same charts, so their difference has at most the cruder one's error.
            estimate = Interval(*[intervals[method].median] * 3)
            yield (check := _agreement(method, "stratified", _gap(estimate, intervals["stratified"])))
            if not check.passed:
                del intervals[method]
    reference = next((name for name in ("calibrated", "stratified") if name in intervals), None)
    for method in with_check("agrees_with_calibrated"):
        if reference and method in intervals:
            yield _agreement(method, reference, _gap(intervals[method], intervals[reference]))


def _agreement(method: str, reference: str, gap: float) -> Check:
    p_value, side = float(2 * ndtr(-abs(gap))), "higher" if gap > 0 else "lower"
    note = f"The charts contradict this estimate: it is {side} than the {reference} one by more than chance."
    return Check(method, f"agrees_with_{reference}", gap, p_value, p_value >= ALPHA, note)


def against_stage_1(evidence: Evidence, region: dict[str, Row], accuracy: pl.DataFrame) -> Iterator[Check]:
    """The accuracy that a latent class model infers, against that seen in known cases and controls."""
    seen = {
        (clue, measure): Interval(*map(validated.quantile, QUANTILES.values()))
        for clue, measure, stated, validated in evidence.accuracy_priors(evidence.cells.clues)
        if validated.weight > stated.weight
    }
    for method in with_check("agrees_with_stage_1"):
        if method not in region or region[method]["status"] not in COMPARABLE:
            continue
        rows = accuracy.filter(pl.col("method") == method, pl.col("area").is_null()).drop_nulls(
            Interval._fields
        )
        inferred = {(row["clue"], row["measure"]): _interval(row) for row in rows.iter_rows(named=True)}
        if gaps := {key: _gap(inferred[key], seen[key]) for key in seen if key in inferred}:
            (clue, measure), gap = max(gaps.items(), key=lambda item: abs(item[1]))
            p_value = float(min(1, len(gaps) * 2 * ndtr(-abs(gap))))
            source = "known cases" if measure == "sensitivity" else "controls"
            side = "higher" if gap > 0 else "lower"
            note = f"The model needs a {side} {measure} of {clue} than the {source} show."
            yield Check(method, "agrees_with_stage_1", gap, p_value, p_value >= ALPHA, note)


def _interval(row: Row) -> Interval:
    """An end that is unknown could be anywhere."""
    return Interval(row["lower"] or 0.0, row["median"], 1.0 if row["upper"] is None else row["upper"])


def _gap(one: Interval, other: Interval) -> float:
    """In standard errors. Intervals are lopsided, so each is measured on the side that faces the other."""
    if one.median < other.median:
        return -_gap(other, one)
    high, low = (_stabilised(interval) for interval in (one, other))
    error = np.hypot(high.median - high.lower, low.upper - low.median) / Z
    return float((high.median - low.median) / max(error, 1e-9))


def _stabilised(interval: Interval) -> Interval:
    """The arcsine root evens out a proportion's variance and, unlike the logit, is finite at 0 and 1."""
    return Interval(*np.arcsin(np.sqrt(interval)))
