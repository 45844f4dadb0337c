"""`calibrated`: from the counts and charts to the two-phase model's data, and its verdict."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from prevalens.arrays import Floats
from prevalens.inference.seeds import seed_for
from prevalens.models.loadings import SPREAD_SCALES, fit_loadings
from prevalens.models.patterns import NULL, all_patterns
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.inputs.priors import BetaPrior
from prevalens.prevalence.pooled.counts import PooledCounts, pooled_counts
from prevalens.prevalence.pooled.prior_sensitivity import halved_priors
from prevalens.prevalence.pooled.rows import checked_results, width_verdict
from prevalens.prevalence.rows import NOBODY_HAS_A_CLUE, unfitted
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict, worst

if TYPE_CHECKING:
    from prevalens.models.calibrated import Calibrated, LocatedCharts, PatternShares
    from prevalens.prevalence.pooled.sampling import Problem

METHOD = "calibrated"
MAX_CLUES = 6
MAX_STATED_WEIGHT = 10_000
"""Accuracy is derived in this model, and a tighter prior on it would leave the sampler no room."""
FEWEST_CASES = 10
"""Seen in charts or stated in priors, for the data to outweigh the model's own priors."""
HALF_TIED_CASES = 10
"""With this many cases in the smaller design, the prior counts half of the tied patterns."""

TOO_MANY_CLUES = Verdict(
    "not_identified", "There are too many patterns to calibrate each. Use six clues or fewer."
)
NO_CHARTS = Verdict(
    "not_identified",
    "This model needs known cases or charts drawn by pattern, and there are none. "
    "`prevalens plan-review` says which charts to read.",
)
MISSED_ON_PRIOR = Verdict(
    "weakly_identified",
    "The share of cases who leave no clue rests on its prior. Add known cases, found without these records, "
    "or read more charts of persons with no clue.",
)
FOUND_ON_PRIOR = Verdict(
    "weakly_identified",
    "How many of those with a clue are cases rests on its prior. Read charts drawn by pattern: "
    "`prevalens plan-review` says which.",
)
UNKNOWN_AREAS = "Some charts name an area that the counts lack, and are used for the region only."


def fit(evidence: Evidence, threads: int = 1) -> Results:
    if len(evidence.cells.clues) > MAX_CLUES:
        return unfitted(METHOD, evidence.region_and_areas, TOO_MANY_CLUES)
    table = pooled_counts(evidence, strata=True, charts=True)
    if not table.charts[1].any() and not table.charts[0, 0].any():
        return unfitted(METHOD, evidence.region_and_areas, NO_CHARTS)
    if not evidence.cells.with_a_clue.any():
        return unfitted(METHOD, evidence.region_and_areas, NOBODY_HAS_A_CLUE)

    # Only now, so that a job with nothing to fit does not wait for JAX.
    from prevalens.prevalence.pooled.charts_given_counts import approximated
    from prevalens.prevalence.pooled.sampling import posterior_of

    posterior = posterior_of(
        problem_of(evidence, table), seed_for(evidence.seed, METHOD), threads, approximated
    )
    verdict, others = _verdict(evidence, table, posterior.draws), _other_priors(evidence, posterior.draws)
    return checked_results(METHOD, evidence, table, posterior, verdict, others)


def problem_of(evidence: Evidence, table: PooledCounts) -> "Problem":
    """The region is fitted first, as one table. Its v fixes the loadings by which the areas differ."""
    from prevalens.inference.runtime import use_device
    from prevalens.models.area_effects import area_design
    from prevalens.models.calibrated import calibrated
    from prevalens.prevalence.pooled.sampling import Problem, find_mode

    use_device(evidence.options.device)
    whole, guess = table.region(), _guess(table)
    scores = ndtri(np.arcsin(np.sqrt(guess)) * 2 / np.pi)
    start = {"share_scores": np.append(-0.3, scores[1:]), "stratum_slopes": 0.8, "stratum_tau": -1.0}
    data = _data(evidence, whole, guess)
    if table.counts.shape == whole.counts.shape:
        return Problem(calibrated, data, start)

    region = find_mode(calibrated, data, start).sites()
    start |= {"share_scores": region["share_scores"]}
    data = _data(evidence, table, guess)._replace(true_share=region["pattern_share"])
    if len(table.areas) > 1:
        counts, least = table.counts.sum(axis=0), evidence.pooling.sensitivity_spread
        loadings, effects = fit_loadings(counts, data.shares.by_area, table.patterns, data.true_share, least)
        effects -= np.log(np.average(np.exp(effects), axis=1, weights=table.persons))[:, None]
        known, spreads = evidence.area_data, loadings.sensitivity_spread
        design = area_design(
            effects,
            known.covariates,
            known.edges,
            SPREAD_SCALES[:2],
            spreads=spreads,
            explained=2,
            fixed=True,
        )
        data = data._replace(design=design, loadings=loadings)
    return Problem(calibrated, data, start)


def _guess(table: PooledCounts) -> Floats:
    """v of each full pattern: rising with its clues, unless its charts say otherwise."""
    full = all_patterns(len(table.clues))
    proved, refuted = np.tensordot(table.charts[1], (table.patterns[:, :, None] == full).all(axis=-1), 2)
    rising = np.append(0.002, 0.1 + 0.8 * full[1:].mean(axis=1) ** 2)
    return np.asarray((proved + rising) / (proved + refuted + 1))


def _data(evidence: Evidence, table: PooledCounts, guess: Floats) -> "Calibrated":
    from prevalens.models.calibrated import Calibrated
    from prevalens.models.population import population_of

    sensitivities, specificities = zip(*map(evidence.stated_accuracy, table.clues), strict=True)
    stated = np.array(
        [_as_counts(one) for one in (evidence.prevalence_prior, *sensitivities, *specificities)]
    )
    shares, weights = _pattern_shares(table, guess), evidence.chart_weights
    return Calibrated(
        population_of(table.counts.sum(axis=0, keepdims=True), table.patterns),
        population_of(table.counts, table.patterns, table.standard),
        shares,
        true_share=shares.within @ guess,
        located=_located(table.located * weights[..., None, None, None, None]),
        unlocated=table.unlocated * weights[..., None, None] if table.unlocated.any() else None,
        stated=stated if stated.any() else None,
        tied_patterns=_tied_patterns(table.charts[:, 0] * weights[:, 0, None, None] * table.has_clue),
    )


def _tied_patterns(cases: Floats) -> Floats:
    """Of the charts' cases with a clue, (design, groups, patterns). It fades if either design has few."""
    fewer, patterns = cases.sum(axis=(1, 2)).min(), np.minimum(cases[0], 1).sum(axis=1).max()
    return np.asarray(patterns * fewer / (fewer + HALF_TIED_CASES))


def _pattern_shares(table: PooledCounts, guess: Floats) -> "PatternShares":
    from prevalens.models.calibrated import PatternShares

    shown, full = table.patterns[:, :, None], all_patterns(len(table.clues))
    covers = ((shown == NULL) | (shown == full)).all(axis=-1)
    counts, p = table.counts.sum(axis=-1), np.ones(len(full))
    region = counts.sum(axis=0)
    for _ in range(50):  # EM, as if clues were null at random
        within = covers * p / (covers @ p)[..., None]
        p = np.tensordot(region, within, 2) + 1e-6
    p /= p.sum()
    implied = (covers @ p) * table.real
    # A trace of the wider shares stands in where a group or stratum has nobody.
    region_shares = _normalised(region + 1e-6 * implied + 1e-12, axis=1)
    by_stratum = _normalised(counts + 0.01 * region_shares, axis=2)
    mix = _normalised(table.counts.sum(axis=2) + 1e-9, axis=0)

    weights = (within @ guess) * table.has_clue
    score, expected = (counts * weights).sum(axis=2), counts.sum(axis=2) * (implied * weights).sum(axis=1)
    return PatternShares(
        by_stratum,
        by_area=np.einsum("sga,sgp->gpa", mix, by_stratum),
        full=p,
        within=within,
        free=(region > 0) & (np.arange(region.shape[1]) != region.argmax(axis=1)[:, None]),
        score=np.log((score + 1) / (expected + 1)),
        score_error=np.sqrt((counts * weights**2).sum(axis=(1, 2)) + 1) / (score.sum(axis=1) + 1),
    )


def _normalised(weights: Floats, axis: int) -> Floats:
    return np.asarray(weights / weights.sum(axis=axis, keepdims=True))


def _located(charts: Floats) -> "LocatedCharts | None":
    """Padded to a power of two, so that a few more charts need no new compilation."""
    from prevalens.models.calibrated import LocatedCharts

    cells = np.array(np.nonzero(charts.any(axis=(0, 1, 4))))
    if not cells.size:
        return None
    counts = np.moveaxis(charts, 4, 2)[..., *cells]
    padding = (0, 2 ** (cells.shape[1] - 1).bit_length() - cells.shape[1])
    return LocatedCharts(np.pad(cells, [(0, 0), padding]), np.pad(counts, [*[(0, 0)] * 3, padding]))


def _as_counts(prior: BetaPrior) -> Floats:
    counts = np.maximum([prior.a - 1.0, prior.b - 1.0], 0)
    return np.asarray(counts * MAX_STATED_WEIGHT / max(counts.sum(), MAX_STATED_WEIGHT))


def _verdict(evidence: Evidence, table: PooledCounts, draws: dict[str, Floats]) -> Verdict:
    (known, controls), by_pattern = table.charts * evidence.chart_weights[..., None, None]
    sensitivities, specificities = zip(*map(evidence.stated_accuracy, table.clues), strict=True)
    stated = min(evidence.prevalence_prior.a, evidence.prevalence_prior.b) - 1
    # A chart of a person with no clue is worth as many known cases as a person is likely to be a case.
    as_known = by_pattern.sum(axis=0)[~table.has_clue].sum() * np.median(draws["prevalence"])
    missed = known.sum() + as_known + stated + max(one.weight for one in sensitivities)
    found = (by_pattern.sum(axis=0) + controls)[table.has_clue].sum() + stated
    found += max(one.weight for one in specificities)
    doubts = [MISSED_ON_PRIOR] * int(missed < FEWEST_CASES) + [FOUND_ON_PRIOR] * int(found < FEWEST_CASES)
    return worst(*doubts or [width_verdict(draws)]).noting(UNKNOWN_AREAS if table.stray_charts else None)


def _other_priors(evidence: Evidence, draws: dict[str, Floats]) -> dict[str, Floats]:
    """Those stated at half their weight, Jeffreys's for each v, and a flat one in place of Beta(1, 3)."""
    from prevalens.models.calibrated import TRUE_SHARE_PRIOR

    jeffreys = (0.5 - TRUE_SHARE_PRIOR) * draws["log_share_product"]
    return halved_priors(evidence, draws) | {
        "the share of true cases in each pattern": jeffreys,
        "the share of cases with no clue": -2 * np.log1p(-draws["missed_of_possible"]),
    }
