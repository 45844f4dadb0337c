"""Turns records into the files of a delivery, with the faults that real ones have."""

from pathlib import Path

import numpy as np
import polars as pl

from prevalens.simulate.chance import BASELINE, LOOK_BACK, Chance, as_date
from prevalens.simulate.people import People

DUPLICATED = 0.003
STRANGERS = 0.0003
MISDATED = 0.00002


def append(table: pl.DataFrame, path: Path) -> None:
    is_new = not path.exists()
    with path.open("ab") as file:
        table.write_csv(file, include_header=is_new)


def deliver_by_year(
    name: str, telling: pl.DataFrame, everyday: pl.DataFrame, people: People, folder: Path, chance: Chance
) -> int:
    """Appends to one file a year, in order of date, and returns the number of rows."""
    records = pl.concat([telling, everyday])
    repeated = records[_some(records, DUPLICATED, chance)]
    # Persons who are in no other file: the last identifier is one that nobody has.
    strangers = records[_some(records, STRANGERS, chance)].with_columns(person=pl.lit(len(people), pl.Int64))
    identifiers = pl.concat([people.person_id, pl.Series(["X000000000"])])
    records = pl.concat([records, repeated, strangers], rechunk=True)
    day = records["day"].to_numpy().astype(np.int16)
    order = np.argsort(day, kind="stable")
    years = np.split(order, np.searchsorted(day[order], [LOOK_BACK, BASELINE]))
    for year, rows in enumerate(years, start=2004):
        append(_as_written(records[rows], identifiers), folder / f"{name}_{year}.csv")
    misdated = _as_written(everyday[_some(everyday, MISDATED, chance)], identifiers)
    append(misdated.with_columns(date=pl.lit("2005-02-30")), folder / f"{name}_2005.csv")
    return len(records) + len(misdated)


def deliver_stays(stays: pl.DataFrame, people: People, folder: Path, chance: Chance) -> int:
    stays = pl.concat([stays, stays[_some(stays, DUPLICATED, chance)]]).sort("day", maintain_order=True)
    table = stays.select(
        pl.lit(people.person_id).gather("person").alias("person_id"),
        as_date("day").alias("admit_date"),
        as_date("discharge").alias("discharge_date"),
        pl.exclude("person", "day", "discharge", "schizophrenia"),
    )
    append(table, folder / "stays.csv")
    return len(table)


def _some(records: pl.DataFrame, share: float, chance: Chance) -> pl.Series:
    size = chance.generator.binomial(len(records), share)
    return pl.Series(chance.between(0, len(records) - 1, size))


def _as_written(records: pl.DataFrame, identifiers: pl.Series) -> pl.DataFrame:
    return records.select(
        pl.lit(identifiers).gather("person").alias("person_id"),
        as_date("day").alias("date"),
        pl.exclude("person", "day"),
    )
