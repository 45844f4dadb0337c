"""Study sections that say who is counted."""

from typing import Literal, Self

from pydantic import Field, model_validator

from prevalens.study.section import Section


class Population(Section):
    """Who is in the denominator."""

    min_age: int = Field(18, ge=0, le=1000)
    """Youngest age, in whole years on the period's last day."""
    max_age: int = Field(120, ge=0, le=1000)
    """Oldest age, included."""
    min_enrolled_days: int = Field(180, ge=1, le=100_000)
    """Days enrolled and alive within the period."""

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.min_age > self.max_age:
            raise ValueError(f"min_age ({self.min_age}) is above max_age ({self.max_age})")
        return self


class Rates(Section):
    """Recorded prevalence and incidence by year, age and sex."""

    age_groups: tuple[int, ...] = (0, 15, 25, 35, 45, 55, 65, 75)
    """The first age of each group, in multiples of 5 up to 85. The last group has no upper end."""
    standard: Literal["study", "canada_2011", "europe_2013", "us_2000", "who_2000"] = "study"
    """The standard population. `study` is the region's own mix of age and sex."""
    washout_days: int = Field(730, ge=0, le=36_500)
    """Days for which a person must have been observed, without being a case, to count as a new case."""

    @model_validator(mode="after")
    def _groups_fit_the_standards(self) -> Self:
        ages = list(self.age_groups)
        if not ages or ages != sorted(set(ages)) or not set(ages) <= set(range(0, 90, 5)):
            raise ValueError(f"age_groups is {ages}. Give rising multiples of 5, from 0 to 85")
        return self
