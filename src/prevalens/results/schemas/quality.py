"""What was read and what was set aside."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
