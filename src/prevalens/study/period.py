"""The study period: fixed dates, or the latest complete years of the data."""

from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from prevalens.study.section import Section


def _iso_date(value: Any) -> Any:
    # Pydantic alone would take 20040101 for a number of seconds.
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a date. Write it as 2004-01-31") from None


Day = Annotated[date, BeforeValidator(_iso_date)]


class Period(Section):
    """Fixed dates."""

    start: Day
    """The first day, included."""
    end: Day
    """The last day, included."""

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"it ends ({self.end}) before it starts ({self.start})")
        return self


class RollingPeriod(Section):
    """A period that follows the data."""

    last_years: int = Field(ge=1, le=100)
    """Instead of `start` and `end`: this many of the latest complete calendar years."""
    lag_months: int = Field(0, ge=0, le=120)
    """A year is complete once the records reach this many months past its end."""

    def ending_by(self, last_record: date) -> Period:
        next_day = last_record + timedelta(days=1)
        last_year = (next_day.year * 12 + next_day.month - 1 - self.lag_months) // 12 - 1
        return Period(start=date(last_year - self.last_years + 1, 1, 1), end=date(last_year, 12, 31))


def _kind_of(value: Any) -> str:
    rolling = isinstance(value, RollingPeriod) or (isinstance(value, dict) and "last_years" in value)
    return "(rolling)" if rolling else "(fixed)"


AnyPeriod = Annotated[
    Annotated[Period, Tag("(fixed)")] | Annotated[RollingPeriod, Tag("(rolling)")], Discriminator(_kind_of)
]
