"""The extracts that these benchmarks read, and a timed run of prevalens on one."""

import csv
import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow.parquet as pq

from benchmarks.timing import PREVALENS, Usage, timed

MONTREAL = 1_900_000
EVERYDAY_RECORDS = 50.8
"""With the simulator's other records, 100 million rows for Montreal before the deliveries."""
CORES = 2
GIB = 2**30
DELIVERIES = {"delivery_1": ("2006-11-07", "2006-12-03"), "delivery_2": ("2006-12-04", "9999")}
"""The first and last dates of records that are held back. Each delivery is one row in forty."""
REVISIONS = "delivery_3"
COHORTS = "underdiagnosis: {}\nscreening: {}\n"

STUDY = """\
extract: {{layout: plain, path: extract, deliveries: [delivery_*]}}
period: {{start: {first_year}-01-01, end: 2006-12-31}}
"""

SIMULATE = f"""
import pathlib, sys, polars as pl
from prevalens.simulate.city import write_city
folder, persons, areas = pathlib.Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
write_city(folder, persons=persons, areas=areas, seed=1, severity=1.5, look_alikes=0.04,
           everyday_records=float(sys.argv[4]))
for year in (folder / "extract").glob("*_2006.csv"):
    rows, date = pl.scan_csv(year, infer_schema=False), pl.col("date")
    for name, (first, last) in {DELIVERIES}.items():
        rows.filter(date >= first, date <= last).sink_csv(folder / name / year.name, mkdir=True)
    rows.filter(date < "{min(DELIVERIES.values())[0]}").sink_csv(folder / "earlier.csv")
    (folder / "earlier.csv").replace(year)
"""

# As text, because guessing the types stops at the first impossible date.
COPY = f"""
import duckdb, sys, tempfile
connection = duckdb.connect(config={{"threads": {CORES}}})
with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
    for number, path in enumerate(sys.argv[2:]):
        connection.read_csv(path, all_varchar=True).write_parquet(f"{{folder}}/{{number}}.parquet")
"""


class Job(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: int
    memory_mb: int


class Run(NamedTuple):
    usage: Usage
    jobs: dict[str, list[Job]]
    """By rule, those of this run."""
    rows: int

    def cpu_seconds(self, rule: str) -> float:
        return sum(job.cpu_seconds for job in self.jobs[rule])


def simulate(city: Path, persons: int, areas: int = 111, records: float = EVERYDAY_RECORDS) -> Usage:
    return step("simulator", sys.executable, "-c", SIMULATE, city, persons, areas, records)


def deliver(city: Path, delivery: str) -> None:
    (city / delivery).rename(city / "extract" / delivery)


def withdraw_deliveries(city: Path) -> None:
    shutil.rmtree(city / "extract" / REVISIONS, ignore_errors=True)
    for folder in city.glob("extract/delivery_*"):
        folder.rename(city / folder.name)


def add_register_rows(city: Path, delivery: str) -> None:
    """One person in forty comes again, with their enrolment."""
    for name in ("persons.csv", "enrolment.csv"):
        rows = duckdb.read_csv(str(city / "extract" / name), all_varchar=True)
        rows.filter("hash(person_id, 1) % 40 = 0").write_csv(str(city / delivery / name))


def add_revisions(city: Path) -> None:
    """A further delivery, which repeats one claim in a hundred of the last year."""
    (folder := city / "extract" / REVISIONS).mkdir()
    claims = duckdb.read_csv(str(city / "extract" / "claims_2006.csv"), all_varchar=True)
    claims.filter("hash(claim_id) % 100 = 0").write_csv(str(folder / "claims.csv"))


def add_three_columns(city: Path, rows: int, years: int = 3) -> Path:
    """Claims of the city's persons in random order, with 800 codes that are no clue."""
    query = """
        WITH everyone AS (
            SELECT row_number() OVER () - 1 AS number, person_id FROM read_csv($persons, all_varchar = true))
        SELECT person_id, DATE '2006-12-31' - (hash(row, 1) % $days)::INTEGER AS date,
            printf('%.1f', 400 + (hash(row, 2) % 800) / 10) AS diagnosis
        FROM range($rows) AS rows(row)
        JOIN everyone ON number = (hash(row) % $count)::BIGINT"""
    path, persons = city / "extract" / "claims_more.csv", str(city / "extract" / "persons.csv")
    count = len(duckdb.read_csv(persons))
    parameters = {"persons": persons, "count": count, "rows": rows, "days": years * 365}
    duckdb.execute(f"COPY ({query}) TO $path", parameters | {"path": str(path)})
    return path


def copy(city: Path, *files: Path) -> Usage:
    return step("DuckDB copy", sys.executable, "-c", COPY, city, *(files or city.glob("extract/**/*.csv")))


def run(city: Path, sections: str = "", until: tuple[str, ...] = ("tabulate",), years: int = 3) -> Run:
    (city / "study.yaml").write_text(STUDY.format(first_year=2007 - years) + sections)
    records = "work/steps/*/*/job.json"
    earlier = {path.read_text() for path in city.glob(records)}
    usage = step(
        "prevalens", *PREVALENS, "run", city / "study.yaml", "--cores", CORES, "--", "--until", *until
    )
    jobs: dict[str, list[Job]] = {}
    for path in sorted(city.glob(records), key=lambda path: path.stat().st_mtime):
        if (text := path.read_text()) not in earlier:
            jobs.setdefault(path.parents[1].name, []).append(Job(*map(json.loads(text).get, Job._fields)))
    quality = pq.read_table(city / "work/steps/survey/all/results/quality.parquet").to_pylist()
    return Run(usage, jobs, sum(count["rows"] for count in quality if count["outcome"] == "read"))


def step(name: str, *command: object) -> Usage:
    usage = timed(*command)
    print(f"{name}: {usage.seconds:.1f} s, {usage.cpu_seconds:.1f} CPU s", file=sys.stderr)
    return usage


def require_true_clues(city: Path, table: Path | None = None) -> None:
    """The table is prevalens's, unless one is given."""
    made = _cells(table or city / "work/steps/tabulate/all/results/clues.parquet")
    if made != (truth := _cells(city / "truth" / "clues.csv")):
        wrong = sum(made.get(cell) != truth.get(cell) for cell in made | truth)
        sys.exit(f"{table or 'The clue table'} differs from the simulator's in {wrong} cells.")


def _cells(path: Path) -> dict[tuple[str, ...], int]:
    is_csv = path.suffix == ".csv"
    rows = csv.DictReader(path.read_text().splitlines()) if is_csv else pq.read_table(path).to_pylist()
    key = ("area", "diagnosis", "medication", "hospital")
    cells = {tuple("" if row[c] is None else str(row[c]).lower() for c in key): int(row["n"]) for row in rows}
    return {cell: n for cell, n in cells.items() if n}
