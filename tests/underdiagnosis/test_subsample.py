import logging

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import prevalens
from prevalens.underdiagnosis import sampling


def coefficients():
    """Of 900 persons who all differ, with a rare covariate whose posterior is skewed."""
    rng = np.random.default_rng(1)
    x, rare = rng.normal(size=900), rng.random(900) < 0.03
    y = rng.random(900) < expit(-1 + x + rare)
    tested = pl.Series(rng.random(900) < expit(x + y))
    table = pl.DataFrame({"x": x, "rare": rare, "y": y}).with_columns(y=pl.when(tested).then("y"))
    found = prevalens.screening(table, "y", ["x", "rare"], lambdas=[1])["screening"].filter(
        method="selection"
    )
    assert set(found["status"]) == {"ok"}
    return found.select("lower", "median", "upper").to_numpy()


@pytest.fixture(scope="module")
def from_every_row():
    return coefficients()


@pytest.fixture(autouse=True)
def _small_tables_are_subsampled(from_every_row, monkeypatch, caplog):
    monkeypatch.setattr(sampling, "MANY_PATTERNS", 0)
    monkeypatch.setattr(sampling, "ROWS_A_STRATUM", 40)
    caplog.set_level(logging.INFO)


def spoil(monkeypatch, slope):
    """Tilts the subsample's density along x. A slope of 1/sd moves its posterior by one sd."""
    correction = sampling.Correction

    def tilted(mode, gradient, curvature):
        # The blank correction measures the subsample, and must stay blank or the tilt would cancel.
        return correction(mode, gradient + curvature.any() * slope * np.eye(6)[1], curvature)

    monkeypatch.setattr(sampling, "Correction", tilted)


@pytest.mark.parametrize("shift", [0, 0.5])
def test_the_weights_lead_to_the_posterior_of_the_whole_table(shift, from_every_row, monkeypatch, caplog):
    deviation = (from_every_row[:, 2:] - from_every_row[:, :1]) / 3.92
    spoil(monkeypatch, shift / deviation[1])
    # Each side has a Monte Carlo error of about 0.06 at an interval's end.
    assert np.abs((coefficients() - from_every_row) / deviation).max() < 0.3
    assert "too rough" not in caplog.text


def test_uneven_weights_send_the_fit_back_to_every_row(from_every_row, monkeypatch, caplog):
    spoil(monkeypatch, 20)
    assert coefficients() == pytest.approx(from_every_row)
    assert "too rough" in caplog.text
