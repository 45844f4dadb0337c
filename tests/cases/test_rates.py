from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from prevalens.cases.ages import age_groups, by_age_and_sex, standard_weights
from prevalens.cases.rates import crude_rates, standardised_rates
from prevalens.cases.yearly import STRATUM
from prevalens.paths import RESOURCES
from prevalens.results import intervals
from prevalens.study.yaml_file import read_yaml
from tests.stages import study_in

COLUMNS = {"measure": pl.String, "algorithm": pl.String, "year": pl.Int64} | dict.fromkeys(STRATUM, pl.String)
COLUMNS |= {"cases": pl.Int64, "denominator": pl.Int64}


def study(**sections):
    return study_in(Path(), **sections)


def counts(measure, *cells):
    return pl.DataFrame([(measure, "rule", *cell) for cell in cells], COLUMNS, orient="row")


@pytest.mark.parametrize(("cases", "persons"), [(0, 10), (2, 199), (10, 10), (500_000, 50_000_000)])
def test_crude_intervals_agree_with_scipy(cases, persons):
    x, n = np.array([float(cases)]), np.array([float(persons)])
    expected = stats.binomtest(cases, persons).proportion_ci(method="wilson")
    assert np.ravel(intervals.wilson(x, n)) == pytest.approx(expected)
    lower, upper = np.ravel(intervals.poisson(x, n)) * persons
    assert stats.poisson.cdf(cases, upper) == pytest.approx(0.025)
    assert stats.poisson.sf(cases - 1, lower) == pytest.approx(0.025) if cases else lower == 0


def test_standardisation_gives_the_published_gamma_interval():
    """Down syndrome at fifth and later births (Fleiss 1981), as in the vignette of the R package dsrTest."""
    cases = [0, 8, 63, 112, 262, 295]
    births = [327, 30666, 123419, 149919, 104088, 34392]
    standard = np.array([319933, 931318, 786511, 488235, 237863, 61313])
    ages = list("abcdef")
    table = counts(
        "prevalence", *((None, "x", *cell) for cell in zip(ages, "FFFFFF", cases, births, strict=True))
    )
    weights = pl.DataFrame({"age_group": ages, "weight": standard / standard.sum()})
    found = standardised_rates(table, weights, "births").filter(area="x")
    assert np.array(found.select("rate", "lower", "upper").row(0)) * 1e5 == pytest.approx(
        [75.52901, 67.70212, 188.30017], abs=1e-5
    )


def test_standardising_removes_a_difference_in_age_and_flags_an_empty_stratum():
    table = counts(
        "prevalence",
        (None, "young town", "young", "F", 9, 900),
        (None, "young town", "old", "F", 10, 100),
        (None, "old town", "young", "F", 1, 100),
        (None, "old town", "old", "F", 90, 900),
        (None, "campus", "young", "F", 0, 100),
    )
    weights = pl.DataFrame({"age_group": ["young", "old"], "weight": [0.5, 0.5]})
    found = standardised_rates(table, weights, "even").drop_nulls("area")
    assert found.select("area", pl.col("rate").round(9), "status").rows() == [
        ("campus", 0, "empty_strata"),
        ("old town", 0.055, "ok"),
        ("young town", 0.055, "ok"),
    ]


def test_incidence_adds_up_over_the_years():
    table = counts("incidence", (2004, "x", "young", "F", 1, 1461), (2005, "x", "old", "M", 2, 2922))
    whole = crude_rates(table).filter(pl.all_horizontal(pl.col("year", "area", "age_group", "sex").is_null()))
    assert whole.select("cases", "person_years", "rate", "population").rows() == [(3, 12, 0.25, None)]


def test_age_groups_are_cut_to_the_population():
    assert list(age_groups(study())) == ["18-24", "25-34", "35-44", "45-54", "55-64", "65-74", "75+"]
    assert list(age_groups(study(population={"min_age": 14, "max_age": 25}))) == ["14-14", "15-24", "25-25"]


def test_a_published_standard_is_cut_to_the_ages_and_split_by_the_regions_sexes():
    chosen = study(rates={"standard": "europe_2013", "age_groups": [0, 25, 80]})
    strata = pl.DataFrame({"age_group": ["18-24", "18-24", "80+"], "sex": ["F", "M", "F"], "n": [3, 1, 1]})
    weights = standard_weights(chosen, strata)
    assert (weights["weight"] * 80_700).to_list() == pytest.approx([2 / 5 * 5500 + 6000, 67_500, 5000])
    assert (by_age_and_sex(weights, strata)["weight"] * 13_200).to_list() == pytest.approx([6150, 2050, 5000])


def test_each_standard_adds_up_to_its_published_total():
    standards = read_yaml(RESOURCES / "standard_populations.yaml")
    assert {len(bands) for bands in standards.values()} == {18}
    totals = {name: sum(map(float, bands)) for name, bands in standards.items()}
    # The WHO's own percentages are rounded, and add up to 100.03.
    expected = {"canada_2011": 1e6, "europe_2013": 1e5, "us_2000": 1e6, "who_2000": 100.03}
    assert totals == pytest.approx(expected, rel=1e-9)
