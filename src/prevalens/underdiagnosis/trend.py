"""Bounds and posteriors for true prevalence and its trend, for the region and each area."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from prevalens.arrays import Floats
from prevalens.errors import InputError
from prevalens.inference.seeds import seed_for
from prevalens.models.trend_bounds import Misclassification, change_bounds, prevalence_bounds
from prevalens.models.trend_posterior import ErrorPrior, draw_prevalence, draw_shares
from prevalens.prevalence.rows import posterior_dataset
from prevalens.results.schema import Row
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict, worst
from prevalens.study import checked_seed
from prevalens.study.underdiagnosis import CASES, Trend
from prevalens.study.yaml_file import validate
from prevalens.underdiagnosis.rows import as_tables
from prevalens.underdiagnosis.series import read_series

KEPT_DRAWS = 4000
RARE = 0.1
NO_POSITIVES = Verdict(
    "no_positives",
    "A period has no positives, so its bounds say nothing of sampling error; use the interval.",
)
NO_DATA = Verdict("no_data", "A period has no persons.")
ONE_PERIOD = Verdict(note="There is only one period, so there is no trend.")
UNCAPPED = Verdict(
    note="The false-negative rate has no cap, so the upper ends allow that nearly every case is missed. "
    "Set max_false_negative."
)


def trend(
    series: Any,
    cases: str | Sequence[str] = CASES,
    *,
    seed: int = 1,
    encoding: str | None = None,
    **options: Any,
) -> Results:
    """Bounds on true prevalence and its change, from a series that misses some cases.

    `series` is a file or a pandas, Polars or Arrow table with `period, positives, n`, or with survey rows
    `period, positive, weight`; a column `area` adds results by area. `cases` is one or more of "I" to "V".
    `options` are the other keys of the study file's `trend` section.
    """
    settings = validate({"cases": cases, **options}, Trend, origin="trend")
    seed = checked_seed(seed, "trend")
    if settings.max_false_negative == "stage_1":
        raise InputError("trend: max_false_negative can be stage_1 only in a study. Give a proportion.")
    counts, left_out = read_series(series, encoding)
    results = fit_trend(counts, settings, settings.max_false_negative, seed)
    results.tables |= as_tables({"left_out": left_out})
    return results


@dataclass(frozen=True)
class Series:
    """One area's periods that have persons, with the draws of their recorded shares."""

    area: str | None
    periods: list[str]
    observed: Floats
    shares: Floats
    caveat: Verdict

    def verdict(self, *periods: int) -> Verdict:
        return worst(Verdict() if self.observed[list(periods)].all() else NO_POSITIVES, self.caveat)


def fit_trend(counts: pl.DataFrame, settings: Trend, cap: float | None, seed: int) -> Results:
    """`counts` has area, period, positives and n in time order, and `share` if it comes from a survey."""
    periods = counts.filter(pl.col("area").is_null())["period"].to_list()
    contrasts = [[_run_of_periods(run, periods) for run in text.split(" vs ")] for text in settings.contrasts]
    prior = ErrorPrior(
        settings.prior, settings.false_positive_prior, settings.alpha, settings.stay, settings.variation_sd
    )
    rows: dict[str, list[Row]] = defaultdict(list, trend_prevalence=[], trend_changes=[])
    kept: dict[str, Floats] = {}
    populated = counts.filter(pl.col("n") > 0)
    for (area,), part in populated.partition_by("area", as_dict=True).items():
        series = _series(area, part, settings.draws, cap, seed)
        for case in settings.cases:
            assumption = Misclassification(case, settings.variation, 1.0 if cap is None else cap)
            true = draw_prevalence(_stream(seed, area, case), series.shares, assumption, prior)
            rows["trend_prevalence"] += _levels(series, assumption, true)
            rows["trend_changes"] += _changes(series, assumption, true)
            for after, before in contrasts:
                rows["trend_contrasts"].append({"case": case, **_compare(series, before, after, true)})
            if area is None:
                kept |= {"recorded": series.shares[:, :KEPT_DRAWS], case: true[:, :KEPT_DRAWS].copy()}
    for empty in counts.filter(pl.col("n") == 0).select("area", "period").to_dicts():
        rows["trend_prevalence"] += [{"case": case, **empty, **NO_DATA._asdict()} for case in settings.cases]
    tables = as_tables(rows)
    in_time = pl.col("period").cast(pl.Enum(periods))
    tables["trend_prevalence"] = tables["trend_prevalence"].sort("area", "case", in_time)
    tables["trend_bounds"] = _region_bounds(tables["trend_changes"])
    tables["trend_counts"] = counts.select("area", "period", "positives", "n")
    named = populated.filter(pl.col("area").is_null())["period"].to_list()
    return Results(tables, {"trend": _dataset(kept, named)})


def _stream(seed: int, area: str | None, purpose: str) -> np.random.Generator:
    """Its own stream for each area and case, so that asking for more of them changes none."""
    return np.random.default_rng(seed_for(seed, "trend", area, purpose))


def _series(area: str | None, part: pl.DataFrame, draws: int, cap: float | None, seed: int) -> Series:
    weighted = "share" in part.columns
    observed = (part["share"] if weighted else part["positives"] / part["n"]).to_numpy()
    draws = draws if area is None else min(draws, KEPT_DRAWS)
    shares = draw_shares(
        _stream(seed, area, "shares"), observed, part["n"].to_numpy(), draws, weighted=weighted
    )
    caveat = worst(
        ONE_PERIOD if len(part) == 1 else Verdict(),
        UNCAPPED if cap is None and observed.max() < RARE else Verdict(),
    )
    return Series(area, part["period"].to_list(), observed, shares, caveat)


def _levels(series: Series, assumption: Misclassification, true: Floats) -> Iterator[Row]:
    lower, upper = prevalence_bounds(series.observed, assumption)
    for t, period in enumerate(series.periods):
        yield {
            "case": assumption.case,
            "area": series.area,
            "period": period,
            "recorded": series.observed[t],
            "bound_lower": lower[t],
            "bound_upper": upper[t],
            **highest_density(true[t]),
            **series.verdict(t)._asdict(),
        }


def _changes(series: Series, assumption: Misclassification, true: Floats) -> Iterator[Row]:
    pairs = combinations(range(len(series.periods)), 2)
    for (t, u), lower, upper in zip(pairs, *change_bounds(series.observed, assumption), strict=True):
        yield {
            "case": assumption.case,
            "area": series.area,
            "from_period": series.periods[t],
            "to_period": series.periods[u],
            "bound_lower": lower,
            "bound_upper": upper,
            **_summarise_change(true[u] - true[t]),
            **series.verdict(t, u)._asdict(),
        }


def _compare(series: Series, before: list[str], after: list[str], true: Floats) -> Row:
    first, second = ("..".join(dict.fromkeys([run[0], run[-1]])) for run in (before, after))
    row = {"area": series.area, "from_periods": first, "to_periods": second}
    if not {*before, *after} <= set(series.periods):
        return row | NO_DATA._asdict()
    earlier, later = ([series.periods.index(period) for period in run] for run in (before, after))
    change = true[later].mean(axis=0) - true[earlier].mean(axis=0)
    return row | _summarise_change(change) | series.verdict(*earlier, *later)._asdict()


def highest_density(draws: Floats) -> Row:
    """The interval is the shortest that holds 95% of the draws."""
    ordered = np.sort(draws)
    inside = int(np.ceil(0.95 * len(ordered))) - 1
    start = np.argmin(ordered[inside:] - ordered[:-inside])
    return {
        "mean": ordered.mean(),
        "median": ordered[len(ordered) // 2],
        "lower": ordered[start],
        "upper": ordered[start + inside],
    }


def _summarise_change(draws: Floats) -> Row:
    return highest_density(draws) | {"p_increase": np.count_nonzero(draws > 0) / len(draws)}


def _run_of_periods(text: str, periods: list[str]) -> list[str]:
    ends = [end.strip() for end in text.split("..")]
    if len(ends) > 2 or not set(ends) <= set(periods):
        raise InputError(
            f"trend: the contrast names {text.strip()!r}, but the periods run from {periods[0]} to "
            f"{periods[-1]}. Give one period, or the first and last as FIRST..LAST."
        )
    places = [periods.index(end) for end in ends]
    return periods[min(places) : max(places) + 1]


def _region_bounds(changes: pl.DataFrame) -> pl.DataFrame:
    bounds = pl.col("bound_lower").alias("lower"), pl.col("bound_upper").alias("upper")
    region = changes.filter(pl.col("area").is_null())
    return region.select("case", "from_period", "to_period", *bounds, "status", "note")


def _dataset(kept: dict[str, Floats], periods: list[str]) -> Any:
    recorded = kept.pop("recorded")
    variables = {
        "recorded": (["period"], recorded.T[None]),
        "prevalence": (["period", "case"], np.array(list(kept.values())).T[None]),
    }
    return posterior_dataset(variables, period=periods, case=kept)
