"""The schema and release rule of every results table."""

from dataclasses import replace

import polars as pl

from prevalens.results.schema import Column, Schema, count, text
from prevalens.results.schemas import counts, estimates, quality, underdiagnosis

# Tables are released in this order, and a rule may read those released before it.
SCHEMAS = {
    schema.name: schema
    for module in (estimates, counts, underdiagnosis, quality)
    for schema in module.SCHEMAS
}

# How the shareable tables differ from the exact ones.
DISCLOSURE = text(
    "disclosure",
    "`hidden` if a number in the row was withheld, else `rounded` if one was coarsened, else `held` if one "
    "is repeated from an earlier release, else null.",
)
HELD_SINCE = Column(
    "held_since", pl.Date, "If the row repeats a number from an earlier release, the date of that release."
)
OVERLAP = Schema(
    "overlap",
    "Persons in the whole region by pattern of clues: the sum of `clues` over its areas.",
    key=(),
    columns=(count("n", "Persons."),),
    clue_columns=True,
)

QUALITY_TOTALS = Schema(
    "quality_totals",
    "The sum of `quality` over each table's files, taken before rounding.",
    key=("table", "outcome", "reason"),
    columns=tuple(column for column in SCHEMAS["quality"].columns if column.name not in {"file", "bad"}),
)


def _shareable(schema: Schema) -> Schema:
    columns = [
        replace(column, nullable=True) if column.name not in schema.key else column
        for column in schema.columns
    ]
    return replace(schema, columns=(*columns, DISCLOSURE, HELD_SINCE))


SHARED_SCHEMAS = {schema.name: _shareable(schema) for schema in (*SCHEMAS.values(), OVERLAP, QUALITY_TOTALS)}
