"""One run against the last."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
