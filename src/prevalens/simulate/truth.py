"""What a perfect analysis of the city would find, and the simulated charts that hint at it.

prevalence.csv is the share who are cases. risk.csv is the share expected before they were drawn, which is
what a model's interval is for. clues.csv and algorithms.csv are the exact counts that case finding must give.
"""

from pathlib import Path

import numpy as np
import polars as pl

from prevalens.arrays import Flags
from prevalens.simulate.claims import EMERGENCY, PSYCHIATRY, SPECTRUM
from prevalens.simulate.draws import BASELINE, LAST_DAY, LOOK_BACK, RandomColumns
from prevalens.simulate.geography import DEPRIVATION_ODDS_RATIO
from prevalens.simulate.health import ADMISSION_ODDS_RATIOS, Health
from prevalens.simulate.people import People
from prevalens.simulate.tables import CLUES

ALGORITHMS = ("hospital", "hospital_or_emergency", "hospital_or_psychiatrist", "hospital_or_physician")
KNOWN_CASES = 250
CONTROLS = 1000
CHARTS_A_PATTERN = 50


def true_persons(
    people: People, health: Health, claims: pl.DataFrame, stays: pl.DataFrame, areas: list[str]
) -> pl.DataFrame:
    """One row for each person in the study population."""

    def has(records: pl.DataFrame, *conditions: pl.Expr) -> Flags:
        coded = records.filter("schizophrenia", pl.col("day").is_between(0, LAST_DAY), *conditions)
        return np.bincount(coded["person"].to_numpy(), minlength=len(people)) > 0

    look_back = pl.col("day").is_between(LOOK_BACK, BASELINE - 1)
    recorded = has(stays, look_back) | has(claims, look_back, ~pl.col("diagnosis").is_in(SPECTRUM))
    others = pl.Series(["none", "bipolar", "ptsd", "depression", "none"]).gather(health.illness)
    in_hospital = has(stays)
    columns = {
        "person_id": people.person_id,
        "area": pl.Series([*areas, "(unknown)"]).gather(people.area),
        "age": people.age,
        "female": people.female,
        "risk": health.risk,
        "case": health.case,
        "diagnosis": health.diagnosis,
        "medication": pl.Series(health.medication).set(pl.Series(~health.covered), None),
        "hospital": health.hospital,
        "by_hospital": in_hospital,
        "by_hospital_or_emergency": in_hospital | has(claims, pl.col("setting") == EMERGENCY),
        "by_hospital_or_psychiatrist": in_hospital | has(claims, pl.col("specialty") == PSYCHIATRY),
        "by_hospital_or_physician": in_hospital | health.diagnosis,
        "tested": health.examined | health.diagnosis,
        "in_cohort": people.in_cohort,
        "illness": others.set(pl.Series(recorded), "schizophrenia"),
        "age_decades": people.age_at_baseline // 10,
        "physical_conditions": health.physical.sum(axis=1),
        "admitted": health.admitted,
    }
    cohort_only = pl.when("in_cohort").then(
        pl.col("illness", "age_decades", "physical_conditions", "admitted")
    )
    return pl.DataFrame(columns).filter(people.in_population).with_columns(cohort_only)


def write_truth(persons: pl.DataFrame, folder: Path) -> None:
    odds_ratios = [("admitted", *term) for term in ADMISSION_ODDS_RATIOS.items()]
    odds_ratios.append(("case", "deprivation", DEPRIVATION_ODDS_RATIO))
    tables = {
        "prevalence": _by_area(persons, prevalence=pl.col("case").mean()),
        "risk": _by_area(persons, risk=pl.col("risk").mean().round(10)),
        "clues": _clue_table(persons),
        "algorithms": pl.concat(_algorithm(persons, name) for name in ALGORITHMS),
        "odds_ratios": pl.DataFrame(odds_ratios, schema=["outcome", "term", "odds_ratio"], orient="row"),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv")
    persons.write_parquet(folder / "persons.parquet")


def draw_charts(persons: pl.DataFrame, random: RandomColumns) -> pl.DataFrame:
    """The designs are drawn apart, so a person can be in both: leaving anyone out would bias the second."""
    shuffled = persons.select("person_id", "case", *CLUES)[random.generator.permutation(len(persons))]
    place = pl.int_range(pl.len())
    by_status = shuffled.filter(place.over("case") < pl.when("case").then(KNOWN_CASES).otherwise(CONTROLS))
    shuffled = shuffled[random.generator.permutation(len(persons))]
    by_pattern = shuffled.filter(place.over(CLUES) < CHARTS_A_PATTERN)
    return pl.concat(
        charts.select("person_id", design=pl.lit(design), case=pl.col("case").cast(pl.Int8))
        for design, charts in (("by_status", by_status), ("by_pattern", by_pattern))
    )


def _by_area(persons: pl.DataFrame, **measures: pl.Expr) -> pl.DataFrame:
    region = persons.select(area=pl.lit(None, pl.String), **measures)
    return pl.concat([region, persons.group_by("area").agg(**measures).sort("area")])


def _clue_table(persons: pl.DataFrame) -> pl.DataFrame:
    """Patterns that nobody has are left out."""
    return persons.group_by("area", *CLUES).len("n").sort("area", *CLUES)


def _algorithm(persons: pl.DataFrame, name: str) -> pl.DataFrame:
    counts = _by_area(persons, cases=pl.col(f"by_{name}").sum(), population=pl.len())
    return counts.select(pl.lit(name).alias("algorithm"), pl.all())
