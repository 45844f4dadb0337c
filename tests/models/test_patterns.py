from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from prevalens.models.dependence import MAX_LOADING, Covariances, Independence, RandomEffect
from prevalens.models.patterns import NULL, covariance_excess, with_random_effect

PATTERNS = np.array(list(product((0, 1), repeat=3)))
ALL_PAIRS = Covariances(tuple(combinations(range(3), 2)))
PROPORTIONS = st.lists(st.floats(0.001, 0.999), min_size=12, max_size=12).map(np.array)


def given_status(dependence, proportions, patterns):
    return dependence.given_status(
        proportions[:3], proportions[3:6], proportions[6 : 6 + dependence.size], patterns
    )


@pytest.mark.parametrize("dependence", [Independence(), ALL_PAIRS, RandomEffect()])
@given(PROPORTIONS)
def test_patterns_form_a_distribution_with_the_clues_rates_as_margins(dependence, proportions):
    probabilities = np.array(given_status(dependence, proportions, PATTERNS))

    assert probabilities.min() >= 0
    assert probabilities.sum(axis=1) == approx(1)
    assert (probabilities @ PATTERNS).ravel() == approx(proportions[:6], abs=1e-6)


@pytest.mark.parametrize("dependence", [Independence(), ALL_PAIRS, RandomEffect()])
@given(PROPORTIONS)
def test_a_null_clue_is_the_sum_over_its_two_values(dependence, proportions):
    patterns = np.array([[1, NULL, 0], [1, 0, 0], [1, 1, 0]])

    for null, absent, present in given_status(dependence, proportions, patterns):
        assert null == approx(absent + present)


@given(PROPORTIONS)
def test_the_covariances_reported_are_those_of_the_patterns(proportions):
    cases, _ = given_status(ALL_PAIRS, proportions, PATTERNS)

    matrix = np.cov(PATTERNS.T, aweights=cases, ddof=0)

    reported = ALL_PAIRS.values(proportions[:3], proportions[3:6], proportions[6:])
    assert reported[:3] == approx([matrix[pair] for pair in ALL_PAIRS.pairs], abs=1e-12)


@pytest.mark.parametrize("loading", [0.3, MAX_LOADING])
def test_a_random_effect_is_a_multivariate_probit_even_for_rare_clues(loading):
    rates, correlation = np.array([0.002, 0.008, 0.004]), loading**2 / (1 + loading**2)
    probit = stats.multivariate_normal(cov=correlation + (1 - correlation) * np.eye(3), abseps=1e-11, seed=1)

    found = with_random_effect(rates, np.array(loading), np.array([[1, 1, 1]]))

    assert found == approx(probit.cdf(stats.norm.ppf(rates)), rel=2e-3)


def test_covariances_add_to_each_pattern_as_dendukuri_and_joseph_have_it():
    rates, covariances = np.array([0.7, 0.6, 0.4]), np.array([0.05, 0.02, 0.01])

    excess = covariance_excess(rates, covariances, ALL_PAIRS.pairs, np.array([[1, 0, 1]]))

    assert 0.7 * 0.4 * 0.4 * (1 + excess) == approx(0.7 * 0.4 * 0.4 - 0.05 * 0.4 + 0.02 * 0.4 - 0.01 * 0.7)
