import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit

import prevalens
from prevalens.underdiagnosis.screening import tipping_points
from tests.underdiagnosis.conforming import conforming

ENDS = ["lower", "median", "upper"]


def counts(positive, negative, untested, **columns):
    return pl.DataFrame({"y": [1, 0, None], "n": [positive, negative, untested], **columns})


def fit(table, covariates=(), **options):
    return conforming(prevalens.screening(table, "y", covariates, count="n", **options))


def exact_prevalence(positive, negative, untested, shift):
    """With no covariates the untested have e^−λ times the odds of the tested."""
    rng = np.random.default_rng(1)
    tested, risk = rng.beta(positive + negative, untested, 10**5), rng.beta(positive, negative, 10**5)
    return np.quantile(tested * risk + (1 - tested) * expit(logit(risk) - shift), [0.025, 0.5, 0.975])


@pytest.fixture(scope="module")
def pneumonia():
    """14,007 children, 4,708 of them X-rayed, 280 with pneumonia."""
    return fit(counts(280, 4428, 9299))["screening"]


@pytest.mark.parametrize(("shift", "prevalence"), [(0, 0.0595), (1, 0.0351), (2, 0.0256), (4, 0.0208)])
def test_the_pneumonia_prevalences(pneumonia, shift, prevalence):
    assert pneumonia.filter(**{"lambda": shift})["median"].item() == pytest.approx(prevalence, abs=2e-4)


def test_the_whole_grid_agrees_with_the_closed_form(pneumonia):
    grid = pneumonia.filter(method="selection", status="ok")
    assert grid["lambda"].to_list() == list(np.linspace(-4, 4, 17))
    for shift, *found in grid.select("lambda", *ENDS).rows():
        expected = exact_prevalence(280, 4428, 9299, shift)
        assert found == pytest.approx(expected, abs=0.15 * (expected[2] - expected[0]) / 3.92)


def test_the_comparators(pneumonia):
    found = {method: ends for method, *ends in pneumonia.select("method", *ENDS).rows()}
    assert found["complete_case"][1] == pytest.approx(280 / 4708)
    assert found["untested_negative"][1] == pytest.approx(280 / 14007)
    # Imputing adds no information, so its interval must be no narrower than that of the tested alone.
    assert found["imputation"] == pytest.approx(found["complete_case"], abs=0.0015)


def expected_counts(shift=1.5):
    """Risk depends on fever; testing on fever, distance and the outcome."""
    parts = []
    for fever, far in np.ndindex(2, 2):
        risk, (case_tested, other_tested) = (
            expit(-2 + fever),
            expit(-1 + 2 * fever - far + np.array([shift, 0])),
        )
        positive, negative = round(1e5 * risk * case_tested), round(1e5 * (1 - risk) * other_tested)
        parts.append(counts(positive, negative, 10**5 - positive - negative, fever=fever, far=far))
    return pl.concat(parts)


def test_the_true_lambda_recovers_both_equations():
    results = fit(expected_counts(), ["fever"], tested_covariates=["fever", "far"], lambdas=[0, 1.5])
    outcome, testing = (
        dict(results[name].filter(**{"lambda": 1.5}).select("term", "median").rows())
        for name in ("screening", "testing_predictors")
    )
    assert outcome == pytest.approx({"prevalence": expit([-2, -1]).mean(), "fever": 1}, rel=0.003)
    assert testing == pytest.approx({"fever": 2, "far": -1}, abs=0.003)
    fever = results["screening"].filter(term="fever")
    at_zero, complete = fever.filter(**{"lambda": 0}), fever.filter(method="complete_case")
    assert at_zero.select(ENDS).row(0) == pytest.approx(complete.select(ENDS).row(0), abs=0.003)
    assert complete["upper"].item() < 0.6


def test_areas_agree_with_the_closed_form_or_say_why_not():
    areas = {"007": (280, 4428, 9299), "b": (90, 210, 9000), "c": (0, 40, 900), "d": (0, 0, 50)}
    table = pl.concat(counts(*cells, area=area) for area, cells in areas.items())
    found = fit(table, area="area", lambdas=[-1, 2])["screening_areas"]
    for area, shift, *ends in found.filter(status="ok").select("area", "lambda", *ENDS).rows():
        expected = exact_prevalence(*areas[area], shift)
        assert ends == pytest.approx(expected, abs=0.3 * (expected[2] - expected[0]) / 3.92)
    statuses = dict(found.select("area", "status").rows())
    assert statuses == {"007": "ok", "b": "ok", "c": "no_events", "d": "no_data"}


def test_an_areas_untested_are_judged_by_their_own_covariates():
    table = expected_counts().with_columns(area=pl.col("far"))
    found = fit(table, ["fever", "far"], area="area", lambdas=[1.5])["screening_areas"]
    assert found["median"].to_list() == pytest.approx([expit([-2, -1]).mean()] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("cells", "status"), [((0, 0, 9), "no_data"), ((0, 9, 9), "no_events"), ((9, 0, 9), "no_events")]
)
def test_a_table_that_can_show_nothing_says_why(cells, status):
    found = fit(counts(*cells), lambdas=[0, 1])["screening"]
    assert found.height == 5
    assert found.select("status", "median").unique().rows() == [(status, None)]


def test_with_everyone_tested_lambda_makes_no_difference():
    found = fit(counts(200, 800, 0), lambdas=[-4, 4])["screening"]
    assert found["median"].to_list() == pytest.approx([0.2] * 5, abs=0.001)
    assert "Everyone was tested" in found["note"][0]


def test_a_group_in_which_nobody_was_tested_makes_prevalence_doubtful():
    table = pl.concat([counts(50, 450, 500, rural=0), counts(0, 0, 1000, rural=1)])
    found = fit(table, ["rural"], lambdas=[1])["screening"].filter(method="selection")
    assert dict(found.select("term", "status").rows()) == {
        "prevalence": "weakly_identified",
        "rural": "constant",
    }


def test_tipping_points_lie_where_an_end_of_the_interval_crosses_zero():
    curve = {-2: (-3, -1), -1: (-1, 1), 0: (0.25, 2), 1: (1, 3)}
    rows = [
        {"term": term, "lambda": shift, "lower": lower - drop, "median": 0, "upper": upper - drop}
        | {"status": "ok", "note": None}
        for shift, (lower, upper) in curve.items()
        for term, drop in (("a", 0), ("b", 0.5))
    ]
    keys = ["conclusion", "lambda_below", "conclusion_below", "lambda_above", "conclusion_above"]
    assert [[found[key] for key in keys] for found in tipping_points(rows)] == [
        ["higher", pytest.approx(-0.2), "unclear", None, None],
        ["unclear", pytest.approx(-1.25), "lower", pytest.approx(1 / 3), "higher"],
    ]
