import logging

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from prevalens.inference.hmc import sample

SCALES = np.linspace(0.5, 2, 80)


def shrinkage(seen):
    spread = numpyro.sample("spread", dist.HalfNormal(2))
    effects = spread * numpyro.sample("steps", dist.Normal().expand(SCALES.shape))
    numpyro.deterministic("first", effects[0])
    numpyro.sample("seen", dist.Normal(effects, SCALES), obs=seen)


def cliff(edge):
    x = numpyro.sample("x", dist.Normal(0, 1))
    numpyro.factor("cliff", jnp.where(x > edge, -1e6, 0))


@pytest.fixture(scope="module")
def seen():
    return np.random.default_rng(3).normal(0, np.hypot(0.8, SCALES))


def test_agrees_with_numerical_integration(seen):
    spread = np.linspace(0.001, 4, 4000)
    log_density = stats.norm.logpdf(seen, 0, np.hypot(spread[:, None], SCALES)).sum(axis=1) - spread**2 / 8
    weights, trust = np.exp(log_density - log_density.max()), spread**2 / (spread**2 + SCALES[0] ** 2)
    posterior = sample(shrinkage, seen, seed=1, local=["steps"])

    assert posterior.converged
    exact = {
        "spread": (spread, spread**2),
        "first": (trust * seen[0], (trust * seen[0]) ** 2 + trust * SCALES[0] ** 2),
    }
    for name, moments in exact.items():
        mean, square = (np.average(moment, weights=weights) for moment in moments)
        draws, deviation = posterior.draws[name], np.sqrt(square - mean**2)
        assert draws.mean() == pytest.approx(mean, abs=4 * deviation / np.sqrt(posterior.ess[name]))
        assert draws.std() == pytest.approx(deviation, rel=0.08)


def test_the_seed_decides_the_draws_and_the_threads_do_not(seen):
    one, two, other = (
        sample(shrinkage, seen, seed=seed, local=["steps"], threads=threads).draws["spread"]
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert np.array_equal(one, two)
    assert not np.array_equal(one[:, :100], other[:, :100])


def test_divergences_that_no_retry_cures_are_reported():
    posterior = sample(cliff, np.array(2.0), seed=1)
    assert posterior.divergences > 0
    assert not posterior.converged


def funnel(depth):
    log_scale = numpyro.sample("log_scale", dist.Normal(0, depth))
    numpyro.sample("x", dist.Normal(0, jnp.exp(log_scale)))


def test_a_hard_posterior_is_run_again_for_longer(caplog):
    with caplog.at_level(logging.INFO, "prevalens.inference.hmc"):
        posterior = sample(funnel, np.array(1.5), seed=1)
    assert len([record for record in caplog.records if "R-hat" in record.message]) > 1
    assert posterior.draws["x"].shape[1] > 1000
    assert posterior.draws["log_scale"].std() == pytest.approx(1.5, rel=0.15)
