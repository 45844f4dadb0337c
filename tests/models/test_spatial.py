"""Lip cancer in 56 Scottish districts (Clayton and Kaldor 1987), as in Morris's Stan case study on BYM2.

The summaries are those of a long run of the case study's model.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from prevalens.inference.hmc import sample
from prevalens.models.spatial import bym2, graph_of

OBSERVED = np.fromstring(
    """
    9 39 11 9 15 8 26 7 6 20 13 5 3 8 17 9 2 7 9 7 16 31 11 7 19 15 7 10 16 11 5 3 7 8 11 9 11 8 6 4 10
    8 2 6 19 3 2 3 28 6 1 1 1 1 0 0
    """,
    sep=" ",
)
EXPECTED = np.fromstring(
    """
    1.4 8.7 3.0 2.5 4.3 2.4 8.1 2.3 2.0 6.6 4.4 1.8 1.1 3.3 7.8 4.6 1.1 4.2 5.5 4.4 10.5 22.7 8.8 5.6
    15.5 12.5 6.0 9.0 14.4 10.2 4.8 2.9 7.0 8.5 12.3 10.1 12.7 9.4 7.2 5.3 18.8 15.8 4.3 14.6 50.7 8.2
    5.6 9.3 88.7 19.6 3.4 3.6 5.7 7.0 4.2 1.8
    """,
    sep=" ",
)
OUTDOOR_PERCENT = np.fromstring(
    """
    16 16 10 24 10 24 10 7 7 16 7 16 10 24 7 16 10 7 7 10 7 16 10 7 1 1 7 7 10 10 7 24 10 7 7 0 10 1 16
    0 1 16 16 0 1 7 1 1 0 1 1 0 1 1 16 10
    """,
    sep=" ",
)
EDGE_ENDS = np.fromstring(
    """
    1 5 1 9 1 11 1 19 2 7 2 10 3 6 3 12 4 18 4 20 4 28 5 11 5 12 5 13 5 19 6 8 7 10 7 13 7 16 7 17 9 11
    9 17 9 19 9 23 9 29 10 16 10 22 11 12 13 17 13 19 14 31 14 32 14 35 15 25 15 29 15 50 16 17 16 21 16
    22 16 29 17 19 17 29 18 20 18 28 18 33 18 55 18 56 20 55 21 29 21 50 23 29 23 34 23 36 23 37 23 39
    24 27 24 30 24 31 24 44 24 47 24 48 24 55 24 56 25 26 25 29 26 29 26 42 26 43 27 31 27 32 27 55 28
    33 28 45 29 34 29 43 29 50 30 38 30 42 30 44 30 45 30 56 31 32 31 35 31 46 31 47 32 35 33 45 33 56
    34 39 34 40 34 42 34 43 34 51 34 52 34 54 35 37 35 46 36 37 36 39 36 41 37 41 37 46 38 42 38 44 38
    49 38 51 38 54 39 40 39 41 40 41 40 49 40 52 41 46 41 49 41 53 42 43 42 51 44 48 44 49 45 56 46 47
    46 53 47 48 47 49 47 53 48 49 49 52 49 53 49 54 51 54 52 54 55 56
    """,
    sep=" ",
)
EDGES = EDGE_ENDS.astype(int).reshape(-1, 2) - 1
# Mean, median, standard deviation, 5% and 95% quantiles.
SUMMARIES = {
    "intercept": (-0.221, -0.221, 0.128, -0.431, -0.011),
    "slope": (0.37, 0.372, 0.133, 0.148, 0.586),
    "sigma": (0.52, 0.513, 0.087, 0.39, 0.676),
    "spatial_share": (0.878, 0.933, 0.142, 0.573, 0.999),
    "district_5": (13.78, 13.51, 3.06, 9.27, 19.24),
}


def lip_cancer(data):
    graph, seen = data
    intercept, slope = (numpyro.sample(name, dist.Normal(0, 5)) for name in ("intercept", "slope"))
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    structured, rest = bym2(graph, sigma, seen, error=0.2)
    effect = structured + rest * numpyro.sample("steps", dist.Normal().expand((56,)))
    mean = EXPECTED * jnp.exp(intercept + slope * OUTDOOR_PERCENT / 10 + effect)
    numpyro.deterministic("district_5", mean[4])
    numpyro.sample("observed", dist.Poisson(mean), obs=OBSERVED)


def test_scotland_posterior():
    graph = graph_of(56, EDGES)
    seen = 0.7 * np.log((OBSERVED + 1) / (EXPECTED + 1)) @ graph.modes
    posterior = sample(lip_cancer, (graph, seen), seed=1, local=["steps", "spatial_steps"])
    assert posterior.converged
    for name, (mean, median, spread, *ends) in SUMMARIES.items():
        draws = posterior.draws[name]
        found = draws.mean(), np.median(draws), draws.std()
        assert found == pytest.approx((mean, median, spread), abs=0.2 * spread), name
        assert np.quantile(draws, [0.05, 0.95]) == pytest.approx(ends, abs=0.4 * spread), name


def test_scotland_scaling_factor():
    graph = graph_of(56, EDGES)
    roughness = ((graph.modes[EDGES[:, 0]] - graph.modes[EDGES[:, 1]]) ** 2).sum(axis=0)
    assert 1 / (roughness * graph.variances) == pytest.approx(0.4853177, abs=1e-5)


def test_each_part_of_the_map_is_scaled_alone_and_an_island_is_independent():
    graph = graph_of(6, np.array([[0, 1], [2, 3], [3, 4], [2, 4]]))
    expected = np.eye(6)
    expected[0, 1] = expected[1, 0] = -1
    expected[2:5, 2:5] = 1.5 * np.eye(3) - 0.5
    assert graph.modes * graph.variances @ graph.modes.T == pytest.approx(expected)
