"""Counts of persons."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
