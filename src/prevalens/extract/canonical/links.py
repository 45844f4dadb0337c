"""Completes rows from other files."""

import secrets

from prevalens.extract.canonical import records, vocabulary
from prevalens.extract.canonical.lookups import CONCEPT
from prevalens.extract.database import Connection, filled_cells, literal, read_parquet, write_parquet
from prevalens.extract.ingest.columns import UNDATED
from prevalens.extract.ingest.pieces import Inventory, Piece, RowProblem, alike, stacked
from prevalens.extract.layouts.binding import field_of
from prevalens.extract.layouts.layout import DETAILS, ENCOUNTERS, REPEATED

REDATED = "redated.parquet"
ORPHANED = "no date, and no claim or stay of that id"
WITHDRAWN = "its claim or stay was denied or cancelled"

# The concept's own code is the surer one. A source value from another vocabulary only looks like ICD.
_DIAGNOSIS = """
    CASE WHEN regexp_matches(vocabulary, '^(ICD|CIM)(9|10)') THEN concepts.code
        WHEN concepts.code = trim({written}) THEN NULL ELSE {written} END AS diagnosis_1,
    CASE WHEN vocabulary NOT IN ('SNOMED', 'None') THEN vocabulary ELSE code_system END AS code_system,
    coalesce(standard_concept_id, concept_id) AS concept_id, position, certainty, NULL::DOUBLE AS quantity"""
_PROCEDURE = """
    CASE WHEN vocabulary NOT IN ('SNOMED', 'None') THEN concepts.code ELSE {written} END AS procedure_1,
    NULL::VARCHAR AS code_system, NULL::VARCHAR AS position, quantity"""


def date_segments(connection: Connection, inventory: Inventory) -> None:
    """A later segment of a claim often has no date of its own. `REDATED` lists those given one."""
    connection.execute("CREATE TEMP TABLE redated (piece INTEGER, row BIGINT)")
    for number, piece in enumerate(inventory.pieces):
        undated = next((problem for problem in piece.problems if problem.reason == UNDATED), None)
        if undated and piece.filled.get("claim_id") and inventory.tables[piece.table].kind in ENCOUNTERS:
            undated.rows -= _date_segments_of(connection, inventory, piece, number)
            piece.problems = [problem for problem in piece.problems if problem.rows]
    write_parquet(connection, "FROM redated", inventory.folder / REDATED)


def _date_segments_of(connection: Connection, inventory: Inventory, piece: Piece, number: int) -> int:
    groups = alike(other for other in inventory.of_table(piece.table) if other.delivery == piece.delivery)
    siblings = " UNION ALL ".join(
        f"SELECT person_id, claim_id, date FROM {inventory.good_rows(*each)}" for each in groups
    )
    connection.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE segments AS
        WITH undated AS (
            SELECT *, file_row_number AS row FROM {read_parquet([inventory.folder / piece.ingested])}
            WHERE problem = {literal(UNDATED)} AND {inventory.in_shard(piece)}
        ), dates AS (
            SELECT person_id, claim_id, min(date) AS first_date
            FROM ({siblings}) SEMI JOIN undated USING (claim_id) GROUP BY ALL
        )
        SELECT undated.* REPLACE (first_date AS date, NULL::VARCHAR AS problem)
        FROM undated JOIN dates USING (person_id, claim_id);
        INSERT INTO redated SELECT {number}, row FROM segments"""
    )
    (dated,) = connection.sql("SELECT sum(hash(row, date)) FROM segments").fetchall()
    piece.token += f" segments {dated}"
    piece.paths.append(f"segments-{number}.parquet")
    return write_parquet(
        connection, "SELECT * EXCLUDE (row) FROM segments", inventory.folder / piece.paths[-1]
    )


def link(connection: Connection, inventory: Inventory) -> None:
    """Rewrites the pieces that need it, once, so that no later query has to join. All shards choose alike."""
    if any(piece.holds("specialty") for piece in inventory.of_kind("providers")):
        for piece in inventory.of_kind(*ENCOUNTERS):
            if piece.filled.get("provider_id"):
                _link(connection, inventory, piece, _with_specialty(inventory, piece))
    if details := inventory.of_kind(*DETAILS):
        connection.execute(f"CREATE TEMP TABLE encounters AS {_encounters(inventory)}")
        for piece in details:
            rows = _within_stays(connection, inventory, piece)
            _link(connection, inventory, piece, _with_encounter(inventory, piece, rows))
    if inventory.of_kind("concepts"):
        for piece in inventory.of_kind("dispensings"):
            if piece.filled.get("concept_id") or piece.filled.get("standard_concept_id"):
                _link(connection, inventory, piece, _with_drug_concept(inventory, piece))


def _link(connection: Connection, inventory: Inventory, piece: Piece, query: str) -> None:
    rewrite(connection, inventory, piece, query, "linked")
    piece.filled, piece.is_linked = filled_cells(connection, inventory.folder / piece.paths[0]), True


def rewrite(connection: Connection, inventory: Inventory, piece: Piece, query: str, step: str) -> None:
    """The query gives the piece's good rows, and a `problem` for those that it sets aside."""
    path = inventory.folder / f"{step}-{inventory.pieces.index(piece)}.parquet"
    write_parquet(connection, query, path)
    piece.paths, piece.token, piece.stores_superseded = [path.name], secrets.token_hex(), False
    piece.filled["problem"] = filled_cells(connection, path)["problem"]
    counts = f"""
        SELECT problem, count(*) FROM {inventory.scan(piece)} WHERE problem IS NOT NULL
        GROUP BY 1 ORDER BY 1"""
    piece.problems += [
        RowProblem(reason=why, rows=rows) for why, rows in connection.execute(counts).fetchall()
    ]


def _with_specialty(inventory: Inventory, piece: Piece) -> str:
    return f"""
        SELECT piece.* REPLACE (coalesce(piece.specialty, providers.specialty) AS specialty)
        FROM {inventory.good_rows(piece)} AS piece LEFT JOIN providers USING (provider_id)"""


def _encounters(inventory: Inventory) -> str:
    """OMOP has many kinds of inpatient visit: those that the layout lists, and their descendants."""
    selects = (
        f"SELECT {records.visit(inventory, group[0])}, claim_id FROM {inventory.good_rows(*group)}"
        for group in alike(inventory.of_kind(*ENCOUNTERS))
    )
    stays = (table for table in inventory.tables.values() if table.kind == "stays")
    kinds = ", ".join(literal(kind) for table in stays for kinds in table.keep.values() for kind in kinds)
    inpatient = f"SELECT concept_id FROM concept_ancestors WHERE ancestor_id IN ({kinds or 'NULL'})"
    return f"""
        SELECT person_id, claim_id, min(date) AS date, max(end_date) AS end_date,
            max(CASE WHEN setting IN ({inpatient}) THEN 'stays' ELSE source END) AS source,
            max(setting) AS setting, max(specialty) AS specialty
        FROM ({stacked(selects, records.VISITS | {"claim_id": "UBIGINT"})})
        WHERE claim_id IS NOT NULL GROUP BY ALL"""


def _with_encounter(inventory: Inventory, piece: Piece, rows: str) -> str:
    """A code of a stay is dated by the admission; any other keeps its own date if it has one."""
    is_diagnosis = inventory.tables[piece.table].kind == "diagnoses"
    first, *others = [name for name in piece.columns if field_of(name) in REPEATED] or ["NULL::VARCHAR"]
    codes = ", ".join([(_DIAGNOSIS if is_diagnosis else _PROCEDURE).format(written=first), *others])
    declared = records.declared_system(inventory, piece)
    has_icd = f"{vocabulary.is_icd('diagnosis_1')} AND coalesce({declared}, 'icd') LIKE 'icd%'"
    return f"""
        SELECT * EXCLUDE (is_withdrawn), {f"coalesce({has_icd}, false) AS has_icd," if is_diagnosis else ""}
            CASE WHEN is_withdrawn THEN {literal(WITHDRAWN)} WHEN date IS NULL THEN {literal(ORPHANED)} END
                AS problem
        FROM (
            SELECT person_id, person_hash, claim_id, {codes},
                CASE WHEN source = 'stays' THEN encounters.date
                    ELSE coalesce(piece.date, encounters.date) END AS date,
                end_date, coalesce(source, 'claims') AS source, setting,
                coalesce(providers.specialty, encounters.specialty) AS specialty,
                source IS NULL AND withdrawn.person_id IS NOT NULL AS is_withdrawn
            FROM {rows} AS piece
            LEFT JOIN encounters USING (person_id, claim_id)
            LEFT JOIN (SELECT DISTINCT * FROM withdrawn) AS withdrawn USING (person_id, claim_id)
            LEFT JOIN providers USING (provider_id)
            LEFT JOIN concepts USING (concept_id))"""


IN_A_STAY = "rows with no visit, given to the stay during which they are dated"


def _within_stays(connection: Connection, inventory: Inventory, piece: Piece) -> str:
    """OMOP lets a row name no visit, and allows finding its visit by the dates."""
    rows = inventory.good_rows(piece)
    if not inventory.tables[piece.table].columns.get("concept_id"):
        return rows
    connection.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE during AS
        SELECT loose.person_id, loose.date, arg_max(stay.claim_id, (stay.date, stay.claim_id)) AS stay_id,
            any_value(loose.n) AS n
        FROM (SELECT person_id, date, count(*) AS n FROM {rows} WHERE claim_id IS NULL GROUP BY ALL) AS loose
        JOIN encounters AS stay ON stay.person_id = loose.person_id AND stay.source = 'stays'
            AND loose.date BETWEEN stay.date AND coalesce(stay.end_date, stay.date)
        GROUP BY ALL"""
    )
    inventory.note(piece.table, IN_A_STAY, connection.sql("SELECT sum(n) FROM during").fetchall()[0][0] or 0)
    return f"""(
        SELECT piece.* REPLACE (coalesce(claim_id, stay_id) AS claim_id)
        FROM {rows} AS piece LEFT JOIN during USING (person_id, date))"""


def _with_drug_concept(inventory: Inventory, piece: Piece) -> str:
    """An injection that was billed as a procedure keeps its HCPCS code, which says how long it lasts."""
    return rf"""
        SELECT piece.* REPLACE (
            CASE WHEN billed.vocabulary = 'HCPCS' THEN billed.code
                WHEN regexp_matches(product, '^[A-Z]\d{{4}}$') THEN product
                WHEN standard.concept_id IN (SELECT concept_id FROM strengths)
                    THEN '{CONCEPT}' || standard.concept_id
                ELSE product END AS product,
            coalesce(drug, standard.name) AS drug)
        FROM {inventory.good_rows(piece)} AS piece
        LEFT JOIN concepts AS billed ON billed.concept_id = piece.concept_id
        LEFT JOIN concepts AS standard
            ON standard.concept_id = coalesce(standard_concept_id, piece.concept_id)"""


AS_DIAGNOSIS_TYPES = "rows whose position is read as a diagnosis type, as some are M"


def tables_with_diagnosis_types(connection: Connection, inventory: Inventory) -> list[str]:
    """Where a position is M, the numbers are Canada's diagnosis types, and 1 is not the principal."""
    names = []
    for name, table in inventory.tables.items():
        columns = [column for column in inventory.columns(name) if field_of(column) == "position"]
        if not columns or table.values.get("position"):
            continue
        is_m = " OR ".join(f"upper(trim({column})) = 'M'" for column in columns)
        groups = alike(inventory.of_table(name))
        found = (f"SELECT 1 FROM {inventory.good_rows(*group)} WHERE {is_m} LIMIT 1" for group in groups)
        if any(connection.execute(query).fetchall() for query in found):
            names.append(name)
    return names


def read_as_diagnosis_types(inventory: Inventory, name: str) -> None:
    table, pieces = inventory.tables[name], inventory.of_table(name)
    values = table.values | {"position": vocabulary.DIAGNOSIS_TYPES}
    inventory.tables[name] = table.model_copy(update={"values": values})
    unlinked = (
        each.rows for piece in pieces for each in piece.problems if each.reason in (ORPHANED, WITHDRAWN)
    )
    inventory.note(name, AS_DIAGNOSIS_TYPES, sum(piece.good for piece in pieces) + sum(unlinked))
