"""The parts that a report is made of. Every string in them is plain text: the template escapes it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from prevalens.report.wording import Cell, column

Spec: TypeAlias = dict[str, Any]
"""A Vega-Lite chart."""


@dataclass(frozen=True)
class Answer:
    sentence: str
    figures: Sequence[tuple[str, str, str]] = ()
    """Each is a label, a number, and a line beneath."""


@dataclass(frozen=True)
class Caution:
    title: str
    reasons: Sequence[str]


@dataclass(frozen=True)
class Heading:
    text: str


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


@dataclass(frozen=True)
class Quotation:
    """Paragraphs to copy."""

    paragraphs: Sequence[str]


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


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]


@dataclass(frozen=True)
class References:
    entries: Sequence[str]


Block: TypeAlias = str | Answer | Caution | Heading | Figure | Table | Quotation | Fold | Cards | References


@dataclass
class ReportSection:
    title: str
    blocks: list[Block]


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
                yield from figures_in(inner for card in block.cards for inner in card.blocks)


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
