"""The study period: fixed dates, or the latest complete years of the data."""

from datetime import date

from prevalens.study.section import Section


class Period(Section):
    """Fixed dates."""

    start: date
    """The first day, included."""
    end: date
    """The last day, included."""
