"""The canonical persons, one row each, and where they lived."""

from collections.abc import Iterator

import polars as pl

from prevalens.extract.canonical import vocabulary
from prevalens.extract.database import Connection, identifier, write_parquet
from prevalens.extract.hashes import repeated_in
from prevalens.extract.ingest.pieces import Inventory, Piece, alike, stacked
from prevalens.extract.layouts.binding import COVARIATE, field_of

_WHO = {"person_id": "VARCHAR"}
_PLACE = {"area": "VARCHAR", "postal_code": "VARCHAR"}
_TRAITS = ("birth_date", "sex", "death_date", "race", "ethnicity")

# An unknown month of birth is July, and an unknown day the first.
_BIRTH_DATE = """coalesce(
    birth_date,
    try(make_date(birth_year, birth_month, birth_day)),
    make_date(coalesce(birth_year, age_year - age), coalesce(birth_month, 7), 1))"""


def covariates(inventory: Inventory) -> tuple[str, ...]:
    stored = {name for piece in inventory.of_kind("persons") for name in inventory.columns(piece.table)}
    names = {name.removeprefix(COVARIATE) for name in stored if name.startswith(COVARIATE)}
    return tuple(sorted(names - {*_WHO, *_TRAITS}))


def write_persons(connection: Connection, inventory: Inventory) -> None:
    """Also leaves the table `persons`. Where a person's rows disagree, the latest delivery's value holds."""
    groups = alike(inventory.of_kind("persons"))
    others = [COVARIATE + name for name in covariates(inventory)]
    rows = stacked((_persons(inventory, group, others) for group in groups), _WHO)
    is_revised = len({group[0].delivery for group in groups}) > 1
    names = [identifier(name) for name in (*_TRAITS, *_PLACE, "location_id", *others)]
    merged = f"SELECT person_id, {', '.join(names)}, false AS is_disputed FROM ({rows})"
    # Merging is slow, and most persons have one row.
    if _list_repeated(connection, inventory, groups):
        latest = "arg_max({0}, (delivery, {0})) AS {0}" if is_revised else "max({0}) AS {0}"
        merged += f""" ANTI JOIN repeated USING (person_hash)
            UNION ALL
            SELECT person_id, {", ".join(map(latest.format, names))},
                min(birth_date) < max(birth_date) OR min(sex = 'F') < max(sex = 'F') AS is_disputed
            FROM ({rows}) SEMI JOIN repeated USING (person_hash) GROUP BY person_id"""
    deaths = stacked(
        (
            f"SELECT person_id, death_date FROM {inventory.good_rows(each)}"
            for each in inventory.of_kind("deaths")
        ),
        {"person_id": "VARCHAR", "death_date": "DATE"},
    )
    connection.execute(
        f"""
        CREATE TEMP TABLE persons AS
        WITH merged AS ({merged}),
        deaths AS (SELECT person_id, max(death_date) AS death_date FROM ({deaths}) GROUP BY person_id)
        SELECT merged.* REPLACE (
            coalesce(merged.death_date, deaths.death_date) AS death_date,
            coalesce(merged.area, locations.area) AS area,
            coalesce(merged.postal_code, locations.postal_code) AS postal_code)
        FROM merged LEFT JOIN deaths USING (person_id) LEFT JOIN locations USING (location_id)"""
    )
    named = (f"{identifier(name)} AS {identifier(name.removeprefix(COVARIATE))}" for name in others)
    _settle_centuries(connection, inventory)
    # A death before the birth is a placeholder, such as SAS's day 0 in 1960.
    died = "CASE WHEN death_date < birth_date THEN NULL ELSE death_date END AS death_date"
    query = f"SELECT * REPLACE ({died}) FROM (SELECT {', '.join([*_WHO, *_TRAITS, *named])} FROM persons)"
    write_parquet(connection, query, inventory.folder / "persons.parquet")


def _list_repeated(connection: Connection, inventory: Inventory, groups: list[list[Piece]]) -> int:
    """Makes the view `repeated`, of the persons with several rows, and returns their number."""
    query = " UNION ALL ".join(f"SELECT person_hash FROM {inventory.good_rows(*group)}" for group in groups)
    repeated = repeated_in(connection.sql(query).pl()["person_hash"].to_numpy(writable=True))
    connection.register("repeated", pl.DataFrame({"person_hash": repeated}))
    return len(repeated)


def _persons(inventory: Inventory, group: list[Piece], others: list[str]) -> str:
    piece = group[0]
    labels = {name: vocabulary.name(name, inventory.meanings(piece, name)) for name in ("race", "ethnicity")}
    labels["sex"] = vocabulary.sex(inventory.meanings(piece, "sex"))
    labels["area"] = vocabulary.area(inventory.meanings(piece, "area"))
    held = [identifier(name) for name in others if name in inventory.columns(piece.table)]
    named = [*labels, *(f"{vocabulary.text(name)} AS {name}" for name in held)]
    return f"""
        SELECT person_id, person_hash, {piece.delivery} AS delivery, {_BIRTH_DATE} AS birth_date,
            death_date, location_id, postal_code, {", ".join(named)}
        FROM {vocabulary.relabelled(inventory.good_rows(*group), labels)}"""


def write_homes(connection: Connection, inventory: Inventory) -> None:
    """Makes the table `homes`: where each person lived, if the persons table says so year by year."""
    selects = (select for group in alike(inventory.of_kind("persons")) for select in _homes(inventory, group))
    rows = stacked(selects, {"person_id": "VARCHAR", "year": "INTEGER", "delivery": "INTEGER"} | _PLACE)
    places = ", ".join(f"arg_max({name}, (delivery, {name})) AS {name}" for name in _PLACE)
    # The first place holds for the years before it too, and each lasts until the next.
    connection.execute(
        f"""
        CREATE TEMP TABLE homes AS
        SELECT person_id, area, postal_code,
            CASE WHEN lag(year) OVER years IS NOT NULL THEN make_date(year, 1, 1) END AS start_date,
            make_date(lead(year) OVER years, 1, 1) - 1 AS end_date
        FROM (
            SELECT person_id, year, {places} FROM ({rows})
            WHERE year IS NOT NULL AND coalesce(area, postal_code) IS NOT NULL GROUP BY person_id, year)
        WINDOW years AS (PARTITION BY person_id ORDER BY year)"""
    )


def _homes(inventory: Inventory, group: list[Piece]) -> Iterator[str]:
    piece = group[0]
    numbered = {name.rpartition("_")[2] for name in piece.columns if name != field_of(name) in _PLACE}
    years = {year: f"_{year}" for year in sorted(numbered)} | (
        {"year": ""} if "year" in piece.columns else {}
    )
    for year, suffix in years.items():
        area, postal_code = (name + suffix if name + suffix in piece.columns else "NULL" for name in _PLACE)
        yield f"""
            SELECT person_id, {year} AS year, {piece.delivery} AS delivery, {postal_code} AS postal_code,
                {vocabulary.area(inventory.meanings(piece, "area"), area)} AS area
            FROM {inventory.good_rows(*group)}"""


A_CENTURY_EARLIER = "persons whose two-digit year of birth is a century earlier, as their cover is older"


def _settle_centuries(connection: Connection, inventory: Inventory) -> None:
    """Whoever was enrolled years before a birth in 18 was born in 1918."""
    short = [piece for piece in inventory.of_kind("persons") if "birth_date" in piece.short_years]
    groups = [group for group in alike(inventory.of_kind("enrolment")) if "start_date" in group[0].columns]
    if not short or not groups:
        return
    starts = " UNION ALL ".join(
        f"SELECT person_id, start_date FROM {inventory.good_rows(*each)}" for each in groups
    )
    query = f"""
        UPDATE persons SET birth_date = (birth_date - INTERVAL 100 YEARS)::DATE
        FROM (
            SELECT person_id, min(start_date) AS first FROM ({starts})
            WHERE year(start_date) > 1900 GROUP BY person_id) AS cover
        WHERE cover.person_id = persons.person_id AND first < birth_date - INTERVAL 2 YEARS"""
    inventory.note(short[0].table, A_CENTURY_EARLIER, connection.execute(query).fetchall()[0][0])
