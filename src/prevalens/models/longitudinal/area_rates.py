"""Pools the cases or onsets that the hidden Markov model finds.

cases in area a and stratum g ~ Binomial(persons or person-years, r_ag)
logit r_ag = μ + stratum effect + x_a'γ + area effect
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from prevalens.arrays import AnyArray
from prevalens.models.area_effects import AreaDesign, GivenEffects, sample_effects
from prevalens.models.population import Population, observe, record_prevalence, sample_offsets


class AreaRates(NamedTuple):
    population: Population
    """With one group and two patterns: cases, then the rest."""
    design: AreaDesign | GivenEffects | None


def area_rates(data: AreaRates) -> None:
    odds = (
        jnp.exp(numpyro.sample("log_odds", dist.Normal(-5, 5))) * sample_offsets(data.population, kinds=1)[0]
    )

    def chances(effects: AnyArray) -> AnyArray:
        area_odds = odds * jnp.exp(effects[0])
        return jnp.stack([area_odds / (1 + area_odds), 1 / (1 + area_odds)], axis=2)

    if data.design is None:
        effects = np.zeros((1, 1))
    else:
        effects, slopes, _ = sample_effects(data.population, data.design, chances)
        numpyro.deterministic("slopes", slopes[0])
    observe(data.population, chances(effects))
    record_prevalence(data.population, chances(effects)[:, :, 0])
