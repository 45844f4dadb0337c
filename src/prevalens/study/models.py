"""Study sections that say how prevalence is estimated."""

from prevalens.study.section import InputPath, Section


class Validation(Section):
    """Persons whose true status is known."""

    charts: InputPath | None = None
    """A table with `person_id`, `design` (`by_status` or `by_pattern`) and `case` (0 or 1)."""


class Priors(Section):
    """What is known before the data."""


class Models(Section):
    """Options of the prevalence models."""
