"""The pooled fits against simulated truth. Cities share a shape, so that each model compiles once."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prevalens.inference import hmc
from prevalens.prevalence.headline import conclude_table
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.calibrated import problem_of
from prevalens.prevalence.pooled.counts import pooled_counts
from prevalens.prevalence.pooled.prior_sensitivity import check_priors, halved_priors
from prevalens.prevalence.pooled.run import fit_table
from prevalens.prevalence.pooled.sampling import find_mode
from prevalens.results.store import combine, open_results, write_results
from prevalens.simulate.tables import CLUES, PATTERNS, Scenario, SimulatedTable, simulate_table
from prevalens.study.models import Priors
from prevalens.study.pooling import Pooling

AREAS = 60
DEPENDENT = Scenario(severity=1.0, look_alikes=0.04)


def fit(counts, *methods, validation=None, priors=None, **pooling):
    evidence = Evidence(counts, CLUES, validation, priors or Priors(), pooling=Pooling(**pooling))
    return conclude_table(evidence, combine(fit_table(evidence, method) for method in methods))


def beside_truth(results, city, method):
    rows = results["prevalence"].filter(method=method).join(city.truth, "area", nulls_equal=True)
    return rows.with_columns(covered=pl.col("prevalence").is_between("lower", "upper"))


@pytest.fixture(scope="module")
def independent():
    cities = [simulate_table(seed, areas=AREAS) for seed in range(5)]
    return [(city, fit(city.counts, "hierarchical")) for city in cities]


@pytest.fixture(scope="module")
def dependent():
    city = simulate_table(1, DEPENDENT, areas=AREAS)
    charts = city.charts(1, cases=250, by_pattern=50)
    return city, fit(city.counts, "hierarchical", "calibrated", validation=charts)


def test_intervals_cover_where_the_model_holds(independent):
    rows = pl.concat(beside_truth(results, city, "hierarchical") for city, results in independent)
    assert 0.90 <= rows["covered"].mean() <= 0.98
    assert set(rows["status"]) == {"ok"}
    assert rows["rhat"].max() <= 1.01
    assert rows["ess"].min() >= 400


def test_accuracy_is_recovered(independent):
    rows = pl.concat(results["accuracy"] for _, results in independent)
    for measure, truth, tolerance in (("sensitivity", 0.75, 0.015), ("specificity", 0.998, 0.0002)):
        found = rows.filter(measure=measure, clue="diagnosis")["median"].mean()
        assert found == pytest.approx(truth, abs=tolerance)


def test_the_region_is_the_population_weighted_mean(independent):
    city, results = independent[0]
    areas = results["prevalence"].join(city.counts.group_by("area").agg(pl.sum("n")), "area")
    assert results["prevalence"]["mean"][0] == pytest.approx(np.average(areas["mean"], weights=areas["n"]))


def test_ranks_and_exceedance_follow_the_truth(independent):
    city, results = independent[0]
    rows = (
        results["ranks"]
        .join(city.truth, "area")
        .with_columns(true=pl.col("prevalence").rank(descending=True))
    )
    assert rows["true"].is_between(rows["lower"], rows["upper"]).mean() >= 0.9
    sure = rows.filter((pl.col("probability_above") - 0.5).abs() > 0.49)
    assert sure.height > AREAS / 3
    assert ((sure["probability_above"] > 0.5) == (sure["prevalence"] > city.truth["prevalence"][0])).all()


def test_the_same_seed_gives_the_same_results(independent):
    city, results = independent[0]
    assert_frame_equal(fit(city.counts.reverse(), "hierarchical")["prevalence"], results["prevalence"])


def test_look_alikes_contradict_independence_without_any_chart(dependent):
    results = fit(dependent[0].counts, "hierarchical")
    assert set(results["prevalence"]["status"]) == set(results["ranks"]["status"]) == {"contradicted"}
    assert results["headline"]["basis"].item() == "no_single_number"
    assert results["model_fit"]["deviance"].item() > 1.5 * results["model_fit"]["degrees_of_freedom"].item()


def test_severity_passes_the_checks_but_the_range_holds_the_truth():
    city = simulate_table(1, Scenario(severity=1.25), areas=AREAS)
    headline = fit(city.counts, "hierarchical")["headline"].row(0, named=True)
    assert headline["upper"] < city.truth["prevalence"][0] < headline["range_upper"]
    assert "Independence is untested" in headline["note"]


def test_charts_repair_what_independence_gets_wrong(dependent):
    city, results = dependent
    wrong, right = (beside_truth(results, city, method) for method in ("hierarchical", "calibrated"))
    assert wrong["covered"].mean() < 0.2
    assert right["covered"].mean() >= 0.85
    assert ((right["upper"] - right["lower"]) / right["prevalence"]).median() < 0.55
    assert set(right["status"]) == {"ok"}
    assert right["headline"].all()
    assert not wrong["headline"].any()


def test_a_few_areas_make_no_funnel(monkeypatch):
    """Retries would often get through one, slowly, so only the first run is judged."""
    monkeypatch.setattr(hmc, "EFFORTS", hmc.EFFORTS[:1])
    divergences = 0
    for seed in range(4):
        city = simulate_table(seed, DEPENDENT, areas=4)
        evidence = Evidence(city.counts, CLUES, city.charts(seed, cases=250, by_pattern=50))
        problem = problem_of(evidence, pooled_counts(evidence, charts=True))
        divergences += find_mode(*problem).sample(seed).divergences
    assert divergences < 16  # One draw in a thousand.


def inverted_city(seed):
    """Cases leave one clue at a time, and look-alikes several: the reverse of what one would guess."""
    random = np.random.default_rng(seed)
    single = np.isin(PATTERNS.sum(axis=1), (0, 1))
    traces = np.array([np.where(single, 0.24, 0.01), np.where(single, 0.01, 0.24)])
    risk, alike = 0.02 * random.lognormal(0, 0.4, (2, AREAS, 1))
    others = alike * traces[1] + (1 - risk - alike) * np.eye(8)[0]
    drawn = random.multinomial(17_000, np.hstack([risk * traces[0], others])).reshape(AREAS, 2, 8)
    names = [f"area {area:02}" for area in range(AREAS)]
    rows = pl.DataFrame(
        [
            (names[area], *PATTERNS[y].tolist(), not other, int(n))
            for (area, other, y), n in np.ndenumerate(drawn)
        ],
        ["area", *CLUES, "case", "n"],
        orient="row",
    )
    return SimulatedTable(
        counts=rows.group_by("area", *CLUES, maintain_order=True).agg(pl.sum("n")),
        truth=pl.DataFrame({"area": names, "prevalence": risk.ravel()}),
        persons=rows,
    )


@pytest.mark.parametrize("design", [{"by_pattern": 20}, {"cases": 100}], ids=["by pattern", "known cases"])
def test_cases_are_found_in_the_patterns_where_the_charts_put_them(design):
    city = inverted_city(1)
    rows = beside_truth(
        fit(city.counts, "calibrated", validation=city.charts(1, **design)), city, "calibrated"
    )
    assert rows.select(pl.corr("median", "prevalence")).item() > 0.9


def test_results_are_written_and_read_back(dependent, tmp_path):
    results = dependent[1]
    results.manifest["format_version"] = 1
    write_results(results, tmp_path)
    assert open_results(tmp_path).draws["calibrated"]["area_prevalence"].shape == (4, 1000, AREAS)


def test_sensitivity_that_varies_is_learned_and_carried_in_the_intervals(dependent):
    city = simulate_table(1, Scenario(severity=1.0, look_alikes=0.04, sensitivity_spread=0.6), areas=AREAS)
    results = fit(city.counts, "calibrated", validation=city.charts(1, cases=250, by_pattern=50))
    varied, alike = beside_truth(results, city, "calibrated"), beside_truth(*dependent[::-1], "calibrated")
    assert set(varied["status"]) == {"ok"}
    assert varied["covered"].mean() >= 0.85
    assert (varied["upper"] / varied["lower"]).median() > 1.1 * (alike["upper"] / alike["lower"]).median()


def test_partly_pooled_accuracy_follows_each_area():
    parts, truth = [], {}
    for seed, sensitivity in enumerate(np.linspace(0.3, 0.6, 20)):
        area, table = (
            f"area {seed:02}",
            simulate_table(seed, Scenario(0.05, (0.75, 0.65, sensitivity)), areas=1),
        )
        parts.append(table.counts.with_columns(area=pl.lit(area)))
        cases = table.persons.filter("case")
        truth[area] = cases.filter("hospital")["n"].sum() / cases["n"].sum()
    results = fit(pl.concat(parts), "hierarchical", accuracy="partly_pooled")
    assert set(results["prevalence"]["status"]) == {"ok"}
    rows = results["accuracy"].filter(measure="sensitivity", clue="hospital").drop_nulls("area")
    assert rows["area"].replace_strict(truth).is_between(rows["lower"], rows["upper"]).all()
    assert (rows["upper"] - rows["lower"]).median() < 0.12


def with_area(counts, area, sizes):
    """`sizes` run from no clue to all three."""
    own = counts.filter(area=area).sort(CLUES).with_columns(n=pl.Series(sizes))
    return pl.concat([counts.filter(pl.col("area") != area), own], how="vertical_relaxed")


def test_hard_areas_spoil_no_other():
    city = simulate_table(7, areas=AREAS)
    vast = simulate_table(8, Scenario(area_spread=0), areas=1, persons=50_000_000).counts.sort(CLUES)["n"]
    hard = {
        "area 0001": [0] * 8,
        "area 0002": [600, 0, 0, 0, 0, 0, 0, 0],
        "area 0003": [197, 0, 0, 0, 2, 0, 0, 0],
        "area 0004": [0, 0, 0, 0, 0, 0, 0, 1],
        "area 0005": vast,
    }
    counts = city.counts
    for area, sizes in hard.items():
        counts = with_area(counts, area, sizes)
    results = fit(counts, "hierarchical")
    rows = beside_truth(results, city, "hierarchical").drop_nulls("area").sort("area")
    assert rows.select("status", "median").row(0) == ("no_data", None)
    assert "area 0001" not in results["ranks"]["area"]
    assert set(rows[1:]["status"]) == {"ok"}
    assert rows[1:4]["upper"].max() < 0.03
    assert rows["median"][4] == pytest.approx(0.01, rel=0.01)
    assert rows[5:]["covered"].mean() >= 0.85


def test_two_positives_in_all_are_not_passed_off_as_an_estimate():
    counts = simulate_table(1, areas=AREAS).counts.with_columns(n=3 * ~pl.any_horizontal(CLUES))
    rows = fit(with_area(counts, "area 0001", [20, 0, 0, 1, 0, 0, 1, 0]), "hierarchical")["prevalence"]
    assert set(rows["status"]) <= {"weakly_identified", "not_converged"}
    assert rows["median"].is_between(0, 1).all()


@pytest.mark.parametrize("method", ["hierarchical", "calibrated"])
@pytest.mark.parametrize("unobserved", [None, False], ids=["null", "never present"])
def test_one_clue_over_many_areas_is_not_identified(method, unobserved):
    counts = simulate_table(1, areas=3100, persons=60).counts
    counts = counts.with_columns(pl.lit(unobserved, pl.Boolean).alias(clue) for clue in CLUES[:2])
    results = fit(counts, method)
    assert results["prevalence"].height == 3101
    assert results["prevalence"].select("status", "median").unique().rows() == [("not_identified", None)]


@pytest.fixture(scope="module")
def region():
    city = simulate_table(2, DEPENDENT, areas=1, persons=2_000_000)
    return city, city.counts.with_columns(area=pl.lit(None, pl.String))


@pytest.mark.parametrize(("known_cases", "discount"), [(0, 0), (40, 0), (200, 0.8)])
def test_one_table_agrees_with_direct_simulation(region, known_cases, discount):
    """With p known, v is Beta given the charts by pattern, and the known cases reweight its draws."""
    city, counts = region
    charts = city.charts(2, cases=known_cases, by_pattern=50)

    def tally(**which):
        rows = counts.join(charts.filter(**which).drop("area"), CLUES, how="left").sort(CLUES)
        return rows["n_right"].fill_null(0).to_numpy()

    random, p = np.random.default_rng(0), (counts.sort(CLUES)["n"] / counts["n"].sum()).to_numpy()
    proved, refuted = (tally(design="by_pattern", case=case)[1:] for case in (True, False))
    found = p[1:] * random.beta(1 / 3 + proved, 1 / 3 + refuted, (400_000, 7))
    total = found.sum(axis=1)
    missed = random.beta(1, 3, len(found)) * p[0] / (p[0] + total)
    traces = np.column_stack([missed, found * ((1 - missed) / total)[:, None]])
    known = tally(design="by_status") * (1 - discount)
    fewer = min(known[1:].sum(), proved.sum())
    tied = np.minimum(known[1:], 1).sum() * fewer / (fewer + 10)
    weights = np.exp(np.log(traces) @ known) * total ** (-tied / 3)
    exact = np.quantile(total / (1 - missed), [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")

    row = fit(counts, "calibrated", validation=charts, priors=Priors(clinic_discount=discount))["prevalence"]
    assert row.select("lower", "median").row(0) == pytest.approx(exact[:2], rel=0.02)
    assert row["upper"].item() == pytest.approx(exact[2], rel=0.02 if known_cases else 0.15)
    assert row["status"].item() == ("ok" if known_cases else "weakly_identified")
    assert ("rests on its prior" in (row["note"].item() or "")) == (not known_cases)


def test_a_specificity_that_rounds_to_one_does_not_stop_the_check_of_priors(region):
    evidence, prevalence = Evidence(region[1], CLUES), np.linspace(0.01, 0.02, 100)
    draws = {
        "prevalence": prevalence,
        "sensitivity": np.full((100, 3), 0.7),
        "specificity": np.ones((100, 3)),
    }
    checks = check_priors("calibrated", evidence, draws, halved_priors(evidence, draws))["checks"]
    assert checks["passed"].item()


def test_clinic_cases_that_disagree_with_the_other_charts_are_noticed(region):
    city, counts = region
    clinic = simulate_table(3, Scenario(sensitivity=(0.97, 0.95, 0.9)), areas=1, persons=100_000)
    charts = pl.concat([clinic.charts(1, cases=400), city.charts(1, by_pattern=100)])
    results = fit(counts, "calibrated", "stratified", validation=charts)
    headline = results["headline"]
    assert set(results["prevalence"]["status"]) == {"contradicted"}
    assert headline.select("status", "basis").row(0) == ("contradicted", "no_single_number")
    assert "clinic_discount" in headline["note"].item()
