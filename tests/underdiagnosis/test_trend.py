import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import integrate, stats

import prevalens
from prevalens.underdiagnosis.trend import highest_density
from tests.underdiagnosis.conforming import conforming

SERIES = pl.DataFrame({"period": [2002, 2003, 2004], "positives": [100, 120, 80], "n": 1000})


def fit(table=SERIES, cases="I", **options):
    return conforming(prevalens.trend(table, cases, **{"draws": 20_000} | options))


def test_bounds_for_every_pair_and_period():
    results = fit()
    assert results["trend_bounds"].select("from_period", "to_period", "lower", "upper").rows() == [
        ("2002", "2003", pytest.approx(0.02), pytest.approx(0.02 / 0.12)),
        ("2002", "2004", pytest.approx(-0.02 / 0.12), pytest.approx(-0.02)),
        ("2003", "2004", pytest.approx(-0.04 / 0.12), pytest.approx(-0.04)),
    ]
    assert results["trend_prevalence"]["bound_upper"].to_list() == pytest.approx([10 / 12, 1, 8 / 12])
    capped = fit(max_false_negative=0.5)["trend_prevalence"]
    assert capped["bound_upper"].to_list() == pytest.approx([0.2, 0.24, 0.16])


def test_with_a_constant_rate_the_chance_of_a_rise_is_that_of_the_recorded_share():
    before, after = stats.beta(101, 901), stats.beta(121, 881)
    exact = integrate.quad(lambda share: before.cdf(share) * after.pdf(share), 0.05, 0.2)[0]
    assert fit()["trend_changes"]["p_increase"][0] == pytest.approx(exact, abs=0.006)


def test_the_interval_is_the_shortest():
    found = highest_density(stats.expon.ppf((pl.arange(0, 10_000, eager=True).to_numpy() + 0.5) / 10_000))
    assert (found["lower"], found["upper"]) == pytest.approx((0, stats.expon.ppf(0.95)), abs=0.005)


def test_a_contrast_is_the_difference_of_averages():
    results = fit(contrasts=["2003..2004 vs 2002"])
    first, second, third = results["trend_prevalence"]["mean"]
    assert results["trend_contrasts"].select("from_periods", "to_periods", "mean").rows() == [
        ("2002", "2003..2004", pytest.approx((second + third) / 2 - first))
    ]


def test_survey_rows_are_weighted():
    rows = pl.DataFrame(
        {"period": [1, 1, 1, 2, 2, 2], "positive": [1, 0, 0, 1, 0, None], "weight": [2, 1, 1, 1, 3, 1]}
    )
    results = fit(rows)
    assert results["trend_prevalence"]["recorded"].to_list() == [0.5, 0.25]
    assert results["left_out"].select("reason", "rows").rows() == [("used", 5), ("missing positives", 1)]


def test_areas_add_up_to_the_region_and_leave_each_other_alone():
    both = fit(pl.concat(SERIES.with_columns(area=pl.lit(area)) for area in ("01", "02")), ["I", "V"])
    one = fit(SERIES.with_columns(area=pl.lit("02")), "V")
    assert both["trend_counts"].row(0) == (None, "2002", 200, 2000)
    assert_frame_equal(
        both["trend_changes"].filter(area="02", case="V"), one["trend_changes"].filter(area="02")
    )


@pytest.mark.parametrize(
    ("given", "ordered"),
    [
        (["10", "9", "11"], ["9", "10", "11"]),
        (["2004-Q1", "2003-Q4", "2003-Q3"], ["2003-Q3", "2003-Q4", "2004-Q1"]),
        (["Wave 10", "Wave 9", "Wave 11"], ["Wave 9", "Wave 10", "Wave 11"]),
        (["spring", "summer", "autumn"], ["spring", "summer", "autumn"]),
    ],
)
def test_periods_are_put_in_time_order(given, ordered):
    assert (
        fit(SERIES.with_columns(period=pl.Series(given)))["trend_prevalence"]["period"].to_list() == ordered
    )


def test_a_single_period_has_bounds_but_no_trend():
    results = fit(SERIES.head(1), ["I", "II", "III", "IV", "V"])
    assert results["trend_bounds"].is_empty()
    assert results["trend_prevalence"]["bound_upper"].to_list() == [1] * 5
    assert "only one period" in results["trend_prevalence"]["note"][0]


def test_periods_with_no_positives_or_no_persons_are_flagged():
    table = pl.DataFrame({"period": [1, 2, 3, 4], "positives": [5, 0, 6, 0], "n": [50, 0, 50, 50]})
    results = fit(table, ["II", "V"])
    statuses = results["trend_prevalence"].filter(case="V").select("period", "status").rows()
    assert statuses == [("1", "ok"), ("2", "no_data"), ("3", "ok"), ("4", "no_positives")]
    assert results["trend_bounds"].filter(case="V")["status"].to_list() == [
        "ok",
        "no_positives",
        "no_positives",
    ]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SERIES.with_columns(n=100), {}, 'row 2: "120" in column positives is more than n'),
        (SERIES.with_columns(period=1), {}, "row 2.*given twice"),
        (SERIES.with_columns(weight=0), {}, "not above zero"),
        (SERIES.with_columns(period=pl.Series(["May", "April", "May"]), weight=1), {}, "Sort the rows"),
        (SERIES.with_columns(period=pl.Series(["2002", "2003", "Total"])), {}, 'row 3: "Total"'),
        (SERIES.drop("n"), {}, "no column n"),
        (SERIES.clear(), {}, "no complete row"),
        (SERIES, {"contrasts": "2005 vs 2002"}, "names '2005'"),
        (SERIES, {"contrasts": "2003-2002"}, "should read like"),
        (SERIES, {"max_false_negative": 40}, "proportion below 1"),
        (SERIES, {"alpha": 2}, "alpha"),
        (SERIES, {"cases": "VI"}, "'VI'"),
    ],
)
def test_wrong_input_is_explained(table, options, message):
    with pytest.raises(prevalens.InputError, match=message):
        fit(table, **options)
