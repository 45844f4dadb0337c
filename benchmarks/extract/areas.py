"""The memory that each job asks for and takes, with as many areas as a study may have.

python -m benchmarks.extract.areas
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.docs import show_table
from benchmarks.extract import cities
from prevalens.limits import MAX_AREAS

PERSONS, YEARS = 600_000, 10


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="prevalens-benchmark-") as name:
        cities.simulate(city := Path(name), PERSONS, MAX_AREAS, records=2)
        cities.add_three_columns(city, 5 * PERSONS, YEARS)
        run = cities.run(city, cities.COHORTS, ("tabulate", "build_cohorts"), YEARS)
    lines = ["| Rule | CPU seconds | Asked for, MB | Took, MB |", "|---|---:|---:|---:|"]
    for rule, jobs in run.jobs.items():
        job = max(jobs, key=lambda job: job.peak_mb / job.memory_mb)
        lines.append(f"| `{rule}` | {job.cpu_seconds:.1f} | {job.memory_mb:,} | {job.peak_mb:,} |")
    show_table("evidence/speed.md", "areas", "\n".join(lines))
    if any(job.peak_mb > job.memory_mb for jobs in run.jobs.values() for job in jobs):
        sys.exit("A job took more memory than it asked for.")


if __name__ == "__main__":
    main()
