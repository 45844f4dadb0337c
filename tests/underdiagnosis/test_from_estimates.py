import polars as pl
import pytest

from prevalens.errors import InputError
from prevalens.results.store import Results
from prevalens.underdiagnosis.exposure.scenarios import mean_of
from prevalens.underdiagnosis.stages import stage_1_cap, study_scenario

PERIOD_SHARE = 0.01 * 0.7 + 0.99 * 0.001


def estimates(status="ok", methods=("calibrated", "validation")):
    ends = ["lower", "median", "upper"]
    prevalence = [
        ("crude", None, False, "ok", 0.0079, 0.008, 0.0081),
        ("calibrated", None, True, status, 0.0095, 0.01, 0.0105),
        ("calibrated", "a", True, status, 0.01, 0.02, 0.03),
    ]
    accuracy = [
        (method, None, "diagnosis", *row)
        for method in methods
        for row in (("sensitivity", 0.65, 0.7, 0.75), ("specificity", 0.9989, 0.999, 0.9991))
    ]
    return Results(
        {
            "prevalence": pl.DataFrame(
                prevalence, ["method", "area", "headline", "status", *ends], orient="row"
            ),
            "accuracy": pl.DataFrame(accuracy, ["method", "area", "clue", "measure", *ends], orient="row"),
        }
    )


def test_the_study_scenario_is_scaled_to_the_cohorts_record_and_worth_thirty_cases():
    scenario = study_scenario(estimates(), "diagnosis", PERIOD_SHARE / 2)
    assert scenario.prevalence == pytest.approx((30, 2970))
    assert sum(scenario.sensitivity) == pytest.approx(30)
    # From none to half of the false positives remain, and cases are the rest of the record.
    assert mean_of(scenario.specificity) == pytest.approx(1 - 0.001 / 4)
    assert 0.01 * mean_of(scenario.sensitivity) + 0.99 * 0.001 / 4 == pytest.approx(PERIOD_SHARE / 2)
    assert mean_of(scenario.in_area("a", 0.004).prevalence) == pytest.approx(0.02)
    assert scenario.in_area("b", PERIOD_SHARE / 2).prevalence == pytest.approx((1, 99), rel=1e-3)
    assert scenario.against(round(1e5 * PERIOD_SHARE / 2), 10**5).ok


def test_a_record_that_finds_as_many_as_the_clue_keeps_its_accuracy():
    scenario = study_scenario(estimates(), "diagnosis", PERIOD_SHARE)
    assert scenario.sensitivity == pytest.approx((21, 9))
    assert scenario.specificity == pytest.approx((29_970, 30))


def test_a_doubtful_headline_makes_a_doubtful_scenario():
    assert (
        study_scenario(estimates("contradicted"), "diagnosis", PERIOD_SHARE).verdict.status == "contradicted"
    )


def test_there_is_no_study_scenario_without_accuracy_or_for_another_condition():
    assert study_scenario(estimates(methods=["prior"]), "diagnosis", PERIOD_SHARE) is None
    assert study_scenario(estimates(), "diagnosis", 10 * PERIOD_SHARE) is None


def test_the_cap_from_stage_1():
    assert stage_1_cap(estimates(), "diagnosis", 0.8) == pytest.approx(1 - 0.65 * 0.8)
    with pytest.raises(InputError, match="no known cases"):
        stage_1_cap(estimates(methods=["calibrated"]), "diagnosis", 0.8)
