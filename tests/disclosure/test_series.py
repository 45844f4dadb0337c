"""A reader who keeps every release of a study subtracts one from another."""

import re
import shutil
from copy import deepcopy
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prevalens.disclosure import checking, holding
from prevalens.disclosure.ledger import Ledger, count_columns
from prevalens.disclosure.rules import control, open_ledger
from prevalens.errors import InputError
from prevalens.report.release import release
from prevalens.results.changes import compare
from prevalens.results.doubts import Doubt, mark_doubtful
from prevalens.results.store import Results, open_tables
from prevalens.simulate.tables import CLUES
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas
from tests.disclosure.test_recovery import ALGORITHMS, KINDS, Reader, tabulate
from tests.report.made_up import MANIFEST, around, made_up, table, write_squares
from tests.running.studies import claims, latest, prevalens, village

CMS = Disclosure()
MARKS = ("disclosure", "held_since")


def dated(results, month, **settings):
    created = f"{2020 + month // 12}-{month % 12 + 1:02}-01T00:00:00+00:00"
    study = MANIFEST["study"] | settings
    results.manifest = MANIFEST | {"created": created, "study": study, "versions": {}, "inputs": []}
    return results


def figures(shared):
    return {name: rows.drop(MARKS).to_dicts() for name, rows in shared.tables.items() if name != "changes"}


def year_of_arrivals(seed):
    """Persons by area, kind and month of arrival. One area gains one a month, one a few, and one nobody."""
    rng = np.random.default_rng(seed)
    means = rng.choice([6, 12], size=KINDS.height)
    means[0] = 600
    diagnosed = KINDS["diagnosis"].to_numpy() * means
    monthly = {
        "one": lambda: rng.multinomial(1, diagnosed / diagnosed.sum()),
        "few": lambda: rng.poisson(diagnosed / 8),
    }
    parts = [(area, 0, rng.poisson(size * means)) for area, size in {"one": 0.3, "few": 5, "none": 3}.items()]
    parts += [(area, month, draw()) for month in range(1, 13) for area, draw in monthly.items()]
    persons = pl.concat(
        KINDS.with_columns(area=pl.lit(area), month=month, n=pl.Series(n)) for area, month, n in parts
    )
    return persons.filter((pl.col("month") == 0) | pl.col("diagnosis"))


class SeriesReader(Reader):
    """Knows, besides, that nobody leaves, that all newcomers are diagnosed, and which area has none."""

    def __init__(self, persons, releases):
        self.persons, self.rows, self.limits, self.hidden, self.differences = persons, [], [], [], []
        month, before = persons["month"].to_numpy(), {}
        for now, shared in enumerate(releases):
            rule = shared.manifest["disclosure"]
            step = rule["revisions_rounded_to"] or rule["rounded_to"]
            for key, row, where, value in self.counts(shared):
                vector = self.sum_of(row, where)
                held = rule["revisions_rounded_to"] and value in before.get(key, ())
                slack = rule["hide_up_to"] + 2 * step if held else step // 2
                self.read(vector * (month <= now), value, slack)
                self.differences += [
                    vector * (month > start) * (month <= now) for start in {0, now - 1} if now
                ]
                before.setdefault(key, set()).add(value)

    def counts(self, shared):
        for row in [*shared["clues"].to_dicts(), *shared["overlap"].to_dicts()]:
            pattern = pl.all_horizontal(pl.col(clue) == row[clue] for clue in CLUES)
            yield (row.get("area"), *(row[clue] for clue in CLUES)), row, pattern, row["n"]
        for row in shared["algorithms"].to_dicts():
            yield (row["area"], row["algorithm"]), row, ALGORITHMS[row["algorithm"]], row["cases"]
            yield (row["area"], row["algorithm"], "all"), row, pl.col("n") >= 0, row["population"]

    def small(self, limit, rng, most=60):
        vectors = {
            one.tobytes(): one for one in self.hidden + self.differences if 0 < self.truth(one) <= limit
        }
        return rng.permutation(list(vectors.values()))[:most]


def monthly_releases(persons, disclosure, ledger):
    for month in range(13):
        so_far = persons.filter(pl.col("month") <= month)
        yield control(dated(tabulate(so_far), month), disclosure, ledger)


@pytest.mark.parametrize(("seed", "preset"), list(enumerate(["cms", "mchp", "suppress_then_round"])))
def test_a_year_of_monthly_refreshes_gives_no_small_count_or_difference(seed, preset):
    persons, disclosure = year_of_arrivals(seed), Disclosure(preset=preset)
    releases = list(monthly_releases(persons, disclosure, Ledger()))
    reader = SeriesReader(persons, releases)
    small = reader.small(disclosure.limit, np.random.default_rng(seed))
    assert len(small) == 60
    assert [reader.truth(vector) for vector in small if reader.settles(vector)] == []

    for name, column, key in [
        ("clues", "n", CLUES),
        ("algorithms", "cases", ["algorithm"]),
        ("rates", "cases", ["algorithm"]),
    ]:
        shown = (
            pl.concat(one[name] for one in releases)
            .group_by("area", *key)
            .agg(pl.col(column).unique().sort().diff().min())
        )
        assert shown[column].min() > disclosure.limit
    crude = pl.concat(one["prevalence"].filter(method="crude", area="few") for one in releases)["median"]
    assert crude.n_unique() > 1
    assert crude.unique().sort().diff().min() * persons.filter(area="few")["n"].sum() > disclosure.limit


def test_the_same_reader_defeats_releases_that_are_each_safe_alone():
    persons = year_of_arrivals(0)
    reader = SeriesReader(persons, list(monthly_releases(persons, CMS, None)))
    assert any(reader.settles(vector) for vector in reader.small(10, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def first():
    results, ledger = dated(made_up(["a", "b", "c", "d"], persons=(3_000, 40_000)), 0), Ledger()
    del results.tables["changes"]
    return results, control(results, CMS, ledger), ledger


def moved(results, area, persons, factor, month=1, **settings):
    """Every count of the area and the region moves by `persons`, and every estimate by `factor`."""
    tables = {}
    for name, rows in results.tables.items():
        here = (pl.col("area") == area).fill_null(True) if "area" in rows.columns else pl.lit(True)
        estimates = {"mean", "median", "lower", "upper", "rate", "p_value", "statistic"} & set(rows.columns)
        tables[name] = rows.with_columns(
            *(pl.col(column) + persons * here for column in count_columns(name, rows)),
            *(pl.col(column) * pl.when(here).then(factor).otherwise(1) for column in estimates),
        )
    later = dated(Results(tables), month, **settings)
    later.tables["changes"] = compare(results, later, 0.2)
    return later


@pytest.mark.parametrize(
    ("persons", "factor", "settings"),
    [(1, 1.0002, {}), (3, 0.6, {}), (3, 1.0002, {"seed": 2})],
    ids=["one in each cell", "three in each, and a sampler that jumps", "three, and a changed setting"],
)
def test_a_small_change_moves_no_figure_in_any_table(first, persons, factor, settings):
    results, shared, ledger = first
    later = control(moved(results, "b", persons, factor, **settings), CMS, deepcopy(ledger))
    assert figures(later) == figures(shared)
    assert later["changes"]["kind"].to_list() == ["setting"] * len(settings)
    assert later["headline"].select(MARKS).row(0) == ("held", date(2020, 1, 1))


def test_long_tables_are_revised_in_batches_with_the_same_result(first, monkeypatch):
    def third_release():
        ledger = deepcopy(first[2])
        control(moved(first[0], "b", 50, 0.6), CMS, ledger)
        return control(moved(first[0], "a", 30, 1.5, month=2), CMS, ledger)

    whole = third_release()
    monkeypatch.setattr(holding, "ROWS_AT_ONCE", 1)
    monkeypatch.setattr(holding, "BATCHES", 3)
    in_batches = third_release()

    assert {"held", "rounded"} <= set(whole["prevalence"]["disclosure"])
    for name, rows in whole.tables.items():
        assert_frame_equal(in_batches[name], rows)


def test_no_released_file_says_where_a_late_claim_fell(first, tmp_path):
    def files(area):
        release(moved(first[0], area, 1, 1.001), tmp_path / area, CMS, outlines, deepcopy(first[2]))
        paths = (path for path in (tmp_path / area).rglob("*.*") if path.suffix != ".xlsx")
        # Vega numbers these on from one drawing to the next.
        return {path.name: re.sub(rb"(clip|gradient_)\d+", b"", path.read_bytes()) for path in paths}

    outlines = Areas(boundaries=write_squares("abcd", tmp_path / "areas.geojson"))
    released = files("a")
    assert b'"prevalence_held_since":"2020-01-01"' in released["estimates.geojson"]
    assert b"The estimate is that of 2020-01-01" in released["report.html"]
    assert released == files("b")
    assert b"Earlier releases: 1, the first on 2020-01-01" in released[checking.CHECKER_PAGE]


def test_a_large_change_is_shown_rounded_and_other_areas_stay(first):
    results, shared, ledger = first
    exact, ledger = moved(results, "b", 50, 0.6), deepcopy(ledger)
    later = control(exact, CMS, ledger)
    for name in ("trend_counts", "prevalence", "ranks", "true_rates"):
        assert_frame_equal(*(one[name].filter(area="a").drop(MARKS) for one in (later, shared)))
    now, truly = (
        one["prevalence"].filter(method="calibrated", area="b").row(0, named=True) for one in (later, exact)
    )
    assert (now["disclosure"], now["held_since"]) == ("rounded", None)
    assert now["median"] == pytest.approx(truly["median"], rel=0.05)
    assert later["headline"]["median"].item() == later["prevalence"].filter("headline")["median"][-1]
    rates = later["rates"].drop_nulls("cases")
    assert rates["rate"].to_list() == pytest.approx(
        (rates["cases"] / rates["population"]).to_list(), rel=1e-3
    )
    assert set(later["changes"]["area"]) == {None, "b"}
    assert "revised counts is within 10" in checking.page_for_checker(later, ledger)


def test_a_late_claim_does_not_tip_a_figure_that_is_nearly_due():
    def shown(*months):
        ledger = Ledger()
        for month, (north, south) in enumerate(months):
            cells = [
                ("north", True, north),
                ("south", True, south),
                ("north", False, 900),
                ("south", False, 900),
            ]
            clues = pl.DataFrame(cells, ["area", "diagnosis", "n"], orient="row")
            shared = control(dated(Results({"clues": clues}), month, seed=month), CMS, ledger)
        return shared["clues"]["n"][0]

    assert shown((53, 100), (64, 200), (65, 200)) == 53
    assert shown((53, 100), (64, 200), (65, 200), (65, 210)) == 70


def series(*counts, rules=(), **manifests):
    """What is shown of one count, release after release."""
    ledger, shown = Ledger(), []
    for month, cases in enumerate(counts):
        row = {"algorithm": "a", "cases": cases, "population": 5_000 + 100 * month}
        results = dated(Results({"algorithms": table("algorithms", [row])}), month)
        results.manifest |= manifests if month else {}
        shared = control(results, rules[month] if rules else CMS, ledger)
        checking.page_for_checker(shared, ledger)
        shown.append(shared["algorithms"]["cases"].item())
    return shown


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((53, 54, 55, 64, 65, 66, 84, 85), [53, 53, 53, 53, 70, 70, 70, 90]),
        ((53, 70, 52), [53, 70, 53]),
        ((0, 1, 14, 15), [0, 0, 0, 20]),
        ((10, 11, 24, 25), [None, None, None, 30]),
        ((11, 10, 40, 3), [11, 11, 40, 11]),
        ((40, 12), [40, None]),
    ],
)
def test_a_count_is_held_until_it_has_moved_enough(counts, expected):
    assert series(*counts) == expected


def test_a_held_count_obeys_a_stricter_rule_and_a_run_that_hides_nothing_is_not_a_release():
    mchp, rounded, off = (
        Disclosure(preset="mchp"),
        Disclosure(preset="suppress_then_round"),
        Disclosure(hide_up_to=0),
    )
    assert series(7, 7, rules=(mchp, CMS)) == [7, None]
    assert series(53, 53, rules=(CMS, rounded)) == [53, 50]
    assert series(53, 54, rules=(CMS, mchp)) == [53, 53]
    assert series(53, 54, 55, rules=(CMS, off, CMS)) == [53, 54, 53]


def test_another_condition_or_period_is_rounded_but_never_given_an_earlier_figure():
    assert series(53, 61, definitions={"condition": "Bipolar disorder"}) == [53, 60]
    assert series(53, 61, period={"start": "2007-01-01", "end": "2009-12-31"}) == [53, 60]
    assert series(53, 61, period={"start": "2004-02-01", "end": "2007-01-31"}) == [53, 53]


def test_one_person_adds_and_removes_no_row_or_parameter(first):
    results, shared, ledger = first
    later = moved(results, "a", 0, 1)
    newcomer = results["clues"].filter(area="a").with_columns(area=pl.lit("new"), n=pl.Series([0] * 7 + [1]))
    late_file = [{"file": "late.csv", "table": "claims", "outcome": "read", "rows": 1}]
    later.tables["clues"] = pl.concat([newcomer, results["clues"]])
    later.tables["quality"] = pl.concat([results["quality"].head(2), table("quality", late_file)])
    later.tables["model_fit"] = results["model_fit"].with_columns(pl.col("parameters") - 1)
    later.tables["trigger_codes"] = results["trigger_codes"].with_columns(pl.col("persons") + 1)
    assert figures(control(later, CMS, deepcopy(ledger))) == figures(shared)


def test_another_model_of_the_same_data_is_released_in_full(first):
    results, _, ledger = first
    refitted = moved(results, "a", 0, 1.001, seed=2)
    later = control(refitted, CMS, deepcopy(ledger))
    assert figures(later) == figures(control(refitted, CMS))


def test_a_held_estimate_takes_on_a_new_doubt(first):
    results, _, ledger = first
    later = moved(results, "a", 1, 1)
    doubt = Doubt(name="population", finding="Most are old.", advice="", clues=["diagnosis"], algorithms=[])
    later.manifest["definitions"] = later.manifest["definitions"] | {"doubts": [doubt.model_dump()]}
    mark_doubtful(later, accepted=())
    shared = control(later, CMS, deepcopy(ledger))
    for name in ("headline", "prevalence", "ranks", "true_rates", "screening_areas"):
        assert set(shared[name]["status"]) - {"suppressed"} == {"doubtful_data"}


def test_a_models_estimate_is_not_held_outside_its_interval(first):
    def shown(*medians):
        ledger = Ledger()
        for month, median in enumerate(medians):
            cells = first[0]["clues"].filter(area="a").with_columns(n=pl.Series([3_000 + month, *[5] * 7]))
            row = {"method": "calibrated", "area": "a", "headline": True, **around(median, 0.1)}
            results = Results({"clues": cells, "prevalence": table("prevalence", [row])})
            shared = control(dated(results, month, seed=month), CMS, ledger)
        return shared["prevalence"]["median"].item()

    assert (shown(0.010, 0.011), shown(0.010, 0.012)) == (0.010, 0.012)


def test_the_check_before_release_can_fail(first):
    results, shared, ledger = first
    faulty = Results(shared.tables | {"left_out": results["left_out"]}, manifest=shared.manifest)
    faulty.tables["left_out"] = faulty["left_out"].with_columns(disclosure=pl.lit(""), held_since=None)
    with pytest.raises(RuntimeError, match=r"left_out\.rows shows a small count"):
        checking.page_for_checker(faulty, ledger)


def test_a_run_of_the_first_version_counts_as_a_release(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "formats" / "1" / "results", tmp_path / "runs" / "renamed")
    results = open_tables(tmp_path / "runs" / "renamed")
    mchp = Disclosure(preset="mchp")
    later = Results(moved(results, results["clues"]["area"][0], 1, 1.0002).tables, manifest=results.manifest)
    assert figures(control(later, mchp, open_ledger(tmp_path, mchp))) == figures(control(results, mchp))
    assert open_ledger(tmp_path, Disclosure(series="second")).releases == []

    (tmp_path / "runs" / "renamed" / "clues.parquet").write_text("damaged")
    assert (control(later, CMS, open_ledger(tmp_path, CMS))["overlap"]["n"] % 10 == 0).all()


def test_a_ledger_that_cannot_be_read_stops_the_release(tmp_path):
    (tmp_path / "releases.zip").write_text("mine")
    with pytest.raises(InputError, match=r"releases\.zip should record"):
        open_ledger(tmp_path, CMS)


def test_late_claims_after_the_runs_are_pruned(tmp_path):
    def diagnosed_in_north():
        prevalens("run", study)
        shared = open_tables(latest(study) / "shareable")
        return shared["clues"].filter("diagnosis", area="north")["n"].item(), shared

    study = village(tmp_path, refresh={"keep_runs": 1})
    _, before = diagnosed_in_north()
    shutil.rmtree(tmp_path / "results" / "runs")
    latest(study).unlink()
    (tmp_path / "extract" / "claims_b.csv").write_text(claims([100]))
    count, after = diagnosed_in_north()
    assert count == 20
    assert figures(after) == figures(before)
    assert after.manifest["definitions"] == before.manifest["definitions"]

    # The ledger is rebuilt from the run that is left.
    (tmp_path / "results" / "releases.zip").unlink()
    (tmp_path / "extract" / "claims_c.csv").write_text(claims(range(101, 160, 2)))
    count, after = diagnosed_in_north()
    assert count == 20
    assert after["clues"].filter("diagnosis", area="south").select("n", "disclosure").row(0) == (
        50,
        "rounded",
    )
    assert "north" not in set(after["changes"]["area"])
