"""How one file writes its dates and numbers: as the study says, or as the file itself shows."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from prevalens.extract.dates import DateNotation, order_shown_by
from prevalens.files.cells import DECIMAL_COMMA, DECIMAL_POINT, EITHER_MARK
from prevalens.study.sources import Extract

DOUBT_ABOUT_NUMBERS = "could hold thousands or decimals. Set extract.decimal_mark to point or comma"


@dataclass(frozen=True)
class Notation:
    dates: DateNotation
    decimal_mark: str | None

    @classmethod
    def declared(cls, extract: Extract) -> "Notation":
        return cls(DateNotation(extract.date_format, extract.latest_year), extract.decimal_mark)

    def completed_by(self, dates: Iterable[str], numbers: Iterable[str]) -> "Notation":
        """Fills in what the study left open, where the file's own values prove it."""
        pattern = self.dates.pattern or _agreed(map(order_shown_by, dates))
        return Notation(
            replace(self.dates, pattern=pattern), self.decimal_mark or _agreed(map(_mark_in, numbers))
        )

    def read_number(self, cell: str) -> float | None:
        digits = _ungrouped(cell)
        mark = _mark_in(digits) or self.decimal_mark
        if mark is None and "," in digits:
            return None
        grouping, decimal = (r"\.", ",") if mark == "comma" else (",", ".")
        try:
            number = float(re.sub(grouping + r"(?=\d{3})", "", digits).replace(decimal, "."))
        except ValueError:
            return None
        return number if math.isfinite(number) else None


def is_doubtful_number(cell: str) -> bool:
    return bool(re.match(EITHER_MARK, _ungrouped(cell)))


def _ungrouped(cell: str) -> str:
    """With its sign in front: accountants write a reversal as (30) or 30-."""
    digits = re.sub(r"[\s'’]", "", cell).replace("−", "-")
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", digits)


def _mark_in(cell: str) -> str | None:
    if re.match(DECIMAL_COMMA, cell.strip()):
        return "comma"
    return "point" if re.match(DECIMAL_POINT, cell.strip()) else None


def _agreed(signs: Iterable[str | None]) -> str | None:
    """What nearly all the signs show. A slip of the hand does not make a file mixed."""
    votes = Counter(sign for sign in signs if sign)
    return next((sign for sign, count in votes.items() if count > 0.95 * votes.total()), None)
