"""Guesses a layout from the names of files and columns, for the user to check."""

import re
from pathlib import Path
from typing import Any

from prevalens.errors import InputError
from prevalens.extract.layout import load_layout
from prevalens.extract.sources import is_readable, offered_files
from prevalens.files.headers import tidy
from prevalens.files.peek import read_header
from prevalens.study.sources import Extract

_PERSON = r"(person|patient|pat|pt|member|bene\w*|subject|indiv\w*|usager)_?(id|no|num\w*|key)|id|phin|ikn"
_CLAIM = r"(claim|clm|stay|visit|encounter|admission)_?(id|no|num\w*)"
_DATE = r"(\w*(serv|visit|claim|from|fill|disp)\w*_?)?(date|dt)|date_\w*(serv|disp)\w*|dos"
_CARE = {
    "person_id": _PERSON,
    "claim_id": _CLAIM,
    "code_system": r"code_?system|(icd|dx|diag\w*)_?(version|ver|system)",
    "diagnosis": r"(\w+_)?(diagnosis|diagnostic|diag|dgns|dx|icd(9|10)?)(_?(code|cd))?_?\d*",
    "procedure": r"(procedure|proc|cpt|hcpcs|acte?)(_?(code|cd))?_?\d*",
}

# Each table's columns, in the order in which tables are tried, and the fields that give the table away.
_COLUMNS = {
    "dispensings": {
        "person_id": _PERSON,
        "date": _DATE,
        "days_supply": r"\w*(days|supply|duration|duree)\w*",
        "quantity": r"\w*(quant|qty|qte)\w*",
        "product": r"(ndc|din|product)\w*|drug_?code",
        "drug": r"(drug|medication|medicament)(_?name)?",
    },
    "stays": {
        "date": r"\w*(adm\w*(date|dt)|(date|dt)_adm)\w*",
        "end_date": r"\w*(disch|dsch|sep|depart)\w*(date|dt)|date_(disch|depart|sortie)\w*",
    }
    | _CARE,
    "claims": {"date": _DATE, "specialty": r"\w*spec\w*", "setting": r"setting|place\w*"} | _CARE,
    "enrolment": {
        "person_id": _PERSON,
        "start_date": r"\w*(start|begin|from|debut)\w*",
        "end_date": r"(\w+_)?(end|stop|to|fin)(_?(date|dt))?",
        "area": r"\w*(area|region|county|district|neighbou?rhood|borough|tract|clsc)\w*",
        "postal_code": r"\w*(postal|postcode|zip)\w*",
        "drug_cover": r"(drug|rx)_?(cover|plan)\w*",
    },
    "persons": {
        "person_id": _PERSON,
        "birth_date": r"\w*(birth|dob|naiss)\w*",
        "death_date": r"\w*(death|dod|deces)\w*",
        "sex": r"\w*(sex|gender)\w*",
    },
    "products": {
        "product": r"(ndc|din|product)\w*|drug_?code",
        "ingredient": r"\w*(ingredient|substance|generic)\w*",
        "strength_mg": r"strength\w*",
    },
}
_TELLTALES = {
    "dispensings": {"person_id", "date", "days_supply"},
    "stays": {"person_id", "date", "end_date", "diagnosis"},
    "claims": {"person_id", "date", "diagnosis"},
    "enrolment": {"person_id", "start_date", "end_date"},
    "persons": {"person_id", "birth_date"},
    "products": {"product", "ingredient"},
}


def guess_layout(folder: Path) -> dict[str, Any] | None:
    """What differs from the plain layout. Files with the same columns are one table."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for source in offered_files(Extract(path=folder), load_layout("plain")):
        if is_readable(source.name):
            try:
                groups.setdefault(read_header(source.file, ()).names, []).append(source.name)
            except InputError:
                continue
    tables: dict[str, Any] = {}
    for header, files in groups.items():
        for kind, columns in _tables_in(header).items():
            table = {"files": [_pattern(name) for name in files], "columns": columns}
            name = kind if kind not in tables else f"{kind}_{len(tables) + 1}"
            tables[name] = table if name == kind else {"kind": kind} | table
    return {"extends": "plain", "tables": tables} if tables else None


def _tables_in(header: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """One kind of record, or else persons and their enrolment, which often share a file."""
    found = {}
    for kind, patterns in _COLUMNS.items():
        columns = _columns_in(header, patterns)
        if _TELLTALES[kind] <= set(columns):
            found[kind] = columns
            if kind != "enrolment":
                break
    return found


def _columns_in(header: tuple[str, ...], patterns: dict[str, str]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    free = list(header)
    for field, pattern in patterns.items():
        if matches := [name for name in free if re.fullmatch(pattern, tidy(name))]:
            taken = matches if field in ("diagnosis", "procedure") else matches[:1]
            columns[field] = taken if len(taken) > 1 else taken[0]
            free = [name for name in free if name not in taken]
    return columns


def _pattern(name: str) -> str:
    return re.sub(r"([*?\[])", r"[\1]", name)
