"""`prevalens fit` and `prevalens.fit`, as a user meets them."""

import arviz as az
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import prevalens
from prevalens.cli import main
from prevalens.cli import tables as command
from prevalens.prevalence import table

COUNTS = "diagnosis,medication,hospital,n\n0,0,0,16603\n0,0,1,73\n0,1,0,148\n0,1,1,13\n"
COUNTS += "1,0,0,58\n1,0,1,20\n1,1,0,46\n1,1,1,37\n"
FIT = ["fit", "counts.csv", "--out", "out", "--method"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text(COUNTS)
    return tmp_path


def test_the_command_prints_the_estimate_with_its_caveat_and_writes_draws_for_arviz(capsys):
    assert main([*FIT, "latent_class"]) == 0

    printed = " ".join(capsys.readouterr().out.split())
    found = prevalens.open_results("out")["prevalence"].row(0, named=True)
    posterior = az.from_netcdf("out/draws/latent_class.nc").posterior
    assert f"{found['median']:.2%}" in printed
    assert "Assumes that the clues are independent" in printed
    assert (found["area"], found["status"], found["headline"]) == (None, "ok", True)
    assert posterior["prevalence"].median() == approx(found["median"])
    assert az.ess(posterior)["prevalence"] == approx(found["ess"], rel=0.01)
    assert list(posterior["clue"]) == ["diagnosis", "medication", "hospital"]


def test_charts_priors_and_a_chosen_clue_reach_the_method(folder):
    (folder / "counts.csv").write_text("Area;Other;Blood test;N\n007;1;1;300\n007;1;0;500\n007;;0;200\n")
    (folder / "charts.csv").write_text(
        "design,other,blood_test,case,n\nBy status,,1,1,90\nby_status,,0,1,10\n"
    )
    (folder / "priors.yaml").write_text("clues: {Blood test: {specificity: {known: 0.9}}}")
    given = ["--clue", "Blood test", "--validation", "charts.csv", "--priors", "priors.yaml"]

    assert main([*FIT, "rogan_gladen", *given]) == 0

    rows = prevalens.open_results("out")["prevalence"]
    assert rows.select("area", "median").rows() == [(None, approx(0.25)), ("007", approx(0.25))]


def test_paths_and_tables_in_memory_give_the_same_results():
    expected = prevalens.fit("counts.csv", "latent_class_ml")["prevalence"]
    frame = pl.read_csv("counts.csv")

    for source in (frame, frame.to_arrow(), pd.read_csv("counts.csv"), frame.cast({"hospital": pl.Boolean})):
        assert_frame_equal(prevalens.fit(source, "latent_class_ml")["prevalence"], expected)


@pytest.mark.parametrize("method", table.FROM_COUNTS)
@pytest.mark.parametrize("counts", ["code,n\n1,0\n0,0\n", "code,n\n,12\n"])
def test_a_table_with_nobody_observed_gets_a_status_from_every_method(folder, counts, method):
    (folder / "counts.csv").write_text(counts)

    rows = prevalens.fit("counts.csv", method)["prevalence"]

    assert rows.select("median", "status").rows() == [(None, "no_data")]


@pytest.mark.parametrize(
    ("counts", "given", "message"),
    [
        ("code,count\n1,5\n", [], "counts.csv has no column n"),
        ("area,n\na,5\n", [], "counts.csv has no clue"),
        ("code,n\n", [], "no rows"),
        ("code,n\n1,5\n0,-2\n", [], 'line 3: "-2" in column n is not a whole number'),
        ("year,code,n\n2004,1,5\n", [], "column year is not 0 or 1. Every column but n and area is"),
        ("area,code,n\na,1,5\n,0,5\n", [], "line 3: the empty cell in column area needs a value"),
        ("code,case,n\n1,1,5\n", [], "belongs in the validation table"),
        (COUNTS, ["--clue", "drugs"], "'drugs', which is not a clue. Use one of: diagnosis, medication"),
        (COUNTS, ["--pair", "diagnosis", "hospital"], "pairs goes only with dependence: covariance"),
        (COUNTS, ["--validation", "counts.csv"], "has no column design"),
        (COUNTS, ["--priors", "absent.yaml"], "absent.yaml"),
        (COUNTS, ["--dependence", "covariance"], "is for latent_class_ml, latent_class. Leave it out"),
        (COUNTS, ["--seed", "-1"], "seed is -1. It should be"),
    ],
)
def test_wrong_input_gets_one_message_and_status_2(folder, capsys, counts, given, message):
    (folder / "counts.csv").write_text(counts)

    assert main([*FIT, "crude", *given]) == 2

    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_the_command_offers_the_methods_of_the_function():
    assert command.FROM_COUNTS == table.FROM_COUNTS
