"""After any series of deliveries, a refresh gives the counts of a run from nothing."""

import random
import shutil
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prevalens.cases.find import find_cases
from prevalens.cases.tabulate import tabulate
from prevalens.extract import register
from prevalens.extract.canonical import views
from prevalens.extract.ingest.reading import ingest_file
from prevalens.extract.layouts.sources import list_sources
from prevalens.extract.split import list_superseded, narrow, split_rows
from prevalens.extract.survey import survey_extract
from prevalens.extract.survey_shard import survey_shard, take_inventory
from prevalens.limits import Limits
from tests.stages import case_shards, new_folder, study_in

HEADERS = {
    "persons": "person_id,birth_date,sex,death_date",
    "enrolment": "person_id,start_date,end_date,area",
    "claims": "person_id,date,diagnosis,specialty,claim_id",
    "stays": "person_id,admit_date,discharge_date,diagnosis_1,claim_id,claim_status",
    "dispensings": "person_id,date,product,quantity,days_supply",
    "products": "product,ingredient,strength_mg",
}
PERSONS = 60
# These have records from the start, and may be listed in a later delivery.
UNLISTED = range(50, PERSONS)


class Supplier:
    def __init__(self, extract, seed):
        self.extract, self.random, self.deliveries, self.claims = extract, random.Random(seed), 0, 150
        listed = range(UNLISTED.start)
        self.deliver(
            persons=[f"p{person},1960-05-17,{'FM'[person % 2]}," for person in listed],
            enrolment=[f"p{person},2000-01-01,,{self.area()}" for person in range(PERSONS)],
            claims=[self.claim(number) for number in range(self.claims)],
            stays=[self.stay(number) for number in range(20)],
            dispensings=[self.fill() for _ in range(150)],
            products=["10001,olanzapine,10"],
        )

    def deliver(self, **tables):
        folder = self.extract / f"delivery_{self.deliveries}"
        folder.mkdir(parents=True)
        self.deliveries += 1
        for name, rows in tables.items():
            (folder / f"{name}.csv").write_text("\n".join([HEADERS[name], *rows]) + "\n")

    def late(self):
        """New records of any date, rows that came before, and persons who were missing."""
        numbers = range(self.claims, self.claims + 20)
        self.claims = numbers.stop
        earlier = (self.extract / "delivery_0" / "dispensings.csv").read_text().splitlines()[1:]
        self.deliver(
            persons=[f"p{person},1970-01-01,F," for person in self.random.sample(UNLISTED, 3)],
            claims=[*map(self.claim, numbers), f"p1,2005-02-30,295.3,,{numbers.start}0"],
            dispensings=[*(self.fill() for _ in range(20)), *self.random.sample(earlier, 5)],
        )

    def next_month(self):
        """Records alone. Some come twice, on a day that only one earlier file has."""
        day = date(2007, 1, self.deliveries)
        rows = [f"p{person},{when},10001,90,90" for person in range(5) for when in (day, day - timedelta(1))]
        self.claims += 10
        self.deliver(claims=list(map(self.claim, range(self.claims - 10, self.claims))), dispensings=rows)

    def revised(self):
        """Claims with another code and person, refused stays, closed spans, and deaths."""
        some = self.random.sample(range(UNLISTED.start), 8)
        self.deliver(
            persons=[f"p{person},1960-05-17,{'FM'[person % 2]},{self.day()}" for person in some[:4]],
            enrolment=[f"p{person},2000-01-01,{self.day()},{self.area()}" for person in some[4:]],
            claims=[self.claim(number) for number in self.random.sample(range(self.claims), 30)],
            stays=[self.stay(number) for number in self.random.sample(range(20), 5)],
        )

    def removed(self):
        """A whole delivery is withdrawn, or else some rows of a file."""
        if later := sorted(self.extract.iterdir())[1:]:
            shutil.rmtree(self.random.choice(later))
        if not later or self.random.random() < 0.5:
            file = self.extract / "delivery_0" / self.random.choice(["claims.csv", "persons.csv"])
            header, *rows = file.read_text().splitlines()
            file.write_text("\n".join([header, *self.random.sample(rows, len(rows) - 5)]) + "\n")

    def claim(self, number):
        code = self.random.choice(["295.3", "F20.0", "401.9", "401.9", "296.0", ""])
        return f"{self.person()},{self.day()},{code},{self.random.choice(['psychiatry', 'gp'])},{number}"

    def stay(self, number):
        day, code = self.day(), self.random.choice(["295.3", "410.1"])
        return f"{self.person()},{day},{day},{code},{number},{self.random.choice(['paid', 'paid', 'denied'])}"

    def fill(self):
        product, quantity = self.random.choice(["10001", "20002"]), self.random.choice([90, 90, 90, -90])
        return f"{self.person()},{self.day()},{product},{quantity},90"

    def person(self):
        return f"p{self.random.randrange(PERSONS)}"

    def area(self):
        return self.random.choice(["north", "south"])

    def day(self):
        return date(2004, 1, 1) + timedelta(self.random.randrange(1096))


class Refreshed:
    """The workflow's steps, with what a study's work folder keeps between runs."""

    def __init__(self, study, work, shards):
        self.study, self.work, self.shards, self.files, self.caches = study, work, shards, {}, {}

    def limits(self, job):
        if job not in self.caches:
            self.caches[job] = new_folder(self.work)
        return Limits(cache=self.caches[job])

    def read(self):
        """The folders of `ingest` and of `split_rows`. A file that is unchanged is not read again."""
        sources = {(each.key, each.path.read_bytes()): each for each in list_sources(self.study)}
        self.files = {key: self.files.get(key) or self.read_file(each) for key, each in sources.items()}
        ingested = {key: folders[0] for (key, _), folders in self.files.items()}
        return ingested, {rows.name: split for rows, split in self.files.values()}

    def read_file(self, source):
        ingested, split = new_folder(self.work), new_folder(self.work)
        ingest_file(self.study, source, ingested, Limits())
        if self.shards > 1:
            split_rows(ingested, self.shards, split, Limits())
        return ingested, split

    def counts(self):
        study, (ingested, split), shards = self.study, self.read(), range(self.shards)
        superseded, surveyed, cases = ([new_folder(self.work) for _ in shards] for _ in range(3))
        if self.shards > 1:
            for shard in shards:
                list_superseded(take_inventory(study, ingested, superseded[shard]), split, shard, self.shards)
            for shard in shards:
                narrow(
                    inventory := take_inventory(study, ingested, surveyed[shard]),
                    split,
                    superseded,
                    shard,
                    self.shards,
                )
                survey_shard(study, inventory, self.limits(f"survey {shard}"))
        survey = new_folder(self.work)
        survey_extract(study, ingested, survey, self.limits("survey"), surveyed if self.shards > 1 else None)
        for shard in shards:
            find_cases(study, study.period, survey, shard, self.shards, cases[shard], self.limits(shard))
        return counts_in(study, survey, cases, self.work)

    def counts_from_nothing(self):
        """As one shard, with no cache."""
        survey_extract(self.study, self.read()[0], survey := new_folder(self.work), Limits())
        return counts_in(self.study, survey, case_shards(self.study, survey, self.work, 1), self.work)

    def cached(self):
        files = (file for folder in self.caches.values() for file in folder.iterdir())
        return {(file, file.stat().st_mtime_ns) for file in files}


def counts_in(study, survey, cases, work):
    tabulate(study, study.period, survey, cases, out := new_folder(work), Limits())
    files = [*survey.glob("results/*.parquet"), *out.rglob("*.parquet")]
    tables = {file.stem: pl.read_parquet(file) for file in files}
    tables["bad_rows"] = pl.read_csv(survey / "bad_rows.csv", infer_schema=False)
    tables["notes"] = pl.DataFrame({"text": (out / "notes.json").read_text()})
    return {name: table.sort(pl.all()) for name, table in tables.items()}


@pytest.mark.parametrize(("seed", "shards"), [(1, 1), (2, 2)])
def test_a_refresh_gives_the_counts_of_a_run_from_nothing(tmp_path, monkeypatch, seed, shards):
    supplier = Supplier(tmp_path / "extract", seed)
    study = study_in(tmp_path, extract={"path": "extract", "deliveries": ["delivery_*"]})
    refreshed = Refreshed(study, tmp_path, shards)

    def refresh():
        with monkeypatch.context() as patch:
            patch.setattr(views, "LEAST_ROWS_TO_CACHE", 0)
            return refreshed.counts()

    before = refresh()
    changes = [supplier.late, supplier.revised, supplier.removed]
    months = [supplier.next_month] * 2
    for change in [*supplier.random.sample(changes, 3), *months, *supplier.random.sample(changes, 2)]:
        change()
        cached, after, expected = refreshed.cached(), refresh(), refreshed.counts_from_nothing()
        assert after.keys() == expected.keys()
        for name, table in expected.items():
            assert_frame_equal(after[name], table, rel_tol=1e-12, abs_tol=0)
        assert not after["rates"].equals(before["rates"]), "the delivery changed nothing"
        assert cached & refreshed.cached(), "the refresh used nothing of the run before"
        before = after


def test_persons_and_enrolment_are_worked_out_again_only_if_they_may_have_changed(tmp_path, monkeypatch):
    supplier, codes = Supplier(tmp_path / "extract", 1), tmp_path / "codes.csv"
    spans = supplier.extract / "delivery_0" / "enrolment.csv"
    spans.write_text(spans.read_text().replace("area", "postal_code"))
    codes.write_text("postal_code,area\nnorth,A\nsouth,B\n")
    extract = {"path": "extract", "deliveries": ["delivery_*"], "postal_codes": "codes.csv"}
    refreshed = Refreshed(study_in(tmp_path, extract=extract), tmp_path, 1)
    first = refreshed.counts()
    supplier.next_month()
    with monkeypatch.context() as patch:
        patch.delattr(register, "write_persons")
        patch.delattr("prevalens.cases.register.read_register")
        assert_frame_equal(refreshed.counts()["attrition"], first["attrition"])
    codes.write_text("postal_code,area\nnorth,A\nsouth,C\n")
    assert set(refreshed.counts()["clues"]["area"].drop_nulls()) == {"A", "C"}


def test_drug_cover_comes_back_from_the_cache(tmp_path, monkeypatch):
    spans = Supplier(tmp_path / "extract", 1).extract / "delivery_0" / "enrolment.csv"
    header, *rows = spans.read_text().splitlines()
    spans.write_text("\n".join([f"{header},drug_cover", *(f"{row},{n % 2}" for n, row in enumerate(rows))]))
    refreshed = Refreshed(study_in(tmp_path, extract={"path": "extract/delivery_0"}), tmp_path, 1)
    first = refreshed.counts()
    assert first["clues"]["medication"].has_nulls()
    monkeypatch.delattr("prevalens.cases.register.read_register")
    for name, table in refreshed.counts().items():
        assert_frame_equal(table, first[name])


@pytest.mark.parametrize(
    ("old", "new", "is_read_again"),
    [
        ("p0,", "p99,1960-05-17,F,\np0,", False),
        ("p0,", "p55,1960-05-17,F,\np0,", True),
        ("p0,1960-05-17,F,\n", "", True),
        ("p0,1960-05-17,F,", "p0,1960-05-17,F,2006-12-31", False),
        ("p0,1960-05-17,F,", "p0,1960-05-17,F,2003-01-01", True),
        ("p1,1960-05-17,M,2003-01-01", "p1,1960-05-17,M,", True),
    ],
    ids=["a newcomer", "listed late", "removed", "a new death", "an old death", "a death withdrawn"],
)
def test_records_are_counted_again_only_if_a_change_of_persons_bears_on_them(
    tmp_path, old, new, is_read_again
):
    persons = Supplier(tmp_path / "extract", 1).extract / "delivery_0" / "persons.csv"
    persons.write_text(persons.read_text().replace("p1,1960-05-17,M,", "p1,1960-05-17,M,2003-01-01"))
    refreshed = Refreshed(study_in(tmp_path, extract={"path": "extract/delivery_0"}), tmp_path, 1)
    before, cached = refreshed.counts()["quality"].filter(table="claims"), refreshed.cached()
    persons.write_text(persons.read_text().replace(old, new))
    after = refreshed.counts()["quality"]
    assert_frame_equal(after, refreshed.counts_from_nothing()["quality"])
    assert after.filter(table="claims").equals(before) != is_read_again
    # Stays have denied rows, and are always read again.
    kept = [file for file, _ in cached & refreshed.cached() if file.suffix == ".hashes"]
    assert is_read_again or len(kept) == 3
