"""A reader repeats the analysis for each value that a hidden count could have, and compares the releases."""

from functools import partial

import numpy as np
import polars as pl
import pytest

import prevalens
from prevalens.cases.cohorts.characteristics import table_one
from prevalens.disclosure.rules import control
from prevalens.prevalence.checks import Check, check_rows
from prevalens.results.store import Results, combine
from prevalens.study.disclosure import Disclosure
from prevalens.underdiagnosis.stages import stage_1_cap
from tests.disclosure.test_rules import LARGE, clues
from tests.report.made_up import around, table

SMALL = range(1, 11)


def singled_out(*worlds):
    """The small counts whose release no other count gives. With control off, that must be all of them.

    Each of `worlds` gives the results for a count. The first is the true one; the others are what the
    reader must allow for, if something else is unknown too.
    """
    exact = [(count, results_with(count)) for results_with in worlds for count in SMALL]

    def alone(disclosure):
        seen = [
            (count, "".join(rows.write_csv() for rows in control(results, disclosure).tables.values()))
            for count, results in exact
        ]
        truly = seen[: len(SMALL)]
        return [count for count, files in truly if {n for n, other in seen if other == files} == {count}]

    assert alone(Disclosure(hide_up_to=0)) == list(SMALL)
    return alone(Disclosure())


def known(cases, missed, controls, false_positives):
    cells = [
        (1, 1, cases - missed),
        (1, 0, missed),
        (0, 1, false_positives),
        (0, 0, controls - false_positives),
    ]
    return pl.DataFrame(cells, ["case", "diagnosis", "n"], orient="row").with_columns(
        design=pl.lit("by_status")
    )


def corrected(validation, **options):
    counts = pl.DataFrame({"area": [*"aabb"], "diagnosis": [1, 0] * 2, "n": [900, 30_000, 700, 20_000]})
    return prevalens.fit(counts, "rogan_gladen", validation=validation, **options)


def test_table_one_with_one_group_of_illnesses():
    def results_with(admitted):
        cohort = pl.DataFrame(
            {
                "illness": ["schizophrenia"] * 60 + ["none"] * 3_000,
                "admitted": [*(np.arange(60) < admitted), *(np.arange(3_000) < 200)],
            }
        )
        tables = table_one(cohort, ["schizophrenia", "none"])
        # The rounded total of the admitted would only halve the candidates.
        tables["cohort_characteristics"] = tables["cohort_characteristics"].drop_nulls("illness")
        return Results(tables)

    assert singled_out(results_with) == []


@pytest.mark.parametrize(
    "priors",
    [None, {"clues": {"diagnosis": {"specificity": {"beta": [3_000, 30]}}}}],
    ids=["no prior", "a prior with more errors than the charts"],
)
def test_false_positives_among_the_controls(priors):
    def results_with(errors):
        results = corrected(known(250, 40, 1_000, errors), priors=priors)
        gap = (0.03 - results["prevalence"]["median"][0]) / 0.004
        results.tables["checks"] = check_rows(
            [Check("rogan_gladen", "agrees_with_calibrated", gap, 0.5, True, None)]
        )
        return results

    assert singled_out(results_with) == []


def test_known_cases_that_the_clue_missed_and_the_trend_that_rests_on_them():
    series = pl.DataFrame({"period": ["2004", "2005"], "positives": [800, 900], "n": [50_000] * 2})

    def results_with(missed):
        fitted = corrected(known(200, missed, 5_000, 40))
        trend = prevalens.trend(
            series, "II", max_false_negative=stage_1_cap(fitted, "diagnosis", 1), draws=1_000
        )
        trend.manifest["study"] = {"trend": {"max_false_negative": "stage_1"}}
        return combine([fitted, trend])

    assert singled_out(results_with) == []


@pytest.mark.parametrize("errors", [0, 11])
def test_a_corrected_estimate_is_shown_if_its_errors_are_none_or_many(errors):
    results = corrected(known(250, 40, 1_000, errors))
    shared = control(results, Disclosure())["prevalence"]
    assert shared["median"].to_list() == pytest.approx(results["prevalence"]["median"].to_list(), rel=1e-4)


def test_cases_among_the_charts_of_one_pattern():
    """No pattern's charts are released. The reader is given all but two patterns', and one of those to within
    a chart. Given all but one, they can sometimes find it."""

    def results_with(other, cases):
        counts = pl.DataFrame(clues(a=LARGE, b=LARGE[:1] + LARGE[:0:-1]))
        charts = counts.filter(area="a").drop("area").with_columns(design=pl.lit("by_pattern"))
        proved = pl.Series([0, 12, 15, cases, 40, other, 55, 58])
        read = pl.Series([4_000, *[60] * 7])
        validation = pl.concat(
            [charts.with_columns(case=1, n=proved), charts.with_columns(case=0, n=read - proved)]
        )
        return prevalens.fit(counts, "stratified", validation=validation)

    assert singled_out(*(partial(results_with, other) for other in (50, 49, 51))) == []


def test_few_cases_behind_the_true_rates():
    def results_with(cases):
        row = {"method": "longitudinal", "denominator": 3_000.0, **around(cases / 3_000)}
        rates = [row | {"measure": "prevalence"}, row | {"measure": "incidence"}]
        rates += [one | {"year": 2004} for one in rates]
        ratio = {"method": "longitudinal", "measure": "incidence", "year": 2004, **around(20 / cases)}
        tables = {
            "true_rates": rates + [one | {"area": "a"} for one in rates],
            "standardised_incidence": [row],
            "true_rate_changes": [ratio],
            "hidden_states": [
                {"state": "Case", "sign": "stay", "share": cases / 3_000, "probability": 1 / cases}
            ],
        }
        return Results({name: table(name, rows) for name, rows in tables.items()})

    assert singled_out(results_with) == []
