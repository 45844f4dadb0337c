"""The simulator of histories against the published figures that docs/evidence/simulations.md lists."""

import numpy as np
import polars as pl
import pytest

from benchmarks.longitudinal.published import PUBLISHED, measured
from prevalens.simulate.decade.extract import draw_decade
from prevalens.simulate.decade.lives import Setting, true_rates


@pytest.fixture(scope="module")
def city():
    return draw_decade(Setting(), 400_000, 24, seed=1)


def test_it_lies_within_the_published_ranges(city):
    figures = measured(city)
    ranges = {name: figure.range for name, figure in PUBLISHED.items() if figure.range}
    assert len(ranges) > 4
    assert {
        name: figures[name] for name, (low, high) in ranges.items() if not low <= figures[name] <= high
    } == {}


def test_the_true_incidence_is_a_count_of_onsets_over_days_at_risk():
    city = draw_decade(Setting(years=2, turnover=0.2), 30_000, 2, seed=2)
    lives, (person, day) = city.lives, city.lives.onsets["schizophrenia"]
    everyone, onset = np.arange(len(lives)), np.full(len(lives), np.inf)
    onset[person] = day
    adult = lives.birth < (np.datetime64("1989-01-01") - np.datetime64("2005-01-01")).astype(int)
    onsets = days = 0
    for today in range(365, 730):
        there = adult & lives.enrolled(everyone, np.full(len(lives), today))
        onsets += (there & (np.floor(onset) == today)).sum()
        days += (there * np.clip(onset - today, 0, 1)).sum()
    rates = true_rates(lives, city.geography.names, city.setting)
    rate = rates.filter(pl.col("area").is_null(), measure="incidence", year=2006)["rate"].item()
    assert onsets > 0
    assert rate == pytest.approx(onsets / days * 365.25)
