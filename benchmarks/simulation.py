"""The simulation study: every method on simulated cities whose clues are, or are not, independent.

Each fit is kept in --work as it finishes, so the same command resumes, and several may run at once with
different --scenarios or --fits. Empty that folder after changing a model.
"""

import argparse
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.docs import show_table
from prevalens.prevalence.headline import conclude_table
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.methods import METHODS
from prevalens.prevalence.pooled.run import fit_table
from prevalens.prevalence.separate import run as separate
from prevalens.results.store import Results, combine
from prevalens.simulate.tables import CLUES, Scenario, simulate_table

CITIES = 60
MORE_CITIES = {"partial-cover": 2}
"""So many times as many, where the bias is largest."""
BOTH = Scenario(severity=1.0, look_alikes=0.04)
SCENARIOS = {
    "independent": lambda city: Scenario(),
    "severity": lambda city: Scenario(severity=(1.0, 1.25, 1.5)[city % 3]),
    "look-alikes": lambda city: Scenario(look_alikes=0.01 * (1 + city % 5)),
    "both": lambda city: BOTH,
    "partial-cover": lambda city: replace(BOTH, uncovered=0.4),
    "varying-sensitivity": lambda city: replace(BOTH, sensitivity_spread=0.3),
    "rising-sensitivity": lambda city: replace(BOTH, sensitivity_slope=0.8),
    "no-clue-twofold": lambda city: replace(BOTH, missed_ratio=2.0),
    "varying-treatment": lambda city: replace(BOTH, treated=(0.25, 0.75)),
}
FITS = ("separate", "hierarchical", "calibrated", "stratified")
FEWER_CITIES = {"separate": 5, "hierarchical": 10}
"""These fail by so much, where they fail, that fewer cities show it."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("work/simulation"))
    parser.add_argument("--cities", type=int, default=CITIES, help="shrink the run, and only print")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--fits", nargs="+", choices=FITS, default=list(FITS))
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    cities = [
        City(name, city, arguments.work)
        for name in arguments.scenarios
        for city in range(arguments.cities * MORE_CITIES.get(name, 1))
    ]
    for city in cities:
        for fit in arguments.fits:
            city.fitted(fit)
    if len(arguments.fits) < len(FITS):
        return
    tables = {
        "simulation-methods": methods_table(pl.concat(city.estimates() for city in cities)),
        "simulation-checks": checks_table(
            pl.DataFrame(city.verdicts() for city in cities if city.fitted("hierarchical").tables)
        ),
    }
    whole = arguments.cities == CITIES and len(arguments.scenarios) == len(SCENARIOS)
    for marker, table in tables.items():
        show_table("evidence/simulations.md", marker, table, whole=whole)


class City:
    def __init__(self, scenario, number, work):
        self.scenario, self.number, self.stem = scenario, number, work / f"{scenario}-{number}"
        seed = 1000 * list(SCENARIOS).index(scenario) + number
        table = simulate_table(seed, SCENARIOS[scenario](number))
        self.truth = table.truth.rename({"prevalence": "truth"})
        self.without_charts = Evidence(table.counts, CLUES, seed=seed)
        self.with_charts = replace(
            self.without_charts, validation=table.charts(seed, cases=250, by_pattern=50)
        )
        # The one-clue methods also need controls, which `calibrated` does without.
        self.with_controls = replace(
            self.without_charts, validation=table.charts(seed, cases=250, controls=250)
        )

    def fitted(self, fit):
        if self.number >= FEWER_CITIES.get(fit, np.inf):
            return Results()
        path = Path(f"{self.stem}-{fit}.pickle")
        if not path.exists():
            path.with_suffix(".part").write_bytes(pickle.dumps(self._fit(fit).tables))
            path.with_suffix(".part").rename(path)
            print(path.stem, flush=True)
        return Results(pickle.loads(path.read_bytes()))

    def _fit(self, fit):
        if fit == "separate":
            return combine([separate.fit_region(self.with_controls), separate.fit_areas(self.with_controls)])
        return fit_table(self.without_charts if fit == "hierarchical" else self.with_charts, fit)

    def estimates(self):
        rows = conclude_table(self.with_charts, combine(map(self.fitted, FITS)))["prevalence"]
        rows = rows.join(self.truth, "area", nulls_equal=True)
        return rows.with_columns(scenario=pl.lit(self.scenario), city=pl.lit(self.stem.name))

    def verdicts(self):
        alone = conclude_table(self.without_charts, self.fitted("hierarchical"))["headline"].row(
            0, named=True
        )
        truth = self.truth["truth"][0]
        return {
            "scenario": self.scenario,
            "flagged": alone["status"] == "contradicted",
            "interval": alone["lower"] <= truth <= alone["upper"],
            "range": alone["range_lower"] <= truth <= alone["range_upper"],
            "from": alone["range_lower"] / alone["median"],
            "to": alone["range_upper"] / alone["median"],
        }


def methods_table(rows):
    lines = [
        "| Scenario | Method | Cities | Bias | Error | Coverage | Width | Region held | Not `ok` | "
        "Unconverged |",
        "|---|---|--:|--:|--:|--:|--:|--:|--:|--:|",
    ]
    error = pl.col("median") / pl.col("truth") - 1
    covered = pl.col("truth").is_between(pl.col("lower"), pl.col("upper"))
    for scenario in rows["scenario"].unique(maintain_order=True):
        for method in METHODS:
            own = rows.filter(scenario=scenario, method=method)
            if own.is_empty():
                continue
            bias, *others = (
                own.drop_nulls("area")
                .select(
                    bias=error.mean(),
                    error=(error**2).mean().sqrt(),
                    coverage=covered.mean(),
                    width=((pl.col("upper") - pl.col("lower")) / pl.col("truth")).median(),
                    flagged=(pl.col("status") != "ok").mean(),
                    failed=(pl.col("status") == "not_converged").mean(),
                )
                .row(0)
            )
            region = own.filter(pl.col("area").is_null()).select(covered.mean()).item()
            cells = [
                f"{bias:+.1%}",
                f"{others[0]:.0%}",
                f"{others[1]:.1%}",
                f"{others[2]:.0%}",
                f"{region:.0%}",
            ]
            cells += [f"{others[3]:.0%}", f"{others[4]:.1%}"]
            lines.append(f"| {scenario} | `{method}` | {own['city'].n_unique()} | {' | '.join(cells)} |")
    return "\n".join(lines)


def checks_table(verdicts):
    lines = [
        "| Scenario | `contradicted` | Interval holds the truth | Range holds the truth | Range ÷ estimate |",
        "|---|--:|--:|--:|--:|",
    ]
    for (scenario,), cities in verdicts.group_by("scenario", maintain_order=True):
        shares = [f"{cities[name].sum()} of {cities.height}" for name in ("flagged", "interval", "range")]
        ends = [np.median(cities[name]) for name in ("from", "to")]
        lines.append(f"| {scenario} | {' | '.join(shares)} | {ends[0]:.2f} to {ends[1]:.2f} |")
    return "\n".join(lines)


if __name__ == "__main__":
    main()
