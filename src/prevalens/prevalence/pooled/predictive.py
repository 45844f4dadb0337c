"""Posterior predictive checks: are the counts as close to the model as counts drawn from it are?

Each check sets G² of the real counts against G² of a replicate, draw by draw (Gelman, Meng and Stern
1996). Unlike a chi-square reference, that holds for sparse tables too.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import polars as pl
from scipy.special import xlogy

from prevalens.arrays import Floats
from prevalens.inference.seeds import seed_for
from prevalens.prevalence.checks import ALPHA, Check, check_rows
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.methods import METHODS
from prevalens.prevalence.pooled.counts import PooledCounts
from prevalens.results.schemas.estimates import MODEL_FIT
from prevalens.results.store import Results

NOTES = {
    "fit_across_areas": (
        "Across areas the counts do not fit independent clues of constant accuracy: the clues go together, "
        "as they do in look-alike conditions, or their accuracy differs between areas."
    ),
    "pattern_totals": "The model cannot reproduce how often the clues occur together in the whole region.",
    "fit_to_charts": "The charts disagree with each other, with the counts or with the stated priors.",
}
CLINIC_CASES = "A clinic's known cases may be more severe than others: set priors.clinic_discount."
OTHER_CHARTS = "Check that the charts were drawn at random from this population, and that the priors suit it."


def check_fit(
    method: str, evidence: Evidence, table: PooledCounts, draws: Iterable[dict[str, Floats]]
) -> Results:
    random = np.random.default_rng(seed_for(evidence.seed, method, "checks"))
    counts = _by_area(table.counts.sum(axis=0))  # Strata would only thin the cells.
    charts, wanted = table.charts * evidence.chart_weights[..., None, None], METHODS[method].checks
    misfits: dict[str, list[Floats]] = defaultdict(list)
    total = np.zeros_like(counts)
    for sites in draws:
        expected = _by_area(sites["expected"]) * table.real
        total += expected
        replicate = _replicate(random, counts, expected)
        misfits["fit_across_areas"].append(_misfits(counts, replicate, expected))
        if "pattern_totals" in wanted:
            totals = (x.sum(axis=0) for x in (counts, replicate, expected))
            misfits["pattern_totals"].append(_misfits(*totals))
        if "fit_to_charts" in wanted:
            misfits["fit_to_charts"].append(
                _chart_misfits(random, charts, sites["chart_chances"] * table.real)
            )
    advice = {"fit_to_charts": CLINIC_CASES if charts[0, 0].any() else OTHER_CHARTS}
    checks = [_check(method, name, np.array(pairs), advice.get(name)) for name, pairs in misfits.items()]
    model_fit = _model_fit(table, counts, total / len(misfits["fit_across_areas"]), checks[0])
    return Results({"checks": check_rows(c for c in checks if c.check in wanted), "model_fit": model_fit})


def _by_area(cells: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(cells, -1, 0))


def _replicate(random: np.random.Generator, counts: Floats, expected: Floats) -> Floats:
    """Multinomial on the last axis. An extra cell takes any patterns too rare to be listed."""
    sizes = counts.sum(axis=-1, keepdims=True)
    chances = expected / np.maximum(sizes, 1e-9) * (1 - 1e-12)
    chances = np.concatenate([chances, np.zeros_like(sizes)], axis=-1)
    return random.multinomial(np.rint(sizes[..., 0]).astype(np.int64), chances)[..., :-1].astype(float)


def _deviance(counts: Floats, expected: Floats) -> float:
    return float(2 * xlogy(counts, counts / np.maximum(expected, 1e-300)).sum())


def _misfits(counts: Floats, replicate: Floats, expected: Floats) -> Floats:
    return np.array([_deviance(counts, expected), _deviance(replicate, expected)])


def _chart_misfits(random: np.random.Generator, charts: Floats, chances: Floats) -> Floats:
    by_status = charts[0], chances[0]
    by_pattern = np.moveaxis(charts[1], 0, -1), np.moveaxis(chances[1], 0, -1)
    total = np.zeros(2)
    for read, chance in (by_status, by_pattern):
        expected = chance * read.sum(axis=-1, keepdims=True)
        total += _misfits(read, _replicate(random, read, expected), expected)
    return total


def _check(method: str, name: str, pairs: Floats, advice: str | None) -> Check:
    real, replicated = pairs.T
    p_value = float((1 + (replicated >= real).sum()) / (1 + len(pairs)))
    note = f"{NOTES[name]} {advice}" if advice else NOTES[name]
    return Check(method, name, float(real.mean()), p_value, p_value >= ALPHA, note)


def _model_fit(table: PooledCounts, counts: Floats, expected: Floats, across_areas: Check) -> pl.DataFrame:
    """Pooled areas are not free parameters, so they are counted as in the DIC, and there is no BIC."""
    sizes, deviance = counts.sum(axis=-1, keepdims=True), _deviance(counts, expected)
    parameters = max(round(across_areas.statistic - deviance), 0)
    freedom = int(((sizes[..., 0] > 0) * (table.real.sum(axis=1) - 1)).sum()) - parameters
    row = {
        "method": across_areas.method,
        "log_likelihood": float(xlogy(counts, expected / np.maximum(sizes, 1)).sum()),
        "parameters": parameters,
        "deviance": deviance,
        "degrees_of_freedom": freedom,
        "p_value": across_areas.p_value if freedom > 0 else None,
    }
    return MODEL_FIT.conform(pl.DataFrame([row]))
