"""The parts that a report is made of. Every string in them is plain text: the template escapes it."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

from prevalens.report.wording import Cell, NumberCell, column, ratio, sentence_case
from prevalens.results.schema import Row
from prevalens.results.verdict import sentences

Spec: TypeAlias = dict[str, Any]
"""A Vega-Lite chart."""
MOST_ROWS = 15_000
"""Of a table of areas. More would make the file too large to send."""


class Answer(str):
    """The sentence that opens the report."""


@dataclass(frozen=True)
class Caution:
    title: str
    reasons: Sequence[str]


class Heading(str):
    """Within a section."""


@dataclass(frozen=True)
class Figure:
    name: str
    """Of its SVG file."""
    caption: str
    spec: Spec
    half: bool = False
    """Sits beside its neighbour."""


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    numeric: Sequence[int] = ()
    """The columns to align right."""
    folded: bool = False

    @cached_property
    def texts(self) -> list[tuple[str, ...]]:
        return list(zip(*map(column, zip(*self.rows, strict=True)), strict=True))


class Quotation(list[str]):
    """Paragraphs to copy."""


@dataclass(frozen=True)
class Fold:
    """Closed until the reader opens it."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Card:
    """One question of the first screen."""

    question: str
    answer: str
    beneath: str
    blocks: Sequence["Block"] = ()
    section: str = ""
    """The title of the section that says more."""
    figures: Sequence[tuple[str, str, str]] = ()
    """Each is a label, a number, and a line beneath."""


class Cards(list[Card]):
    """They stand side by side."""


class References(list[str]):
    """One source each."""


Block: TypeAlias = str | Answer | Caution | Heading | Figure | Table | Quotation | Fold | Cards | References


def anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def shown(blocks: Iterable[Block]) -> list[Block]:
    """Leaves out whatever has nothing to show."""
    return [block for block in blocks if not _is_empty(block)]


def figures_in(blocks: Iterable[Block]) -> Iterator[Figure]:
    for block in blocks:
        match block:
            case Figure():
                yield block
            case Fold():
                yield from figures_in(block.blocks)
            case Cards():
                yield from figures_in(inner for card in block for inner in card.blocks)


def _is_empty(block: Block) -> bool:
    match block:
        case Table():
            return not block.texts  # Written here, where a fault costs only the table's section.
        case Caution():
            return not block.reasons
        case Figure():
            return not block.spec
        case Fold():
            return not block.blocks
    return not block


def by_sentence(notes: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Rows share most of their sentences, so each is said once, under the names of the rows that have it."""
    names_of: dict[str, dict[str, None]] = defaultdict(dict)
    for name, note in notes:
        for sentence in sentences(note):
            names_of[sentence][name] = None
    said: dict[str, list[str]] = defaultdict(list)
    for sentence, names in names_of.items():
        said["; ".join(names)].append(sentence)
    return {names: " ".join(some) for names, some in said.items()}


def cautions(notes: Iterable[tuple[str, str | None]]) -> Caution:
    """Each note comes with the name of its row, which may be empty."""
    reasons = [f"{names}: {said}" if names else said for names, said in by_sentence(notes).items()]
    return Caution("Before you quote this", reasons)


def grid(caption: str, corner: str, cells: Iterable[tuple[str, str, Cell]], *, folded: bool = False) -> Table:
    """Each cell is its row's name, its column's name and what it holds."""
    texts = {(row, column): text for row, column, text in cells}
    rows, columns = (list(dict.fromkeys(place[side] for place in texts)) for side in (0, 1))
    body = [[row, *(texts.get((row, column), "–") for column in columns)] for row in rows]
    return Table(caption, [corner, *columns], body, range(1, len(columns) + 1), folded)


def area_table(
    label: Callable[[str], str], caption: str, columns: Mapping[str, Sequence[NumberCell]]
) -> Table:
    """One row, by name, for each area of the first column. A column with nothing for them is left out."""
    cells = {name: {cell.row["area"]: cell for cell in some} for name, some in columns.items()}
    areas = sorted(next(iter(cells.values())), key=lambda area: _alphabetical(label(area)))
    cells = {name: some for name, some in cells.items() if not some.keys().isdisjoint(areas)}
    if len(areas) > MOST_ROWS:
        caption += f": the first {MOST_ROWS:,} of {len(areas):,}. The shareable tables have them all"
    coded = any(label(area) != area for area in areas)
    rows: list[list[Cell]] = [
        [label(area), *[area] * coded, *(some.get(area, "–") for some in cells.values())]
        for area in areas[:MOST_ROWS]
    ]
    header = ["Area", *["Code"] * coded, *cells]
    return Table(caption, header, rows, range(1 + coded, len(header)), folded=True)


def _alphabetical(label: str) -> str:
    """É goes with E."""
    return unicodedata.normalize("NFKD", label).casefold()


def covariate_ratios(measure: str, rows: Iterable[Row]) -> Table:
    def step(row: Row) -> str:
        size = Decimal(f"{row['per']:.2g}")
        return "one unit" if row["per"] == 1 else f"one standard deviation ({size:,f} units)"

    return Table(
        f"True {measure} by an area's characteristics (areas are compared, not persons)",
        ["Characteristic", "Where it is higher by", f"{measure.title()} ratio (95% interval)"],
        [[sentence_case(row["term"]), step(row), NumberCell(row, ratio)] for row in rows],
        numeric=(2,),
    )
