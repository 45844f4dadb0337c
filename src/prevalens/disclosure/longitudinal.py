"""Release rules for the true rates.

A year's prevalence is close to a count of cases over a shared population, so it is hidden and rounded as a
count would be. Incidence is a sum of chances over estimated time at risk, and pooled by area. It is hidden
where the onsets are few, and otherwise rounded more finely.
"""

import polars as pl

from prevalens.disclosure.estimates import ESTIMATE, FINE_STEP_PERSONS, IN_REGION, INTERVAL
from prevalens.disclosure.rounding import (
    hide_estimates,
    keep_digits,
    round_or_hide,
    round_to_step,
    rounding_step,
    share_of,
)
from prevalens.disclosure.suppression import Suppression, join

KEY = ["method", "measure", "year", "area"]
WHOLE_PERIOD = pl.col("year").is_null()
INCIDENCE, CASES = pl.col("measure") == "incidence", pl.col("median") * pl.col("denominator")


def _few(persons: pl.Expr, suppression: Suppression) -> pl.Expr:
    return (persons <= suppression.limit) & (suppression.limit > 0)


def _step(suppression: Suppression, of: pl.Expr, *, fine: pl.Expr) -> pl.Expr:
    coarse = suppression.coarse_multiple if suppression.coarse_multiple > 1 else 0
    finest = min(coarse, max(FINE_STEP_PERSONS, suppression.disclosure.multiple))
    return rounding_step(pl.when(fine).then(finest).otherwise(coarse), of)


def true_rates(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """An area's incidence in a year is that of its whole period, moved as the region's is. It needs both."""
    few = _few(pl.min_horizontal(CASES, pl.col("denominator") - CASES), suppression)
    coarse = suppression.coarse_multiple
    derived, series = INCIDENCE & ~WHOLE_PERIOD & ~IN_REGION, ["method", "measure", "area"]
    few_behind = (few & WHOLE_PERIOD).any().over(series) | (few & IN_REGION).any().over(KEY[:3])
    of_period = pl.col("denominator").filter(WHOLE_PERIOD).first().over(series)
    behind = suppression.tables["true_rates"].select(
        *KEY,
        few=pl.when(derived).then(few_behind).otherwise(few),
        behind=pl.when(derived).then(of_period).otherwise("denominator"),
    )
    table = keep_digits(hide_estimates(join(table, behind, KEY), pl.col("few")), ESTIMATE, 3)
    table = share_of(table, pl.col("behind"))
    table = round_to_step(table, ["denominator"], pl.when(pl.lit(coarse > 1)).then(coarse))
    return round_or_hide(table, "median", ESTIMATE, _step(suppression, pl.col("behind"), fine=INCIDENCE))


def changes(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A ratio is treated as the year with the fewest cases would be."""
    years = suppression.tables["true_rates"].filter(IN_REGION, ~WHOLE_PERIOD)
    table = join(table, years.group_by("method", "measure").agg(cases=CASES.min()), ["method", "measure"])
    table = share_of(table, pl.when(~WHOLE_PERIOD).then("cases"))
    table = keep_digits(hide_estimates(table, _few(pl.col("cases"), suppression)), INTERVAL, 4)
    step = _step(suppression, pl.col("cases"), fine=INCIDENCE)
    return round_to_step(table, INTERVAL, pl.when(~WHOLE_PERIOD).then(step))


def standardised_incidence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    crude = suppression.tables["true_rates"].filter(WHOLE_PERIOD, INCIDENCE)
    table = join(table, crude.select("method", "area", "denominator", onsets=CASES), ["method", "area"])
    table = share_of(table, pl.col("denominator"))
    table = keep_digits(hide_estimates(table, _few(pl.col("onsets"), suppression)), ESTIMATE, 3)
    return round_or_hide(
        table, "median", ESTIMATE, _step(suppression, pl.col("denominator"), fine=pl.lit(True))
    )


def hidden_states(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    years = suppression.tables["true_rates"].filter(IN_REGION, ~WHOLE_PERIOD, ~INCIDENCE)["denominator"]
    step = _step(suppression, pl.col("share") * years.sum(), fine=pl.lit(False))
    table = hide_estimates(table, _few(pl.col("share") * years.mean(), suppression))
    return round_to_step(keep_digits(table, ["share", "probability"], 2), ["probability"], step)
