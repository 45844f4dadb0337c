"""One shard of the persons: their final, linked records, their rows of persons and enrolment, and counts."""

from pathlib import Path

from pydantic import BaseModel

from prevalens.errors import InputError
from prevalens.extract.cache import open_cache
from prevalens.extract.canonical.concepts import write_concept_codes
from prevalens.extract.canonical.deliveries import count_superseded, find_superseded
from prevalens.extract.canonical.links import date_segments, link, tables_with_diagnosis_types
from prevalens.extract.canonical.lookups import open_lookups
from prevalens.extract.canonical.values import count_values
from prevalens.extract.canonical.versions import keep_final_versions
from prevalens.extract.canonical.views import open_persons
from prevalens.extract.database import connect, write_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, read_parts
from prevalens.extract.layouts.layout import load_layout
from prevalens.extract.layouts.sources import list_sources
from prevalens.extract.register import write_register
from prevalens.extract.validation.audit import Audit, audit_shard
from prevalens.extract.validation.census import count_managed_care
from prevalens.limits import Limits
from prevalens.study import Study


class ShardSummary(BaseModel):
    audits: list[Audit]
    on_persons: list[tuple[str, str, int]]
    with_diagnosis_types: list[str]
    postal_codes: list[str]

    @classmethod
    def read(cls, folder: Path) -> "ShardSummary":
        return cls.model_validate_json((folder / "shard.json").read_bytes())


def take_inventory(study: Study, ingested: dict[str, Path], out: Path) -> Inventory:
    sources = {source.key: source for source in list_sources(study)}
    if not set(ingested) <= set(sources):
        raise InputError("A file left the extract during the run. Run again.")
    pieces = [
        Piece.of(part, source.name, source.delivery, ingested[key], out)
        for key, source in sources.items()
        if key in ingested
        for part in read_parts(ingested[key])
    ]
    return Inventory(
        folder=out.resolve(),
        tables=load_layout(study.extract.layout).tables,
        pieces=pieces,
        code_system=study.extract.code_system,
        icd10_from=study.extract.icd10_from,
    )


def survey_shard(study: Study, inventory: Inventory, limits: Limits, *, is_sample: bool = False) -> None:
    """Writes into the inventory's folder."""
    with connect(limits) as connection, open_cache(limits) as cache:
        if not inventory.superseded:
            find_superseded(connection, inventory, cache)
        date_segments(connection, inventory)
        count_superseded(connection, inventory)
        keep_final_versions(connection, inventory)
        with_diagnosis_types = tables_with_diagnosis_types(connection, inventory)
        open_lookups(connection, inventory)
        write_parquet(connection, "FROM strengths", inventory.folder / "strengths.parquet")
        link(connection, inventory)
        write_concept_codes(connection, inventory)
        register = write_register(connection, inventory, study.extract, cache)
        inventory.notes += register.on_reading
        open_persons(connection, [inventory.folder])
        count_values(connection, inventory, cache)
        count_managed_care(connection, inventory)
        summary = ShardSummary(
            audits=audit_shard(connection, inventory, cache, any_person=is_sample),
            on_persons=register.on_persons,
            with_diagnosis_types=with_diagnosis_types,
            postal_codes=register.postal_codes,
        )
    inventory.write()
    (inventory.folder / "shard.json").write_text(summary.model_dump_json(), encoding="utf-8")
