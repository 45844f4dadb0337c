"""Writes the tables of docs/evidence/simulations.md. Each fit is kept in `--folder`, so a run resumes."""

import argparse
import re
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.docs import show_table
from benchmarks.longitudinal.algorithms import usual_rates
from benchmarks.longitudinal.monthly import monthly_care
from benchmarks.longitudinal.populations import fitted, histories_of
from prevalens.simulate.decade.extract import draw_decade
from prevalens.simulate.decade.lives import Setting, true_rates

PERSONS, AREAS, POPULATIONS = 400_000, 24, 10
MONTHLY = "A second simulator, month by month †"
# Those marked † played no part in developing the model.
SETTINGS = {
    "Ordinary": Setting(),
    "Cases hard to reach": Setting(courses={"schizophrenia": {"in_care": 3.5, "out_of_care": 3.5}}),
    "Many look-alikes": Setting(look_alikes=2.5),
    "Coding drifts": Setting(drift=1.2),
    "Access varies by area": Setting(access=0.5),
    "Bipolar disorder first": Setting(first_as_bipolar=0.3),
    "ICD-9 to ICD-10": Setting(icd10_from=2100),
    "Seven years": Setting(years=7),
    "Five years": Setting(years=5),
    MONTHLY: Setting(),
    "Incidence doubles; high turnover; little drug cover †": Setting(
        incidence_rise=2, turnover=0.05, drug_cover=0.4
    ),
    "Wrong diagnoses last for years": Setting(courses={"bipolar": {"physician_habit": 2.5}}),
    "Late diagnosis; fewer visits; more look-alikes †": Setting(
        courses={"schizophrenia": {"years_to_diagnosis": 1.2, "visits": 7}}, look_alikes=1.5
    ),
}
KEY = ["measure", "year", "area"]
ERROR = pl.col("median") / pl.col("rate") - 1
HELD = pl.col("rate").is_between("lower", "upper")


def one_population(name, seed, persons):
    """Every estimate beside its truth, which is `rate`."""
    city = draw_decade(SETTINGS[name], persons, AREAS, seed)
    if name == MONTHLY:
        city = city._replace(care=monthly_care(city.lives, city.setting, np.random.default_rng(seed)))
    results, truth = (
        fitted(city, histories_of(city)),
        true_rates(city.lives, city.geography.names, city.setting),
    )
    usual = [rates.with_columns(method=pl.lit(method)) for method, rates in usual_rates(city).items()]
    rates = pl.concat([results["true_rates"], *usual], how="diagonal").join(truth, KEY, nulls_equal=True)

    yearly = truth.filter(pl.col("area").is_null(), measure="prevalence").drop_nulls("year")
    trend = np.exp(np.polyfit(yearly["year"], np.log(yearly["rate"]), 1)[0])
    trends = results["true_rate_changes"].filter(pl.col("year").is_null(), measure="prevalence")
    deprivation = city.geography.deprivation
    ratio = np.exp(np.polyfit(deprivation, city.geography.case_effect, 1)[0] * deprivation.std())
    others = [
        trends.with_columns(measure=pl.lit("trend"), rate=trend),
        results["incidence_ratios"].with_columns(measure=pl.lit("ratio"), rate=ratio),
    ]
    return pl.concat([rates, *others], how="diagonal").with_columns(setting=pl.lit(name), seed=seed)


def kept_fit(folder, name, population, persons):
    seed = 100 * population + list(SETTINGS).index(name)
    file = folder / f"{re.sub(r'[^a-z0-9]+', '-', name.lower())}-{persons}-{seed}.parquet"
    if not file.exists():
        one_population(name, seed, persons).write_parquet(folder / "draft")
        (folder / "draft").replace(file)
    return file


def scores(rows):
    """One row for each population and method."""
    measure, in_region, yearly = pl.col("measure"), pl.col("area").is_null(), pl.col("year").is_not_null()
    prevalence = (measure == "prevalence") & yearly
    incidence = (measure == "incidence") & ~yearly & in_region
    last = prevalence & ~in_region & (pl.col("year") == pl.max("year"))
    width = (pl.col("upper") - pl.col("lower")) / pl.col("rate")
    scored = rows.group_by("setting", "seed", "method", maintain_order=True).agg(
        lowest=ERROR.filter(prevalence & in_region).min(),
        highest=ERROR.filter(prevalence & in_region).max(),
        incidence=ERROR.filter(incidence).first(),
        by_area=ERROR.filter(last).abs().mean(),
        held=HELD.filter(prevalence & in_region).mean(),
        width=width.filter(prevalence & in_region).mean(),
        areas_held=HELD.filter(last).mean(),
        areas_width=width.filter(last).mean(),
        incidence_held=HELD.filter(incidence).mean(),
        trend_held=HELD.filter(measure == "trend").mean(),
        ratio_held=HELD.filter(measure == "ratio").mean(),
        ok=(pl.col("status").filter(prevalence & in_region) == "ok").all(),
        incidence_ok=(pl.col("status").filter(incidence) == "ok").all(),
    )
    off = (pl.max_horizontal(-pl.col("lowest"), "highest") > 0.06) | (pl.col("by_area") > 0.12)
    return scored.with_columns(
        missed=(pl.col("ok") & off) | (pl.col("incidence_ok") & (pl.col("incidence").abs() > 0.2))
    )


def _span(lowest, highest):
    return f"{lowest.min():+z.1%} to {highest.max():+z.1%}".replace("-", "−")


def _errors(rows):
    spans = [_span(rows["lowest"], rows["highest"]), _span(rows["incidence"], rows["incidence"])]
    return [*spans, f"{rows['by_area'].mean():.0%}"]


def _markdown(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def tables(scored):
    errors = ["Prevalence, any year", "Mean incidence", "Error by area"]
    ours = scored.filter(method="longitudinal").partition_by("setting")
    accuracy = [
        [rows["setting"][0], *_errors(rows), f"{rows['ok'].sum()} of {rows.height}", rows["missed"].sum()]
        for rows in ours
    ]
    shares = {
        "held": "Region held",
        "width": "Width",
        "areas_held": "Areas held",
        "areas_width": "Width",
        "incidence_held": "Incidence held",
        "trend_held": "Trend held",
        "ratio_held": "Ratio held",
    }
    intervals = [[rows["setting"][0], *(f"{rows[name].mean():.0%}" for name in shares)] for rows in ours]
    methods = [[rows["method"][0], *_errors(rows)] for rows in scored.partition_by("method")]
    return {
        "accuracy": _markdown(["Setting", *errors, "`ok`", "`ok` but off target"], accuracy),
        "intervals": _markdown(["Setting", *shares.values()], intervals),
        "algorithms": _markdown(["Method", *errors], methods),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=PERSONS)
    parser.add_argument("--populations", type=int, default=POPULATIONS)
    parser.add_argument(
        "--folder", type=Path, default=Path("work/benchmarks/longitudinal"), help="empty it to refit"
    )
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    files = [
        kept_fit(options.folder, name, population, options.persons)
        for population in range(options.populations)
        for name in SETTINGS
    ]
    whole = options.persons == PERSONS and options.populations >= POPULATIONS
    for marker, table in tables(scores(pl.concat(map(pl.read_parquet, files)))).items():
        show_table("evidence/simulations.md", marker, table, whole=whole)


if __name__ == "__main__":
    main()
