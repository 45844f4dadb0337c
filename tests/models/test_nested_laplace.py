"""The approximation against dense algebra, the sampler and a simulated truth."""

import logging

import numpy as np
import polars as pl
import pytest

from benchmarks.approximation import MODELS, Design, city_of, gap, held
from prevalens import countdown
from prevalens.models.nested_laplace.autoregression import Conditioned, autoregression_of
from prevalens.models.nested_laplace.fitting import NestedLaplace
from prevalens.models.spatial import graph_of
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled import sampling
from prevalens.prevalence.pooled.run import fit_table
from prevalens.simulate.tables import CLUES, Scenario, simulate_table

# A ring with a chord, a pair, and two islands. One border is listed twice.
EDGES = np.array([(0, 1), (1, 2), (2, 3), (3, 5), (5, 0), (1, 3), (6, 7), (7, 6)])
AREAS, SIDE = 9, 17


@pytest.fixture(scope="module")
def dense():
    information = np.random.default_rng(1).gamma(1, 2, AREAS)
    modes, variances = graph_of(AREAS, EDGES)
    precision = np.diag(1 / variances) + modes.T * information @ modes
    return information, modes @ np.linalg.inv(precision) @ modes.T, np.linalg.slogdet(precision)[1]


def test_the_sparse_covariance_is_the_dense_one(dense):
    information, covariance, _ = dense
    field = Conditioned(autoregression_of(AREAS, EDGES), information)
    assert field.solve(np.eye(AREAS)) == pytest.approx(covariance, abs=1e-6)
    assert np.cov(field.draw(np.random.default_rng(1), 200_000)) == pytest.approx(covariance, abs=0.01)


def test_the_determinant_changes_as_the_dense_one_does(dense):
    information, _, log_determinant = dense
    prior = autoregression_of(AREAS, EDGES)
    change = (
        Conditioned(prior, information).log_determinant - Conditioned(prior, 0 * information).log_determinant
    )
    assert change == pytest.approx(log_determinant + np.log(graph_of(AREAS, EDGES).variances).sum(), abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_the_sampler(model):
    problem, truth = city_of(Design(model, 1500), SIDE)
    approximate, exact = MODELS[model][2](problem, 1, 1), sampling.sampled(problem, 1, 1)
    assert approximate.failure is exact.failure is None
    for site in ("prevalence", "area_prevalence", "area_spread"):
        assert gap(approximate.draws[site], exact.draws[site]) < 0.08
    assert approximate.draws["slopes"].mean() == pytest.approx(
        exact.draws["slopes"].mean(), abs=exact.draws["slopes"].std() / 3
    )
    assert held(approximate, truth) >= 0.92


def test_it_settles_where_each_area_has_a_case_or_two(monkeypatch, caplog):
    """Without relaxation the spread swings between two values for ever."""
    dependent = Scenario(severity=1.0, look_alikes=0.04)
    monkeypatch.setitem(MODELS, "hierarchical", (dependent, *MODELS["hierarchical"][1:]))
    problem, _ = city_of(Design("hierarchical", 128, 0.2), side=70)
    monkeypatch.setattr(countdown, "EVERY_SECONDS", 1e-6)
    caplog.set_level(logging.INFO, countdown.log.name)
    fit = NestedLaplace(*problem)
    assert "the approximation, at worst: 6%" in caplog.text
    assert fit.converged
    assert np.exp(fit.spreads[0]) == pytest.approx(0.2, rel=0.25)


def region_of(city):
    rows = fit_table(Evidence(city.counts, CLUES), "hierarchical")["prevalence"]
    return rows.filter(pl.col("area").is_null()).row(0, named=True)


def test_many_areas_are_approximated_and_have_no_rhat():
    city = simulate_table(1, areas=SIDE**2, persons=1500)
    region = region_of(city)
    assert (region["status"], region["rhat"], region["ess"]) == ("ok", None, None)
    assert region["lower"] < city.truth["prevalence"][0] < region["upper"]


def test_a_poor_approximation_gives_way_to_the_sampler_or_is_flagged(monkeypatch):
    city = simulate_table(1, Scenario(area_spread=2), areas=SIDE**2, persons=300)
    assert region_of(city)["rhat"] is not None
    monkeypatch.setattr(sampling, "MOST_SAMPLED_AREAS", SIDE**2 - 1)
    region = region_of(city)
    assert region["status"] == "not_converged"
    assert "Use larger areas" in region["note"]
