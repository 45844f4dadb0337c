"""What the sections say, before anything is drawn."""

import polars as pl
import pytest

from prevalens.disclosure.rules import control
from prevalens.report.page import Cards, Fold, Quotation, Table
from prevalens.report.sections import comparison, exposure, methods, overview
from prevalens.report.shared import Shared
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure
from tests.report.made_up import around, made_up, table


@pytest.fixture(scope="module")
def city():
    return control(made_up(["a", "b", "c"], persons=(40_000, 50_000)), Disclosure())


def changed(city, without=(), **tables):
    kept = {name: rows for name, rows in city.tables.items() if name not in without}
    return Shared(Results(kept | tables, manifest=city.manifest), {})


def where(rows, condition, **values):
    return rows.with_columns(
        pl.when(condition).then(pl.lit(value)).otherwise(name).alias(name) for name, value in values.items()
    )


def card(shared, question):
    (cards,) = (block for block in overview.overview(shared) if isinstance(block, Cards))
    return next(card for card in cards if card.question == question)


@pytest.mark.parametrize(
    ("lower", "upper", "answer"),
    [(1.01, 1.05, "Rising"), (0.9, 0.99, "Falling"), (0.99, 1.05, "No clear trend")],
)
def test_a_trend_is_named_only_if_its_interval_leaves_out_no_change(city, lower, upper, answer):
    changes = where(city["true_rate_changes"], True, lower=lower, median=(lower + upper) / 2, upper=upper)
    trend = card(changed(city, true_rate_changes=changes), "Rising or falling")
    assert trend.answer == answer
    # The made-up bounds rise.
    assert ("say otherwise: rising" in trend.blocks[-1]) == (answer != "Rising")


def test_a_flagged_trend_gives_way_to_the_bounds_and_then_to_the_record(city):
    flagged = where(city["true_rate_changes"], True, lower=0.8, median=0.85, upper=0.9, status="contradicted")
    assert card(changed(city, true_rate_changes=flagged), "Rising or falling").answer == "Rising"
    recorded = changed(city, ["trend_prevalence"], true_rate_changes=flagged)
    assert card(recorded, "Rising or falling").answer == "True trend not estimated"
    doubted = where(city["algorithms"], True, status="doubtful_data")
    nothing = changed(city, ["trend_prevalence"], true_rate_changes=flagged, algorithms=doubted)
    assert card(nothing, "Rising or falling").answer == "Not estimated"


def test_where_names_only_usable_areas_that_are_clearly_higher(city):
    assert card(changed(city), "Where").answer == "No area is clearly higher"
    prevalence = where(city["prevalence"], pl.col("area") == "a", median=0.09, lower=0.001, upper=0.2)
    prevalence = where(prevalence, pl.col("area") == "b", **around(0.05))
    prevalence = where(prevalence, pl.col("area") == "c", **around(0.07), status="not_converged")
    found = card(changed(city, prevalence=prevalence), "Where")
    assert (found.answer, found.beneath) == ("Higher in 1 of 2 areas", "No figure for 1 other area.")
    assert found.blocks[0].texts == [("b", "5.00% (4.00% to 6.00%)")]


def test_a_flagged_headline_gives_no_number_of_persons(city):
    shared = changed(city, headline=where(city["headline"], True, status="weakly_identified"))
    assert (card(shared, "How many").answer, card(shared, "How many").beneath) == ("No reliable figure", "")
    assert "weakly identified" in card(shared, "How sure").beneath
    assert "could not be reliably allowed for" in str(list(methods.record_items(shared)))


def scenarios(city, **statuses):
    medians = {"classical": 3.0, "low": 5.0, "moderate": 6.0, "study": 4.0}
    rows = [
        {
            "scenario": name,
            "term": "recorded",
            "exposure": True,
            "status": statuses.get(name, "ok"),
            **around(median),
        }
        for name, median in medians.items()
    ]
    shared = changed(city, ["missed_cases"], associations=table("associations", rows))
    blocks = list(exposure.odds_ratios(shared))
    folded = [block for block in blocks if isinstance(block, Fold) and "contradict" in block.title]
    return blocks[0], str([block for block in blocks if block not in folded]), folded


def test_the_scenario_that_fits_leads_and_the_contradicted_are_folded(city):
    summary, open_to_view, (fold,) = scenarios(city, low="contradicted", moderate="contradicted")
    assert summary.startswith(
        "Allowing for cases that the record misses, persons with schizophrenia have 4.00 times"
    )
    assert "contradicted" not in open_to_view
    assert fold.blocks[0].texts == [
        ("Recorded", "contradicted: 5.00 (4.00 to 6.00)", "contradicted: 6.00 (4.80 to 7.20)")
    ]


def test_with_no_scenario_of_its_own_a_study_gives_the_range_of_those_that_fit(city):
    assert "5.00 to 6.00 times the odds" in scenarios(city, study="contradicted")[0]


def test_it_is_said_when_no_scenario_fits(city):
    summary, _, _ = scenarios(city, **dict.fromkeys(["low", "moderate", "study"], "contradicted"))
    assert "have 3.00 times" in summary
    assert summary.endswith("No scenario gives a reliable correction for missed cases.")


def test_a_hidden_verdict_on_dependence_does_not_read_as_no(city):
    hidden = where(city["assumed_dependence"], True, plausible=None)
    tables = (
        block
        for block in comparison.checks(changed(city, assumed_dependence=hidden))
        if isinstance(block, Table)
    )
    assert next(one for one in tables if "were dependent" in one.caption).texts[0][-1] == "hidden"


def test_the_methods_and_the_checklist_are_filled_in_from_the_run(city):
    shared = changed(city)
    (quotation,) = (block for block in methods.methods(shared) if isinstance(block, Quotation))
    for fact in (
        f"{shared.persons:,} simulated persons",
        "1 January 2004 and 31 December 2006",
        "Of 3 areas",
        "with a hierarchical two-phase model",
        "Counts of 1 to 10",
    ):
        assert fact in quotation[0]
    _, items = methods.record_items(shared)
    filled = {item.split()[0]: said for item, said, _ in items.texts}
    assert " ".join(filled) == "1.1 1.2 1.3 6.1 6.2 6.3 7.1 12.1 12.2 12.3 13.1 19.1 22.1"
    assert "no date" in filled["12.2"]
    assert filled["6.2"] == "No charts were used."


@pytest.mark.parametrize(("kind", "warned"), [("input", False), ("count", True), ("estimate", True)])
def test_only_a_figure_that_jumped_is_a_caution(city, kind, warned):
    jump = pl.DataFrame({"kind": kind, "name": "x", "area": [None], "change": "added", "jump": True})

    blocks = overview.overview(changed(city, changes=jump))

    assert any("figures jumped" in str(block) for block in blocks) == warned
