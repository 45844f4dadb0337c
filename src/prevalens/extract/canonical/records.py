"""The SQL of the canonical visits, diagnoses, procedures and dispensings."""

from collections.abc import Iterator

from prevalens.extract.canonical import vocabulary
from prevalens.extract.database import identifier, literal
from prevalens.extract.ingest.pieces import Inventory, Piece, stacked
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DETAILS, DIAGNOSES, ENCOUNTERS

VISITS = {
    "person_id": "VARCHAR",
    "person_hash": "UBIGINT",
    "date": "DATE",
    "end_date": "DATE",
    "source": "VARCHAR",
    "setting": "VARCHAR",
    "specialty": "VARCHAR",
    "record": "UBIGINT",
}
DIAGNOSIS = VISITS | {"code": "VARCHAR", "system": "VARCHAR", "position": "INTEGER"}
DISPENSINGS = {
    "person_id": "VARCHAR",
    "person_hash": "UBIGINT",
    "date": "DATE",
    "product": "VARCHAR",
    "drug": "VARCHAR",
    "quantity": "DOUBLE",
    "days_supply": "DOUBLE",
    "strength": "VARCHAR",
    "dose_mg": "DOUBLE",
    "doses_per_day": "DOUBLE",
    "route": "VARCHAR",
    "claim_id": "UBIGINT",
    "prescribed": "BOOLEAN",
}


_SHARED = {*VISITS, "claim_id", "code_system", "quantity"} - {"source", "record"}
# The dose of a hospital order may be a range, 0.5-2, and may group its thousands, 25,000.
_FIRST_NUMBER = r"regexp_extract(replace(dose, ',', ''), '^\s*([\d.]+)', 1)"
_DAYS = """CASE WHEN days_supply IS NULL OR (days_supply = 0 AND end_date > date)
    THEN end_date - date + 1 ELSE days_supply END"""


def visits(inventory: Inventory, among: list[Piece] | None = None) -> str:
    groups = inventory.groups(*ENCOUNTERS, among=among)
    selects = (f"SELECT {visit(inventory, each[0])} FROM {inventory.good_rows(*each)}" for each in groups)
    return stacked(selects, VISITS)


def diagnoses(inventory: Inventory, among: list[Piece] | None = None) -> str:
    selects = (
        f"""
        SELECT {visit(inventory, piece)}, {vocabulary.code("written", is_diagnosis=True)} AS code,
            {_system(inventory, piece)} AS system, position
        FROM ({rows}) WHERE code <> ''"""
        for piece, rows in _one_row_a_code(inventory, DIAGNOSES, among)
    )
    return stacked(selects, DIAGNOSIS)


def diagnosis_concepts(inventory: Inventory, among: list[Piece] | None = None) -> str:
    """The standard concept of each OMOP diagnosis. One that also has an ICD code is in `diagnoses` too."""
    selects = (
        f"""
        SELECT {visit(inventory, group[0])}, concept_id AS code,
            {_position(inventory, group[0], "diagnosis_1")} AS position,
            CASE WHEN has_icd THEN 'omop_and_icd' ELSE 'omop' END AS system
        FROM {inventory.good_rows(*group)}
        WHERE concept_id IS NOT NULL AND NOT ({is_uncertain(inventory, group[0], "diagnosis_1")})"""
        for group in inventory.groups("diagnoses", among=among)
    )
    return stacked(selects, DIAGNOSIS)


def procedures(inventory: Inventory, among: list[Piece] | None = None) -> str:
    selects = (
        f"""
        SELECT {visit(inventory, piece)}, {vocabulary.code("written", is_diagnosis=False)} AS code, quantity
        FROM ({rows}) WHERE code <> ''"""
        for piece, rows in _one_row_a_code(inventory, {"procedure"}, among)
    )
    return stacked(selects, VISITS | {"code": "VARCHAR", "quantity": "DOUBLE"})


def dispensings(inventory: Inventory, among: list[Piece] | None = None) -> str:
    drug, strength, route = map(vocabulary.text, ("drug", "strength", "route"))
    selects = (
        f"""
        SELECT person_id, person_hash, date, product, claim_id, doses_per_day, prescribed,
            quantity * {_times_filled(group)} AS quantity,
            {_DAYS} * {_times_filled(group)} AS days_supply,
            {drug} || coalesce(' ' || {strength}, '') AS drug, {strength} AS strength, {route} AS route,
            CASE WHEN lower(trim(dose_unit)) = 'mg' THEN TRY_CAST({_FIRST_NUMBER} AS DOUBLE) END AS dose_mg
        FROM {inventory.good_rows(*group)}"""
        for group in inventory.groups("dispensings", among=among)
    )
    return stacked(selects, DISPENSINGS)


def _times_filled(group: list[Piece]) -> str:
    """A written prescription's refills count as far as its end date reaches, and for a year at most."""
    if not any(piece.holds("refills") for piece in group):
        return "1"
    return """CASE WHEN prescribed AND refills > 0 AND days_supply > 0 AND end_date > date
        THEN greatest(
            1, least(1 + refills, round((end_date - date + 1) / days_supply), floor(365 / days_supply)))
        ELSE 1 END"""


def visit(inventory: Inventory, piece: Piece) -> str:
    """What all the codes of one row share."""
    kind = inventory.tables[piece.table].kind
    source = "source" if kind in DETAILS else literal(kind)
    setting, specialty = (
        vocabulary.label(name, inventory.meanings(piece, name), usual)
        for name, usual in vocabulary.USUAL.items()
    )
    return f"""
        person_id, person_hash, date, CASE WHEN end_date >= date THEN end_date END AS end_date,
        {source} AS source,
        CASE WHEN {source} = 'stays' THEN 'inpatient' ELSE {setting} END AS setting, {specialty} AS specialty,
        CASE WHEN claim_id IS NULL THEN {content_hash(_record_key(inventory, piece))}
            ELSE hash(person_hash, {source}, claim_id) END AS record"""


def _record_key(inventory: Inventory, piece: Piece) -> list[str]:
    """What makes two rows different records, where there is no claim id. A long table has a row a code."""
    is_long = inventory.tables[piece.table].kind != "claims" or _states_positions(inventory, piece)
    codes = [] if is_long else ["diagnosis_1", "diagnosis_2", "procedure_1"]
    shared = ["person_id", "date", "end_date", "source", "setting", "specialty", "provider_id"]
    return [name for name in (*shared, *codes) if name in inventory.columns(piece.table)]


def content_hash(columns: list[str]) -> str:
    """The same for a row that is delivered twice, even if it is saved differently."""
    return f"hash({', '.join(map(_comparable, columns)) or 'NULL'})"


def _comparable(column: str) -> str:
    if field_of(column) in (*DIAGNOSES, "procedure"):
        return vocabulary.code(column, is_diagnosis=False)
    if column == "person_id":
        return "person_hash"
    if column in ("setting", "specialty", "code_system", "position", "sex", "area", "drug"):
        return f"lower(trim({column}))"
    return identifier(column)


def declared_system(inventory: Inventory, piece: Piece) -> str:
    return vocabulary.declared_system(inventory.meanings(piece, "code_system"), inventory.code_system)


def _system(inventory: Inventory, piece: Piece) -> str:
    icd10_from = inventory.tables[piece.table].icd10_from or inventory.icd10_from
    return vocabulary.system("written", declared_system(inventory, piece), icd10_from)


def _position(inventory: Inventory, piece: Piece, column: str) -> str:
    meanings, number = inventory.meanings(piece, "position"), _number(column)
    if f"position_{number}" in piece.columns:
        return f"coalesce({vocabulary.position(meanings, f'position_{number}')}, {number})"
    if number == "1" and (
        inventory.tables[piece.table].kind in DETAILS or _states_positions(inventory, piece)
    ):
        return vocabulary.position(meanings)
    return number


def is_uncertain(inventory: Inventory, piece: Piece, column: str) -> str:
    """Whether this diagnosis is marked as ruled out or only possible."""
    held = inventory.columns(piece.table)
    marks = [name for name in ("certainty", f"certainty_{_number(column)}") if name in held]
    meanings = inventory.meanings(piece, "certainty")
    return " OR ".join(vocabulary.is_uncertain(meanings, name) for name in marks) or "false"


def _states_positions(inventory: Inventory, piece: Piece) -> bool:
    return "position" in piece.columns and "position" in inventory.columns(piece.table)


def _one_row_a_code(
    inventory: Inventory, fields: set[str], among: list[Piece] | None
) -> Iterator[tuple[Piece, str]]:
    """One scan a column, and not UNPIVOT, so that a filter on the code reaches the Parquet dictionary."""
    for group in inventory.groups(*ENCOUNTERS, *DETAILS, among=among):
        rows = inventory.good_rows(*group)
        shared = {*_SHARED, *_record_key(inventory, group[0]), *({"source"} & set(group[0].columns))}
        scans = [
            f"SELECT {', '.join(sorted(shared))}, {name} AS written{_of_diagnosis(inventory, group[0], name)}"
            for name in group[0].columns
            if field_of(name) in fields and any(piece.filled[name] for piece in group)
        ]
        if scans:
            yield group[0], f"WITH rows AS NOT MATERIALIZED {rows} {' UNION ALL '.join(scans)}"


def _of_diagnosis(inventory: Inventory, piece: Piece, column: str) -> str:
    """The rest of the scan of one column."""
    if field_of(column) not in DIAGNOSES:
        return " FROM rows"
    position, uncertain = _position(inventory, piece, column), is_uncertain(inventory, piece, column)
    return f", {position} AS position FROM rows WHERE NOT ({uncertain})"


def _number(column: str) -> str:
    return "0" if column == "admitting_diagnosis" else column.rpartition("_")[2]
