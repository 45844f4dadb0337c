"""Study sections that say who is counted."""

from prevalens.study.section import Section


class Population(Section):
    """Who is in the denominator."""

    min_age: int = 18
    """Youngest age, in whole years on the period's last day."""
    max_age: int = 120
    """Oldest age, included."""
    min_enrolled_days: int = 180
    """Days enrolled and alive within the period."""


class Rates(Section):
    """Recorded prevalence and incidence by year, age and sex."""
