"""Writes a simulated city: a raw extract in the plain layout, side files, and the truth."""

import logging
from pathlib import Path

import polars as pl

from prevalens.errors import InputError
from prevalens.simulate.chance import Chance
from prevalens.simulate.claims import everyday_claims, telling_claims
from prevalens.simulate.delivery import append, deliver_by_year, deliver_stays
from prevalens.simulate.dispensings import everyday_dispensings, products_table, telling_dispensings
from prevalens.simulate.enrolment import enrolment_table
from prevalens.simulate.geography import Geography, draw_geography, write_geography
from prevalens.simulate.health import Switches, draw_health
from prevalens.simulate.people import draw_people, persons_table
from prevalens.simulate.stays import draw_stays
from prevalens.simulate.truth import draw_charts, true_persons, write_truth

BLOCK = 100_000
"""Persons whose records are in memory at once."""

log = logging.getLogger(__name__)


def write_city(
    folder: Path,
    *,
    persons: int,
    areas: int,
    seed: int,
    severity: float = 0.0,
    look_alikes: float = 0.0,
    drug_cover: float = 1.0,
    everyday_records: float = 2.0,
) -> int:
    """Writes `extract/`, `truth/`, `charts.csv`, `areas.csv` and `areas.geojson`; returns the extract's rows.

    Args:
        severity: Standard deviation, in log odds, of a trait that makes all of a case's clues likelier.
        look_alikes: Share of non-cases with bipolar disorder or dementia that leaves clues.
        drug_cover: Share with drug cover among non-cases under 65. The others have it more often.
        everyday_records: Unrelated claims and dispensings a person. They change nothing in the truth.
    """
    _check(folder, persons, areas, seed)
    switches = Switches(severity, look_alikes, drug_cover)
    geography = draw_geography(areas, Chance(seed, 0))
    extract = folder / "extract"
    extract.mkdir(parents=True, exist_ok=True)
    products = products_table()
    products.write_csv(extract / "products.csv")
    truths, rows = [], len(products)
    for start in range(0, persons, BLOCK):
        numbers = range(start, min(start + BLOCK, persons))
        truth, written = _write_block(extract, numbers, geography, switches, everyday_records, seed)
        truths.append(truth)
        rows += written
        log.info("Simulated %s of %s persons", f"{numbers.stop:,}", f"{persons:,}")
    population = pl.concat(truths, rechunk=True)
    (folder / "truth").mkdir(exist_ok=True)
    write_truth(population, folder / "truth")
    write_geography(geography, folder)
    draw_charts(population, Chance(seed, 1)).write_csv(folder / "charts.csv")
    return rows


def _check(folder: Path, persons: int, areas: int, seed: int) -> None:
    if not 1 <= areas <= persons:
        raise InputError(
            f"Cannot simulate {persons:,} persons in {areas:,} areas. "
            "Ask for at least one area, and for no fewer persons than areas."
        )
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    if any((folder / "extract").glob("*")):
        raise InputError(f"{folder / 'extract'} already holds files. Simulate into another folder.")


def _write_block(
    extract: Path, numbers: range, geography: Geography, switches: Switches, everyday: float, seed: int
) -> tuple[pl.DataFrame, int]:
    chance = Chance(seed, 2, numbers.start)
    people = draw_people(numbers, geography, chance)
    health = draw_health(people, geography, switches, chance)
    enrolment = enrolment_table(people, health, geography.names, switches.drug_cover < 1, chance)
    claims, stays = telling_claims(people, health, chance), draw_stays(people, health, chance)
    fills = telling_dispensings(people, health, chance)
    truth = true_persons(people, health, claims, stays, geography.names)

    append(persons_table(people), extract / "persons.csv")
    append(enrolment, extract / "enrolment.csv")
    rows = len(people) + len(enrolment) + deliver_stays(stays, people, extract, chance)
    visits = everyday_claims(people, 0.6 * everyday, chance)
    first_id = 10**10 + 1000 * numbers.start
    claims = _numbered(claims.drop("schizophrenia"), first_id)
    visits = _numbered(visits, first_id + len(claims))
    rows += deliver_by_year("claims", claims, visits, people, extract, chance)
    refills = everyday_dispensings(people, health, 0.4 * everyday, chance)
    rows += deliver_by_year("dispensings", fills, refills, people, extract, chance)
    return truth, rows


def _numbered(claims: pl.DataFrame, first: int) -> pl.DataFrame:
    return claims.with_columns(claim_id=first + pl.int_range(pl.len(), dtype=pl.Int64))
