"""The released files, as their readers open them."""

import csv
import json
import re
import shutil
from html import unescape
from xml.etree import ElementTree

import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.escape import unescape as from_excel

from prevalens.disclosure.rules import control
from prevalens.report import render, workbook
from prevalens.report.page import Table
from prevalens.report.release import release
from prevalens.report.sections import areas, overview
from prevalens.report.shared import Shared
from prevalens.report.wording import NumberCell
from prevalens.results.doubts import Doubt, mark_doubtful
from prevalens.results.store import Results, open_results
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas
from tests.report.made_up import made_up, write_squares

AWKWARD = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "=1+1",
    "@SUM(A1)",
    "-2",
    "001",
    "{{ 7*7 }}",
    "http://example.org",
    "<r><t>x</t></r>",
    "L'Île-Bizard & Côte",
    "bell\x07",
]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FIGURES = {
    *(
        "map-summary",
        "map-prevalence",
        "map-comparison",
        "map-uncertainty",
        "map-against-region",
        "areas-ranked",
    ),
    *("methods", "areas-separate", "areas-pooled", "sensitivity", "specificity", "overlap"),
    *("odds-ratios", "odds-ratios-by-area", "screening-prevalence", "screening-coefficients"),
    *("trend-bounds", "recorded-prevalence", "volume"),
    *("years-prevalence", "years-incidence", "map-incidence", "hidden-states"),
}


def released(results, folder, boundaries=None):
    release(results, folder, Disclosure(), boundaries)
    return folder


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return unescape(re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.S))


def figures_of(folder):
    return {path.stem for path in (folder / "shareable" / "figures").glob("*.svg")}


def flagged(results, status, where):
    status = pl.when(where).then(pl.lit(status)).otherwise("status")
    results.tables["prevalence"] = results["prevalence"].with_columns(status=status)
    results.tables["headline"] = (
        results["headline"].with_columns(area=None).with_columns(status=status).drop("area")
    )
    return Shared(control(results, Disclosure()), {})


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder, results = tmp_path_factory.mktemp("city"), made_up(AWKWARD)
    results.manifest["definitions"] = results.manifest["definitions"] | {"caution": "These data are made up."}
    return released(results, folder, Areas(boundaries=write_squares(AWKWARD, folder / "areas.geojson")))


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        # Playwright itself turns the sandbox off, without which Chromium does not start as root.
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.mark.parametrize(
    ("media", "width"), [("screen", 1280), ("screen", 700), ("screen", 360), ("print", 673)]
)
def test_a_browser_draws_every_chart_with_no_error_or_request(city, browser, media, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, bypass_csp=True)
    events = []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(
            event, lambda happened, event=event: events.append((event, getattr(happened, "url", happened)))
        )
    page.emulate_media(media=media)
    page.goto((city / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert events == [("request", (city / "report.html").as_uri())]
    marks = page.evaluate(
        """Object.fromEntries([...document.querySelectorAll('figure')].map(figure => [figure.id,
            [...figure.querySelectorAll('.role-mark path')]
                .filter(mark => mark.getBoundingClientRect().width > 1).length]))"""
    )
    assert set(marks) == FIGURES
    assert min(marks.values()) > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("script, img").count() == 0
    heights = page.evaluate(
        "[...document.querySelectorAll('text')].map(t => t.getBoundingClientRect().height)"
    )
    assert min(height for height in heights if height) >= 8
    labels = page.locator("#areas-ranked text").all_text_contents()
    assert {"=1+1", "{{ 7*7 }}", "<r><t>x</t></r>", "L'Île-Bizard & Côte"} <= set(labels)


def test_the_first_screen_answers_four_questions_and_every_link_leads_somewhere(city, browser):
    page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True, bypass_csp=True)
    page.goto((city / "report.html").as_uri())
    answers = page.locator(".cards strong").all()
    assert len(answers) == 4
    assert max(one.bounding_box()["y"] + one.bounding_box()["height"] for one in answers) < 768
    assert page.locator("aside").first.bounding_box()["y"] < answers[0].bounding_box()["y"]
    links = page.evaluate("[...document.links].map(link => link.hash.slice(1))")
    assert set(links) - {"summary", "contents"} == {
        one.get_attribute("id") for one in page.locator("section").all()
    }


def test_each_figure_is_also_an_svg_file(city):
    assert figures_of(city) == FIGURES
    for path in (city / "shareable" / "figures").iterdir():
        assert ElementTree.parse(path).getroot().tag == "{http://www.w3.org/2000/svg}svg"


def test_parquet_csv_and_workbook_hold_the_same_tables(city):
    folder = city / "shareable"
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    names = {path.stem for path in folder.glob("*.parquet")}
    assert names == {path.stem for path in folder.glob("*.csv")} == set(book.sheetnames) - {"contents"}
    counts = open_results(folder)["clues"]["n"].to_list()
    assert None in counts
    assert pl.read_csv(folder / "clues.csv", infer_schema=False)["n"].cast(int).to_list() == counts
    assert [row[4] for row in book["clues"].iter_rows(min_row=2, values_only=True)] == counts
    assert pq.read_schema(folder / "clues.parquet").field("n").metadata == {b"description": b"Persons."}


def test_names_stay_text_in_spreadsheets(city):
    cells = openpyxl.load_workbook(city / "shareable" / "tables.xlsx")["clues"]["A"][1:]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert {cell.value for cell in cells} >= set(AWKWARD[:-1])
    with (city / "shareable" / "clues.csv").open(encoding="utf-8") as file:
        names = {row["area"] for row in csv.DictReader(file)}
    assert names - set(AWKWARD) == {"'=1+1", "'@SUM(A1)", "'-2"}


def test_hidden_counts_make_no_difference_to_any_released_file(tmp_path):
    def files(change):
        results = made_up(["a", "b", "c"], persons=(2_000, 4_000))
        del results.tables["algorithms"]
        # Two areas swap a person with only the medication clue for one with only the hospital clue.
        moves = [0, change, -change, *[0] * 6, -change, change, *[0] * 13]
        results.tables["clues"] = results["clues"].with_columns(pl.col("n") + pl.Series(moves))
        folder = released(results, tmp_path / str(change))
        return {path.name: path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".xlsx"}

    assert files(0) == files(1)


def test_it_opens_with_the_answer_and_the_truth(city):
    shared = open_results(city / "shareable")
    median, truth = (
        shared["headline"]["median"][0],
        shared["truth"].filter(pl.col("area").is_null())["prevalence"][0],
    )
    opening = text_of(city).split("Findings")[0]
    assert f"An estimated {median:.2%} of this population have schizophrenia" in opening
    assert "misses 30% of true cases" in opening
    assert f"{truth:.2%}" in opening


@pytest.mark.parametrize("status", ["contradicted", "not_converged", "weakly_identified"])
def test_a_flagged_headline_is_not_given_as_the_answer(status):
    shared = flagged(made_up(["a", "b"]), status, pl.col("method") == "calibrated")
    _, opening, caution, cards = overview.overview(shared)
    assert "no reliable estimate" in opening
    assert [label for label, _, _ in cards[0].figures] == ["Recorded prevalence", "The truth"]
    assert status.replace("_", " ") in caution.reasons[0]
    assert next(areas.by_area(shared)).startswith("Recorded prevalence runs")


def test_a_flagged_area_is_left_off_the_map(tmp_path):
    results = made_up(["a", "b", "c"])
    flagged(results, "not_converged", pl.col("area") == "b")
    released(results, tmp_path, Areas(boundaries=write_squares(["a", "b", "c"], tmp_path / "areas.geojson")))
    drawn = (tmp_path / "shareable" / "figures" / "map-prevalence.svg").read_text()
    assert re.search(r'fill="#d9d9d9"[^>]*><title>b: not converged</title>', drawn)
    assert "not converged: " in (tmp_path / "shareable" / "figures" / "areas-ranked.svg").read_text()


def test_names_reach_the_maps_plots_and_tables(tmp_path):
    results = made_up(["01", "02", "03", "04"])
    names = {"01": "Verdun", "02": "Lake", "03": "Lake"}
    results.tables["area_labels"] = pl.DataFrame({"area": list(names), "label": list(names.values())})
    boundaries = write_squares([*names, "04"], tmp_path / "areas.geojson")
    released(results, tmp_path, Areas(boundaries=boundaries))
    for figure in ("map-prevalence", "areas-ranked", "odds-ratios-by-area"):
        drawn = ElementTree.parse(tmp_path / "shareable" / "figures" / f"{figure}.svg").getroot()
        written = {"".join(text.itertext()) for text in drawn.findall(".//{*}text")}
        assert {"Verdun", "Lake (02)", "Lake (03)", "04"} <= written
    assert "<td>Verdun<td>01<td" in (tmp_path / "report.html").read_text()
    assert "for want of a name: 04." in text_of(tmp_path)
    assert open_results(tmp_path / "shareable")["area_labels"]["label"].to_list() == list(names.values())


def test_a_section_that_was_not_run_is_left_out(tmp_path):
    tables = {name: rows for name, rows in made_up(["a"]).tables.items() if name.startswith("trend")}
    released(Results(tables, manifest={"command": "trend"}), tmp_path)
    assert re.findall("<h2>(.*)</h2>", (tmp_path / "report.html").read_text()) == [
        "Trend",
        "Methods",
        "References",
    ]


def test_one_area_needs_no_comparison_of_areas(tmp_path):
    figures = figures_of(released(made_up(["only"], persons=(90_000, 90_001)), tmp_path))
    assert figures == {name for name in FIGURES if "area" not in name and "map" not in name}


def test_of_many_areas_only_the_highest_and_lowest_are_named(tmp_path):
    results = made_up([f"county {index}" for index in range(60)])
    released(Results({name: results[name] for name in ("clues", "prevalence")}), tmp_path)
    ranked = ElementTree.parse(tmp_path / "shareable" / "figures" / "areas-ranked.svg").getroot()
    assert int(ranked.get("height")) < 400
    assert len(ranked.findall(".//{*}title")) == 60
    ends = ElementTree.parse(tmp_path / "shareable" / "figures" / "areas-ranked-ends.svg")
    assert sum(text.text.startswith("county") for text in ends.findall(".//{*}text")) == 30


@pytest.mark.parametrize("persons", [3, 40, 900])
def test_a_study_too_small_to_share_still_gets_a_report(tmp_path, persons):
    text = text_of(released(made_up(["a", "b"], persons=(persons, persons + 1)), tmp_path))
    assert "Too few persons lie behind the estimate" in text
    assert not re.search(r"\b(None|nan|null)\b", text)


def test_montreal(public_data, tmp_path):
    path = public_data / "geo" / "limadmin.geojson"
    names = [feature["properties"]["NOM"] for feature in json.loads(path.read_bytes())["features"]]
    tables = {name: made_up(names)[name] for name in ("clues", "prevalence")}
    released(Results(tables), tmp_path, Areas(boundaries=path, key="NOM"))
    drawn = ElementTree.parse(tmp_path / "shareable" / "figures" / "map-prevalence.svg")
    assert sorted(title.text.split(":")[0] for title in drawn.findall(".//{*}title")) == sorted(names)


def test_the_report_opens_with_a_doubt_about_the_data_and_gives_no_estimate(tmp_path):
    results = made_up(["north", "south"])
    doubt = Doubt(
        name="population", finding="Most are too old.", advice="Look.", clues=["hospital"], algorithms=[]
    )
    described = {"clues": {"diagnosis": "A claim."}, "doubts": [doubt.model_dump()]}
    results.manifest["definitions"] = results.manifest.get("definitions", {}) | described
    mark_doubtful(results, accepted=())
    text = text_of(released(results, tmp_path))
    assert (
        text.index("The data are in doubt")
        < text.index("Most are too old.")
        < text.index("no reliable estimate")
    )
    assert "An estimated" not in text


def test_the_workbook_holds_every_kind_of_value_over_several_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    monkeypatch.setattr(workbook, "ROWS_AT_ONCE", 2)
    names = [" a < b & c ", "_x0041_", "bell\x07", "two\nlines\r", "Île"]
    numbers = [1e-9, -0.1, None, 12345678.9, 0.0]
    columns = {"area": names, "median": numbers, "headline": [True, False, None, True, False]}
    shared = Results({"prevalence": pl.DataFrame(columns)}, manifest={"disclosure": {"hide_up_to": 0}})

    workbook.write_workbook(shared, tmp_path / "tables.xlsx")

    book = openpyxl.load_workbook(tmp_path / "tables.xlsx", read_only=True)
    rows = [row for name in ("prevalence", "prevalence 2") for row in list(book[name].values)[1:]]
    book.close()
    assert [(from_excel(area), *rest) for area, *rest in rows] == list(zip(*columns.values(), strict=True))


@pytest.mark.parametrize(
    "fault",
    [lambda shared: [1 / 0], lambda shared: [Table("", ["a"], [[NumberCell({"median": 0.1})]])]],
    ids=["in making it", "in writing its table"],
)
def test_a_fault_in_one_section_costs_nothing_else(tmp_path, monkeypatch, caplog, fault):
    monkeypatch.setitem(render.PARTS["Findings"], "Who has it", fault)
    monkeypatch.setattr(render, "draw", lambda figures: {})

    text = text_of(released(made_up(["a", "b"]), tmp_path))

    assert text.count("This section could not be made") == 1
    assert "An estimated" in text
    assert "RECORD adds" in text
    assert '"Who has it" could not be made' in caplog.text
    caplog.clear()
