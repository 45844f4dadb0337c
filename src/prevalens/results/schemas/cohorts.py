"""The cohorts of the underdiagnosis analyses."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
