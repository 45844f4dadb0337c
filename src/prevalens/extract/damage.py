"""Refuses identifiers and codes that a spreadsheet or a careless export has already spoiled."""

import re

from prevalens.errors import InputError
from prevalens.extract.binding import Binding, field_of
from prevalens.extract.fields import CODES, DIAGNOSES, IDENTIFIERS
from prevalens.extract.raw import Raw

_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_FLOATING = re.compile(r"\d{4,}[.,]0+")
# An ICD-9 diagnosis has three digits before any dot.
_SHORT = re.compile(r"[1-9]\d?([.,]\d+)?")
_SEVERAL = re.compile(r"[A-Za-z\d]\d\d[\w.]*\s*[;,|/ ]\s*[A-Za-z\d]\d\d.*")

NUMERIC_CODES_ADVICE = (
    "Export the column again as text, or set extract.numeric_codes to true to read it as it is."
)


def refuse_damaged(
    sample: dict[str, list[str]], binding: Binding, raw: Raw, origin: str, numeric_codes: bool
) -> None:
    """Damage runs through a whole column, so the first rows show it."""
    for name, cells in sample.items():
        field, cells = field_of(name), [cell.strip() for cell in cells]
        digits = min(
            (raw.numeric[place] for place in binding.places_of(name) if place in raw.numeric), default=0
        )
        where = f"{origin}: column {binding.label(name)}"
        if field in IDENTIFIERS | CODES and any(_is_rounded(cell, digits) for cell in cells):
            raise InputError(
                f"{where} was saved as numbers, which rounded its values. Export it again as text."
            )
        if field in CODES and cells and not numeric_codes and (digits or _looks_numeric(cells, field)):
            raise InputError(
                f"{where} holds codes that were turned into numbers, so zeros may be lost. "
                + NUMERIC_CODES_ADVICE
            )
        if field in DIAGNOSES and sum(bool(_SEVERAL.fullmatch(cell)) for cell in cells) > len(cells) / 100:
            raise InputError(f"{where} has several codes in one cell. Give each its own column or row.")


def _is_rounded(cell: str, exact_digits: int) -> bool:
    return bool(_SCIENTIFIC.fullmatch(cell)) or 0 < exact_digits < len(cell)


def _looks_numeric(cells: list[str], field: str) -> bool:
    if any(cell.startswith("0") and cell[1:2].isdigit() for cell in cells):
        return False
    return any(_FLOATING.fullmatch(cell) or (field in DIAGNOSES and _SHORT.fullmatch(cell)) for cell in cells)
