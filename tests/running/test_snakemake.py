"""The workflow without the `prevalens run` command."""

import subprocess

from prevalens.paths import ROOT
from prevalens.running.history import attempts
from tests.running.studies import SNAKEMAKE, claims, diagnosed, village


def snakemake(folder, *words):
    return subprocess.run([*SNAKEMAKE, "--cores", "1", *words], cwd=folder, capture_output=True, text=True)


def test_snakemake_runs_a_study_file_and_passes_on_a_jobs_own_error(tmp_path):
    study = village(tmp_path / "my study")
    words = ["--snakefile", ROOT / "Snakefile", "--configfile", study]
    done = snakemake(tmp_path, *words)
    assert done.returncode == 0, done.stderr
    assert diagnosed(study) == 40

    # The bad rows lie past those that the quick check reads, so that it is a job that fails.
    unreadable = claims([*range(400)] * 6) + claims(range(400), day="never").partition("\n")[2]
    (study.parent / "extract" / "claims_b.csv").write_text(unreadable)
    failed = snakemake(tmp_path, *words)
    assert failed.returncode == 2
    assert "claims_b.csv" in failed.stderr.rpartition("error: ")[2]

    assert (study.parent / "work" / "bad_rows.csv").read_text().count("claims_b.csv") == 400

    ignored = snakemake(tmp_path, *words, "--config", "seed=2")
    assert ignored.returncode == 2
    assert "one study file" in ignored.stderr


def test_the_documented_module_runs_inside_another_workflow(tmp_path):
    study = village(tmp_path)
    page = (ROOT / "docs" / "install.md").read_text()
    (tmp_path / "Snakefile").write_text(page.partition("```snakemake\n")[2].partition("```")[0])
    done = snakemake(tmp_path)
    assert done.returncode == 0, done.stderr
    assert diagnosed(study) == 40
    assert [attempt.outcome for attempt in attempts(tmp_path / "work")] == ["published"]
    assert "<html" in (tmp_path / "paper" / "report.html").read_text()
