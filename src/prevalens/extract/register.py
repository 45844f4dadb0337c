"""A shard's persons and enrolment. A refresh that brings only records takes them from the cache."""

import json
import shutil

from pydantic import BaseModel

from prevalens.extract.cache import Cache
from prevalens.extract.canonical.enrolment import write_enrolment
from prevalens.extract.canonical.lookups import read_postal_codes
from prevalens.extract.canonical.persons import write_homes, write_persons
from prevalens.extract.database import Connection
from prevalens.extract.ingest.pieces import Inventory
from prevalens.extract.layouts.layout import RECORDS
from prevalens.extract.validation.identifiers import AREAS, count_areas
from prevalens.extract.validation.quality import notes_on_persons
from prevalens.study.sources import Extract

_FILES = ("persons.parquet", "enrolment.parquet", AREAS)


class RegisterSummary(BaseModel):
    on_persons: list[tuple[str, str, int]]
    on_reading: list[tuple[str, str, int]]
    """As the notes of an inventory."""
    postal_codes: list[str]


def write_register(
    connection: Connection, inventory: Inventory, extract: Extract, cache: Cache
) -> RegisterSummary:
    """Into the inventory's folder. Needs the lookup tables."""
    # Without the records in sight, nothing here can come to depend on them unseen by the key.
    pieces = [piece for piece in inventory.pieces if inventory.tables[piece.table].kind not in RECORDS]
    register = inventory.model_copy(update={"pieces": pieces, "notes": []})
    key = _key(register, extract)
    summary = cache.path(key, "json")
    kept = {inventory.folder / name: cache.path(key + name, "parquet") for name in _FILES}
    if cache.holds(summary, *kept.values()):
        for file, copy in kept.items():
            shutil.copyfile(copy, file)
        return RegisterSummary.model_validate_json(summary.read_bytes())
    found = _write(connection, register, extract)
    for file, copy in kept.items():
        shutil.copyfile(file, copy)
    summary.write_text(found.model_dump_json(), encoding="utf-8")
    return found


def _key(register: Inventory, extract: Extract) -> str:
    """The pieces' tokens stand for their files, wherever they are."""
    rows = register.model_dump_json(
        exclude={"superseded": True, "pieces": {"__all__": {"ingested", "paths"}}}
    )
    areas = extract.postal_codes and read_postal_codes(extract.postal_codes, extract.encoding)
    return json.dumps([rows, extract.model_dump_json(exclude={"path"}), areas])


def _write(connection: Connection, register: Inventory, extract: Extract) -> RegisterSummary:
    write_persons(connection, register)
    write_homes(connection, register)
    postal_codes = write_enrolment(connection, register, extract)
    count_areas(connection, register.folder)
    on_persons = list(notes_on_persons(connection, register))
    connection.execute("DROP TABLE persons; DROP TABLE homes; DROP TABLE spans")
    return RegisterSummary(on_persons=on_persons, on_reading=register.notes, postal_codes=postal_codes)
