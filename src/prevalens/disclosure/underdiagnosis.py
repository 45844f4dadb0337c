"""Release rules for the three underdiagnosis analyses."""

import polars as pl

from prevalens.disclosure.estimates import CORRECTED, FINE_STEP_PERSONS, IN_REGION, INTERVAL, misclassified
from prevalens.disclosure.rounding import (
    ONE_PERSON,
    hide,
    hide_estimates,
    keep_digits,
    round_to_step,
    rounding_step,
    share_of,
    step_of_at_least,
)
from prevalens.disclosure.suppression import Suppression, join
from prevalens.results.intervals import Z

SHARES = ["recorded", "bound_lower", "bound_upper", "mean", *INTERVAL]


def _rests_on_few(width: pl.Expr, suppression: Suppression) -> pl.Expr:
    """The variance of a log odds ratio is about the sum of 1/n over its cells, so a wide interval may mean
    a small cell, and then gives its size. The narrowest of a term's intervals decides for all."""
    return (width.min().over("area", "term") / (2 * Z)) ** 2 * suppression.limit >= 0.9


def _with_exposure_counts(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    cells = suppression.tables["exposure_counts"].group_by("area")
    sizes = cells.agg(
        smallest=pl.col("n").min().clip(1), on_record=pl.col("n").filter("recorded").sum().clip(1)
    )
    return join(suppression.with_area_flags(table, "exposure_counts"), sizes, ["area"])


def _as_revised(table: pl.DataFrame, suppression: Suppression, persons: int) -> pl.DataFrame:
    """Revised counts are rounded, and an estimate must not give them back. No positive figure becomes 0."""
    if not suppression.revising:
        return table
    largest = pl.when(pl.col("lower") > 0).then(10.0 ** pl.col("lower").log10().floor())
    step = step_of_at_least(persons * pl.col(ONE_PERSON))
    return round_to_step(table, INTERVAL, pl.when(step > largest).then(largest).otherwise(step))


def odds_ratios(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = _with_exposure_counts(table, suppression)
    few = _rests_on_few(pl.col("upper").log() - pl.col("lower").log(), suppression)
    exposure = pl.col("exposure").fill_null(False) if "exposure" in table.columns else pl.lit(False)
    table = table.with_columns(
        pl.when(exposure).then(pl.col("median") / pl.col("smallest")).alias(ONE_PERSON)
    )
    table = keep_digits(hide_estimates(table, ~pl.col("whole") | (few & ~exposure)), INTERVAL, 3)
    return _as_revised(table, suppression, FINE_STEP_PERSONS)


def pooled_odds_ratios(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """An area's own odds ratio can be worked back from a shrunken one, given how much it was shrunk."""
    table = suppression.with_area_flags(table, "exposure_counts")
    roundable = suppression.region("exposure_counts", "whole") & pl.col("margin_shown")
    table = keep_digits(hide_estimates(table, ~(pl.col("whole") | roundable)), INTERVAL, 3)
    return round_to_step(table, INTERVAL, pl.when(~pl.col("whole") | suppression.revising).then(0.1))


def missed_cases(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = _with_exposure_counts(table, suppression)
    table = table.with_columns((pl.col("median") / pl.col("on_record")).alias(ONE_PERSON))
    few = (pl.col("measure") == "missed") & suppression.is_small(pl.col("median").round())
    table = keep_digits(hide_estimates(table, ~pl.col("margin_shown") | few), INTERVAL, 3)
    return _as_revised(table, suppression, FINE_STEP_PERSONS)


def scenarios(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """The priors of `study` restate the headline and its accuracy, and must say no more than those do."""
    shared = suppression.shared.get("prevalence", pl.DataFrame())
    coarse = (pl.col("disclosure") == "hidden") | (CORRECTED & bool(misclassified(suppression)))
    telling = shared.height > 0 and shared.filter(IN_REGION, "headline", coarse).height > 0
    hidden = (pl.col("scenario") == "study") & (telling or not suppression.region("clues", "whole"))
    return keep_digits(hide(table, ["a", "b"], hidden), ["a", "b"], 3)


def screening(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = suppression.with_area_flags(table, "screening_counts")
    table = join(table, suppression.tables["screening_counts"].select("area", "positives"), ["area"])
    coefficient = pl.col("term") != "prevalence" if "term" in table.columns else pl.lit(False)
    table = table.with_columns(
        pl.when(~coefficient).then(pl.col("median") / pl.col("positives").clip(1)).alias(ONE_PERSON)
    )
    hidden = ~pl.col("whole")
    if "term" in table.columns:
        hidden |= coefficient & _rests_on_few(pl.col("upper") - pl.col("lower"), suppression)
    table = keep_digits(hide_estimates(table, hidden), INTERVAL, 3 if suppression.multiple == 1 else 2)
    return _as_revised(table, suppression, suppression.multiple)


def screening_tipping(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    shown = suppression.shared["screening"].filter(pl.col("median").is_not_null())["term"].unique().to_list()
    hidden = ~pl.col("term").is_in(shown)
    table = hide(table, ["conclusion", "conclusion_below", "conclusion_above"], hidden)
    return keep_digits(hide_estimates(table, hidden), ["lambda_below", "lambda_above"], 2)


def trend(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    settings = (suppression.manifest.get("study") or {}).get("trend") or {}
    # An upper bound is then the recorded share over the lower limit of the known cases' sensitivity.
    errors = misclassified(suppression, (suppression.manifest.get("definitions") or {}).get("yearly_clue"))
    from_charts = settings.get("max_false_negative") == "stage_1" and "sensitivity" in errors
    table = share_of(suppression.with_area_flags(table, "trend_counts"), pl.col("persons"))
    table = hide_estimates(table, ~pl.col("whole") | from_charts)
    table = keep_digits(keep_digits(table, SHARES, 5), ["p_increase"], 3)
    multiple = suppression.multiple
    return (
        table if multiple == 1 else round_to_step(table, SHARES, rounding_step(multiple, pl.col("persons")))
    )
