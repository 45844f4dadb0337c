"""Study sections for the three underdiagnosis analyses. Each runs only when its section is present."""

from prevalens.study.section import Section


class Underdiagnosis(Section):
    """The effect of an underdiagnosed condition on hospital admission."""


class Screening(Section):
    """Prevalence when not everyone is examined."""


class Trend(Section):
    """Bounds on true prevalence and its change from year to year."""
