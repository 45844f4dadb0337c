"""The counts that the pooled models fit, and what both do with strata and groups.

A group is the persons in whom the same clues are observed. Areas lie on the last axis, where the
processor can work on several at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.linalg import helmert

from prevalens.arrays import AnyArray, Floats, Integers

OFFSET_SCALE = 1.5


class Population(NamedTuple):
    counts: Floats
    """(strata, groups, patterns, areas)"""
    patterns: Integers
    """(groups, patterns, clues). A group with fewer patterns is padded with wholly null ones."""
    shares: Floats
    """(strata, groups, areas), summing to 1. None is exactly 0, so that every mean is defined."""
    standard: Floats | None = None
    """The standard population's share in each stratum."""


def population_of(counts: Floats, patterns: Integers, standard: Floats | None = None) -> Population:
    sizes = counts.sum(axis=2)
    # A trace of the region's make-up stands in where an area has nobody.
    sizes = sizes + 1e-9 * (sizes.sum(axis=-1, keepdims=True) + 1) / sizes.sum()
    return Population(counts, patterns, sizes / sizes.sum(), standard)


def sample_offsets(population: Population, kinds: int) -> AnyArray:
    """Relative odds of each stratum and group, (kinds, strata, groups, 1), with a weighted mean of 1.

    Cover is not random, so those with a null clue have an offset of their own, as each stratum has.
    """
    strata, groups, _ = population.shares.shape
    if strata == groups == 1:
        return np.ones((kinds, 1, 1, 1))
    by_stratum = np.repeat(helmert(strata)[:, :, None], groups, axis=2)
    by_group = np.repeat(helmert(groups)[:, None, :], strata, axis=1)
    contrasts = np.concatenate([by_stratum, by_group])
    offsets = numpyro.sample("offsets", dist.Normal(0, OFFSET_SCALE).expand((kinds, len(contrasts))))
    odds = jnp.exp(jnp.tensordot(offsets, contrasts, axes=1))[..., None]
    return odds / (odds * population.shares.sum(axis=-1, keepdims=True)).sum(axis=(1, 2), keepdims=True)


def observe(population: Population, chances: AnyArray) -> None:
    numpyro.deterministic("expected", (chances * population.counts.sum(axis=2, keepdims=True)).sum(axis=0))
    numpyro.factor("counts", (population.counts * jnp.log(chances)).sum())


def record_prevalence(population: Population, risk: AnyArray, stratum_noise: AnyArray = None) -> AnyArray:
    """Returns the region's. `risk` is (strata, groups, areas).

    `stratum_noise` multiplies each stratum's prevalence, in a model that takes the strata's counts as fixed.
    """
    shares = population.shares
    cases = risk * shares
    numpyro.deterministic("area_prevalence", cases.sum(axis=(0, 1)) / shares.sum(axis=(0, 1)))
    if population.standard is not None:
        by_stratum = cases.sum(axis=(1, 2)) / shares.sum(axis=(1, 2))
        noisy = by_stratum if stratum_noise is None else by_stratum * stratum_noise
        numpyro.deterministic("stratum_prevalence", jnp.minimum(noisy, 1))
        numpyro.deterministic("standardised", population.standard @ by_stratum)
        numpyro.deterministic("area_standardised", population.standard @ (cases.sum(1) / shares.sum(1)))
    return numpyro.deterministic("prevalence", cases.sum())
