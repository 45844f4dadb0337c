"""Adds up what the shards found, and checks the extract as a whole. It reads counts, not records."""

import json
import logging
from collections import Counter
from datetime import date
from pathlib import Path

from prevalens.errors import InputError
from prevalens.extract.canonical.availability import find_available
from prevalens.extract.canonical.enrolment import refuse_mismatched_postal_codes
from prevalens.extract.canonical.links import read_as_diagnosis_types
from prevalens.extract.canonical.products import write_products
from prevalens.extract.canonical.values import open_value_counts
from prevalens.extract.canonical.views import SurveySummary, open_persons
from prevalens.extract.database import Connection, connect, read_parquet
from prevalens.extract.ingest.pieces import Inventory, Piece, RowProblem, relative
from prevalens.extract.survey_shard import ShardSummary, survey_shard, take_inventory
from prevalens.extract.validation import quality
from prevalens.extract.validation.audit import Audit
from prevalens.extract.validation.census import take_census
from prevalens.extract.validation.identifiers import check_areas, refuse_mismatched_identifiers
from prevalens.extract.validation.volume import covered_span, monthly_volume
from prevalens.limits import Limits
from prevalens.results.store import Results, write_results
from prevalens.study import Study

log = logging.getLogger(__name__)


def survey_extract(
    study: Study,
    ingested: dict[str, Path],
    out: Path,
    limits: Limits,
    shards: list[Path] | None = None,
    *,
    is_sample: bool = False,
) -> None:
    """`ingested` gives each source's folder by its key. A sample's files need not share persons.

    Without the folders of `shards`, it first surveys everyone as one.
    """
    if not shards:
        survey_shard(study, take_inventory(study, ingested, out), limits, is_sample=is_sample)
        shards = [out]
    inventory, found = take_inventory(study, ingested, out), [ShardSummary.read(folder) for folder in shards]
    audits = _add_up(inventory, [Inventory.read(folder) for folder in shards], found)
    with connect(limits) as connection:
        open_persons(connection, shards)
        open_value_counts(connection, shards)
        quality.write_bad_rows(connection, inventory, shards)
        quality.refuse_too_many_bad(inventory, study.extract)
        persons = _count_persons(connection, inventory)
        if path := study.extract.postal_codes:
            codes = {code for shard in found for code in shard.postal_codes}
            refuse_mismatched_postal_codes(codes, path, study.extract.encoding)
        connection.execute(
            f"CREATE TEMP VIEW strengths AS FROM {read_parquet([shards[0] / 'strengths.parquet'])}"
        )
        matching = write_products(connection, inventory, study.drugs.products, study.extract)
        refuse_mismatched_identifiers(connection, audits)
        areas = check_areas(connection, shards)
        available = find_available(connection, inventory, shards)
        unmatched = sum(
            (Counter({piece.table: audit.unmatched_rows}) for piece, audit in audits), Counter[str]()
        )
        census = take_census(connection, inventory, unmatched, shards)
    counts = [count for piece, audit in audits for count in quality.account_of(piece, audit)]
    counts += [quality.note(each.origin, each.table, reason, rows) for each, reason, rows in matching]
    counts += quality.added_up([*(note for shard in found for note in shard.on_persons), *inventory.notes])
    days = _days_by_table(audits)
    span = covered_span(sum(days.values(), Counter()))
    volume = monthly_volume(days, span)
    tables = {"quality": quality.quality_table([*counts, *quality.notes_on_volume(volume)]), "volume": volume}
    write_results(Results(tables), out / "results")
    first, last = span or (None, None)
    SurveySummary(
        inventory=inventory,
        shards=[relative(folder, out) for folder in shards],
        available=available,
        census=census,
        first_date=first,
        last_date=last,
    ).write(out)
    years = span[1].year - span[0].year + 1 if span else 0
    (out / "size.json").write_text(json.dumps({"persons": persons, "areas": areas, "years": years}))
    log.info("Records run from %s to %s", first, last)


def first_record_date(survey: Path) -> date:
    """Stray dates apart."""
    return _required(SurveySummary.read(survey).first_date)


def last_record_date(survey: Path) -> date:
    """Stray dates apart."""
    return _required(SurveySummary.read(survey).last_date)


def _required(day: date | None) -> date:
    if day is None:
        raise InputError("The extract holds no claim, stay or dispensing of anyone in its persons table.")
    return day


def _add_up(
    inventory: Inventory, shards: list[Inventory], found: list[ShardSummary]
) -> list[tuple[Piece, Audit]]:
    """Brings the inventory up to date. Returns the audits by table, then by delivery."""
    audits = [(piece, Audit()) for piece in inventory.pieces]
    for number, (piece, audit) in enumerate(audits):
        _add_up_piece(piece, [shard.pieces[number] for shard in shards])
        for shard in found:
            audit.add(shard.audits[number])
    for name in list(inventory.tables):
        if any(name in shard.with_diagnosis_types for shard in found):
            read_as_diagnosis_types(inventory, name)
    inventory.notes += [note for shard in shards for note in shard.notes]
    tables = list(inventory.tables)
    return sorted(audits, key=lambda each: (tables.index(each[0].table), each[0].delivery))


def _add_up_piece(piece: Piece, shards: list[Piece]) -> None:
    """Each shard began with the whole piece's problems, and changed the counts by its own rows."""
    before = {problem.reason: problem for problem in piece.problems}
    changes: Counter[str] = Counter()
    for shard in shards:
        changes.update({problem.reason: problem.rows for problem in shard.problems})
        changes.subtract({problem.reason: problem.rows for problem in piece.problems})
    piece.problems += [RowProblem(reason=reason, rows=0) for reason in sorted(changes.keys() - before)]
    for problem in piece.problems:
        problem.rows += changes[problem.reason]
    piece.problems = [problem for problem in piece.problems if problem.rows]
    piece.superseded = sum(shard.superseded for shard in shards)
    if shards[0].is_linked:
        piece.filled = {name: sum(shard.filled[name] for shard in shards) for name in shards[0].filled}


def _count_persons(connection: Connection, inventory: Inventory) -> int:
    if not (persons := connection.execute("SELECT count(*) FROM persons").fetchall()[0][0]):
        raise InputError(f"{inventory.of_kind('persons')[0].origin} has no person that could be read.")
    return int(persons)


def _days_by_table(audits: list[tuple[Piece, Audit]]) -> dict[str, Counter[date]]:
    days: dict[str, Counter[date]] = {}
    for piece, audit in audits:
        days.setdefault(piece.table, Counter()).update(audit.days)
    return days
