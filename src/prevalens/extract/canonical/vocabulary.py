"""SQL that turns codes and labels, as written, into the canonical ones.

Codes are tidied and tested without CASE or regexp_matches: DuckDB then works once for each distinct code.
"""

import re
from datetime import date

from prevalens.extract.database import is_in, literal
from prevalens.extract.files.cells import MISSING

Meanings = dict[str, str | None]


def _spellings(**words: str) -> Meanings:
    return {spelling: meaning for meaning, spellings in words.items() for spelling in spellings.split(", ")}


# 1 and 2 are ISO 5218's codes.
SEXES = _spellings(M="m, male, man, h, homme, masculin, 1", F="f, female, woman, femme, féminin, feminin, 2")
SETTINGS = _spellings(
    inpatient="inpatient, in-patient, ip, hospital, hospitalisation, hospitalization, inpatient hospital",
    emergency="emergency, er, ed, emergency room, emergency department, emergency_room, urgence, urgences",
    outpatient="outpatient, out-patient, op, outpatient hospital, clinique externe",
    office="office, clinic, cabinet",
    community="community, clsc",
)
SPECIALTIES = _spellings(
    psychiatry="psychiatry, psychiatrist, psychiatric, psychiatrie, psychiatre, psych, psy"
)
# Subspecialties too, in several languages. The US taxonomy files neurologists under "Psychiatry & Neurology".
PSYCHIATRY, NOT_A_PSYCHIATRIST = "ps[iy](ch|qu|k)iat", r"nurs|infirm|neurology\W.*neuro|hospital|unit"
USUAL = {"setting": SETTINGS, "specialty": SPECIALTIES}
POSITIONS = _spellings(
    **{
        "0": "admitting, admission, a",
        "1": "principal, primary, main, most responsible, mrdx, p",
        "2": "secondary, other, s",
    }
)

# The types of CIHI's Discharge Abstract Database. M is the most responsible diagnosis; 1 is a comorbidity.
DIAGNOSIS_TYPES = _spellings(principal="m", admitting="5", secondary="0, 1, 2, 3, 4, 6, 7, 8, 9, c, w, x, y")
STATUSES = _spellings(
    paid="paid, original, approved, accepted, final, payé",
    denied="denied, rejected, refused, refusé",
    cancelled="cancelled, canceled, cancel, cancellation, void, voided, reversed, reversal, deleted, annulé",
    replacement="replacement, adjusted, adjustment, corrected, correction",
)
CERTAINTIES = _spellings(
    confirmed="confirmed, final, definite, certain",
    possible="possible, probable, suspected, provisional, preliminary, unconfirmed, differential, query, ?",
    ruled_out="ruled_out, ruled out, ruled-out, rule out, r/o, excluded, refuted, entered-in-error",
)

_NOTHING = "|".join(re.escape(word) for word in MISSING if word)
# The group keeps the digits of a code that a spreadsheet wrote as 29590.0.
_NOT_PART_OF_A_CODE = rf"^\s*(?:{_NOTHING})\s*$|^(\d{{4,}})[.,]0+$|[^a-z0-9]"
# As in ICD10:F20.0 and ICD-9-CM 295.3.
_VOCABULARY = r"^\s*(?:icd|cim)[-_ ]?(?:9|10)(?:[-_ ]?(?:cm|ca|gm|am))?\s*[-:|/_ ]+"
# No ICD code has so many digits.
SNOMED = r"^\s*\d{7,}\s*$"
# F20?, R/O F20, and Germany's suffixes for a suspected (V) or an excluded (A) diagnosis.
QUERIED = r"^.*\?.*$|^\s*r/o\s.*$|^.*\d\s+[av]\s*$"

# ICD-9 has the causes of injury E000-E030 and E800-E999, with the dot after three digits, and V01-V91.
# ICD-10 has E00-E90 and V00-V99, with the dot after two.
_ONLY_ICD9 = r"^\d|^E\d{3}\.|^E9[1-9]\d"
_EITHER = r"^(E(0[0-2]\d|030|8\d\d|90\d)\d?|V(0[1-9]|[1-8]\d|9[01])\.?\d{0,2})$"


def code(column: str, *, is_diagnosis: bool) -> str:
    """Empty where there is no code."""
    pattern = "(?i)" + (rf"{QUERIED}|{_VOCABULARY}|" if is_diagnosis else "") + _NOT_PART_OF_A_CODE
    return f"upper(regexp_replace({column}, {literal(pattern)}, '\\1', 'g'))"


def is_no_diagnosis(column: str) -> str:
    """As `code` being empty, but quicker."""
    pattern = rf"(?i){QUERIED}|^\s*(?:{_NOTHING})\s*$|^[^a-z0-9]+$"
    return f"coalesce(regexp_replace({column}, {literal(pattern)}, '') = '', true)"


def is_icd(column: str) -> str:
    """By its shape. It may end in a dagger, an asterisk, a dash, or Germany's letters."""
    icd9 = r"(\d{3}|V\d\d|E\d{3})([.,]?[\dX]{1,2})?|\d{4,5}[.,]0+|\d\d?(\.\d\d?)?"
    icd10 = r"[A-Z]\d[\dAB]([., ]?[\dA-Z]{1,4})?"
    category = r"(\d{3}|[A-Z]\d\d)\."
    before, after = r"[\s\x{a0}=\"']*", r"[-+*!†\"]*( [GZLRB]+)*[\s\x{a0}]*"
    shape = f"(?i)({_VOCABULARY})?{before}({icd9}|{icd10}|{category}){after}"
    return f"regexp_full_match({column}, {literal(shape)})"


def could_be_either(column: str) -> str:
    return f"regexp_extract({_dotted(column)}, '{_EITHER}') <> ''"


def declared_system(meanings: Meanings, default: str | None) -> str:
    """CMS writes ICD-10 as 0, Sentinel writes SNOMED as SM, and HL7 gives each an OID."""
    word = label("code_system", meanings)
    return rf"""CASE
        WHEN {word} IS NULL THEN {literal(default) if default else "NULL"}
        WHEN regexp_matches({word}, 'snomed|sct|^sm$|\.6\.96$') THEN 'snomed'
        WHEN regexp_matches({word}, '\.6\.103$') THEN 'icd9'
        WHEN regexp_matches({word}, '(^|\D)10(\D|$)|^0(\.0)?$|\.6\.(3|90)$') THEN 'icd10'
        WHEN regexp_matches({word}, '(^|\D)0?9(\D|$)') THEN 'icd9'
        WHEN {word} = 'icd' THEN {literal(default) if default else "NULL"} ELSE 'other' END"""


def system(column: str, declared: str, icd10_from: date | None) -> str:
    """As declared, else by shape, else by date. Read codes are padded with dots: F25.. is epilepsy."""
    by_date = f"CASE WHEN date >= '{icd10_from}' THEN 'icd10' ELSE 'icd9' END" if icd10_from else "NULL"
    return f"""CASE
        WHEN {declared} = 'other' OR contains({column}, '..') THEN 'other'
        WHEN regexp_matches({column}, '{SNOMED}') THEN 'snomed'
        ELSE coalesce({declared}, CASE
            WHEN {could_be_either(column)} THEN {by_date}
            WHEN regexp_matches({_dotted(column)}, '{_ONLY_ICD9}') THEN 'icd9' ELSE 'icd10' END) END"""


def _dotted(column: str) -> str:
    bare = f"regexp_replace({column}, '(?i){_VOCABULARY}', '')"
    return f"upper(regexp_replace({bare}, '[^A-Za-z0-9.]', '', 'g'))"


def text(column: str, nothing: tuple[str, ...] = MISSING) -> str:
    trimmed = f"trim(replace(nfc_normalize({column}), chr(160), ' '), ' ' || chr(9))"
    return f"CASE WHEN NOT {is_in(f'lower({trimmed})', nothing)} THEN {trimmed} END"


def translated(expression: str, meanings: Meanings) -> str:
    """Its meaning, whatever its letter case, or else itself. `45*` stands for all that begins with 45."""
    known = {value.lower(): meaning for value, meaning in meanings.items() if meaning}
    pairs = ", ".join(f"{literal(value)}: {literal(meaning)}" for value, meaning in known.items())
    choices = [f"MAP {{{pairs}}}[lower({expression})]"]
    for value in sorted((value for value in known if value.endswith("*")), key=len, reverse=True):
        begins = f"starts_with(lower({expression}), {literal(value[:-1])})"
        choices.append(f"CASE WHEN {begins} THEN {literal(known[value])} END")
    return f"coalesce({', '.join(choices)}, {expression})" if known else expression


def matches(expression: str, values: list[str]) -> str:
    """Whether it is one of the values, or begins as one that ends in `*`."""
    patterns = (re.sub(r"(?<=.)\\\*$", ".*", re.escape(value)) for value in values)
    return f"regexp_full_match({expression}, {literal('|'.join(patterns))})"


def label(column: str, meanings: Meanings, usual: Meanings | None = None) -> str:
    """In lower case: the layout's meaning, else the usual one, else the text itself."""
    usual = usual or {}
    own = {value.lower(): usual.get(word.lower(), word) for value, word in meanings.items() if word}
    return f"lower({translated(text(column), usual | own)})"


def name(column: str, meanings: Meanings) -> str:
    return translated(text(column), meanings)


def area(meanings: Meanings, column: str = "area") -> str:
    return translated(text(column, nothing=("", "null", "\\n", ".")), meanings)


def sex(meanings: Meanings) -> str:
    return f"nullif(regexp_extract(upper({label('sex', meanings, SEXES)}), '^[FM]$'), '')"


def position(meanings: Meanings, column: str = "position") -> str:
    """A number of three digits or more is some code, not a place in a list."""
    digits = rf"regexp_extract({label(column, meanings, POSITIONS)}, '^0*(\d\d?)(\.0+)?$', 1)"
    return f"TRY_CAST({digits} AS INTEGER)"


def is_uncertain(meanings: Meanings, column: str) -> str:
    return f"coalesce({label(column, meanings, CERTAINTIES)} IN ('possible', 'ruled_out'), false)"


def relabelled(rows: str, labels: dict[str, str]) -> str:
    """The rows with these columns replaced. A label is worked out once for each distinct value."""
    replaced = ", ".join(f"new_{name} AS {name}" for name in labels)
    new = ", ".join(f"{label} AS new_{name}" for name, label in labels.items())
    same = " AND ".join(f"written.{name} IS NOT DISTINCT FROM known.{name}" for name in labels)
    return f"""(
        SELECT written.* REPLACE ({replaced}) FROM {rows} AS written
        JOIN (SELECT *, {new} FROM (SELECT DISTINCT {", ".join(labels)} FROM {rows})) AS known ON {same})"""
