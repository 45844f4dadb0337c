"""The method `longitudinal` against a simulated truth, and each doubt that it must raise."""

import logging
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

from benchmarks.longitudinal.populations import histories_of
from prevalens import countdown
from prevalens.disclosure.rules import control
from prevalens.models.longitudinal.fitting import HiddenMarkov
from prevalens.prevalence.checks import Check, check_rows
from prevalens.prevalence.headline import conclude_table
from prevalens.prevalence.inputs.area_data import AreaData
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.longitudinal import fit as method
from prevalens.prevalence.longitudinal.charts import weigh_charts
from prevalens.prevalence.longitudinal.replicates import check_runs_and_gaps
from prevalens.prevalence.longitudinal.structures import sequences_of
from prevalens.prevalence.rows import prevalence_rows
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict
from prevalens.simulate.decade.care import SCHIZOPHRENIA
from prevalens.simulate.decade.extract import draw_decade
from prevalens.simulate.decade.lives import Setting, true_rates
from prevalens.study.disclosure import Disclosure
from prevalens.study.models import Priors

REGION, PERIOD = pl.col("area").is_null(), pl.col("year").is_null()


class Fitted:
    """A city's histories. The slow parts of its fit are done once, and then reused."""

    def __init__(self, city, area_data=None):
        self.city, self.counts = city, histories_of(city)
        whole = self.counts.cells.filter(year=self.counts.years.height)
        persons = whole.group_by("area").agg(diagnosis=False, n=pl.sum("persons")).sort("area")
        self.standard = whole.group_by("age_group", "sex").agg(weight=pl.sum("persons"))
        self.evidence, self.kept = Evidence(persons, ("diagnosis",), area_data=area_data or AreaData()), {}
        self.results = self.again()

    def again(self, charts=None, **priors):
        def once(function):
            def call(*arguments):
                key = function.__name__, arguments[-2]
                if key not in self.kept:
                    self.kept[key] = function(*arguments)
                return self.kept[key]

            return patch.object(method, function.__name__, call)

        with once(method._fit_structures), once(method.pool):
            evidence = replace(self.evidence, priors=Priors.model_validate(priors))
            return method.fit(evidence, self.counts, self.standard, charts)

    @property
    def structures(self):
        return next(iter(self.kept.values()))

    def known_cases(self, diagnosed, undiagnosed):
        histories = [self.counts.diagnosed["history"][0], self.counts.histories.sort("n")["history"][-1]]
        history = pl.Series(histories, dtype=pl.UInt64).gather([0] * diagnosed + [1] * undiagnosed)
        return pl.DataFrame({"history": history}).with_columns(
            design=pl.lit("by_status"), case=True, diagnosis=False
        )


def region(results):
    return results["prevalence"].row(0, named=True)


@pytest.fixture(scope="module")
def fitted():
    """Coding drifts, and the areas lie in a row for the spatial effect."""
    city = draw_decade(Setting(drift=1.2), 400_000, 12, seed=7)
    deprivation, edges = city.geography.deprivation, np.column_stack([range(11), range(1, 12)])
    covariate = (deprivation - deprivation.mean()) / deprivation.std()
    return Fitted(city, AreaData({"deprivation": covariate}, {"deprivation": (deprivation.std(), 1)}, edges))


def test_it_finds_the_truth_and_takes_no_drift_in_coding_for_a_trend(fitted):
    city, results = fitted.city, fitted.results
    truth = true_rates(city.lives, city.geography.names, city.setting)
    rates = results["true_rates"].join(truth, ["measure", "year", "area"], nulls_equal=True)
    rates = rates.with_columns(error=abs(pl.col("median") / pl.col("rate") - 1))
    prevalence = rates.filter(measure="prevalence")
    assert prevalence.height == 11 * 13
    assert set(prevalence["status"]) == {"ok"}
    assert prevalence.filter(REGION)["error"].max() < 0.06
    assert prevalence.filter(~REGION, year=2006)["error"].mean() < 0.12
    assert prevalence.select(pl.col("rate").is_between("lower", "upper")).to_series().mean() >= 0.9
    assert rates.filter(REGION, PERIOD, measure="incidence")["error"].item() < 0.2
    assert set(rates.filter(measure="incidence", year=1997)["status"]) == {"not_identified"}

    yearly = prevalence.filter(REGION, ~PERIOD)
    trend = results["true_rate_changes"].filter(PERIOD, measure="prevalence").row(0, named=True)
    assert trend["lower"] < np.exp(np.polyfit(yearly["year"], np.log(yearly["rate"]), 1)[0]) < trend["upper"]
    ratio = results["incidence_ratios"].row(0, named=True)
    slope = np.polyfit(city.geography.deprivation, city.geography.case_effect, 1)[0]
    assert ratio["lower"] < np.exp(slope * ratio["per"]) < ratio["upper"]
    assert "come to care at some time" in region(results)["note"]


def test_each_long_stage_tells_the_time_left(fitted, monkeypatch, caplog):
    monkeypatch.setattr(countdown, "EVERY_SECONDS", 1e-9)
    monkeypatch.setattr(method, "fit_structure", lambda *_: fitted.structures[0])
    caplog.set_level(logging.INFO, countdown.log.name)
    method._fit_structures(fitted.counts, sequences_of(fitted.counts), 1, 1)
    fitted.again()
    stages = {message.partition(":")[0] for message in caplog.messages if message.endswith(" left")}
    assert stages == {"the models of histories", "prevalence by year", "incidence by year"}


def test_in_every_structure_a_case_in_care_has_more_codes_than_any_rival_and_a_look_alike_does_not(fitted):
    for one in fitted.structures:
        model = HiddenMarkov(one.states, sequences_of(fitted.counts))
        own, *rivals = np.add.reduceat(one.parameters.base * model.days, model.starts, axis=1).T[:4]
        commonest = np.max(rivals, axis=0)
        assert (own > commonest)[one.states.of_kind("in care")].all()
        assert (own < 1.001 * np.maximum(commonest, 0.1))[one.states.of_kind("look-alike")].all()


def test_runs_and_gaps_catch_a_model_whose_cases_come_and_go_too_often(fitted):
    one, data, random = fitted.structures[0], sequences_of(fitted.counts), np.random.default_rng(1)
    moves = one.parameters.moves.copy()
    moves[one.states.of_kind("in care"), -3] += 0.3
    restless = one._replace(parameters=one.parameters._replace(moves=moves))
    assert [check_runs_and_gaps(fit, data, random)[0].passed for fit in (one, restless)] == [True, False]


def test_a_stated_share_never_in_care_is_added_to_prevalence_and_incidence(fitted):
    results = fitted.again(never_in_care={"known": 0.2})
    before, after = (
        some["true_rates"].filter(REGION, PERIOD)["median"] for some in (fitted.results, results)
    )
    np.testing.assert_allclose(after / before, 1 / 0.8, rtol=0.02)
    assert region(results)["note"] is None
    assert region(fitted.again(never_in_care={"range": [0.01, 0.7]}))["status"] == "weakly_identified"


def test_known_cases_give_the_share_who_are_never_diagnosed(fitted):
    accuracy = fitted.again(fitted.known_cases(700, 300))["accuracy"].filter(measure="sensitivity")
    error = np.sqrt(0.7 * 0.3 / 1000)
    expected = (0.7 - 1.96 * error, 0.7, 0.7 + 1.96 * error)
    assert accuracy.select("lower", "median", "upper").row(0) == pytest.approx(expected, abs=0.005)


def test_charts_that_deny_the_models_cases_contradict_it(fitted):
    sure = fitted.counts.histories.filter(fitted.structures[0].ill[-1] > 0.99).head(100).select("history")
    charts = sure.with_columns(design=pl.lit("by_pattern"), case=False, diagnosis=False)
    checks = fitted.again(charts)["checks"]
    assert checks.filter(~pl.col("passed"))["check"].to_list() == ["agrees_with_charts"]


def test_charts_by_pattern_are_weighted_by_their_patterns_size():
    counts = pl.DataFrame({"area": None, "diagnosis": [True, False], "n": [1000, 50_000]})
    charts = pl.DataFrame(
        {"diagnosis": [True] * 4 + [False], "case": [True, True, True, False, False], "row": [0, 0, 1, 1, 2]}
    ).with_columns(design=pl.lit("by_pattern"))
    chance, diagnosed = np.array([0.9, 0.2, 0.01]), np.array([True, True, False])
    found = weigh_charts(Evidence(counts, ("diagnosis",)), charts, chance, diagnosed)
    assert found.excess == pytest.approx(250 * (0.1 + 0.1 + 0.8 - 0.2))


def test_it_leads_without_charts_and_a_failed_check_reaches_every_rate(fitted):
    numbers = {"median": np.array([0.02]), "lower": np.array([0.019]), "upper": np.array([0.021])}
    other = prevalence_rows("hierarchical", [None], numbers, [Verdict()])
    both = combine([fitted.results, Results({"prevalence": other})])
    headline = conclude_table(fitted.evidence, both)["headline"]
    assert headline.select("method", "basis", "status").row(0) == ("longitudinal", "histories", "ok")

    both.tables["checks"] = check_rows(
        [Check("longitudinal", "runs_and_gaps", 0.3, 0.0, False, "It misfits.")]
    )
    results = conclude_table(fitted.evidence, both)
    assert results["headline"].select("method", "basis").row(0) == ("longitudinal", "no_single_number")
    for name in ("true_rates", "true_rate_changes", "standardised_incidence", "incidence_ratios"):
        rows = results[name].drop_nulls("median")
        assert set(rows["status"]) == {"contradicted"}
        assert rows["note"].str.contains("It misfits.").all()


def test_shared_rates_hide_few_cases_and_round_the_rest(fitted):
    tables = {
        name: fitted.results[name]
        for name in ("true_rate_changes", "standardised_incidence", "hidden_states")
    }
    small = pl.when(area="003").then(pl.col("denominator") / 100).otherwise("denominator")
    exact = fitted.results["true_rates"].with_columns(denominator=small)
    shared = control(Results(tables | {"true_rates": exact}), Disclosure())
    rates = shared["true_rates"]
    assert rates.filter(area="003").select(pl.col("median", "lower", "denominator").count()).row(0) == (
        0,
        0,
        0,
    )
    assert shared["standardised_incidence"].filter(area="003")["status"].item() == "suppressed"
    shown = rates.filter(measure="prevalence", area="001")
    assert shown["median"].count() == 11
    assert (
        np.diff(np.unique(shown.select("median", "lower", "upper"))).min() * shown["denominator"].max() >= 10
    )
    assert (shown["denominator"] % 10 == 0).all()

    whole = control(Results(tables | {"true_rates": exact}), Disclosure(hide_up_to=0))["true_rates"]
    assert whole["median"].count() == exact["median"].count()


def small_city(keep=None, **setting):
    city = draw_decade(Setting(**setting), 30_000, 1, seed=1)
    visits, stays, _ = city.care
    return city._replace(care=city.care._replace(visits=keep(visits), stays=keep(stays))) if keep else city


def test_intervals_hold_in_areas_so_small_that_many_have_no_case():
    city = draw_decade(Setting(), 40_000, 400, seed=1)
    truth = true_rates(city.lives, city.geography.names, city.setting).filter(measure="prevalence", year=2006)
    rates = Fitted(city).results["true_rates"].join(truth, ["measure", "year", "area"])
    held = pl.col("rate").is_between("lower", "upper")
    assert rates.filter(rate=0).height > 100
    assert rates.filter(rate=0).select(held.mean()).item() >= 0.9
    assert rates.select(held.mean()).item() >= 0.9


def test_slips_alone_give_no_estimate():
    city = small_city(
        lambda records: records.sample(fraction=1, shuffle=True, seed=1).unique(["person", "code"])
    )
    row = region(Fitted(city).results)
    assert (row["status"], row["median"]) == ("not_identified", None)


@pytest.mark.parametrize(
    ("city", "doubt"),
    [
        ({"years": 5}, "under 7 years"),
        ({"years": 7, "keep": lambda records: records.filter(pl.col("day") > 300)}, "half as often"),
        ({"keep": lambda records: records.filter(code=SCHIZOPHRENIA)}, "rival diagnosis"),
        ({"courses": {"schizophrenia": {"in_care": 2, "out_of_care": 5}}}, "so often out of sight"),
        ({"look_alikes": 4}, "pass for cases"),
        ({"courses": {"bipolar": {"physician_habit": 3.5}}}, "pass for cases"),
    ],
)
def test_weak_evidence_is_flagged(city, doubt):
    results = Fitted(small_city(**city)).results
    assert doubt in region(results)["note"]
    assert "ok" not in results["true_rates"]["status"]
