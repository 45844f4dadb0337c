"""The stretch of time for which an extract has records. Outside it, no case can be found."""

from datetime import date
from pathlib import Path

from prevalens.cases.spans import Window
from prevalens.errors import InputError
from prevalens.extract.survey import first_record_date, last_record_date
from prevalens.results.store import read_tables

# With fewer records, a long silence at either end may be chance.
_ENOUGH_TO_TELL = 1000
_GRACE_DAYS = 62


def recorded_window(survey: Path) -> Window:
    if read_tables(survey / "results")["volume"]["records"].sum() < _ENOUGH_TO_TELL:
        return Window.between(date.min, date.max)
    span = Window.between(first_record_date(survey), last_record_date(survey))
    return Window(span.first - _GRACE_DAYS, span.last + _GRACE_DAYS)


def check_period(period: Window, survey: Path) -> str | None:
    """Refuses a period with no records, and returns a warning for one that has them only in part."""
    recorded = recorded_window(survey)
    if recorded.contains(period):
        return None
    span = f"records run from {first_record_date(survey):%B %Y} to {last_record_date(survey):%B %Y}"
    if period.last < recorded.first or period.first > recorded.last:
        raise InputError(f"period: the extract's {span}, so it has none in the period. Change the period.")
    return (
        f"The extract's {span}, which is only part of the period. Years that they do not fill have no rates."
    )
