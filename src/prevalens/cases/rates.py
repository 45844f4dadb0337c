"""Recorded prevalence and incidence, crude and directly standardised."""

import polars as pl

from prevalens.cases.yearly import STRATUM
from prevalens.results import intervals

DAYS_A_YEAR = 365.25
MOST_WEIGHT_MISSING = 0.01
_SERIES = ["measure", "algorithm", "year"]
_MARGINS = [[], ["age_group"], ["sex"], ["age_group", "sex"]]
_IS_PREVALENCE = pl.col("measure") == "prevalence"


def crude_rates(counts: pl.DataFrame) -> pl.DataFrame:
    region, areas = (
        _with_whole_period_incidence(_add_up(counts, by), by) for by in (["age_group", "sex"], ["area"])
    )
    table = pl.concat([areas, *(_add_up(region, margin) for margin in _MARGINS)], how="diagonal")
    parts = []
    for is_wanted, interval in [(_IS_PREVALENCE, intervals.wilson), (~_IS_PREVALENCE, intervals.poisson)]:
        part = table.filter(is_wanted)
        lower, upper = interval(part["cases"].cast(pl.Float64).to_numpy(), part["exposure"].to_numpy())
        parts.append(part.with_columns(lower=lower, upper=upper))
    return (
        pl.concat(parts)
        .with_columns(
            population=pl.when(_IS_PREVALENCE).then("denominator"),
            person_years=pl.when(~_IS_PREVALENCE).then("exposure"),
            rate=pl.col("cases") / pl.col("exposure"),
        )
        .drop("denominator", "exposure")
        .sort(*_SERIES, *STRATUM)
    )


def standardised_rates(counts: pl.DataFrame, weights: pl.DataFrame, standard: str) -> pl.DataFrame:
    """Strata in which an area has nobody are left out, and the other weights scaled up."""
    strata = weights.drop("weight").columns
    by_area = ["area", *strata]
    # Counts come with one row a stratum, and most of this job's time would go on grouping them again.
    areas = _with_exposure(counts) if len(by_area) == len(STRATUM) else _add_up(counts, by_area)
    areas = _with_whole_period_incidence(areas, by_area)
    cells = pl.concat([_add_up(areas, strata), areas], how="diagonal")
    per_case = pl.col("weight") / pl.col("exposure")
    present = pl.col("weight")
    table = (
        # In the order of the weights, so that the sums are rounded alike in every run.
        cells.join(
            weights.cast({name: cells[name].dtype for name in strata}), on=strata, maintain_order="right"
        )
        .with_columns(
            rate=per_case * pl.col("cases"), variance=per_case**2 * pl.col("cases"), largest=per_case
        )
        .group_by(*_SERIES, "area")
        .agg(pl.sum("cases", "rate", "variance", "weight"), pl.max("largest"))
        .with_columns(
            pl.col("rate", "largest") / present,
            pl.col("variance") / present**2,
            incomplete=present < 1 - MOST_WEIGHT_MISSING,
        )
        .sort(*_SERIES, "area")
    )
    lower, upper = intervals.gamma(*(table[name].to_numpy() for name in ("rate", "variance", "largest")))
    note = "Some strata of the standard have nobody here, so the rate is not comparable with the others."
    return (
        table.with_columns(lower=lower, upper=upper)
        .with_columns(
            upper=pl.when(_IS_PREVALENCE).then(pl.col("upper").clip(upper_bound=1)).otherwise("upper"),
            standard=pl.lit(standard),
            status=pl.when("incomplete").then(pl.lit("empty_strata")).otherwise(pl.lit("ok")),
            note=pl.when("incomplete").then(pl.lit(note)),
        )
        .drop("variance", "largest", "incomplete", "weight")
    )


def yearly_series(counts: pl.DataFrame) -> pl.DataFrame:
    """`area` (null for the region), `period`, `positives` and `n`, from the counts of one rule."""
    years = counts.filter(_IS_PREVALENCE).drop_nulls("year")
    table = pl.concat([_add_up(years, []), _add_up(years, ["area"])], how="diagonal")
    return table.select(
        pl.col("area").cast(pl.String), period="year", positives="cases", n="denominator"
    ).sort("area", "period")


def _with_whole_period_incidence(totals: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """New cases and time at risk add up over the years, each at that year's age and area."""
    years = totals.filter(~_IS_PREVALENCE).with_columns(year=pl.lit(None, pl.Int64))
    return pl.concat([totals, _add_up(years, by)], how="diagonal")


def _add_up(counts: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    return _with_exposure(counts.group_by(*_SERIES, *by).agg(pl.sum("cases", "denominator")))


def _with_exposure(counts: pl.DataFrame) -> pl.DataFrame:
    unit = pl.when(_IS_PREVALENCE).then(1.0).otherwise(DAYS_A_YEAR)
    return counts.with_columns(exposure=pl.col("denominator") / unit)
