"""Numbers and notes, as the reader sees them."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prevalens.report.page import covariate_ratios
from prevalens.report.wording import NumberCell, column, estimate, percent, plain, points, ratio, words


def row(median, lower, upper, **more):
    return {"median": median, "lower": lower, "upper": upper} | more


ROUNDED = row(0.013, 0.01, 0.017, disclosure="rounded")


def test_a_rounded_estimate_among_exact_ones_has_their_decimals_and_a_mark():
    assert column([NumberCell(ROUNDED), NumberCell(row(0.0156, 0.0126, 0.0194)), "–"]) == [
        "≈\u00a01.30% (1.00% to 1.70%)",
        "1.56% (1.26% to 1.94%)",
        "–",
    ]


def test_a_column_of_rounded_estimates_has_no_more_decimals_than_were_kept():
    coarser = row(0.02, 0.01, 0.03, disclosure="rounded")
    assert column([NumberCell(ROUNDED), NumberCell(coarser)]) == [
        "1.3% (1.0% to 1.7%)",
        "2.0% (1.0% to 3.0%)",
    ]
    assert estimate(coarser) == "2% (1% to 3%)"


def test_a_small_estimate_does_not_read_as_nought():
    assert column([NumberCell.of(share) for share in (0.25, 0.31, 0.00004)]) == [
        "25.0000%",
        "31.0000%",
        "0.0040%",
    ]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 0.8), st.sampled_from([None, "rounded"]), st.sampled_from(["ok", "contradicted"])
        ),
        min_size=1,
    ),
    st.sampled_from([percent, ratio, points]),
)
def test_every_number_in_a_column_has_the_same_decimals(rows, write):
    cells = [
        NumberCell(row(at, at / 2, at * 1.2, disclosure=how, status=status), write)
        for at, how, status in rows
    ]
    fractions = re.findall(r"[\d,]+(\.\d+)?", " ".join(column(cells)))
    assert len(fractions) == 3 * len(rows)
    assert len(set(map(len, fractions))) == 1


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        (
            "Charts would: `prevalens plan-review` says which.",
            "Charts would: “prevalens plan-review” says which.",
        ),
        (
            "From the method latent_class_ml, whose own status is not_converged.",
            "From the method “Latent class, max. likelihood”, whose own status is not converged.",
        ),
        (
            "For an area, use hierarchical; or give latent_class priors.",
            "For an area, use “Hierarchical”; or give “Latent class, Bayesian” priors.",
        ),
        ("It is higher than the calibrated one.", "It is higher than the calibrated one."),
    ],
)
def test_notes_lose_their_backticks_and_keys(note, shown):
    assert plain(note) == shown


def test_abbreviations_are_in_capitals_inside_a_name():
    assert [words(name) for name in ("ccw_schizophrenia", "ptsd", "first_episode")] == [
        "CCW schizophrenia",
        "PTSD",
        "first episode",
    ]


def test_a_ratio_says_what_it_is_for():
    rows = [row(1.2, 1.1, 1.3, term="x", per=per) for per in (0.773, 12_345.0, 1.0)]
    assert [cells[1] for cells in covariate_ratios("prevalence", rows).texts] == [
        "one standard deviation (0.77 units)",
        "one standard deviation (12,000 units)",
        "one unit",
    ]
