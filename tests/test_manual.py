"""The demo, and the manual's examples run in its folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import yaml

from docs.reference import pages
from prevalens import open_results
from prevalens.cases.cohorts.definitions import CodeGroups, RuleFile
from prevalens.cases.definitions.condition import load_condition
from prevalens.extract.layouts.layout import load_layout
from prevalens.paths import ROOT
from prevalens.study import Study, load_study
from prevalens.study.models import Priors
from prevalens.study.yaml_file import load_yaml, read_yaml
from tests.running.studies import prevalens
from tests.stages import PERIOD

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    return [(language, text) for language, text in BLOCK.findall(page.read_text()) if language in languages]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    return folder, prevalens("demo", folder, "--persons", 150_000, "--areas", 12)


def test_the_demo_prints_each_method_beside_the_truth(demo):
    folder, done = demo
    results = open_results(folder / "results" / "latest")
    truth = results["truth"].filter(pl.col("area").is_null())["prevalence"].item()
    for method, median in (
        results["prevalence"].filter(pl.col("area").is_null()).select("method", "median").rows()
    ):
        assert re.search(rf"^{method} +{median:.2%} .* {truth:.2%} ", done.stdout, re.MULTILINE)
    assert str(folder / "results" / "latest") in done.stdout
    assert not re.search("could not be (made|drawn)", (folder / "results/latest/report.html").read_text())
    assert {"associations", "screening", "trend_bounds"} <= results.tables.keys()


def test_the_demo_flags_independence_and_leads_with_the_calibrated_model(demo):
    results = open_results(demo[0] / "results" / "latest")
    region = results["prevalence"].filter(pl.col("area").is_null())
    truth = results["truth"].filter(pl.col("area").is_null())["prevalence"].item()
    headline, independent = (
        region.row(by_predicate=pl.col("headline"), named=True),
        region.filter(method="hierarchical"),
    )
    assert (headline["method"], headline["status"], independent["status"].item()) == (
        "calibrated",
        "ok",
        "contradicted",
    )
    assert abs(headline["median"] - truth) < abs(independent["median"].item() - truth)


def test_the_demo_shows_true_rates_by_year_where_the_record_is_wrong(demo):
    latest = demo[0] / "results" / "latest"
    results = open_results(latest)
    truth = results["truth"].filter(pl.col("area").is_null())["prevalence"].item()
    region = {row["method"]: row for row in results["prevalence"].filter(pl.col("area").is_null()).to_dicts()}
    assert region["crude"]["lower"] > 1.3 * truth
    assert region["longitudinal"]["lower"] < truth < region["longitudinal"]["upper"]
    checks = set(results["checks"].filter(method="longitudinal")["check"])
    assert checks == {"runs_and_gaps", "agrees_with_charts", "agrees_with_calibrated"}
    figures = {file.stem for file in latest.rglob("*.svg")}
    assert {"years-prevalence", "years-incidence", "map-incidence", "hidden-states"} <= figures


def test_no_identifier_reaches_the_results_or_a_log(demo):
    folder, done = demo
    identifiers = set(pl.read_parquet(folder / "truth" / "persons.parquet")["person_id"])
    texts = [done.stdout, done.stderr]
    for file in [*folder.glob("results/runs/**/*.*"), *folder.glob("work/**/*.log")]:
        texts.append(readable(file))
    lengths = {len(identifier) for identifier in identifiers}
    assert len(texts) > 100
    # Decimals are skipped: among so many digits, some would match an identifier by chance.
    words = {word for text in texts for word in re.findall(r"(?<![\w.])\w+", text) if len(word) in lengths}
    assert not words & identifiers
    assert set(re.findall(r"(?<![\w.])\w+", readable(folder / "charts.csv"))) & identifiers


def readable(file):
    if file.suffix == ".parquet":
        return pl.read_parquet(file).write_csv()
    if file.suffix == ".xlsx":
        return "".join(
            sheet.write_csv() for sheet in pl.read_excel(file, sheet_id=0, raise_if_empty=False).values()
        )
    return file.read_bytes().decode(errors="replace")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "bash", "python")], ids=lambda page: page.name
)
def test_the_examples_run(page, demo, tmp_path):
    folder, _ = demo
    before = set(folder.iterdir())
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page, "bash", "python"):
        command = (
            ["bash", "-euo", "pipefail", "-c", text] if language == "bash" else [sys.executable, "-c", text]
        )
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, text + done.stdout + done.stderr
    for made in set(folder.iterdir()) - before:
        shutil.move(made, tmp_path)


def load_fragment(path):
    fragment = read_yaml(path)
    base = {"extract": {"path": "."}, "period": PERIOD}
    assert fragment.keys() <= Study.model_fields.keys()
    base["extract"] |= fragment.pop("extract", {})
    path.write_text(yaml.safe_dump(base | fragment))
    return load_study(path)


LOADERS = {
    "study.yaml": load_fragment,
    "layout.yaml": load_layout,
    "condition.yaml": load_condition,
    "priors.yaml": lambda path: load_yaml(path, Priors),
    "groups.yaml": lambda path: load_yaml(path, CodeGroups),
    "tested.yaml": lambda path: load_yaml(path, RuleFile),
}
YAML_EXAMPLES = {
    f"{page.name}-{n}": text for page in PAGES for n, (_, text) in enumerate(blocks(page, "yaml"))
}


@pytest.mark.parametrize("text", YAML_EXAMPLES.values(), ids=YAML_EXAMPLES)
def test_the_yaml_examples_are_valid(text, tmp_path, monkeypatch):
    # The files that an example names are the reader's own.
    real = Path.exists
    monkeypatch.setattr(
        Path, "exists", lambda path, **options: path.is_relative_to(tmp_path) or real(path, **options)
    )
    name = text.split()[1]
    (tmp_path / name).write_text(text)
    assert LOADERS[name](tmp_path / name) is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_generated_pages_are_current():
    for path, text in pages().items():
        assert path.read_text() == text, "run `make docs`"


def measured(page, *first_cells):
    """The numbers in each row of a page of evidence that starts with these cells."""
    lines = (ROOT / "docs/evidence" / page).read_text().splitlines()
    rows = [line.split(start)[1] for line in lines if (start := f"| {' | '.join(first_cells)} |") in line]
    return [[float(number) for number in re.findall(r"[-+]?\d+\.?\d*", row.replace(",", ""))] for row in rows]


def test_the_readme_repeats_the_figures_as_they_were_measured():
    readme = " ".join((ROOT / "README.md").read_text().split())
    for method in ("crude", "latent_class", "calibrated"):
        _, bias, _, coverage, *_ = measured("simulations.md", "both", f"`{method}`")[0]
        assert f"| {bias:+.0f}% | {coverage:.0f}% |" in readme
    tables = ("`nhanes_hba1c_demo`", "`nhanes_hba1c_strata`", "`nhanes_total_demo`")
    rows = [measured("real-persons.md", table, "`calibrated`")[0] for table in tables]
    bias, held, draws = zip(*(row[:3] for row in rows), strict=True)
    assert max(map(abs, bias)) < 1
    assert (
        f"bias under 1%, and its 95% interval held the truth in {sum(held):.0f} of {sum(draws):.0f}" in readme
    )
    assert f"about {measured('speed.md', '`prevalens fit`')[0][-1]:.0f} times JAGS" in readme
    assert f"[{measured('speed.md', '100,126,536 rows', 'prevalens')[0][3]:.1f} times the CPU time" in readme
    assert f"costs [{measured('speed.md', 'Claims and dispensings')[0][2]:.0f}% of a first run" in readme
