"""The few records that a set of rules can use, found in one pass over each large table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from prevalens.cases.definitions.codes import SYSTEMS, System, procedure_pattern
from prevalens.cases.definitions.concepts import listed_concepts
from prevalens.cases.definitions.condition import Condition
from prevalens.cases.definitions.rule import SOURCES, Rule
from prevalens.cases.drugs.fills import DOSED, UNDOSED, read_fills
from prevalens.extract.canonical.views import Available, Scan, plain_scan
from prevalens.extract.canonical.vocabulary import NOT_A_PSYCHIATRIST, PSYCHIATRY
from prevalens.extract.database import Connection, literal, literals

_WANTED = """
    SELECT person_hash, (date - DATE '1970-01-01')::INTEGER AS day, record, source, setting, specialty,
        {columns}
    FROM {view} WHERE source = '{source}' AND {wanted}
"""
_POSITIONS = {
    "admitting": pl.col("position") == 0,
    "principal": pl.col("position") == 1,
    "secondary": pl.col("position") > 1,
}


@dataclass(frozen=True)
class Records:
    """Each table has `person`, `day`, `record` and `code`, whatever the date. Duplicates may remain."""

    condition: Condition
    diagnoses: pl.DataFrame
    procedures: pl.DataFrame
    visits: pl.DataFrame
    fills: dict[str, pl.DataFrame]
    concepts: dict[str, list[str]]
    """The OMOP concepts that each list of diagnoses takes in."""

    def matching(self, rule: Rule) -> pl.DataFrame:
        """The records of the kind that a rule without parts asks for."""
        if rule.drug:
            return self.fills[rule.drug].filter(pl.col("finding").is_in(DOSED + UNDOSED))
        tests = [pl.col("source").is_in(rule.sources)]
        tests += [pl.col("setting").is_in(rule.setting)] if rule.setting else []
        tests += [_has_specialty(rule.specialty)] if rule.specialty else []
        tests += [pl.any_horizontal(_POSITIONS[name] for name in rule.position)] if rule.position else []
        if rule.diagnosis:
            return self.diagnoses.filter(*tests).filter(self._listed(rule.diagnosis))
        if rule.procedure:
            pattern = procedure_pattern(self.condition.procedures[rule.procedure])
            return self.procedures.filter(*tests).filter(pl.col("code").str.contains(pattern))
        return self.visits.filter(*tests)

    def _listed(self, name: str) -> pl.Expr:
        """A code of unknown system is listed only if it is listed under both."""
        codes = self.condition.diagnoses[name]
        code, system = pl.col("code"), pl.col("system")
        as_icd = system.is_in(SYSTEMS).fill_null(True) & pl.all_horizontal(
            code.str.contains(codes.pattern(each)) | (system != each).fill_null(False) for each in SYSTEMS
        )
        # The code that was recorded is finer than the concept that it was mapped to.
        by_concept = system.is_in(["omop"] if codes.has_icd else ["omop", "omop_and_icd"])
        return (
            as_icd
            | ((system == "snomed") & code.is_in(codes.snomed))
            | (by_concept & code.is_in(self.concepts.get(name, [])))
        )

    @property
    def ambiguous(self) -> pl.DataFrame:
        """E and V codes that may be ICD-9 or ICD-10, and that are listed under at least one."""
        return self.diagnoses.filter(pl.col("system").is_null())

    def read_as(self, system: System) -> "Records":
        return replace(self, diagnoses=self.diagnoses.with_columns(pl.col("system").fill_null(system)))


def _has_specialty(wanted: tuple[str, ...]) -> pl.Expr:
    specialty = pl.col("specialty")
    is_psychiatrist = specialty.str.contains(PSYCHIATRY) & ~specialty.str.contains(NOT_A_PSYCHIATRIST)
    return specialty.is_in(wanted) | (is_psychiatrist if "psychiatry" in wanted else False)


def read_records(
    connection: Connection,
    available: Available,
    condition: Condition,
    rules: Iterable[Rule],
    scan: Scan = plain_scan,
) -> Records:
    """`read_register` must have numbered the persons first."""
    parts = [part for rule in rules for part in rule.walk()]
    drug_lists = {part.drug: condition.drugs[part.drug] for part in parts if part.drug}
    depot_codes = [code for drugs in drug_lists.values() for code in drugs.procedures]
    concept_codes = connection.sql("FROM concept_codes").pl()
    lists = {part.diagnosis: condition.diagnoses[part.diagnosis] for part in parts if part.diagnosis}
    concepts = {name: listed_concepts(codes, concept_codes) for name, codes in lists.items()}
    diagnoses, procedures, read = [], [], partial(_read, connection, scan)
    for source in SOURCES:
        here = [part for part in parts if source in part.sources]
        patterns = {lists[part.diagnosis].any_pattern for part in here if part.diagnosis}
        codes = [code for part in here if part.procedure for code in condition.procedures[part.procedure]]
        diagnoses.append(read("diagnoses", source, _has_code("|".join(sorted(patterns)))))
        if ids := {each for part in here if part.diagnosis for each in concepts[part.diagnosis]}:
            diagnoses.append(
                read("diagnosis_concepts", source, f"code IN (SELECT unnest({literals(sorted(ids))}))")
            )
        listed = codes + depot_codes
        procedures.append(read("procedures", source, _has_code(procedure_pattern(listed) if listed else "")))
    billed = pl.concat(procedures)
    visits = [
        read("visits", source, _is_visit(part))
        for part in parts
        if part.kind == "visit"
        for source in part.sources
    ]
    return Records(
        condition,
        diagnoses=pl.concat(diagnoses),
        procedures=billed,
        visits=pl.concat(visits) if visits else pl.DataFrame(),
        fills={
            name: read_fills(connection, available, drugs, billed, scan) for name, drugs in drug_lists.items()
        },
        concepts=concepts,
    )


def _read(connection: Connection, scan: Scan, view: str, source: str, wanted: str | None) -> pl.DataFrame:
    columns = {"procedures": "code", "visits": "source AS code"}.get(view, "code, system, position")
    query = _WANTED.format(view=view, columns=columns, source=source, wanted=wanted or "false")
    rows = (scan if wanted else plain_scan)(view, query)
    found: pl.DataFrame = connection.sql(
        f"SELECT person, found.* EXCLUDE (person_hash) FROM {rows} AS found JOIN numbered USING (person_hash)"
    ).pl()
    return found


def _has_code(pattern: str) -> str | None:
    # DuckDB takes this test down into the Parquet scan. It does not do so with regexp_matches, which makes
    # the view tidy every row first, at twenty times the cost.
    return f"regexp_extract(code, {literal(pattern)}) <> ''" if pattern else None


def _is_visit(rule: Rule) -> str:
    tests = [f"list_contains({literals(rule.setting)}, setting)"] if rule.setting else []
    if rule.specialty:
        psychiatry = (
            f"regexp_matches(specialty, {literal(PSYCHIATRY)})" if "psychiatry" in rule.specialty else "false"
        )
        tests.append(f"(list_contains({literals(rule.specialty)}, specialty) OR {psychiatry})")
    return " AND ".join(tests) or "true"
