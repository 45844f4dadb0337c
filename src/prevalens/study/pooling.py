"""Study sections for the models that pool areas."""

from prevalens.study.section import InputPath, Section


class Areas(Section):
    """What is known about the areas."""

    table: InputPath | None = None
    """A table with one row an area: `area` and any covariates."""
    boundaries: InputPath | None = None
    """A GeoJSON file with one feature an area."""
    key: str | None = None
    """The property of each feature that holds the area's name."""


class Pooling(Section):
    """Options of the `hierarchical` and `calibrated` models."""
