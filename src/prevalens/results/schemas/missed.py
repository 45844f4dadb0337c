"""The three underdiagnosis analyses."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
