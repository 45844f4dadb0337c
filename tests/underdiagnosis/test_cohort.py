import polars as pl
import pytest

from prevalens.errors import InputError
from prevalens.underdiagnosis.cohort import label, read_cohort
from prevalens.underdiagnosis.series import read_series


def read(tmp_path, text, covariates, analysis="underdiagnosis"):
    (tmp_path / "cohort.csv").write_text(text)
    return read_cohort(tmp_path / "cohort.csv", analysis, {"outcome": "y"}, covariates)


def terms(cohort):
    return {label(term): cohort.rows[term].to_list() for term in cohort.terms(None)}


def test_numbers_flags_and_categories_become_terms(tmp_path):
    text = "y,Age,n,Smoking\n1,4.5,yes,light\n0,5,no,none\n0,6,no,None\n1,7,yes,Heavy\n"
    assert terms(read(tmp_path, text, ["age", "n", "smoking"])) == {
        "Age": [4.5, 5, 6, 7],
        "n": [1, 0, 0, 1],
        "Smoking: Heavy": [0, 0, 0, 1],
        "Smoking: light": [1, 0, 0, 0],
    }


@pytest.mark.parametrize(
    ("analysis", "tally"),
    [
        ("underdiagnosis", {"used": 1, "missing y": 2, "missing age": 1}),
        ("screening", {"used": 2, "missing age": 2}),
    ],
)
def test_incomplete_rows_are_counted_once_and_the_untested_are_not_among_them(tmp_path, analysis, tally):
    cohort = read(tmp_path, "y,age,z\n1,40,1\n,50,1\n0,NA,1\n,,1\n", ["age"], analysis)
    assert {row["reason"]: row["rows"] for row in cohort.left_out} == tally
    assert cohort.rows.height == tally["used"]


@pytest.mark.parametrize(
    ("text", "covariates", "message"),
    [
        ("y,age\n1,40\n0,5O\n0,60\n", ["age"], 'line 3: "5O" in column age is not a number'),
        ("y,age\n1,40\n2,50\n", ["age"], 'line 3: "2" in column y is not 0 or 1'),
        ("y,age\n1,40\n", ["y"], "two roles"),
        ("y,age\n1,40\n", ["ages"], "no column ages"),
        ("y,age\n1,\n", ["age"], "no complete row"),
        ("y,name\n" + "".join(f"1,p{i}\n" for i in range(60)), ["name"], "60 different words"),
    ],
)
def test_wrong_input_is_explained(tmp_path, text, covariates, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, covariates)


@pytest.mark.parametrize(
    "total", ["City,1,30\nCity,0,70\nCity,,100\n", ",,200\n", "Total,,200\n", ""], ids=repr
)
def test_a_total_is_neither_an_area_nor_the_untested(tmp_path, total):
    (path := tmp_path / "cohort.csv").write_text(f"area,y,n\na,1,10\na,0,40\na,,100\nb,1,20\nb,0,30\n{total}")
    for roles in ({"outcome": "y", "n": "n"}, {"outcome": "y", "n": "n", "area": "area"}):
        assert read_cohort(path, "screening", roles, []).rows["n"].to_list() == [10, 40, 100, 20, 30]


def test_money_is_a_number_and_not_a_category(tmp_path):
    assert terms(read(tmp_path, 'y,pay\n1,"$41,250"\n0,$950\n', ["pay"])) == {"pay": [41_250, 950]}


def test_a_series_loses_its_totals_over_areas_and_over_periods(tmp_path):
    rows = "2004,a,1,100\n2005,a,2,110\n2004,b,3,200\n2005,b,5,210\n2004,,4,300\n2005,,7,320\n"
    (path := tmp_path / "series.csv").write_text(f"period,area,positives,n\n{rows}")
    assert read_series(path)[0]["n"].to_list() == [300, 320, 100, 110, 200, 210]
    path.write_text("period,positives,n\n2004,1,100\n2005,2,110\n2004-2005,3,210\n")
    assert read_series(path)[0]["period"].to_list() == ["2004", "2005"]


def test_the_order_of_rows_does_not_reach_the_models():
    table = pl.DataFrame({"y": [1, 0, 0, 1, 0], "town": ["b", "a", "b", "a", "c"]})
    one, other = (read_cohort(t, "screening", {"outcome": "y"}, ["town"]) for t in (table, table.reverse()))
    assert one.collapsed(one.terms(None)).equals(other.collapsed(other.terms(None)))
