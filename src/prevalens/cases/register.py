"""A shard's persons, numbered, and the days on which they could be seen."""

import hashlib
from dataclasses import dataclass, fields

import polars as pl

from prevalens.cases.spans import merge
from prevalens.extract.cache import Cache
from prevalens.extract.database import Connection, read_parquet, text_hash, write_parquet
from prevalens.extract.ingest.pieces import Inventory
from prevalens.results.schema import UNKNOWN_AREA

# Numbering the persons once lets every later join and sort work on small integers.
_NUMBER_PERSONS = f"""
    CREATE OR REPLACE TEMP TABLE numbered AS
    SELECT (row_number() OVER () - 1)::INTEGER AS person, person_id, birth_date, death_date, sex,
           {text_hash("person_id")} AS person_hash
    FROM persons
"""
_PERSONS = """
    SELECT person, person_id, coalesce(sex, 'unknown') AS sex,
           (year(birth_date) * 10000 + month(birth_date) * 100 + day(birth_date))::INTEGER AS born
    FROM numbered
"""
_ENROLLED_AND_ALIVE = """
    SELECT person, area, drug_cover,
           (greatest(start_date, birth_date) - DATE '1970-01-01')::INTEGER AS first,
           (least(end_date, death_date, DATE '9999-12-31') - DATE '1970-01-01')::INTEGER AS last
    FROM enrolment JOIN numbered USING (person_id)
    WHERE first <= last
"""


@dataclass(frozen=True)
class Register:
    """Every person of a shard, with merged spans of the days on which they were enrolled and alive."""

    persons: pl.DataFrame
    """`person` (the row's number), `person_id`, `sex`, and `born` as the number yyyymmdd."""
    enrolled: pl.DataFrame
    resident: pl.DataFrame
    """By `area`, where it is known."""
    covered: pl.DataFrame | None
    """With drug cover; None where that is every enrolled day."""


def read_register(connection: Connection) -> Register:
    """Also leaves the table `numbered`, which gives each `person_id` and `person_hash` its `person`."""
    connection.execute(_NUMBER_PERSONS)
    persons = connection.sql(_PERSONS).pl().with_columns(pl.col("sex").cast(pl.Enum(["F", "M", "unknown"])))
    spans = connection.sql(_ENROLLED_AND_ALIVE).pl()
    areas = pl.Enum(sorted({UNKNOWN_AREA, *spans["area"].drop_nulls().unique()}))
    spans = spans.with_columns(pl.col("area").cast(areas))
    return Register(
        persons=persons.sort("person"),
        enrolled=merge(spans, "person"),
        resident=merge(spans.drop_nulls("area"), "person", "area"),
        covered=None if spans["drug_cover"].all() else merge(spans.filter("drug_cover"), "person"),
    )


def cached_register(connection: Connection, inventory: Inventory, cache: Cache) -> Register:
    """As `read_register`, but `numbered` may have only `person` and `person_hash`."""
    key = str(inventory.shard)
    for name in ("persons", "enrolment"):
        with (inventory.folder / f"{name}.parquet").open("rb") as file:
            key += hashlib.file_digest(file, "sha256").hexdigest()
    numbers = cache.path(key, "parquet")
    paths = {field.name: cache.path(key + field.name, "parquet") for field in fields(Register)}
    if cache.holds(numbers, *paths.values()):
        connection.execute(f"CREATE TEMP TABLE numbered AS FROM {read_parquet([numbers])}")
        persons, enrolled, resident, covered = (
            pl.read_parquet(path, glob=False).rechunk() for path in paths.values()
        )
        return Register(persons, enrolled, resident, covered if covered.width else None)
    register = read_register(connection)
    write_parquet(connection, "SELECT person, person_hash FROM numbered", numbers)
    for name, table in vars(register).items():
        (pl.DataFrame() if table is None else table).write_parquet(
            paths[name], compression="uncompressed", statistics=False
        )
    return register
