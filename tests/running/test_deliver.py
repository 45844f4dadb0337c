"""The --out folder of the one-table commands."""

import signal

import pytest

from prevalens import open_results
from prevalens.cli import main
from prevalens.running.written import LISTING
from tests.running.studies import LIMITED, prevalens

FIT = ["fit", "counts.csv", "--method", "crude", "--out", "out"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("code,n\n1,7\n0,493\n")
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def test_a_second_command_replaces_the_first_and_keeps_the_users_files(folder):
    (folder / "series.csv").write_text("period,positives,n\n2004,50,1000\n2005,60,1000\n")
    assert main(FIT) == 0
    assert main(["trend", "out/series.csv", "--case", "I", "--out", "out"]) == 0
    tables = open_results(folder).tables
    assert "trend_bounds" in tables
    assert "prevalence" not in tables
    assert (folder / "series.csv").exists()


@pytest.mark.parametrize("from_earlier_version", [False, True])
def test_a_note_among_the_shareable_tables_stays(folder, from_earlier_version):
    assert main(FIT) == 0
    if from_earlier_version:
        (folder / LISTING).unlink()
    (folder / "shareable" / "note.csv").write_text("mine")
    (folder / "series.csv").write_text("period,positives,n\n2004,50,1000\n2005,60,1000\n")
    assert main(["trend", "out/series.csv", "--case", "I", "--out", "out"]) == 0
    assert (folder / "shareable" / "note.csv").read_text() == "mine"
    assert not (folder / "shareable" / "prevalence.csv").exists()


def test_results_that_have_no_listing_are_set_aside_as_they_may_be_edited(folder):
    assert main(FIT) == 0
    (folder / LISTING).unlink()
    (folder / "report.html").write_text("edited")
    assert main(FIT) == 0
    assert (folder / "earlier-1" / "report.html").read_text() == "edited"
    assert open_results(folder / "earlier-1")["prevalence"].equals(open_results(folder)["prevalence"])


def test_what_a_killed_command_left_is_cleared(folder):
    (draft := folder / ".unfinished-0123abcd-results").mkdir()
    (draft / "clues.parquet").touch()
    assert main(FIT) == 0
    assert not draft.exists()


def test_the_report_is_drawn_in_16_gib_of_address_space(folder):
    (folder / "series.csv").write_text("period,positives,n\n2004,50,1000\n2005,60,1000\n")
    assert not prevalens("trend", "out/series.csv", "--case", "I", "--out", "out", prefix=LIMITED).stderr
    page = (folder / "report.html").read_text()
    assert "<svg" in page
    assert "could not be drawn" not in page


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_command_that_is_stopped_leaves_no_hidden_counts(folder, capsys, monkeypatch, number):
    def stopped_in_a_library(draft):
        assert (draft / "prevalence.parquet").exists()
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise RuntimeError("Query interrupted") from None

    monkeypatch.setattr("prevalens.running.written.write_listing", stopped_in_a_library)
    earlier = signal.signal(number, signal.SIG_DFL)  # A shell's background job inherits an ignored signal.
    try:
        assert main(FIT) == 1
    finally:
        signal.signal(number, earlier)
    assert capsys.readouterr().err.startswith("Stopped ")
    assert not list(folder.iterdir())


@pytest.mark.parametrize("name", ["report.html", "shareable/prevalence.csv"])
def test_an_edited_result_is_never_replaced(folder, capsys, name):
    assert main(FIT) == 0
    (folder / name).write_text("edited")
    assert main(FIT) == 2
    assert name in capsys.readouterr().err
    assert (folder / name).read_text() == "edited"


def test_a_file_that_no_command_wrote_is_never_replaced(folder, capsys):
    (folder / "report.html").write_text("mine")
    assert main(FIT) == 2
    assert "report.html" in capsys.readouterr().err
    assert (folder / "report.html").read_text() == "mine"


@pytest.mark.parametrize(("flags", "shared"), [([], None), (["--hide-up-to", "5"], pytest.approx(0.014))])
def test_the_limit_on_small_counts_can_be_set(folder, flags, shared):
    assert main(FIT + flags) == 0
    assert open_results(folder / "shareable")["prevalence"]["median"].item() == shared


@pytest.mark.parametrize("name", ["output-checking.md", "true_rates.csv"])
def test_a_file_that_the_earlier_version_never_wrote_is_not_taken_for_its_result(folder, name):
    assert main(FIT) == 0
    (folder / LISTING).unlink()
    (folder / "shareable" / "output-checking.md").unlink()
    (folder / "shareable" / "manifest.json").write_text('{"disclosure": {"preset": "cms"}}')
    (folder / "shareable" / name).write_text("mine")

    assert main(FIT) == (2 if name == "output-checking.md" else 0)

    assert (folder / "shareable" / name).read_text() == "mine"
