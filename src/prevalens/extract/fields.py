"""The kinds of table that a layout can map files onto, and the fields of each."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "persons",
    "deaths",
    "enrolment",
    "drug_cover",
    "claims",
    "stays",
    "diagnoses",
    "procedures",
    "dispensings",
    "products",
    "providers",
    "locations",
    "concepts",
    "drug_strengths",
]


@dataclass(frozen=True)
class Fields:
    needed: tuple[str, ...]
    """A layout must map these, and a row in which one is empty cannot be read."""
    others: tuple[str, ...]

    @property
    def all(self) -> tuple[str, ...]:
        return self.needed + self.others


def _fields(needed: str, others: str) -> Fields:
    return Fields(tuple(needed.split()), tuple(others.split()))


_CARE = "claim_id end_date setting specialty provider_id code_system position"
_ENCOUNTER = _fields("person_id date", f"{_CARE} diagnosis admitting_diagnosis procedure quantity")

KINDS: dict[Kind, Fields] = {
    "persons": _fields(
        "person_id",
        "birth_date birth_year birth_month birth_day age age_year sex death_date race ethnicity "
        "area postal_code location_id",
    ),
    "deaths": _fields("person_id death_date", ""),
    "enrolment": _fields(
        "person_id", "start_date end_date area postal_code drug_cover year months drug_months"
    ),
    "drug_cover": _fields("person_id start_date", "end_date"),
    "claims": _ENCOUNTER,
    "stays": _ENCOUNTER,
    "diagnoses": _fields("person_id", "claim_id date diagnosis position code_system concept_id provider_id"),
    "procedures": _fields("person_id", "claim_id date procedure quantity concept_id provider_id"),
    "dispensings": _fields(
        "person_id date",
        "claim_id end_date product drug concept_id quantity days_supply "
        "strength dose dose_unit doses_per_day route",
    ),
    "products": _fields("product", "ingredient strength_mg form route name"),
    "providers": _fields("provider_id", "specialty"),
    "locations": _fields("location_id", "area postal_code"),
    "concepts": _fields("concept_id", "name code vocabulary"),
    "drug_strengths": _fields(
        "concept_id ingredient_id", "amount amount_unit numerator numerator_unit denominator denominator_unit"
    ),
}

ENCOUNTERS: tuple[Kind, ...] = ("claims", "stays")
# Long tables that take their date and setting from the claim or stay with the same claim_id.
DETAILS: tuple[Kind, ...] = ("diagnoses", "procedures")
RECORDS: tuple[Kind, ...] = (*ENCOUNTERS, *DETAILS, "dispensings")

IDENTIFIERS = {"person_id", "claim_id", "provider_id", "location_id", "concept_id", "ingredient_id"}
DATES = {"date", "start_date", "end_date", "birth_date", "death_date"}
WHOLE_NUMBERS = {
    "birth_year": (1800, 2300),
    "birth_month": (1, 12),
    "birth_day": (1, 31),
    "age": (0, 500),
    "age_year": (1800, 2300),
    "year": (1800, 2300),
    "months": (0, 12),
    "drug_months": (0, 12),
}
NUMBERS = {
    *WHOLE_NUMBERS,
    *("quantity", "days_supply", "doses_per_day", "strength_mg", "amount", "numerator", "denominator"),
}
FLAGS = {"drug_cover"}
DIAGNOSES = {"diagnosis", "admitting_diagnosis"}
CODES = {*DIAGNOSES, "procedure", "product"}
# Every column that the layout lists counts. For other fields the first cell that is not empty does.
REPEATED = {"diagnosis", "procedure"}
# A file need not have the first field if it has the second.
STAND_INS = {"product": "drug", "drug": "product", "area": "postal_code"}
# The fields whose values a layout may translate.
TRANSLATED = {
    "sex",
    "race",
    "ethnicity",
    "area",
    "setting",
    "specialty",
    "position",
    "code_system",
    "drug_cover",
}
