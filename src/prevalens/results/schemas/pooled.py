"""What the pooled models and their checks add."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
