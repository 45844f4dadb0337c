"""The method `longitudinal`: from counts of histories to its results."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from prevalens.arrays import Floats
from prevalens.countdown import Countdown
from prevalens.inference.seeds import seed_for
from prevalens.models.longitudinal.smoothing import Sequences
from prevalens.models.longitudinal.states import STRUCTURES
from prevalens.prevalence.checks import check_rows
from prevalens.prevalence.inputs.evidence import STRATUM, Evidence
from prevalens.prevalence.inputs.priors import beta_prior
from prevalens.prevalence.longitudinal.charts import check_charts_fit, weigh_charts
from prevalens.prevalence.longitudinal.draws import (
    draw_unknowns,
    incidence_draws,
    prevalence_draws,
    region_cases,
)
from prevalens.prevalence.longitudinal.pooling import PooledRates, pool
from prevalens.prevalence.longitudinal.replicates import check_runs_and_gaps
from prevalens.prevalence.longitudinal.rows import (
    clue_accuracy,
    rate_rows,
    state_rows,
    summary_of,
    with_verdict,
)
from prevalens.prevalence.longitudinal.structures import (
    StructureFit,
    case_chance,
    fit_structure,
    sequences_of,
    signs_in,
    with_diagnosis,
)
from prevalens.prevalence.longitudinal.totals import add_up
from prevalens.prevalence.longitudinal.verdicts import (
    IN_CARE_ONLY,
    NO_CASE_STATE,
    finds_cases,
    judge_incidence,
    judge_prevalence,
    judge_width,
)
from prevalens.prevalence.rows import labelled_rows, unfitted
from prevalens.results.histories import HistoryCounts
from prevalens.results.schemas import SCHEMAS
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict, worst

METHOD = "longitudinal"


def fit(
    evidence: Evidence,
    counts: HistoryCounts,
    standard: pl.DataFrame,
    charts: pl.DataFrame | None = None,
    threads: int = 1,
) -> Results:
    """`standard` has `age_group`, `sex`, `weight`; `charts` has `design`, `case`, `history` and the clues."""
    if counts.diagnosed.is_empty():
        return unfitted(METHOD, evidence.region_and_areas, NO_CASE_STATE)
    data, seed = sequences_of(counts), seed_for(evidence.seed, METHOD)
    fits, coded = _fit_structures(counts, data, seed, threads), with_diagnosis(data)
    if not finds_cases(fits, data, coded):
        return unfitted(METHOD, evidence.region_and_areas, NO_CASE_STATE)

    # An area can have residents in some year, and yet be nobody's main area over the period.
    areas = list(dict.fromkeys([*evidence.cells.areas, *counts.cells["area"].unique().sort()]))
    strata = _strata(counts, standard)
    cases, onsets = add_up(counts, fits, coded, pl.DataFrame({"area": areas}), strata)
    pooled, pooled_onsets = (
        pool(evidence, totals, strata["weight"].to_numpy(), seed + at, threads)
        for at, totals in enumerate((cases, onsets))
    )
    if charts is not None:
        charts = charts.join(counts.histories.select("history").with_row_index("row"), "history")
    reviewed = weigh_charts(evidence, charts, case_chance(fits), coded.sum(axis=0) > 0)
    stated, random = beta_prior(evidence.priors.never_in_care), np.random.default_rng(seed)
    unknowns, agreement = draw_unknowns(cases, onsets, reviewed, stated, random)

    typical = fits[np.argmin(abs(cases.region[:, -1] - cases.region[:, -1].mean()))]
    checks = check_runs_and_gaps(typical, data, random) + check_charts_fit(reviewed, agreement)
    found, missed = region_cases(cases, onsets, unknowns, -1)
    verdict = worst(pooled.verdict, judge_prevalence(fits, data, coded, cases), judge_width(found + missed))
    verdict = verdict.noting(None if stated.informed or reviewed.known_cases else IN_CARE_ONLY)
    of_onsets = worst(pooled_onsets.verdict, judge_incidence(onsets), verdict)

    labels, notes = (counts.years["year"].to_list(), [None, *areas]), evidence.area_data.notes
    draws = prevalence_draws(cases, onsets, unknowns, pooled.relative, random)
    prevalence = rate_rows("prevalence", *labels, draws, cases.denominator, verdict, notes)
    draws = incidence_draws(onsets, unknowns, pooled_onsets.relative, random)
    incidence = rate_rows("incidence", *labels, draws, onsets.denominator, of_onsets, notes)
    period = prevalence.rates.filter(pl.col("year").is_null()).head(len(evidence.region_and_areas))
    by_stratum = summary_of(np.minimum(prevalence.period[:, :1] * pooled.by_stratum, 1))
    tables = {
        "prevalence": period.drop("measure", "year", "denominator").with_columns(headline=False),
        "true_rates": pl.concat([prevalence.rates, incidence.rates]),
        "true_rate_changes": pl.concat([prevalence.changes, incidence.changes]),
        "stratum_prevalence": with_verdict(strata.drop("weight").hstack(labelled_rows(by_stratum)), verdict),
        **_adjusted("prevalence", evidence, labels[1], prevalence.period, pooled, verdict),
        **_adjusted("incidence", evidence, labels[1], incidence.period, pooled_onsets, of_onsets),
    }
    if (clue := counts.signs["clue"][0]) in evidence.clues:
        with_clue = counts.diagnosed.filter(year=counts.years.height)["persons"].sum()
        tables["accuracy"] = clue_accuracy(clue, cases.denominator[-1].sum(), float(with_clue), found, missed)
    if not evidence.pooling.strata:
        del tables["stratum_prevalence"]
    tables = {name: rows.with_columns(method=pl.lit(METHOD)) for name, rows in tables.items()}
    tables |= {
        "hidden_states": state_rows(typical, counts.signs["sign"].to_list()),
        "checks": check_rows(checks),
    }
    return Results({name: SCHEMAS[name].conform(rows) for name, rows in tables.items() if rows.height})


def _fit_structures(counts: HistoryCounts, data: Sequences, seed: int, threads: int) -> list[StructureFit]:
    countdown = Countdown("the models of histories", len(STRUCTURES))

    def fitted(at: int) -> StructureFit:
        found = fit_structure(signs_in(counts), data, STRUCTURES[at], seed + at)
        countdown.advance()
        return found

    with ThreadPoolExecutor(threads) as workers:
        return list(workers.map(fitted, range(len(STRUCTURES))))


def _strata(counts: HistoryCounts, standard: pl.DataFrame) -> pl.DataFrame:
    """A stratum outside the standard is fitted, but has no weight."""
    strata = counts.cells.select(STRATUM).unique().join(standard, STRATUM, how="left")
    strata = strata.sort(pl.col("age_group").str.extract(r"(\d+)").cast(pl.Int64), "sex")
    return strata.with_columns(pl.col("weight").fill_null(0) / pl.sum("weight"))


def _adjusted(
    measure: str,
    evidence: Evidence,
    areas: Sequence[str | None],
    rates: Floats,
    pooled: PooledRates,
    verdict: Verdict,
) -> dict[str, pl.DataFrame]:
    """The standardised rates, and the region's rate had a covariate been one step higher, over what it is."""
    standardised = labelled_rows(summary_of(np.minimum(rates * pooled.standardising, 1)), area=areas)
    terms = evidence.area_data.steps
    per, step = np.reshape([*terms.values()], (-1, 2)).T
    odds_ratio = np.exp(pooled.slopes * step)
    ratios = summary_of(odds_ratio / (1 + rates[:, :1] * (odds_ratio - 1))) | {"per": per}
    return {
        f"standardised_{measure}": with_verdict(standardised, verdict),
        f"{measure}_ratios": with_verdict(labelled_rows(ratios, term=list(terms)).drop("mean"), verdict),
    }
