"""Blocks that several sections make from their rows."""

from collections.abc import Iterable

from prevalens.report.page import Caution, Table
from prevalens.report.shared import Row


def cautions(rows: Iterable[Row]) -> Caution:
    return Caution("Before you quote this", list(dict.fromkeys(row["note"] for row in rows if row["note"])))


def grid(caption: str, corner: str, cells: Iterable[tuple[str, str, str]], *, folded: bool = False) -> Table:
    """Each cell is its row's name, its column's name and its text."""
    texts = {(row, column): text for row, column, text in cells}
    rows, columns = (list(dict.fromkeys(place[side] for place in texts)) for side in (0, 1))
    body = [[row, *(texts.get((row, column), "–") for column in columns)] for row in rows]
    return Table(caption, [corner, *columns], body, range(1, len(columns) + 1), folded)
