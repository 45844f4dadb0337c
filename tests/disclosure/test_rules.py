"""Each route by which a hidden count could leave, one at a time."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prevalens.disclosure import rules
from prevalens.disclosure.complementary import PublishedCounts
from prevalens.disclosure.rounding import without_counts
from prevalens.results.schema import count
from prevalens.results.schemas import SCHEMAS
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure
from tests.report.made_up import CLUES, PATTERNS, around, made_up, table

LARGE = [20_000, 120, 160, 24, 80, 36, 40, 60]
# Its labels are free text from single dispensings.
SHARED = [name for name in SCHEMAS if name != "unmatched_drugs"]
ONE_SMALL_CELL = [6_000, 40, 50, 3, 25, 12, 13, 20]


def share(preset="cms", **tables):
    results = Results({name: table(name, rows) for name, rows in tables.items()})
    return rules.control(results, Disclosure(preset=preset))


def clues(**areas):
    return [
        {"area": area, "n": n, **dict(zip(CLUES, pattern, strict=True))}
        for area, cells in areas.items()
        for pattern, n in zip(PATTERNS, cells, strict=True)
    ]


def shown(counts, published=None):
    mask = (published or PublishedCounts(10)).publish(np.array(counts))
    return [n if visible else None for n, visible in zip([*counts, sum(counts)], mask, strict=True)]


@pytest.fixture(scope="module")
def city():
    results = made_up([f"area {index}" for index in range(12)], persons=(100, 9_000))
    return results, rules.control(results, Disclosure())


@pytest.mark.parametrize("name", SHARED)
def test_every_column_has_a_release_rule(name):
    schema = SCHEMAS[name]
    assert schema.release, "say in the schema how this table may be released"
    reviewed = {*schema.key, *rules.ALWAYS, *schema.release.columns.split()}
    assert {column.name for column in schema.columns} - reviewed == set()


def test_a_table_is_released_after_those_that_its_rule_reads():
    order = SHARED
    rounded = [name for name in order if SCHEMAS[name].release.rule.startswith("rounded_counts.")]
    after = {"ranks": "prevalence", "changes": "prevalence", "screening_tipping": "screening"}
    after |= {"checks": "prevalence", "scenarios": "prevalence"}
    after = dict.fromkeys(rounded, "attrition") | after | {"cohort_tests": "cohort_characteristics"}
    assert [name for name, earlier in after.items() if order.index(name) < order.index(earlier)] == []


def test_every_rule_has_been_run(city):
    results, shared = city
    assert [name for name, rows in results.tables.items() if not rows.height] == ["unmatched_drugs"]
    assert shared.manifest["withheld"] == ["unmatched_drugs"]
    assert set(shared.tables) == {*SHARED, "overlap", "quality_totals"}


def test_a_table_or_column_with_no_rule_is_withheld(monkeypatch):
    schema = SCHEMAS["scenarios"]
    monkeypatch.setitem(SCHEMAS, "scenarios", replace(schema, columns=(*schema.columns, count("n", "New."))))
    monkeypatch.setitem(SCHEMAS, "shared_records", replace(SCHEMAS["shared_records"], release=None))
    shared = share(
        scenarios=[{"scenario": "low", "quantity": "sensitivity", "a": 1.0, "n": 3}],
        shared_records=[{"clue": "a", "other_clue": "b", "persons": 300}],
    )
    assert list(shared.tables) == ["scenarios"]
    assert "n" not in shared["scenarios"].columns
    assert shared.manifest["withheld"] == ["shared_records"]


def test_an_estimate_without_its_counts_is_withheld():
    assert share(prevalence=[{"method": "crude", **around(0.3)}]).tables == {}


def test_no_count_column_holds_a_small_count(city):
    not_persons = {"step", "year", "parameters", "degrees_of_freedom"}
    small = {
        side: {
            (name, column)
            for name, rows in results.tables.items()
            for column in rows.select(pl.col(pl.Int64)).columns
            if column not in not_persons and rows[column].is_between(1, 10).any()
        }
        for side, results in zip(("exact", "shared"), city, strict=True)
    }
    assert len(small["exact"]) > 12
    assert small["shared"] == set()


def test_a_study_of_a_few_persons_releases_no_number_about_them():
    results = made_up(["a", "b"], persons=(4, 5))
    shared = rules.control(results, Disclosure())
    # The rest of the made-up results do not depend on the number of persons.
    names = [
        name
        for name in SHARED
        if "area" in results[name].columns or name.startswith(("headline", "screening", "trend"))
    ]
    numbers = {name: shared[name].select(pl.col(pl.Float64)).drop("lambda", strict=False) for name in names}
    numbers["accuracy"] = numbers["accuracy"].filter(
        ~shared["accuracy"]["method"].is_in(["prior", "validation"])
    )
    assert [(name, column.name) for name, rows in numbers.items() for column in rows if column.count()] == []


def test_the_manifest_keeps_paths_and_the_seed_back(city):
    assert "secure" not in str(city[1].manifest)
    assert "987654" not in str(city[1].manifest)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([0, 11, 40], [0, 11, 40, 51]),
        ([3, 90, 40, 0], [None, 90, None, 0, 133]),
        ([3, 4, 90, 40], [None, None, 90, None, 137]),
        ([8, 9, 90, 40], [None, None, 90, 40, 147]),
        ([10, 10, 90, 40], [None, None, 90, None, 150]),
        ([1] * 11 + [90, 40], [None] * 11 + [90, None, 141]),
        ([4, 5, 0], [None] * 4),
    ],
)
def test_hidden_counts_cover_for_each_other(counts, expected):
    assert shown(counts) == expected


def test_a_count_close_to_one_inside_it_is_hidden():
    published = PublishedCounts(10)
    assert shown([20, 30, 50], published) == [20, 30, 50, 100]
    assert shown([22, 60, 90], published) == [None, None, 90, 172]
    assert shown([20, 33, 50], published) == [None] * 4


@pytest.mark.parametrize(
    ("preset", "expected"), [("cms", [None, 1003]), ("mchp", [8, 1003]), ("suppress_then_round", [10, 1005])]
)
def test_presets(preset, expected):
    rows = [{"analysis": "trend", "reason": str(n), "persons": n} for n in (5, 8, 1003)]
    assert share(preset, left_out=rows)["left_out"]["persons"].to_list() == [None, *expected]


def test_large_tables_are_left_alone():
    shared = share(
        clues=clues(a=LARGE, b=LARGE),
        prevalence=[{"method": "latent_class_ml", "area": "a", "median": 0.012345}],
    )
    assert shared["clues"]["n"].to_list() == LARGE * 2
    assert shared["prevalence"].select("median", "disclosure").row(0) == (0.012345, None)


def test_an_area_with_a_small_cell_keeps_only_a_rounded_estimate():
    methods = ["crude", "latent_class_ml", "calibrated"]
    fitted = {"area": "small", "median": 0.012345, "lower": 0.00998, "upper": 0.01501}
    shared = share(
        clues=clues(small=ONE_SMALL_CELL, a=LARGE, b=[2 * n for n in LARGE]),
        prevalence=[{"method": method, **fitted} for method in methods],
        accuracy=[{"method": "latent_class", "clue": "diagnosis", "measure": "sensitivity", **fitted}],
        model_fit=[{"method": "latent_class_ml", "area": "small", "log_likelihood": -900.1, "bic": 1861.0}],
    )
    assert shared["clues"].drop_nulls("n")["area"].unique().to_list() == ["b"]
    assert shared["overlap"]["n"].null_count() == 0
    assert shared["prevalence"].select("median", "lower", "upper", "status", "disclosure").rows() == [
        (0.012345, 0.00998, 0.01501, "ok", None),
        (None, None, None, "suppressed", "hidden"),
        (0.0125, 0.0095, 0.0155, "ok", "rounded"),
    ]
    assert shared["accuracy"].select("median", "lower").row(0) == (None, None)
    assert shared["model_fit"].select("log_likelihood", "bic").row(0) == (None, None)


def test_a_region_with_a_small_cell_keeps_only_an_interval_for_accuracy():
    row = {"method": "latent_class", "clue": "diagnosis", "measure": "sensitivity", **around(0.93, 0.03)}
    shared = share(
        clues=clues(only=[20_000, 120, 160, 4, 80, 36, 40, 60]),
        prevalence=[{"method": "latent_class", **around(0.008)}],
        accuracy=[row, row | {"measure": "ppv"}],
    )
    assert shared["overlap"]["n"].to_list() == [None] * 4 + [80, 36, 40, 60]
    assert shared["accuracy"].select("median", "lower", "upper").rows() == [(None, 0.8, 1.0), (None,) * 3]


def test_no_rate_is_shown_for_a_few_persons():
    methods = ["crude", "rogan_gladen", "one_clue", "latent_class", "hierarchical"]
    shared = share(
        clues=clues(tiny=[195, 1, 1, 0, 1, 0, 0, 1], a=LARGE, b=LARGE),
        prevalence=[
            {"method": method, "area": "tiny", "note": "Few.", **around(2 / 199)} for method in methods
        ],
    )
    assert shared["prevalence"].select("mean", "upper", "note").unique().rows() == [(None, None, None)]


def test_a_row_with_no_estimate_keeps_its_reason():
    row = {"method": "one_clue", "area": "tiny", "status": "not_identified", "rhat": None, "ess": None}
    shared = share(clues=clues(tiny=[5, 0, 0, 0, 1, 0, 0, 0], a=LARGE, b=LARGE), prevalence=[row])
    assert shared["prevalence"].select("status", "disclosure").row(0) == ("not_identified", None)


def test_the_headline_survives_in_areas_of_ordinary_size():
    results = made_up([str(index) for index in range(30)], persons=(3_000, 12_000))
    shared = rules.control(results, Disclosure())
    assert shared["clues"]["n"].null_count() > 80
    exact, rounded = (side["prevalence"].filter(method="calibrated") for side in (results, shared))
    assert rounded["median"].null_count() == 0
    assert (rounded["median"] - exact["median"]).abs().max() <= 0.0005
    assert (rounded["lower"] <= exact["lower"] + 1e-6).all()
    assert (rounded["upper"] >= exact["upper"] - 1e-6).all()


@pytest.mark.parametrize(
    ("removed", "expected"),
    [
        ([0, 50, 3, 40, 0], [(0, 1093), (50, 1043), (None, None), (None, 1000), (0, 1000)]),
        ([0, 0, 3, 0], [(None, None), (None, None), (None, None), (None, 1000)]),
    ],
)
def test_attrition_gives_no_small_step_away(removed, expected):
    remaining = 1000 + sum(removed) - np.cumsum(removed)
    steps = [
        {"step": step, "criterion": "c", "removed": n, "remaining": int(remaining[step])}
        for step, n in enumerate(removed)
    ]
    shared = share(
        attrition=steps, quality=[{"table": "persons", "outcome": "read", "rows": int(remaining[0])}]
    )
    assert shared["attrition"].select("removed", "remaining").rows() == expected
    assert (shared["quality"]["rows"][0] is None) == (expected[0][1] is None)


def test_a_rate_and_its_interval_come_from_the_rounded_counts():
    def released(cases):
        row = {"algorithm": "a", "measure": "prevalence", "population": 1002, "cases": 300}
        yearly = row | {"year": 2004, "cases": cases, "rate": cases / 1002, **around(cases / 1002)}
        return (
            share(algorithms=[row], rates=[yearly])["rates"].select("cases", "rate", "lower", "upper").row(0)
        )

    # Wilson's interval for 50 in 1,000.
    assert released(47) == released(53) == (50, 0.05, 0.03813, 0.06531)
    assert released(14) == released(0) == (None,) * 4


def test_a_few_false_positives_among_the_controls_cannot_be_read_back():
    from scipy.stats import beta

    def released(errors):
        posterior = beta(1 + 250 - errors, 1 + errors)
        row = dict(zip(("lower", "median", "upper"), posterior.ppf([0.025, 0.5, 0.975]), strict=True))
        row |= {
            "method": "validation",
            "clue": "diagnosis",
            "measure": "specificity",
            "mean": posterior.mean(),
        }
        shared = share(clues=clues(a=LARGE), prevalence=[{"method": "crude"}], accuracy=[row])
        return shared["accuracy"].select("mean", "lower", "upper").row(0)

    assert released(0) == released(2) == released(4) == (None, 0.95, 1.0)
    assert all(released(errors)[0] is None for errors in range(5, 11))
    assert released(30)[0] == pytest.approx(221 / 252, abs=1e-4)


def test_odds_ratios_go_with_their_small_cells():
    def released(admitted_cases):
        cells = {
            (False, False): 80_000,
            (False, True): 7_000,
            (True, False): 98,
            (True, True): admitted_cases,
        }
        # Stock et al. (2018) had 10 admissions among 82 persons with PTSD, and 53 among 412 with bipolar.
        widths = {
            "ptsd": 1.96 * (1 / 10 + 1 / 72) ** 0.5,
            "bipolar": 1.96 * (1 / 53 + 1 / 359) ** 0.5,
            "recorded": 0.5,
        }
        shared = share(
            exposure_counts=[{"recorded": key[0], "outcome": key[1], "n": n} for key, n in cells.items()],
            associations=[
                {
                    "scenario": "classical",
                    "term": term,
                    "exposure": term == "recorded",
                    "median": 1.0,
                    "lower": np.exp(-width),
                    "upper": np.exp(width),
                }
                for term, width in widths.items()
            ],
        )
        return shared["associations"].drop_nulls("median")["term"].to_list()

    assert released(16) == ["bipolar", "recorded"]
    assert released(6) == []


def test_one_small_period_hides_the_bounds_of_all():
    positives = {"2004": 4, "2005": 50}
    shared = share(
        trend_counts=[{"period": year, "positives": n, "n": 1000} for year, n in positives.items()],
        trend_prevalence=[
            {"case": "I", "period": year, "recorded": n / 1000} for year, n in positives.items()
        ],
        trend_bounds=[{"case": "I", "from_period": "2004", "to_period": "2005", "lower": 0.046}],
    )
    assert shared["trend_counts"]["positives"].to_list() == [None, 50]
    assert shared["trend_prevalence"]["recorded"].count() == shared["trend_bounds"]["lower"].count() == 0


@pytest.mark.parametrize(
    "method", ["calibrated", "stratified", "longitudinal", "hierarchical", "latent_class"]
)
def test_an_area_of_a_few_thousand_gets_its_headline_however_rare_the_condition(method):
    """The area with no name hides the population of the next smallest, too."""
    areas = {"(unknown)": [4, 0, 0, 0, 0, 0, 0, 0], "rare": [2_000, 1, 2, 0, 3, 0, 1, 1], "b": LARGE}
    rows = [{"method": method, "area": area, "headline": True, **around(0.0035, 0.5)} for area in areas]
    shared = share(clues=clues(**areas), prevalence=rows)["prevalence"]
    assert shared.select("median", "lower", "upper").rows()[:2] == [(None,) * 3, (0.004, 0.0, 0.006)]


def test_a_year_is_shown_unless_it_is_close_to_the_hidden_count_of_the_period():
    row = {"algorithm": "a", "measure": "prevalence", "population": 9_000}
    counts = {None: 203, "tiny": 3, "north": 200}
    shared = share(
        algorithms=[row | {"area": area, "cases": cases} for area, cases in counts.items()],
        rates=[
            row | {"area": "north", "year": year, "cases": n} for year, n in ((None, 200), (1, 195), (2, 92))
        ],
    )
    assert shared["rates"]["cases"].to_list() == [None, None, 90]


def test_the_words_of_a_doubt_lose_their_counts():
    doubt = {"finding": "In claims_2005, 3 persons are too old.", "advice": 'Translate "12" into ICD-10.'}
    results = Results(manifest={"definitions": {"doubts": [doubt]}})
    assert rules.control(results, Disclosure()).manifest["definitions"]["doubts"] == [
        doubt | {"finding": "In claims_2005, [number withheld] persons are too old."}
    ]


def test_a_rare_code_is_not_even_named(city):
    assert city[1]["trigger_codes"].select("code", "persons").rows() == [("2959", 60)]


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ("Only 3 of 1,204 persons.", "Only [number withheld] of [number withheld] persons."),
        ("It has 2.", "It has [number withheld]."),
        ("It is 1.234%. That is outside the 95% interval.", "That is outside the 95% interval."),
        ("R-hat 1.052, 1,200 effective draws, 4 divergences; see stage 1.", None),
        ("It needs 1,461 days of records, and they begin in January 2004.", None),
        ("7 parameters, 3 degrees of freedom, for the clue test_2.", None),
    ],
)
def test_notes_lose_their_counts(note, expected):
    assert without_counts(note, rounded=True) == (expected or note)
