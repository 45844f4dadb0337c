"""The pooled latent class model (Laliberté, Joseph and Gold 2015).

P_a(y) = π_a Π S_k^y_k (1 − S_k)^(1 − y_k) + (1 − π_a) Π (1 − C_k)^y_k C_k^(1 − y_k)
logit π_a = μ + x_a'γ + area effect

S and C are shared by the areas, or partly pooled: moved by further area effects.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.nn import sigmoid

from prevalens.arrays import AnyArray, Flags, Floats
from prevalens.models.area_effects import AreaDesign, GivenEffects, sample_effects
from prevalens.models.patterns import independent
from prevalens.models.population import Population, observe, record_prevalence, sample_offsets

AREA_SPREAD, ACCURACY_SPREAD = 1.0, 0.5
"""Scales of the half-normal priors on σ."""


class Hierarchical(NamedTuple):
    population: Population
    design: AreaDesign | GivenEffects | None
    """None for a single area. It has 1 kind of effect, or 1 + 2K if accuracy is partly pooled."""
    prevalence_prior: Floats
    """Two Beta shapes."""
    accuracy_prior: Floats
    """(2, clues, 2): the shapes for sensitivity, then for specificity."""
    sensitivity_leads: Flags
    """For each clue, which of the two is sampled freely. It should be the one that is known better."""
    better_than_chance: Floats
    """1 to impose S + C > 1, else 0."""


def hierarchical(data: Hierarchical) -> None:
    population, design = data.population, data.design
    groups, patterns, clues = population.patterns.shape
    odds = jnp.exp(numpyro.sample("log_odds", dist.Normal().mask(False)))
    a, b = data.prevalence_prior
    numpyro.factor("prevalence_prior", a * jnp.log(odds) - (a + b) * jnp.log1p(odds))
    odds *= sample_offsets(population, kinds=1)[0]
    logits = _sample_accuracy(data)

    def risk(effects: AnyArray) -> AnyArray:
        area_odds = odds * jnp.exp(effects[0])
        return area_odds / (1 + area_odds)

    def accuracy(effects: AnyArray) -> AnyArray:
        moves = effects[1:].reshape(2, clues, -1).swapaxes(1, 2) if len(effects) > 1 else 0
        return _accuracy(data, logits[:, None] + moves)[0]

    def chances(effects: AnyArray) -> AnyArray:
        sensitivity, specificity = accuracy(effects)
        given = independent(jnp.stack([sensitivity, 1 - specificity]), population.patterns.reshape(-1, clues))
        if_case, if_not = given.swapaxes(1, 2).reshape(2, groups, patterns, -1)
        return if_not + risk(effects)[:, :, None] * (if_case - if_not)

    if design is None:
        effects = np.zeros((1, 1))
    else:
        effects, slopes, sigma = sample_effects(population, design, chances)
        numpyro.deterministic("slopes", slopes[0])
        numpyro.deterministic("area_spread", sigma[0])
    observe(population, chances(effects))
    record_prevalence(population, risk(effects))
    _record_accuracy(population, risk(effects), accuracy(effects))


def _sample_accuracy(data: Hierarchical) -> AnyArray:
    logits = numpyro.sample(
        "accuracy_logits", dist.Normal().expand(data.accuracy_prior.shape[:2]).mask(False)
    )
    accuracy, room = _accuracy(data, logits)
    a, b = data.accuracy_prior[..., 0], data.accuracy_prior[..., 1]
    prior = (a - 1) * jnp.log(accuracy) + (b - 1) * jnp.log1p(-accuracy)
    jacobian = jnp.log(sigmoid(logits) * sigmoid(-logits)).sum() + jnp.log(room).sum()
    numpyro.factor("accuracy_prior", prior.sum() + jacobian)
    return logits


def _accuracy(data: Hierarchical, logits: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Sensitivity and specificity. One leads; the other takes a share of the room that S + C > 1 leaves."""
    leader, share = sigmoid(logits)
    room = 1 - data.better_than_chance * (1 - leader)
    pair = jnp.stack([leader, 1 - room * (1 - share)])
    return jnp.where(data.sensitivity_leads, pair, pair[::-1]), room


def _record_accuracy(population: Population, risk: AnyArray, accuracy: AnyArray) -> None:
    for name, persons, values in zip(("sensitivity", "specificity"), (risk, 1 - risk), accuracy, strict=True):
        weights = (persons * population.shares).sum(axis=(0, 1))[:, None]
        numpyro.deterministic(name, (weights * values).sum(axis=0) / weights.sum())
        if len(values) > 1:
            numpyro.deterministic(f"area_{name}", values)
