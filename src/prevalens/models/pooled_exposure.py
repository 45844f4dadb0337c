"""The underdiagnosed-exposure model with an effect that varies by area.

    logit P(outcome) = β₀ₐ + b·score + (β₁ + τ zₐ) D;  zₐ ~ N(0, 1);  τ ~ half-normal(½)

The region's records inform θ, s and f as in `exposure`. Who is on record in each area is then taken as
given, and an area's chance that an unrecorded person is a case follows its odds of a record.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
from numpyro.distributions import HalfNormal, ImproperUniform, constraints

from prevalens.inference.arrays import AnyArray
from prevalens.models import exposure

SPREAD = 0.5
"""The scale of τ's prior. At τ = ½, the odds ratios of 95% of areas span a factor of seven."""


class Guess(NamedTuple):
    """Each area's classical estimate and its error. They set the sampler's units, and are no prior."""

    estimate: AnyArray
    error: AnyArray


class Areas(NamedTuple):
    region: exposure.Problem
    """Its `mean` and `variance` for the intercept are the prior of each area's."""
    patterns: exposure.Patterns
    """`x` holds the intercept and the score."""
    n: AnyArray
    """(areas, patterns)"""
    relative_odds: AnyArray
    """Each area's odds of a record over the region's."""
    intercept: Guess
    deviation: Guess
    """Of each area's effect from the region's."""


def model(areas: Areas) -> None:
    region, patterns, count = areas.region, areas.patterns, len(areas.n)
    shared = _free("shared", exposure.EFFECT - 1 + len(region.mean))
    position = jnp.insert(shared, exposure.EFFECT + 1, region.mean[1])
    parameters = exposure.unpack(position, region, patterns)
    intercept = areas.intercept.estimate + areas.intercept.error * _free("intercepts", count)
    spread = numpyro.sample("spread", HalfNormal(SPREAD))
    effect = parameters.effect + _deviations(areas.deviation, spread)
    numpyro.deterministic("effect", effect)

    exposed, unexposed = exposure.record_probabilities(parameters, patterns)
    case = exposed / (exposed + unexposed)
    case = jnp.where(patterns.recorded, case, jnp.minimum(case * areas.relative_odds[:, None], 0.999))
    logit = intercept[:, None] + parameters.beta[1] * patterns.x[:, 1]
    outcome = exposure.outcome_probability(case, 1 - case, logit, effect[:, None], patterns.outcome)
    numpyro.factor("records", exposure.log_likelihood(region.n, exposed + unexposed))
    numpyro.factor("outcomes", exposure.log_likelihood(areas.n, outcome))
    numpyro.factor("prior", exposure.log_prior(position, parameters, region, patterns))
    numpyro.factor("intercept_prior", -jnp.sum((intercept - region.mean[1]) ** 2) / (2 * region.variance[1]))


def _deviations(guess: Guess, spread: AnyArray) -> AnyArray:
    """τ zₐ, in units of its approximate posterior given τ. Unlike zₐ, these suit small and large areas."""
    own_weight = spread**2 / (spread**2 + guess.error**2)
    scale = guess.error * jnp.sqrt(own_weight)
    deviations = own_weight * guess.estimate + scale * _free("deviations", len(guess.error))
    numpyro.factor("deviation_prior", jnp.sum(jnp.log(scale / spread) - (deviations / spread) ** 2 / 2))
    return deviations


def _free(name: str, size: int) -> AnyArray:
    return numpyro.sample(name, ImproperUniform(constraints.real, (), (size,)))
