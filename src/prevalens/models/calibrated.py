"""The pooled two-phase model, in which the charts alone say what a pattern of clues means.

π_a = Σ_y p_ay v_ay, where a share p_ay of area a has pattern y, and a share v_ay of those are cases.

log p_ay   = log p_y + (loadings · effects)_ay + constant_a
logit v_ay = logit v_y + ω (c − f)_ay + β z_a + τ ε_a + the like terms for age, sex and null clues

The areas' counts are multinomial in p_ay, and never involve v. So however many persons they hold, they
cannot overrule the charts. Charts drawn by pattern are binomial in v_ay, and known cases and controls
are multinomial over the patterns, each given its own area and stratum where those are known.

Two accounts say how v differs between areas. c − f comes from the factor model in loadings.py. z_a is the
log of the area's clue score over the region's: where more persons have clues, more of each pattern are
cases. ω weighs the first against the second, and ε_a is what neither explains.

The first account is right for a rare disease in areas that record alike; the second did better on survey
groups that differ greatly. So ω's prior mean falls from 1 towards 0, and the priors of β and τ widen, as
prevalence nears 5%, the spread of sensitivity 0.6 in log odds or that of z 0.7, or if the counts cannot tell
how false positives follow cases. β is normal about (1 − ω) SLOPE, and τ is log-normal about LEAST_TAU, or
more where sensitivity varies.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr

from prevalens.arrays import AnyArray, Flags, Floats, Integers
from prevalens.models.area_effects import AreaDesign, GivenEffects, sample_effects
from prevalens.models.loadings import Loadings
from prevalens.models.patterns import all_patterns
from prevalens.models.population import Population, observe, record_prevalence

TRUE_SHARE_PRIOR = 1 / 3
"""Both shapes of v's Beta prior. With them the posterior median is close to the share seen (Kerman 2011)."""
# Each pair is for persons with no clue, and for those with a clue.
SLOPE, SLOPE_SCALE = np.array([0.9, 0.5]), 0.35
LEAST_TAU, TAU_PER_SPREAD = np.array([0.2, 0.03]), np.array([0.7, 0.6])
STRATUM_SLOPE, STRATUM_SLOPE_SCALE, STRATUM_TAU = np.array([1.0, 0.7]), 0.45, 0.35
OMEGA_SCALE, LOG_TAU_SCALE, NULL_PATTERN_SCALE = 0.5, 0.5, 0.3


class PatternShares(NamedTuple):
    """What the region's counts show. A full pattern is one with every clue observed."""

    by_stratum: Floats
    """(strata, groups, patterns)"""
    by_area: Floats
    """(groups, patterns, areas): expected from the area's mix of strata."""
    full: Floats
    """(full patterns,): had every clue been observed. The first has no clue."""
    within: Floats
    """(groups, patterns, full patterns): the chance of each full pattern, given the observed one."""
    free: Flags
    """(groups, patterns): all that somebody has, but for each group's commonest."""
    score: Floats
    """(strata, groups): z."""
    score_error: Floats
    """(strata,): its sampling error."""


class LocatedCharts(NamedTuple):
    cells: Integers
    """(3, cells): the stratum, group and area of each cell that has charts."""
    counts: Floats
    """(design, case or not, patterns, cells)"""


class Calibrated(NamedTuple):
    population: Population
    """With its strata added up."""
    stratified: Population
    shares: PatternShares
    true_share: Floats
    """(groups, patterns): a fixed estimate of v, which sets the loadings."""
    located: LocatedCharts | None
    unlocated: Floats | None
    """(design, case or not, groups, patterns): charts whose area is not known."""
    stated: Floats | None
    """(1 + 2K, 2): priors on prevalence, sensitivities and specificities, as successes and failures."""
    design: AreaDesign | GivenEffects | None = None
    """None for a single area."""
    loadings: Loadings | None = None
    tied_patterns: Floats | float = 0.0
    """Known cases tie the patterns' v together, so that their priors would all push the total up. The prior
    of so many patterns is made to bear on their mix alone, as a known case does."""


def calibrated(data: Calibrated) -> None:
    shares = data.shares
    by_status = _sample_true_shares(shares.full, data.tied_patterns)
    odds = (shares.within @ by_status[0]) / (shares.within @ by_status[1]) * jnp.exp(_sample_strata(data))
    relative, effects = pattern_counts(data)
    odds_ratios, slopes = (
        (jnp.ones(relative.shape), None) if effects is None else _sample_areas(data, *effects)
    )

    # Added up before they are stacked, as these are by far the largest arrays.
    joint = _by_status(shares.by_stratum[..., None] * relative, odds[..., None] * odds_ratios)
    region = jnp.stack([(each * data.stratified.shares[:, :, None]).sum(axis=(0, 3)) for each in joint])
    summary = _record_region(data, joint[0], region, by_status, slopes)
    if data.stated is not None:
        numpyro.factor("stated", data.stated * jnp.log(jnp.stack([summary, 1 - summary], axis=1)))
    chances = numpyro.deterministic("chart_chances", _chart_chances(region, axis=2))
    if data.unlocated is not None:
        numpyro.factor("unlocated", data.unlocated * jnp.log(chances))
    if data.located is not None:
        stratum, group, area = data.located.cells
        persons = shares.by_stratum[stratum, group] * relative[group, :, area]
        in_cells = jnp.stack(_by_status(persons.T, (odds[stratum, group] * odds_ratios[group, :, area]).T))
        numpyro.factor("located", data.located.counts * jnp.log(_chart_chances(in_cells, axis=1)))


def pattern_counts(data: Calibrated) -> tuple[AnyArray, tuple[AnyArray, AnyArray, AnyArray] | None]:
    """The counts' part. Gives each area's p over the expected, (groups, patterns, areas), and its effects."""
    free, expected, loadings = data.shares.free, data.shares.by_area, data.loadings
    level = jnp.where(
        free, numpyro.sample("pattern_log_odds", dist.Normal().expand(free.shape).mask(~free)), 0
    )

    def relative(effects: AnyArray) -> AnyArray:
        weights = jnp.exp(
            level[..., None] + (0 if loadings is None else _moved(loadings.log_shares, effects))
        )
        return weights / (weights * expected).sum(axis=1, keepdims=True)

    effects = None
    if data.design is not None:
        effects = sample_effects(data.population, data.design, lambda e: (expected * relative(e))[None])
    ratios = relative(None if effects is None else effects[0])
    observe(data.population, (expected * ratios)[None])
    return ratios, effects


def _moved(by: AnyArray, effects: AnyArray) -> AnyArray:
    return (by[..., None] * effects[:, None, None]).sum(axis=0)


def _by_status(persons: AnyArray, odds: AnyArray) -> tuple[AnyArray, AnyArray]:
    others = persons / (1 + odds)
    return others * odds, others


def _chart_chances(joint: AnyArray, axis: int) -> AnyArray:
    """Of a pattern given the status, and of a status given the pattern. `axis` is that of the patterns."""
    return jnp.stack([joint / joint.sum(axis=axis, keepdims=True), joint / joint.sum(axis=0)])


def _sample_true_shares(p: Floats, tied_patterns: AnyArray) -> AnyArray:
    """v and 1 − v of each full pattern. They are sampled as normal scores: their logits have long tails."""
    scores = numpyro.sample("share_scores", dist.Normal().expand(p.shape))
    v = jnp.sin(np.pi / 2 * ndtr(jnp.stack([scores[1:], -scores[1:]]))) ** 2  # Beta(½, ½)
    log_product = numpyro.deterministic("log_share_product", jnp.log(v).sum())
    found = p[1:] @ v[0]
    tied = tied_patterns * jnp.log(found)
    numpyro.factor("true_share_prior", (TRUE_SHARE_PRIOR - 0.5) * log_product - TRUE_SHARE_PRIOR * tied)
    # The share of cases with no clue is Beta(1, 3), scaled to end where everyone without a clue is a case.
    rest = ndtr(-scores[0]) ** (1 / 3)
    no_clue = jnp.stack(
        [numpyro.deterministic("missed_of_possible", 1 - rest) * found, rest * (p[0] + found)]
    )
    return jnp.column_stack([no_clue / no_clue.sum(), v])


def _spread_over_patterns(data: Calibrated, pair: AnyArray) -> AnyArray:
    """From (2, ...) to (groups, patterns, ...). A pattern no richer in cases than "no clue" counts as it."""
    has_clue = (data.population.patterns == 1).any(axis=-1)
    weight = has_clue * jnp.maximum(1 - data.true_share[:, :1] / data.true_share, 0)
    return pair[0] + weight[..., *[None] * (pair.ndim - 1)] * (pair[1] - pair[0])


def _sample_strata(data: Calibrated) -> AnyArray:
    """What age, sex and null clues add to logit v: (strata, groups, patterns)."""
    strata, groups, patterns = data.shares.by_stratum.shape
    if strata == groups == 1:
        return np.zeros((1, 1, patterns))
    slopes = numpyro.sample("stratum_slopes", dist.Normal(STRATUM_SLOPE, STRATUM_SLOPE_SCALE))
    moves = _spread_over_patterns(data, slopes) * data.shares.score[..., None]
    if strata > 1:
        tau = numpyro.sample("stratum_tau", dist.LogNormal(np.log([STRATUM_TAU] * 2), LOG_TAU_SCALE))
        own = tau[:, None] * numpyro.sample("stratum_steps", dist.Normal().expand((2, strata)))
        moves += jnp.moveaxis(_spread_over_patterns(data, own), -1, 0)
    if groups > 1:
        own = numpyro.sample("null_steps", dist.Normal(0, NULL_PATTERN_SCALE).expand((groups - 1, patterns)))
        moves += jnp.pad(own, ((1, 0), (0, 0)))
    return moves


def _sample_areas(
    data: Calibrated, effects: AnyArray, coefficients: AnyArray, sigma: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Each area's odds ratio of v: (groups, patterns, areas).

    Then what a standard deviation of u, and of each covariate, adds to log p and to logit v:
    (2, terms, groups, patterns).
    """
    loadings = data.loadings
    assert loadings is not None
    log_odds, tau = _sample_accounts(data, loadings)
    unexplained = tau[:, None] * _sample_unexplained(data, tau)
    odds_ratios = jnp.exp(_moved(log_odds, effects) + _spread_over_patterns(data, unexplained))
    terms = jnp.column_stack([sigma * np.eye(len(sigma))[0], coefficients])
    slopes = jnp.einsum("kt,mkgp->mtgp", terms, jnp.stack([loadings.log_shares, log_odds]))
    return odds_ratios, slopes


def _sample_unexplained(data: Calibrated, tau: AnyArray) -> AnyArray:
    """ε, (2, areas), in steps of about its posterior standard deviation.

    In plain standard normals the joint mode would lie at a far larger τ than the posterior does.
    """
    information = jnp.zeros((2, data.shares.by_area.shape[-1]))
    if data.located is not None:
        _, group, area = data.located.cells
        v, (cases, others) = data.true_share[group].T, data.located.counts.sum(axis=0)
        weights = _spread_over_patterns(data, np.eye(2))[group].T
        squares = weights**2 * (cases * (1 - v) ** 2 + others * v**2)
        information = information.at[:, area].add(squares.sum(axis=1))
    scale = 1 / jnp.sqrt(1 + tau[:, None] ** 2 * information)
    epsilon = scale * numpyro.sample("chart_steps", dist.Normal().expand(scale.shape).mask(False))
    numpyro.factor("chart_prior", jnp.log(scale) - epsilon**2 / 2)
    return epsilon


def _sample_accounts(data: Calibrated, loadings: Loadings) -> tuple[AnyArray, AnyArray]:
    """What each kind of effect adds to logit v, and τ. The less c − f is believed, the wider their priors."""
    doubt = jnp.sqrt(1 - loadings.weight)
    steps = numpyro.sample("slope_steps", dist.Normal().expand((3,)))
    omega = loadings.weight + OMEGA_SCALE * doubt * jnp.sqrt(loadings.similarity) * steps[0]
    scale = jnp.hypot(SLOPE_SCALE * doubt, loadings.rho_error * loadings.similarity)
    beta = _spread_over_patterns(data, (1 - omega) * SLOPE + scale * steps[1:])
    # Areas that differ in what the counts show are taken to differ about as much in what they do not.
    typical = jnp.hypot(LEAST_TAU, TAU_PER_SPREAD * doubt * jnp.sqrt((loadings.sensitivity_spread**2).mean()))
    tau = typical * numpyro.sample("tau_ratio", dist.LogNormal(np.zeros(2), LOG_TAU_SCALE))
    return omega * loadings.log_odds + beta * loadings.score[:, None, None], tau


def _record_region(
    data: Calibrated, in_cases: AnyArray, region: AnyArray, by_status: AnyArray, slopes: AnyArray
) -> AnyArray:
    """Returns prevalence, the sensitivities and the specificities. `region` is (status, groups, patterns)."""
    noise = None
    if data.stratified.standard is not None:
        steps = numpyro.sample("stratum_noise", dist.Normal().expand(data.shares.score_error.shape))
        noise = jnp.exp(data.shares.score_error * steps)
    prevalence = record_prevalence(data.stratified, in_cases.sum(axis=2), noise)
    persons = region.sum(axis=0)
    v = numpyro.deterministic("pattern_share", region[0] / persons)
    if slopes is not None:
        mean = (slopes[0] * persons).sum(axis=-1, keepdims=True) / persons.sum(axis=-1, keepdims=True)
        on_log_odds = (region[0] * (slopes[0] - mean + (1 - v) * slopes[1])).sum(axis=(1, 2))
        on_log_odds /= prevalence * (1 - prevalence)
        numpyro.deterministic("area_spread", jnp.abs(on_log_odds[0]))
        numpyro.deterministic("slopes", on_log_odds[1:])

    within = data.shares.within * by_status[:, None, None]
    cases, others = (region[..., None] * within / within.sum(axis=-1, keepdims=True)).sum(axis=(1, 2))
    full = all_patterns(data.population.patterns.shape[-1])
    numpyro.deterministic("true_share", (cases / (cases + others))[1:])
    numpyro.deterministic("missed", cases[0] / cases.sum())
    sensitivity = numpyro.deterministic("sensitivity", cases @ full / cases.sum())
    specificity = numpyro.deterministic("specificity", others @ (1 - full) / others.sum())
    return jnp.concatenate([prevalence[None], sensitivity, specificity])
