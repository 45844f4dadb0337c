"""Prevalence, accuracy and model fit."""

from prevalens.results.schema import Schema

SCHEMAS: tuple[Schema, ...] = ()
