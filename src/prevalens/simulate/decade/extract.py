"""Writes a city's years as an extract in the plain layout, with its side files and its truth."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from prevalens.arrays import Flags
from prevalens.simulate.city import check_request
from prevalens.simulate.claims import EMERGENCY, EVERYDAY, GENERAL, OFFICE, PSYCHIATRY
from prevalens.simulate.decade.care import CODES, DAYS_SUPPLY, SCHIZOPHRENIA, Care, draw_care
from prevalens.simulate.decade.lives import (
    ADULT,
    LAST_YEAR,
    YEAR,
    Lives,
    Setting,
    birth_years,
    draw_lives,
    onset_days,
    population,
    true_rates,
)
from prevalens.simulate.dispensings import PRODUCTS, products_table
from prevalens.simulate.draws import RandomColumns
from prevalens.simulate.geography import CityMap, draw_geography, write_geography
from prevalens.simulate.health import PHYSICAL_CONDITIONS
from prevalens.simulate.people import identifiers
from prevalens.simulate.truth import draw_charts

# A person-year, for reasons that have nothing to do with the illness.
OTHER_VISITS, OTHER_STAYS = 0.2, 0.05
TREATED_DAYS = 60


class Decade(NamedTuple):
    setting: Setting
    geography: CityMap
    lives: Lives
    care: Care


def draw_decade(setting: Setting, persons: int, areas: int, seed: int) -> Decade:
    geography, random = draw_geography(areas, RandomColumns(seed, 0)), RandomColumns(seed, 2)
    lives = draw_lives(persons, geography, setting, random)
    return Decade(setting, geography, lives, draw_care(lives, areas, setting, random))


def write_decade(folder: Path, setting: Setting, *, persons: int, areas: int, seed: int) -> Decade:
    """Writes `extract/`, `truth/`, `charts.csv`, `areas.csv` and `areas.geojson`."""
    check_request(folder, persons, areas, seed)
    city, random = draw_decade(setting, persons, areas, seed), RandomColumns(seed, 1)
    for name in ("extract", "truth"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    person_id = pl.lit(identifiers(range(persons))).gather("person").alias("person_id")
    start = pl.lit(city.setting.start)
    for name, table in (_registers(city) | _records(city, random)).items():
        days = [column for column in table.columns if column.endswith("date")]
        dates = ((start + pl.duration(days=column)).alias(column) for column in days)
        table = table.with_columns(dates).select(person_id, pl.exclude("person"))
        table.write_csv(folder / "extract" / f"{name}.csv")
    products_table().write_csv(folder / "extract" / "products.csv")
    write_geography(city.geography, folder)

    rates = true_rates(city.lives, city.geography.names, city.setting)
    rates.write_csv(folder / "truth" / "rates.csv")
    period = rates.filter(pl.col("year").is_null(), measure="prevalence")
    period.select("area", prevalence="rate").write_csv(folder / "truth" / "prevalence.csv")
    members = _members(city).select(person_id, pl.exclude("person"))
    members.write_parquet(folder / "truth" / "persons.parquet")
    draw_charts(members, random).write_csv(folder / "charts.csv")
    return city


def _registers(city: Decade) -> dict[str, pl.DataFrame]:
    lives, person = city.lives, np.arange(len(city.lives))
    persons = {
        "person": person,
        "birth_date": lives.birth,
        "sex": pl.Series(["M", "F"]).gather(lives.female.astype(int)),
        "death_date": pl.Series(lives.last).set(pl.Series(~lives.dies), None),
    }
    starts, ends = lives.spans
    enrolment = {
        "person": np.tile(person, 2),
        "start_date": starts.ravel(),
        "end_date": ends.ravel(),
        "area": pl.Series(city.geography.names).gather(lives.homes.ravel()),
        "drug_cover": np.tile(lives.covered, 2).astype(int),
    }
    spans = pl.DataFrame(enrolment).filter(pl.col("start_date") <= pl.col("end_date"))
    return {"persons": pl.DataFrame(persons), "enrolment": spans}


def _records(city: Decade, random: RandomColumns) -> dict[str, pl.DataFrame]:
    setting, lives, (visits, stays, fills) = city.setting, city.lives, city.care
    codes = pl.Series([code for pair in CODES.values() for code in pair])
    in_icd10 = pl.col("day") >= (setting.last_day + 1 if setting.icd10_from is None else setting.icd10_from)
    coded = (
        "person",
        pl.col("day").alias("date"),
        pl.lit(codes).gather(2 * pl.col("code") + in_icd10).alias("diagnosis"),
    )

    def unrelated(rate: float, reasons: list[str | None]) -> pl.DataFrame:
        size = int(rate * len(lives) * setting.last_day / YEAR)
        person, day = random.between(0, len(lives) - 1, size), random.between(0, setting.last_day, size)
        table = pl.DataFrame({"person": person, "date": day, "diagnosis": random.words(reasons, size)})
        return table.filter(lives.enrolled(person, day))

    psychiatric = visits.select(*coded, specialty=random.words([PSYCHIATRY, GENERAL], visits.height))
    others = unrelated(OTHER_VISITS, [*EVERYDAY, *PHYSICAL_CONDITIONS, "309.81"])
    claims = pl.concat([psychiatric, others.with_columns(specialty=pl.lit(GENERAL))])
    admissions = pl.concat([stays.select(coded), unrelated(OTHER_STAYS, ["486", "540.9", "574.20"])])
    tablets = {"quantity": DAYS_SUPPLY, "days_supply": DAYS_SUPPLY}
    return {
        "claims": claims.with_columns(setting=random.words([OFFICE] * 9 + [EMERGENCY], claims.height)),
        "stays": admissions.select(
            "person", admit_date="date", discharge_date="date", diagnosis_1="diagnosis"
        ),
        "dispensings": fills.select(
            "person", date="day", product=pl.lit(PRODUCTS["olanzapine 10"][0]), **tablets
        ),
    }


def _members(city: Decade) -> pl.DataFrame:
    """The whole period's population, with each person's true status and clues."""
    setting, lives, (visits, stays, fills) = city.setting, city.lives, city.care

    def has(records: pl.DataFrame) -> Flags:
        return np.bincount(records["person"].to_numpy(), minlength=len(lives)) > 0

    treated = has(fills.filter(pl.col("day") + TREATED_DAYS <= setting.last_day + 1))
    columns = {
        "person": np.arange(len(lives)),
        "case": np.isfinite(onset_days(lives)),
        "diagnosis": has(visits.filter(code=SCHIZOPHRENIA)),
        "medication": pl.Series(treated).set(pl.Series(~lives.covered), None),
        "hospital": has(stays),
    }
    adult = LAST_YEAR - birth_years(lives, setting) >= ADULT
    return pl.DataFrame(columns).filter(population(lives, adult, 0, setting.last_day)[0])
