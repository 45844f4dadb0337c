"""Release rules for counts that overlap in too many ways to protect one by one.

These are rounded to a multiple as large as the limit, so that no sum or difference of them is exact. Whatever
is derived from them is derived again from the rounded counts.
"""

import numpy as np
import polars as pl

from prevalens.disclosure.rounding import (
    ONE_PERSON,
    hide,
    hide_estimates,
    keep_digits,
    round_counts,
    round_or_hide,
    rounding_step,
    share_of,
)
from prevalens.disclosure.suppression import Suppression, join
from prevalens.results.intervals import poisson, wilson


def rounded(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """For counts with no published total, where a nought can be shown."""
    columns = [name for name, dtype in table.schema.items() if dtype.is_integer()]
    for column in columns:
        count = pl.col(column)
        table = hide(table, [column], (count > 0) & suppression.too_few(count))
        table = hide(table, [column], _near_hidden_start(count, suppression))
    return round_counts(table, columns, suppression.coarse_multiple)


def _near_hidden_start(count: pl.Expr, suppression: Suppression) -> pl.Expr:
    """The rows read from the persons files would stand in for the attrition table's hidden first count."""
    steps = suppression.shared.get("attrition")
    if steps is None or steps["remaining"][0] is not None:
        return pl.lit(False)
    start = int(suppression.tables["attrition"].sort("step")["remaining"][0])
    return (count > 0) & ((count - start).abs() <= 2 * suppression.limit)


def without_rare_codes(table: pl.DataFrame) -> pl.DataFrame:
    """That anyone has a rare code is itself telling, so its row goes, as does the exact counts' order."""
    return table.filter(pl.col("persons") > 0).sort(
        "clue", "kind", "persons", "code", descending=[False, False, True, False]
    )


def _stands_for_hidden_cases(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """Adds `telling`: the whole period's count is hidden, and this is that count, or a year's close to it."""
    whole = suppression.tables["algorithms"].select("algorithm", "area", in_period="cases")
    table = join(
        join(table, suppression.shown["algorithms"], ["algorithm", "area"]), whole, ["algorithm", "area"]
    )
    well_below = pl.col("in_period") - pl.col("cases") > 2 * suppression.coarse_multiple
    return table.with_columns(telling=~pl.col("shown_cases") & ~(pl.col("year").is_not_null() & well_below))


def rates(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = _stands_for_hidden_cases(table, suppression)
    population, cases = pl.col("population"), pl.col("cases")
    numerators = ["cases", "rate", "lower", "upper"]
    table = hide(table, numerators, pl.col("telling") | suppression.too_few(cases))
    table = hide(table, numerators, suppression.too_few(population - cases).fill_null(False))
    table = hide(
        table,
        ["population", "person_years", *numerators],
        ~pl.col("shown_population") | suppression.too_few(pl.coalesce(population, "person_years")),
    )
    multiple = suppression.coarse_multiple
    if multiple == 1:
        return table
    table = round_counts(table, ["cases", "population"], multiple)
    years = ((pl.col("person_years") / multiple).round() * multiple).clip(lower_bound=multiple)
    return with_rates(table.with_columns(years))


def with_rates(table: pl.DataFrame) -> pl.DataFrame:
    cases, persons, years = (
        table[name].cast(pl.Float64).to_numpy() for name in ("cases", "population", "person_years")
    )
    is_share = np.isnan(years)
    lower, upper = np.where(is_share, wilson(cases, persons), poisson(cases, years))
    derived = {"rate": cases / np.where(is_share, persons, years), "lower": lower, "upper": upper}
    table = table.with_columns(pl.Series(name, values, nan_to_null=True) for name, values in derived.items())
    return keep_digits(table.with_columns(pl.when(pl.col("rate") >= 0).then(pl.col(*derived))), derived, 4)


def standardised_rates(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = _stands_for_hidden_cases(table, suppression)
    cases = pl.col("cases")
    table = share_of(table, pl.when(cases > 0).then(cases / pl.col("rate")))
    table = hide_estimates(table, ~pl.col("shown_population") | suppression.too_few(cases))
    step = rounding_step(suppression.coarse_multiple, cases / pl.col("rate"))
    if suppression.coarse_multiple > 1:
        table = round_or_hide(table, "rate", ["rate", "lower", "upper"], step)
    table = hide(table, ["cases"], pl.col("telling") | suppression.too_few(cases))
    return round_counts(table, ["cases"], suppression.coarse_multiple)


def cohort_characteristics(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    persons, n = pl.col("persons"), pl.col("n")
    measures = ["mean", "sd", "median", "lower_quartile", "upper_quartile"]
    table = table.with_columns((pl.col("sd") / persons).alias(ONE_PERSON))
    table = hide(table, ["n", "share"], suppression.too_few(n) | suppression.too_few(persons - n))
    table = hide(table, ["persons", "n", "share", *measures], suppression.too_few(persons))
    table = round_counts(table, ["persons", "n"], suppression.coarse_multiple)
    return keep_digits(with_shares(table), measures, 3)


def with_shares(table: pl.DataFrame) -> pl.DataFrame:
    share = pl.when(pl.col("persons") > 0).then(pl.col("n") / pl.col("persons"))
    return keep_digits(table.with_columns(share=share), ["share"], 3)


def cohort_tests(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A statistic or its p-value is one more equation in the cells, so both go where any cell is hidden."""
    cells = suppression.shared["cohort_characteristics"]
    incomplete = cells.filter(pl.col("disclosure") == "hidden")["characteristic"].unique().to_list()
    table = hide_estimates(table, pl.col("characteristic").is_in(incomplete))
    table = hide(table, ["statistic"], pl.lit(suppression.revising))
    return keep_digits(keep_digits(table, ["statistic"], 3), ["p_value"], 1 if suppression.revising else 2)


def changes(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A row for a count would name an area in which someone changed, and a file's size gives its rows.

    `rules.py` adds the rows for counts and estimates, from what the two releases show.
    """
    table = table.filter(~pl.col("kind").is_in(["count", "estimate"]))
    return hide(table, ["before", "after"], pl.lit(True))
