import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from prevalens.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose


@pytest.mark.parametrize("length", [101, 500])
def test_rhat_and_effective_draws_equal_those_of_arviz(length):
    noise = np.random.default_rng(1).normal(size=(4, length))
    draws = np.stack(
        [
            noise,
            lfilter([1], [1, -0.9], noise),
            lfilter([1], [1, 0.5], noise),
            noise.round(1),
            noise + np.arange(4)[:, None],
            noise * np.arange(1, 5)[:, None],
        ]
    )

    rhat, ess = diagnose(draws)

    assert rhat == pytest.approx([az.rhat(each) for each in draws], rel=1e-9)
    assert ess == pytest.approx([az.ess(each) for each in draws], rel=1e-6)


@pytest.mark.parametrize("places", [[0, 0, 0, 0], [0, 1, 2, 3]])
def test_chains_that_never_moved_fail_with_finite_numbers(places):
    rhat, ess = diagnose(np.repeat(np.array(places, float)[:, None], 500, axis=1))

    assert MAX_RHAT < rhat < np.inf
    assert 0 <= ess < MIN_ESS
