"""Each area's rate over the region's, from the pooled model of age, sex, covariates and neighbours."""

from typing import NamedTuple

import numpy as np

from prevalens.arrays import Floats
from prevalens.models.area_effects import area_design
from prevalens.models.hierarchical import AREA_SPREAD
from prevalens.models.longitudinal.area_rates import AreaRates, area_rates
from prevalens.models.population import population_of
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.longitudinal.draws import draws_for, single_precision
from prevalens.prevalence.longitudinal.totals import Totals
from prevalens.prevalence.pooled.sampling import Problem, posterior_of
from prevalens.results.verdict import Verdict


class PooledRates(NamedTuple):
    relative: Floats
    """(draws, areas)"""
    standardising: Floats
    """(draws, region and areas): the standardised rate over the crude one."""
    by_stratum: Floats
    """(draws, strata), over the region's."""
    slopes: Floats
    """(draws, covariates)"""
    verdict: Verdict


def pool(evidence: Evidence, totals: Totals, standard: Floats, seed: int, threads: int) -> PooledRates:
    """`totals` may have more areas than `evidence`, at the end. They get the mean of each covariate."""
    found, denominator = totals.by_stratum.swapaxes(0, 1)
    counts = np.stack([found, (denominator - found).clip(0)], axis=1)[:, None]
    rate, areas = (found.sum() + 0.5) / (denominator.sum() + 1), found.shape[1]
    effects = np.log((found.sum(axis=0) + 5) / (rate * denominator.sum(axis=0) + 5))
    covariates = {name: np.pad(x, (0, areas - len(x))) for name, x in evidence.area_data.covariates.items()}
    design = area_design(effects[None], covariates, evidence.area_data.edges, [AREA_SPREAD], fixed=True)
    data = AreaRates(
        population_of(counts, np.array([[[1], [0]]]), standard),
        design if areas > 1 else None,
    )
    posterior = posterior_of(
        Problem(area_rates, data, {"log_odds": np.log(rate / (1 - rate))}), seed, threads
    )
    kept, shape = draws_for(totals), posterior.draws["prevalence"].shape
    evenly = np.unravel_index(np.arange(kept) * np.prod(shape) // kept, shape)
    draws = {name: values[evenly] for name, values in posterior.draws.items()}
    crude = np.column_stack([draws["prevalence"], draws["area_prevalence"]])
    # Non-cases who are counted flatten a gradient: most if spread evenly, and not at all if they share it.
    dilution = np.random.default_rng(seed).uniform(0, totals.mistaken, (kept, 1))
    standardised = np.column_stack([draws["standardised"], draws["area_standardised"]])
    return PooledRates(
        relative=single_precision(crude[:, 1:] / crude[:, :1]),
        standardising=single_precision(standardised / crude),
        by_stratum=draws["stratum_prevalence"] / crude[:, :1],
        slopes=draws.get("slopes", np.zeros((kept, 0))) / (1 - dilution),
        verdict=posterior.failure or Verdict(),
    )
