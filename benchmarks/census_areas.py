"""A whole study in census-sized areas, against as many persons in 111 plain areas, from a cold cache.

Each study is kept in --work as it finishes, so the same command resumes.
"""

import argparse
import json
import pickle
import shutil
import sys
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks.docs import show_table
from benchmarks.timing import PREVALENS, Usage, timed
from prevalens.limits import MAX_AREAS

PERSONS, PLAIN_AREAS = 1_800_000, 111
SIMULATE = """
import pathlib, sys
from prevalens.simulate.city import write_city
from prevalens.simulate.decade.extract import Setting, write_decade
folder, (years, persons, areas) = pathlib.Path(sys.argv[1]), map(int, sys.argv[2:])
if years == 10:
    write_decade(folder, Setting(drug_cover=1), persons=persons, areas=areas, seed=1)
else:
    write_city(folder, persons=persons, areas=areas, seed=1)
"""


class Design(NamedTuple):
    years: int
    """Three years have independent clues and no charts. Ten have dependent clues, and charts."""
    areas: int

    def study(self):
        sections = {
            "extract": {"layout": "plain", "path": "extract"},
            "period": {"start": f"{2007 - self.years}-01-01", "end": "2006-12-31"},
            "areas": {"table": "areas.csv", "boundaries": "areas.geojson", "key": "area"},
        }
        if self.years == 10:
            sections["validation"] = {"charts": "charts.csv"}
        if self.areas > PLAIN_AREAS:
            sections["pooling"] = {"spatial": True, "strata": True}
        return json.dumps(sections)


DESIGNS = [Design(3, 111), Design(3, 3000), Design(10, 111), Design(10, 3000), Design(10, 14_000)]
AT_THE_LIMIT = Design(10, MAX_AREAS)
"""It shows that each job keeps within its memory, so other work may share the machine."""
COSTS = ("cpu_seconds", "peak_mb", "memory_mb")


class Trial(NamedTuple):
    usage: Usage
    jobs: pl.DataFrame
    """`rule` and `COSTS`."""
    estimates: pl.DataFrame
    """Beside their `truth`."""


def run(design, persons, folder):
    shutil.rmtree(folder, ignore_errors=True)
    timed(sys.executable, "-c", SIMULATE, folder, design.years, persons, design.areas)
    (folder / "study.yaml").write_text(design.study())
    usage = timed(*PREVALENS, "run", folder / "study.yaml", "--cores", 2)
    jobs = pl.DataFrame(
        {"rule": path.parts[-3]} | {name: json.loads(path.read_text())[name] for name in COSTS}
        for path in folder.glob("work/steps/*/*/job.json")
    )
    # The pooled models estimate an area's risk, and `longitudinal` the share of its very persons.
    name = "prevalence" if design.years == 10 else "risk"
    truth = pl.read_csv(folder / "truth" / f"{name}.csv", schema_overrides={"area": pl.String})
    estimates = pl.read_parquet(folder / "work/steps/conclude/all/results/prevalence.parquet")
    return Trial(usage, jobs, estimates.join(truth.rename({name: "truth"}), "area", nulls_equal=True))


def kept(design, persons, work):
    name = f"{persons}-{design.years}-{design.areas}"
    file = work / f"{name}.pickle"
    if not file.exists():
        file.write_bytes(pickle.dumps(tuple(run(design, persons, work / name))))
    return Trial(*pickle.loads(file.read_bytes()))


def cost_table(trials):
    lines = [
        "| Years | Areas | Seconds | CPU seconds | Time, 111 areas = 1 | CPU, 111 areas = 1 "
        "| CPU seconds for 1,000 more areas | Largest job, GiB |",
        "|--:|--:|--:|--:|--:|--:|--:|---|",
    ]
    for (fewer, before), (design, (usage, jobs, _)) in pairwise([(None, None), *trials.items()]):
        plain, added = trials[design._replace(areas=PLAIN_AREAS)].usage, ""
        if design.areas > PLAIN_AREAS:
            more = usage.cpu_seconds - before.usage.cpu_seconds
            added = f"{1000 * more / (design.areas - fewer.areas):.0f}"
        rule, megabytes = jobs.sort("peak_mb").select("rule", "peak_mb").row(-1)
        lines.append(
            f"| {design.years} | {design.areas:,} | {usage.seconds:.0f} | {usage.cpu_seconds:.0f} "
            f"| {usage.seconds / plain.seconds:.1f} | {usage.cpu_seconds / plain.cpu_seconds:.1f} | {added} "
            f"| {megabytes / 1024:.1f} (`{rule}`) |"
        )
    return "\n".join(lines)


def rules_table(trials):
    """Each rule's CPU time for 1,000 areas, and the memory of its largest job."""
    sizes = " | ".join(f"{design.areas:,} areas" for design in trials)
    lines = [
        f"| Rule | {sizes} | Memory taken, of that asked for |",
        "|---|" + "--:|" * (len(trials) + 1),
    ]
    everything = pl.concat(trial.jobs for trial in trials.values())
    for rule in ("find_cases", "tabulate", "fit_areas", "fit_pooled", "fit_histories", "conclude", "publish"):
        costs = {design.areas: trial.jobs.filter(rule=rule) for design, trial in trials.items()}
        cells = (
            f"{1000 * jobs['cpu_seconds'].sum() / areas:.1f} s, {jobs['peak_mb'].max() / 1024:.1f} GiB"
            for areas, jobs in costs.items()
        )
        share = everything.filter(rule=rule).select((pl.col("peak_mb") / pl.col("memory_mb")).max()).item()
        lines.append(f"| `{rule}` | {' | '.join(cells)} | {share:.0%} |")
    return "\n".join(lines)


def limit_table(trial):
    """Each rule's largest job."""
    largest = trial.jobs.sort("peak_mb").unique("rule", keep="last", maintain_order=True)
    lines = ["| Rule | CPU seconds | Asked for, MB | Took, MB |", "|---|--:|--:|--:|"]
    for rule, seconds, took, asked in largest.select("rule", *COSTS).iter_rows():
        lines.append(f"| `{rule}` | {seconds:.0f} | {asked:,} | {took:,} |")
    return "\n".join(lines)


def accuracy_table(trials):
    lines = [
        "| Years | Areas | Method | Status | Region's error | Its interval | Areas held |",
        "|--:|--:|---|---|--:|--:|--:|",
    ]
    for design, trial in trials.items():
        for method in ("calibrated", "longitudinal") if design.years == 10 else ("hierarchical",):
            rows = trial.estimates.filter(method=method)
            region = rows.filter(pl.col("area").is_null()).row(0, named=True)
            held = rows.drop_nulls("area").select(pl.col("truth").is_between("lower", "upper").mean()).item()
            error, lower, upper = (
                region[name] / region["truth"] - 1 for name in ("median", "lower", "upper")
            )
            lines.append(
                f"| {design.years} | {design.areas:,} | `{method}` | `{region['status']}` "
                f"| {error:+.1%} | {lower:+.1%} to {upper:+.1%} "
                f"| {'' if method == 'calibrated' else f'{held:.1%}'} |"
            )
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("work/census_areas"))
    parser.add_argument("--persons", type=int, default=PERSONS, help="shrink the run, and only print")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    trials = {
        design: kept(design, arguments.persons, arguments.work.resolve())
        for design in (*DESIGNS, AT_THE_LIMIT)
    }
    approximated = [design for design in DESIGNS if design.years == 10 and design.areas > PLAIN_AREAS]
    tables = {
        "census-cost": cost_table({design: trials[design] for design in DESIGNS}),
        "census-rules": rules_table({design: trials[design] for design in approximated}),
        "census-limit": limit_table(trials[AT_THE_LIMIT]),
        "census-accuracy": accuracy_table({design: trials[design] for design in DESIGNS}),
    }
    for marker, table in tables.items():
        show_table("evidence/speed.md", marker, table, whole=arguments.persons == PERSONS)
    if any((trial.jobs["peak_mb"] > trial.jobs["memory_mb"]).any() for trial in trials.values()):
        sys.exit("A job took more memory than it asked for.")


if __name__ == "__main__":
    main()
