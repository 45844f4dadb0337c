import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from scipy import stats

from prevalens.prevalence.separate.run import fit_areas
from prevalens.results.store import combine
from prevalens.simulate.tables import Scenario, simulate_table
from tests.prevalence.separately import LATENT, TYPICAL, areas, evidence, fit, interval, known, row, table


def coverage(rows, truth):
    both = rows.join(truth, on="area")
    return both["prevalence"].is_between(both["lower"], both["upper"]).mean()


@pytest.mark.parametrize("uncovered", [0, 0.4])
def test_intervals_of_the_latent_class_fits_cover_90_to_98_percent_of_areas(uncovered):
    city = simulate_table(1, Scenario(uncovered=uncovered), areas=400)

    rows = fit_areas(evidence(city.counts), methods=LATENT)["prevalence"]

    for method in LATENT:
        assert 0.90 <= coverage(rows.filter(method=method), city.truth) <= 0.98


def test_intervals_of_the_one_clue_corrections_cover_90_to_98_percent_of_areas():
    # The areas of a city share its charts and so err together, which is why this takes many cities.
    covered = {"rogan_gladen": [], "one_clue": []}
    for seed in range(60):
        city = simulate_table(seed, areas=8)
        charts = city.charts(seed, cases=250, controls=5000)
        rows = fit_areas(evidence(city.counts, charts, seed=seed), methods=list(covered))["prevalence"]
        for method, shares in covered.items():
            shares.append(coverage(rows.filter(method=method), city.truth))

    for shares in covered.values():
        assert 0.90 <= np.mean(shares) <= 0.98


def test_results_depend_on_the_seed_and_not_on_batches_threads_or_row_order():
    city = simulate_table(2, areas=67, persons=17_000)
    charts = city.charts(2, cases=100, controls=1000)

    whole = fit_areas(evidence(city.counts, charts))
    parts = combine(
        fit_areas(evidence(city.counts.reverse(), charts), batch, 2, threads=2) for batch in range(2)
    )
    reseeded = fit_areas(evidence(city.counts, charts, seed=2))

    for name, rows in whole.tables.items():
        assert_frame_equal(parts[name], rows, check_row_order=False, check_exact=True)
    medians = (results["prevalence"].filter(method="latent_class")["median"] for results in (whole, reseeded))
    assert (next(medians) != next(medians)).all()


def test_a_batch_without_areas_gives_no_rows():
    assert fit_areas(evidence(areas({"a": {"1": 3, "0": 9}})), batch=1, batches=2).tables == {}


def test_crude_is_the_share_with_wilsons_interval_among_those_observed():
    found = row(fit(table({"01": 3, "11": 4, "00": 90, "1.": 50}), "crude", clue="medication")["prevalence"])

    assert found["median"] == found["mean"] == 7 / 97
    assert interval(found) == approx(stats.binomtest(7, 97).proportion_ci(method="wilson"))
    assert "only persons in whom medication was observed" in found["note"]


def test_an_accuracy_of_995_in_1000_halves_a_share_of_1_percent():
    charts = known(cases={"1": 995, "0": 5}, controls={"0": 995, "1": 5})

    found = row(fit(table({"1": 1000, "0": 99_000}), "rogan_gladen", validation=charts)["prevalence"])

    assert found["median"] == approx(0.00505, abs=1e-6)


@pytest.mark.parametrize(("discount", "shapes"), [(0, (91, 11)), (0.8, (19, 3))])
def test_stage_1_gives_beta_posteriors_and_discounts_only_the_known_cases(discount, shapes):
    charts = known(cases={"1": 90, "0": 10, ".": 7}, controls={"0": 198, "1": 2})
    by_pattern = charts.with_columns(design=pl.lit("by_pattern"))

    rows = fit(
        table({"1": 5, "0": 95}),
        "crude",
        validation=pl.concat([charts, by_pattern]),
        priors={"clinic_discount": discount},
    )["accuracy"]

    assert interval(row(rows, method="validation", measure="sensitivity")) == approx(
        stats.beta(*shapes).interval(0.95)
    )
    assert interval(row(rows, method="validation", measure="specificity")) == approx(
        stats.beta(199, 3).interval(0.95)
    )


@pytest.mark.parametrize("persons", [400, 40_000_000])
def test_one_clue_of_known_accuracy_has_the_exact_posterior(persons):
    priors = {"clues": {"diagnosis": {"sensitivity": {"known": 0.8}, "specificity": {"known": 1}}}}
    positives = persons // 20

    found = row(
        fit(table({"1": positives, "0": persons - positives}), "one_clue", priors=priors)["prevalence"]
    )

    lower, upper = np.array(stats.beta(positives + 1, persons - positives + 1).interval(0.95)) / 0.8
    assert interval(found) == approx((lower, upper), abs=0.03 * (upper - lower))


def test_predictive_values_follow_from_prevalence_and_accuracy():
    # Exactly what 20% prevalence gives, with every sensitivity 0.8 and every specificity 0.9.
    counts = {f"{code:03b}": (58480, 7120, 3280, 10320)[code.bit_count()] for code in range(8)}

    for method in LATENT:
        rows = fit(table(counts), method)["accuracy"].filter(clue="hospital")
        ppv, npv = row(rows, measure="ppv"), row(rows, measure="npv")
        assert (ppv["median"], npv["median"]) == approx((2 / 3, 18 / 19), abs=0.001)
        assert 0.005 < ppv["upper"] - ppv["lower"] < 0.03


@pytest.mark.parametrize("method", LATENT)
def test_persons_without_drug_cover_get_their_own_prevalence(method):
    city = simulate_table(3, Scenario(uncovered=0.5), areas=1, persons=5_000_000)

    found = row(fit(city.counts, method)["prevalence"])

    # The covered alone have a prevalence a third higher than the whole.
    assert found["median"] == approx(row(city.truth)["prevalence"], rel=0.03)
    assert found["status"] == "ok"


def test_without_what_identifies_it_a_method_says_so_and_gives_no_number():
    rows = fit(table({"1.1": 30, "1.0": 40, "0.1": 50, "0.0": 9000}))["prevalence"].filter(
        pl.col("method") != "crude"
    )

    assert rows.select("status", "median").rows() == [("not_identified", None)] * 4
    assert "5 parameters, 3 degrees of freedom" in row(rows, method="latent_class")["note"]


def test_a_clue_with_no_source_data_is_no_data_and_not_zero():
    rows = fit(areas({"a": {"..1": 3, "..0": 90}, "b": {"..0": 5}}))["prevalence"]

    assert rows["median"].is_null().all()
    assert set(rows.filter(method="crude")["status"]) == {"no_data"}
    assert set(rows.filter(method="latent_class")["status"]) == {"not_identified"}


def test_an_area_where_nobody_has_drug_cover_is_not_identified_but_its_neighbour_is():
    counts = areas({"covered": TYPICAL, "uncovered": {"0.0": 16751, "0.1": 86, "1.0": 104, "1.1": 57}})

    rows = fit(counts, "latent_class_ml")["prevalence"]

    assert dict(rows.select("area", "status").rows()) == {
        None: "ok",
        "covered": "ok",
        "uncovered": "not_identified",
    }


def test_two_clues_in_areas_of_equal_prevalence_do_not_pass_as_identified():
    same = {"11": 57, "10": 104, "01": 86, "00": 16751}

    rows = fit(areas({"a": same, "b": same}), "latent_class_ml")["prevalence"]

    assert set(rows["status"]) == {"weakly_identified"}


def test_two_clues_take_the_charts_as_priors_even_at_the_size_of_a_city():
    city = simulate_table(4, areas=1, persons=2_000_000)
    counts = city.counts.drop("medication").with_columns(area=pl.lit(None, pl.String))

    found = row(fit(counts, "latent_class", validation=city.charts(4, cases=250, controls=500))["prevalence"])

    assert found["status"] == "ok"
    assert "serve as priors" in found["note"]
    assert found["median"] == approx(row(city.truth)["prevalence"], rel=0.25)


@pytest.mark.parametrize(
    ("options", "tally"),
    [({"dependence": "random_effect"}, "8 parameters"), ({"dependence": "covariance"}, "13 parameters")],
)
def test_three_clues_leave_no_degree_of_freedom_for_dependence(options, tally):
    counts = table({"000": 58, "001": 7, "010": 7, "011": 3, "100": 7, "101": 3, "110": 4, "111": 10})

    maximum, posterior = (row(fit(counts, method, **options)["prevalence"]) for method in LATENT)

    assert maximum["status"] == posterior["status"] == "not_identified"
    assert "name fewer pairs" in posterior["note"]
    assert f"{tally}, 7 degrees of freedom" in maximum["note"]
    assert f"{tally}, 7 degrees of freedom" in posterior["note"]


def test_charts_identify_three_clues_that_all_covary():
    city = simulate_table(4, areas=1, persons=30_000)
    counts, charts = (
        city.counts.with_columns(area=pl.lit(None, pl.String)),
        city.charts(4, cases=250, controls=5000),
    )

    found = row(fit(counts, "latent_class", validation=charts, dependence="covariance")["prevalence"])

    assert found["status"] == "ok"
    assert "serve as priors" in found["note"]
    assert found["lower"] < row(city.truth)["prevalence"] < found["upper"]
