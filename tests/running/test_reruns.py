"""What each change reruns, as Snakemake's dry run tells it."""

import re
import shutil

import grimp
import pytest

from prevalens.cli import main
from prevalens.paths import PACKAGE, RESOURCES, SCRIPTS
from prevalens.running import checksums
from prevalens.running.outputs import remove_stale_outputs
from prevalens.running.run import preview
from prevalens.running.snapshot import SPLITTING_STEPS
from prevalens.study import Study
from tests.running.studies import claims, prevalens, village, write_study

SECTIONS = {
    "condition": "mine.yaml",
    "validation": {"charts": "charts.csv"},
    "underdiagnosis": {"scenarios": ["study"]},
    "screening": {},
    "trend": {"cases": ["I"], "draws": 1000},
}
PUBLISH = {"publish"}
EXPOSURE = {"fit_exposure", "fit_exposure_areas", *PUBLISH}
SCREENING = {"fit_screening", *PUBLISH}
TREND = {"bound_trend", *PUBLISH}
COHORTS = {"build_cohorts", *EXPOSURE, *SCREENING}
CONCLUDE = {"conclude", *EXPOSURE, *TREND}
FITS = {"fit_region", "fit_areas", "fit_pooled", "fit_histories", *CONCLUDE}
TABULATE = {"tabulate", *FITS}
CASES = {"find_cases", *TABULATE, *COHORTS}
SURVEY = {"survey", *CASES}
EVERYTHING = {"ingest", *SURVEY}
# A dry run cannot count the batches while the checkpoint `tabulate` is still to run.
BATCHED = {"fit_areas", "fit_exposure_areas"}

CHANGES = [
    ("extract", {"path": "extract", "date_format": "%Y-%m-%d"}, EVERYTHING),
    ("extract", {"path": "extract", "max_bad_rows": 7}, SURVEY),
    ("drugs", {"products": "products.csv"}, SURVEY),
    ("period", {"start": "2004-02-01", "end": "2006-12-31"}, CASES),
    ("condition", "schizophrenia", CASES),
    ("population", {"min_age": 20}, CASES),
    ("rates", {"washout_days": 365}, CASES),
    ("rates", {"standard": "who_2000"}, TABULATE),
    ("validation", {}, TABULATE),
    ("priors", {"prevalence": {"beta": [1, 9]}}, FITS),
    ("models", {"interval": "blaker"}, FITS),
    ("models", {"longitudinal": False}, CASES),
    ("seed", 2, FITS | SCREENING),
    ("areas", {"table": "areas.csv"}, {"fit_pooled", "fit_histories", *CONCLUDE}),
    ("pooling", {"strata": True}, {"fit_pooled", "fit_histories", *CONCLUDE}),
    ("underdiagnosis", {"scenarios": ["low"]}, EXPOSURE),
    ("underdiagnosis", {"scenarios": ["study"], "baseline": "2005-06-01"}, COHORTS),
    ("screening", {"lambdas": [0, 1]}, SCREENING),
    ("screening", {"outcome": "hospital"}, COHORTS),
    ("trend", {"cases": ["II"], "draws": 1000}, TREND),
    ("disclosure", {"preset": "mchp"}, PUBLISH),
    ("truth", "truth.csv", PUBLISH),
    ("accept_doubts", ["population"], PUBLISH),
    ("compute", {"shards": 2}, SURVEY),
    ("compute", {"areas_per_batch": 1}, {"fit_areas", *CONCLUDE}),
    ("refresh", {"keep_runs": 3}, set()),
    ("folders", {"work_access": "group"}, set()),
]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A study that runs every rule, on data that leave next to nothing to sample."""
    folder = tmp_path_factory.mktemp("village")
    study = village(folder, **SECTIONS)
    shutil.copy(RESOURCES / "conditions" / "schizophrenia.yaml", folder / "mine.yaml")
    days = [f"{year}-{month:02}-15" for year in (2004, 2005, 2006) for month in range(1, 13)]
    visits = [f"p{person},{day},401.9,psychiatry\n" for day in days for person in range(100, 140)]
    stays = [f"p200,{day},{day},410.1\n" for day in days]
    for name, text in {
        "extract/claims_b.csv": "person_id,date,diagnosis,specialty\n" + "".join(visits),
        "extract/stays.csv": "person_id,admit_date,discharge_date,diagnosis_1\n" + "".join(stays),
        "charts.csv": "person_id,design,case\np399,by_status,0\n",
        "products.csv": "product,ingredient,strength_mg\n1,risperidone,2\n",
        "areas.csv": "area,income\nnorth,1\nsouth,2\n",
        "truth.csv": "area,prevalence\n,0.1\n",
    }.items():
        (folder / name).write_text(text)
    prevalens("run", study)
    return folder


@pytest.fixture
def folder(published, tmp_path):
    return shutil.copytree(published, tmp_path / "moved", symlinks=True)


def assert_reruns(folder, capfd, expected):
    """By Snakemake's own comparison, and also by the one that stands in when its metadata is gone."""
    assert main(["run", str(folder / "study.yaml"), "--", "--dry-run"]) == 0
    announced = set(
        re.findall(r"^ *(?:local)?(?:rule|checkpoint) (\w+):", capfd.readouterr().out, re.MULTILINE)
    )
    assert announced - {"all", *SPLITTING_STEPS} == (
        expected - BATCHED if "tabulate" in expected else expected
    )

    records = set(folder.glob("work/steps/*/*/job.json"))
    remove_stale_outputs(preview(folder / "study.yaml"))
    assert {record.parents[1].name for record in records if not record.exists()} == expected


def test_every_section_has_a_case():
    assert {section for section, _, _ in CHANGES} == set(Study.model_fields)


@pytest.mark.parametrize(("section", "value", "expected"), CHANGES, ids=[change[0] for change in CHANGES])
def test_a_change_to_a_section(folder, capfd, section, value, expected):
    write_study(folder, **SECTIONS | {section: value})
    assert_reruns(folder, capfd, expected)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("extract/claims_a.csv", "p1,", "p41,", EVERYTHING),
        ("mine.yaml", "F21", "F22", CASES),
        ("charts.csv", "p399", "p398", TABULATE),
        ("charts.csv", "p399", "p399", set()),
    ],
)
def test_an_edited_file(folder, capfd, name, old, new, expected):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    assert_reruns(folder, capfd, expected)


def test_opening_the_work_folder_to_the_group_opens_the_finished_steps(folder):
    assert main(["run", str(write_study(folder, **SECTIONS, folders={"work_access": "group"}))]) == 0
    assert {path.stat().st_mode & 0o777 for path in (folder / "work", *folder.glob("work/steps/*/*/"))} == {
        0o770
    }


def test_a_removed_file_has_no_other_read_again(folder, capfd):
    (folder / "extract" / "claims_a.csv").unlink()
    assert main(["run", str(folder / "study.yaml"), "--", "--dry-run"]) == 0
    shown = capfd.readouterr().out
    assert "rule survey:" in shown
    assert "rule ingest:" not in shown


def test_a_new_file_is_the_only_one_read(folder, capfd):
    (folder / "extract" / "claims_c.csv").write_text(claims([100]))
    assert main(["run", str(folder / "study.yaml"), "--", "--dry-run"]) == 0
    assert re.findall(r"wildcards: file=(\w+)", capfd.readouterr().out) == ["claims_c_csv"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("report.css", PUBLISH),
        ("standard_populations.yaml", CASES),
        ("selection.py", EXPOSURE | SCREENING | TREND),
        ("fit_pooled.py", {"fit_pooled", *CONCLUDE}),
    ],
)
def test_an_edit_to_the_product(folder, capfd, monkeypatch, name, expected):
    monkeypatch.setattr(
        checksums, "_code_checksum", lambda file: checksums.sha256(file) + "+" * (file.name == name)
    )
    assert_reruns(folder, capfd, expected)


def test_an_upgraded_library(folder, capfd, monkeypatch):
    monkeypatch.setattr(checksums, "versions", lambda: {"duckdb": "99"})
    assert_reruns(folder, capfd, EVERYTHING)


def test_a_steps_digest_covers_every_module_that_it_imports():
    graph = grimp.build_graph("prevalens", cache_dir=None)
    graph.remove_module("prevalens.running.job")
    for script in SCRIPTS.glob("*.py"):
        direct = set(re.findall(r"^from (prevalens\S+)", script.read_text(), re.MULTILINE)) & graph.modules
        imported = direct.union(*map(graph.find_upstream_modules, direct))
        covered = {
            ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
            for file in checksums.files_behind(script)
            if file.is_relative_to(PACKAGE)
        }
        assert direct
        assert imported <= covered, script.name
