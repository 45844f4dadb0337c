"""How each rule's largest job grows with the rows and shrinks with the shards, and a projection."""

from pathlib import Path

from benchmarks.extract import cities
from benchmarks.extract.cities import COHORTS, Run

SHARDS = 8
TIMES = 20
"""The projection has this many times the rows, the files and the persons, in this many shards."""
BY_FILE = ("ingest", "split_rows")
BY_SHARD = {"survey_shard": "survey", "find_cases": "find_cases", "select_cohorts": "build_cohorts"}
"""With the rule that does the same work in a study of one shard."""
RULES = (*BY_FILE, "find_superseded", "survey_shard", "survey", "find_cases", "tabulate")
RULES += ("select_cohorts", "build_cohorts")


def with_cohorts(city: Path, first: Run) -> Run:
    return first._replace(jobs=first.jobs | cities.run(city, COHORTS, ("build_cohorts",)).jobs)


def in_shards(city: Path, first: Run) -> Run:
    """The files are not read again, so those jobs are the first run's."""
    run = cities.run(city, f"{COHORTS}compute: {{shards: {SHARDS}}}\n", ("tabulate", "build_cohorts"))
    cities.require_true_clues(city)
    return run._replace(jobs=run.jobs | {"ingest": first.jobs["ingest"]})


def largest(run: Run, rule: str) -> tuple[float, float] | None:
    """CPU seconds and MB."""
    jobs = run.jobs.get(rule)
    return (max(job.cpu_seconds for job in jobs), max(job.peak_mb for job in jobs)) if jobs else None


def projected(rule: str, small_split: Run, large: Run, large_split: Run) -> tuple[float, ...]:
    """A file's or a shard's job is one that was measured. Any other follows the line through both sizes."""
    if rule in BY_FILE:
        return largest(large_split, rule)
    if rule in BY_SHARD:
        return largest(large, BY_SHARD[rule])
    sums_shards = rule != "find_superseded"
    rows = large_split.rows * (TIMES if sums_shards else SHARDS)
    steps = (rows - large_split.rows) / (large_split.rows - small_split.rows)
    sizes = zip(largest(small_split, rule), largest(large_split, rule), strict=True)
    seconds, megabytes = (after + steps * max(0, after - before) for before, after in sizes)
    return seconds * (TIMES / SHARDS if sums_shards else 1), megabytes


def as_markdown(small: Run, small_split: Run, large: Run, large_split: Run) -> str:
    runs = (small, small_split, large, large_split)
    names = [f"{run.rows / 1e6:.0f} million rows, {len(run.jobs['find_cases'])}" for run in runs]
    lines = [
        f"| Rule | {' | '.join(names)} | Projected: {TIMES * large.rows / 1e9:.0f} billion rows, {TIMES} |",
        "|---|---:|---:|---:|---:|---:|",
    ]
    for rule in RULES:
        costs = [*(largest(run, rule) for run in runs), projected(rule, small_split, large, large_split)]
        cells = (f"{cost[0]:.1f} s, {cost[1]:,.0f} MB" if cost else "" for cost in costs)
        lines.append(f"| `{rule}` | {' | '.join(cells)} |")
    totals = (f"{sum(map(run.cpu_seconds, run.jobs)):.0f} s" for run in runs)
    share = max(job.peak_mb / job.memory_mb for run in runs for jobs in run.jobs.values() for job in jobs)
    lines += [f"| All jobs together | {' | '.join(totals)} | |", ""]
    return "\n".join([*lines, f"No job took more than {share:.0%} of the memory that it asked for."])
