"""Priors and caps taken from a study's own estimates of prevalence and accuracy.

Those estimates are for a clue over the whole period. A record in one year of it finds fewer persons, so
its sensitivity is scaled down by the ratio of the two recorded shares.
"""

import polars as pl
from scipy.special import ndtri

from prevalens.errors import InputError
from prevalens.missed.rows import Row, Verdict
from prevalens.missed.scenarios import Beta, Scenario
from prevalens.results.store import Results

WORTH = 30
"""The persons behind the estimates are the cohort's too, so a prior is worth no more than this many cases,
as are the paper's priors for sensitivity."""


def study_scenario(fitted: Results, clue: str, recorded_share: float) -> Scenario | None:
    """None if no method corrected for the clue's errors, or the cohort's record is plainly not that clue."""
    headline = fitted["prevalence"].filter(pl.col("headline"), pl.col("median").is_not_null())
    region = _first(headline.filter(pl.col("area").is_null()))
    if region is None:
        return None
    sensitivity, specificity = (
        _accuracy(fitted, region["method"], clue, measure) for measure in ("sensitivity", "specificity")
    )
    if not (sensitivity and specificity):
        return None
    prevalence = region["median"]
    period_share = prevalence * sensitivity["median"] + (1 - prevalence) * (1 - specificity["median"])
    if not 0.2 * period_share < recorded_share < 2 * period_share:
        return None
    found = min(recorded_share / period_share, 1.0)
    false_positive, true_negative = _beta(specificity, found, complement=True)
    areas = headline.filter(pl.col("area").is_not_null(), pl.col("status") == "ok")
    note = f"Its priors come from the method {region['method']}"
    doubt = f"{note}, whose own status is {region['status']}."
    return Scenario(
        "study",
        _beta(region),
        _beta(sensitivity, found),
        (true_negative, false_positive),
        {row["area"]: _beta(row) for row in areas.to_dicts()},
        Verdict(note=f"{note}.") if region["status"] == "ok" else Verdict(region["status"], doubt),
    )


def stage_1_cap(fitted: Results, clue: str, found: float) -> float:
    """The false-negative rate at the low end of stage 1's sensitivity, in a year with `found` times the
    period's recorded share."""
    sensitivity = _accuracy(fitted, "validation", clue, "sensitivity")
    if sensitivity is None:
        raise InputError(
            "trend.max_false_negative is stage_1, but the charts have no known cases (design by_status). "
            "Add some to validation.charts, or give a proportion."
        )
    return float(1 - sensitivity["lower"] * min(found, 1))


def _first(rows: pl.DataFrame) -> Row | None:
    return rows.row(0, named=True) if rows.height else None


def _accuracy(fitted: Results, method: str, clue: str, measure: str) -> Row | None:
    if "accuracy" not in fitted.tables:
        return None
    rows = fitted["accuracy"].filter(pl.col("area").is_null(), method=method, clue=clue, measure=measure)
    return _first(rows.drop_nulls(["median", "lower", "upper"]))


def _beta(estimate: Row, scale: float = 1.0, *, complement: bool = False) -> Beta:
    """The Beta with the estimate's middle and spread, widened to be worth at most `WORTH` cases."""
    mean = min(max(scale * (1 - estimate["median"] if complement else estimate["median"]), 1e-7), 1 - 1e-7)
    deviation = scale * (estimate["upper"] - estimate["lower"]) / (2 * float(ndtri(0.975)))
    size = mean * (1 - mean) / max(deviation, 1e-12) ** 2 - 1
    size = min(size, WORTH if estimate.get("measure") == "sensitivity" else WORTH / mean)
    # Shapes under 1 would pile the prior on an end that the estimate never favoured.
    size = max(size, 1 / mean)
    return mean * size, max((1 - mean) * size, 1.0)
