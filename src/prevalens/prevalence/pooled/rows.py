"""From a pooled model's draws to its results tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prevalens.arrays import Floats
from prevalens.prevalence.inputs.area_data import AreaData
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.methods import METHODS
from prevalens.prevalence.pooled.counts import PooledCounts
from prevalens.prevalence.pooled.predictive import check_fit
from prevalens.prevalence.pooled.prior_sensitivity import check_priors
from prevalens.prevalence.rows import (
    NO_PERSONS,
    Summary,
    accuracy_measures,
    accuracy_rows,
    labelled_rows,
    posterior_dataset,
    prevalence_rows,
    summarise,
)
from prevalens.prevalence.verdicts import weakness
from prevalens.results.intervals import QUANTILES
from prevalens.results.schema import UNKNOWN_AREA
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict

if TYPE_CHECKING:
    import xarray as xr

    from prevalens.prevalence.pooled.sampling import PooledPosterior

KEPT_DRAWS = 1000
SCALARS = ("prevalence", "missed", "spatial_share", "area_spread")


def checked_results(
    method: str,
    evidence: Evidence,
    table: PooledCounts,
    posterior: "PooledPosterior",
    verdict: Verdict,
    other_priors: dict[str, Floats],
) -> Results:
    """`other_priors` are the log density ratios, draw by draw, of priors to try in place of the model's."""
    if posterior.failure:
        return _results(method, evidence, table, posterior, posterior.failure.noting(verdict.note))
    parts = [
        _results(method, evidence, table, posterior, verdict),
        check_fit(method, evidence, table, posterior.replicates()),
    ]
    if "prior_sensitivity" in METHODS[method].checks:
        parts.append(check_priors(method, evidence, posterior.draws, other_priors))
    return combine(parts)


def _results(
    method: str, evidence: Evidence, table: PooledCounts, posterior: "PooledPosterior", verdict: Verdict
) -> Results:
    draws, areas, area_data = posterior.draws, evidence.region_and_areas, evidence.area_data
    peopled = np.append(True, table.persons > 0)[: len(areas)]

    def joined(region: Floats, by_area: Floats) -> Floats:
        return np.where(peopled, np.append(region, by_area)[: len(areas)], np.nan)

    def summary_of(name: str) -> Summary:
        region, by_area = _summary(draws[name]), _summary(draws[f"area_{name}"])
        return {end: joined(region[end], by_area[end]) for end in region}

    numbers = summary_of("prevalence")
    verdicts = [
        verdict.noting(area_data.notes.get(area)) if anyone else NO_PERSONS
        for area, anyone in zip(areas, peopled, strict=True)
    ]
    for name, sites in (("rhat", posterior.rhat), ("ess", posterior.ess)):
        if sites:
            numbers[name] = joined(sites["prevalence"], sites["area_prevalence"])

    # These take their status from the prevalence rows, in `headline`.
    derived = {"ranks": _ranks(table, draws), "prevalence_ratios": _ratios(table, area_data, draws)}
    if table.strata is not None:
        standardised = summary_of("standardised")
        derived["standardised_prevalence"] = labelled_rows(standardised, area=areas)
        by_stratum = pl.DataFrame(_summary(draws["stratum_prevalence"]))
        derived["stratum_prevalence"] = table.strata.drop("weight").hstack(by_stratum)
    tables = {
        name: rows.with_columns(method=pl.lit(method), status=pl.lit(verdict.status))
        for name, rows in derived.items()
        if rows is not None
    }
    tables["prevalence"] = prevalence_rows(method, areas, numbers, verdicts)
    tables["accuracy"] = _accuracy(method, table, draws)
    return Results(tables, {method: _dataset(table, area_data, draws)})


def _summary(draws: Floats) -> Summary:
    """Of (chains, draws, ...)."""
    return summarise(np.moveaxis(draws, (0, 1), (-2, -1)))


def width_verdict(draws: dict[str, Floats]) -> Verdict:
    prevalence, sensitivity = _summary(draws["prevalence"]), _summary(draws["sensitivity"])
    widest = (sensitivity["upper"] - sensitivity["lower"]).max()
    if weakness(float(prevalence["lower"]), float(prevalence["upper"]), widest):
        return Verdict(
            "weakly_identified",
            "The evidence barely fixes the region's prevalence or the clues' accuracy. Charts would: "
            "`prevalens plan-review` says which to read.",
        )
    return Verdict()


def _accuracy(method: str, table: PooledCounts, draws: dict[str, Floats]) -> pl.DataFrame:
    def rows(
        areas: list[str | None], prevalence: Floats, sensitivity: Floats, specificity: Floats
    ) -> pl.DataFrame:
        measures = accuracy_measures(prevalence[..., None], sensitivity, specificity)
        return accuracy_rows(method, areas, table.clues, {name: _summary(v) for name, v in measures.items()})

    names = ("prevalence", "sensitivity", "specificity")
    parts = [rows([None], *(draws[name] for name in names))]
    if "area_sensitivity" in draws:
        for some in np.array_split(np.flatnonzero(table.persons), 1 + len(table.areas) // 500):
            labels = [table.areas[area] for area in some]
            parts.append(rows(labels, *(draws[f"area_{name}"][:, :, some] for name in names)))
    return pl.concat(parts)


def _ranks(table: PooledCounts, draws: dict[str, Floats]) -> pl.DataFrame | None:
    places = [at for at in np.flatnonzero(table.persons) if table.areas[at] != UNKNOWN_AREA]
    if len(places) < 2:
        return None
    prevalence = draws["area_prevalence"][..., places].reshape(-1, len(places))
    ranks = np.empty(prevalence.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(-prevalence, axis=1), np.arange(1, len(places) + 1), axis=1)
    lower, median, upper = np.quantile(ranks, [*QUANTILES.values()], axis=0, method="inverted_cdf")
    above = (prevalence > draws["prevalence"].reshape(-1, 1)).mean(axis=0)
    numbers = {"probability_above": above, "median": median, "lower": lower, "upper": upper}
    return labelled_rows(numbers, area=[table.areas[at] for at in places])


def _ratios(table: PooledCounts, area_data: AreaData, draws: dict[str, Floats]) -> pl.DataFrame | None:
    """The region's prevalence had the covariate been one step higher everywhere, over what it is."""
    if not area_data.steps:
        return None
    risk, weights = draws["area_prevalence"], table.persons / table.persons.sum()
    ratios = []
    for term, (_, step) in enumerate(area_data.steps.values()):
        odds_ratio = np.exp(step * draws["slopes"][..., term, None])
        ratios.append((risk * odds_ratio / (1 + risk * (odds_ratio - 1))) @ weights / (risk @ weights))
    numbers = summarise(np.array(ratios)) | {"per": np.array([per for per, _ in area_data.steps.values()])}
    return labelled_rows(numbers, term=list(area_data.steps)).drop("mean")


def _dataset(table: PooledCounts, area_data: AreaData, draws: dict[str, Floats]) -> "xr.Dataset":
    length = draws["prevalence"].shape[1]
    evenly = np.arange(KEPT_DRAWS) * length // KEPT_DRAWS if length > KEPT_DRAWS else slice(None)
    kept = {name: values[:, evenly] for name, values in draws.items()}
    variables: dict[str, tuple[list[str], Any]]
    variables = {name: ([], kept[name]) for name in SCALARS if name in kept}
    variables |= {name: (["clue"], kept[name]) for name in ("sensitivity", "specificity")}
    coords: dict[str, object] = {"clue": table.clues}
    if table.areas != (None,):
        variables["area_prevalence"] = (["area"], kept["area_prevalence"].astype(np.float32))
        coords["area"] = table.areas
    if area_data.steps:
        variables["slope"] = (["covariate"], kept["slopes"])
        coords["covariate"] = area_data.steps
    if "true_share" in kept:
        variables["true_share"] = (["pattern"], kept["true_share"])
        coords["pattern"] = [f"{code:0{len(table.clues)}b}" for code in range(1, 2 ** len(table.clues))]
    return posterior_dataset(variables, **coords)
