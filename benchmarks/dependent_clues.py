"""What covariances or a random effect cost `prevalens fit`, beside the plain fit of the same table."""

import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.docs import show_table
from benchmarks.timing import PREVALENS, timed
from prevalens.models.patterns import all_patterns, covariance_excess, independent, with_random_effect

AREAS, PERSONS, PREVALENCE = 16, 17_000, 0.01
REPEATS = 3
RATES = np.array([[0.75, 0.65, 0.45, 0.6, 0.5], [0.002, 0.008, 0.004, 0.006, 0.003]])
"""Of each clue, in cases and in the others."""
FLAGS = {
    "All covariances": ("--dependence", "covariance"),
    "One covariance": ("--dependence", "covariance", "--pair", "a", "b"),
    "Random effect": ("--dependence", "random_effect"),
}
DESIGNS = (
    (3, "All covariances", False),
    (3, "Random effect", False),
    (3, "All covariances", True),
    (3, "Random effect", True),
    (4, "One covariance", False),
    (4, "Random effect", False),
    (5, "One covariance", False),
    (5, "Random effect", False),
)


def main():
    lines = [
        "| Clues | Dependence | Priors | Seconds | CPU seconds | CPU, plain fit = 1 | Statuses |",
        "|--:|---|---|--:|--:|--:|---|",
    ]
    for clues, dependence, with_priors in DESIGNS:
        counts, stated = simulate(clues, dependence), priors(clues) if with_priors else {}
        plain, _ = fit(counts, stated, ())
        fits = [fit(counts, stated, FLAGS[dependence]) for _ in range(REPEATS)]
        usage, statuses = sorted(fits, key=lambda each: each[0].seconds)[REPEATS // 2]
        tally = ", ".join(f"{count} `{status}`" for status, count in Counter(statuses).most_common())
        lines.append(
            f"| {clues} | {dependence} | {'Yes' if with_priors else 'No'} | {usage.seconds:.1f} "
            f"| {usage.cpu_seconds:.1f} | {usage.cpu_seconds / plain.cpu_seconds:.1f} | {tally} |"
        )
    show_table("evidence/speed.md", "dependent-clues", "\n".join(lines))


def simulate(clues, dependence):
    random, patterns, rates = np.random.default_rng(1), all_patterns(clues), RATES[:, :clues]
    if dependence == "Random effect":
        given = with_random_effect(rates, np.array(0.5), patterns)
    else:
        excess = covariance_excess(rates, np.array([[0.05], [0.0002]]), [(0, 1)], patterns)
        given = independent(rates, patterns) * (1 + excess)
    rows = []
    for area in range(AREAS):
        risk, persons = PREVALENCE * random.lognormal(0, 0.35), int(PERSONS * random.lognormal(0, 0.4))
        found = random.multinomial(persons, [risk, 1 - risk] @ given)
        rows += [(f"area {area}", *pattern, n) for pattern, n in zip(patterns.tolist(), found, strict=True)]
    return pl.DataFrame(rows, ["area", *"abcde"[:clues], "n"], orient="row")


def priors(clues):
    """Worth 250 known cases and 2,000 controls."""
    stated = {
        clue: {
            "sensitivity": {"counts": [round(250 * found), 250]},
            "specificity": {"counts": [round(2000 * (1 - false)), 2000]},
        }
        for clue, found, false in zip("abcde"[:clues], *RATES, strict=False)
    }
    return {"clues": stated}


def fit(counts, stated, flags):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        counts.write_csv(folder / "counts.csv")
        (folder / "priors.yaml").write_text(json.dumps(stated))
        command = "fit", "counts.csv", "--method", "latent_class", "--priors", "priors.yaml", "--out", "out"
        usage = timed(*PREVALENS, *command, *flags, folder=folder)
        return usage, pl.read_parquet(folder / "out" / "prevalence.parquet")["status"]


if __name__ == "__main__":
    main()
