"""Study sections for the models that pool areas."""

from typing import Literal, Self

from pydantic import Field, model_validator

from prevalens.study.section import InputPath, Section


class Areas(Section):
    """What is known about the areas."""

    table: InputPath | None = None
    """A table with one row an area: `area` and any covariates."""
    boundaries: InputPath | None = None
    """A GeoJSON file with one feature an area."""
    key: str | None = None
    """The property of each feature that holds the area as the extract writes it; `area` if not given."""
    label: str | None = None
    """The column of `table`, or property of `boundaries`, with the names that the report shows; `label` or
    `name` if not given, or a column such as `area_name` or `nom`."""
    neighbours: InputPath | None = None
    """A table of adjacent areas, `area` and `neighbour`, used in place of the boundaries' adjacency."""

    @model_validator(mode="after")
    def _key_needs_boundaries(self) -> Self:
        if self.key is not None and self.boundaries is None:
            raise ValueError("key names a property of the boundaries file, so give boundaries too")
        if self.label is not None and self.table is None and self.boundaries is None:
            raise ValueError("label names a column of table or a property of boundaries, so give one of them")
        return self


class Pooling(Section):
    """Options of the `hierarchical` and `calibrated` models."""

    covariates: tuple[str, ...] | None = None
    """Columns of `areas.table` that predict prevalence. If not given, [all that can](files.md#areas)."""
    spatial: bool = False
    """Add a BYM2 spatial effect. Needs `areas.boundaries` or `areas.neighbours`."""
    strata: bool = False
    """Give true prevalence by age and sex, and standardised. `hierarchical` uses age and sex only then."""
    accuracy: Literal["shared", "partly_pooled"] = "shared"
    """`hierarchical`: one sensitivity and specificity for all areas, or a distribution of them."""
    sensitivity_spread: float = Field(0, ge=0, le=2)
    """`calibrated` learns how far sensitivity varies between areas, so this is seldom needed. It is the least
    standard deviation to allow in the log odds that a case shows each clue."""
