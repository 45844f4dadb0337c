"""What a run says while it works, and when it ends."""

import io
import logging
import re
import time
from pathlib import Path

import polars as pl
import pytest
from rich.console import Console
from rich.progress import Progress

from prevalens import countdown
from prevalens.cli.summary import print_conclusion
from prevalens.results.store import open_tables
from prevalens.running import history, job, progress
from prevalens.running.snapshot import load_snapshot
from tests.running.studies import prevalens, village


def test_a_run_ends_with_the_headline_its_caveat_and_the_next_step(published):
    headline, caveat, step = (published / "run.log").read_text().splitlines()[-3:]
    assert headline == "Headline: Recorded prevalence 10.00% (95% interval 7.43% to 13.33%), by crude."
    assert caveat.startswith("Caveat:   The share with the clue, not corrected")
    assert step.startswith("Next: ")


@pytest.mark.parametrize(
    ("basis", "status", "headline", "step"),
    [
        ("charts", "ok", "Prevalence 10.00%", "output checker"),
        (
            "independence_untested",
            "ok",
            "Prevalence 10.00%",
            "prevalens plan-review 'my study.yaml' --charts",
        ),
        ("no_single_number", "contradicted", "Do not quote this", "before you use any estimate"),
    ],
)
def test_the_next_step_follows_from_the_headline(published, capsys, basis, status, headline, step):
    results = open_tables(published / "results/latest")
    results.manifest["definitions"]["doubts"] = []
    results.tables["headline"] = results["headline"].with_columns(basis=pl.lit(basis), status=pl.lit(status))
    print_conclusion(results, Path("latest"), Path("my study.yaml"))
    lines = capsys.readouterr().out.splitlines()
    assert lines[-3].startswith(f"Headline: {headline}")
    assert step in lines[-1]


def test_a_warning_is_given_once_however_many_steps_read_the_file(tmp_path):
    (tmp_path / "areas.csv").write_text("area,income,\nnorth,1,a\nsouth,2,b\n")
    study = village(tmp_path, areas={"table": "areas.csv"}, pooling={"covariates": []})
    assert prevalens("run", study).stderr.count("column 3 has no name") == 1


def test_a_long_fit_tells_its_run_the_time_left(published, tmp_path, monkeypatch, caplog):
    snapshot = load_snapshot(published / "work", (published / "results/latest").resolve().name)
    monkeypatch.setattr(type(snapshot), "run_folder", tmp_path)
    now, log_file = 0, io.StringIO()
    monkeypatch.setattr(time, "monotonic", lambda: now)
    relay = job._Relay(tmp_path, history.JobState("fit_pooled", "hierarchical", 0))
    monkeypatch.setattr(countdown.log, "handlers", [relay])
    caplog.set_level(logging.INFO, countdown.log.name)
    display = progress._Display(Progress(console=Console(file=log_file), disable=True), snapshot, last_line=0)
    draws = countdown.Countdown("draws", 40)
    for now in range(60, 660, 60):  # noqa: B007
        draws.advance()
        display.update()
    (line,) = log_file.getvalue().splitlines()
    assert line.endswith("done; hierarchical, draws: 15%, about 34 min left")


def test_status_names_a_planned_review_as_such(tmp_path):
    study = village(tmp_path)
    assert "to read" in prevalens("plan-review", study, "--charts", 20).stdout
    assert re.search(r" s +plan-review ", prevalens("status", study).stdout)
