"""Charts of estimates with their intervals. A flagged estimate is always hollow and grey."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from prevalens.report.charts.marks import (
    BLUE,
    FAINT,
    FULL_WIDTH,
    INK,
    MUTED,
    VERMILION,
    given,
    mark,
    quantity,
)
from prevalens.report.page import Figure, Spec
from prevalens.report.wording import Format, NumberCell, column, percent, ratio
from prevalens.results.schema import Row

LINE_HEIGHT = 20
MOST_LABELLED = 42
"""As many lines as fit a printed page."""
MOST_POINTS, AT_EACH_END = 200, 15
LABEL_WIDTH, TEXT_WIDTH, LETTER_WIDTH = 270, 280, 6
FLAGGED_KEY = "Hollow grey points are flagged and should not be used."


@dataclass(frozen=True)
class Line:
    """A heading if it has no estimate."""

    label: str
    estimate: Row | None = None
    colour: str = BLUE
    truth: float | None = None


def _is_flagged(row: Row) -> bool:
    return (row.get("status") or "ok") != "ok"


def flagged_key(rows: Sequence[Row]) -> str:
    return f" {FLAGGED_KEY}" if any(_is_flagged(row) and row["median"] is not None for row in rows) else ""


def _points(lines: Sequence[Line], write: Format) -> list[Row]:
    texts = column([NumberCell(line.estimate, write) if line.estimate else "" for line in lines])
    return [_point(line, text) for line, text in zip(lines, texts, strict=True)]


def _point(line: Line, text: str) -> Row:
    if line.estimate is None:
        return {"heading": line.label}
    row, flagged = line.estimate, _is_flagged(line.estimate)
    return {name: row[name] for name in ("median", "lower", "upper")} | {
        "label": line.label,
        "text": text,
        "tip": f"{line.label}: {text}",
        "colour": FAINT if flagged else line.colour,
        "fill": "white" if flagged else line.colour,
        "ink": MUTED if flagged or row["lower"] is None else INK,
        "truth": line.truth,
        # A flagged interval, or a vague prior's, may be so wide that it would flatten the rest.
        "sets_scale": not flagged and row.get("method") != "prior",
    }


def _extent(points: Sequence[Row], also: Sequence[float | None], *, log: bool) -> list[float]:
    def values(rows: Sequence[Row], *names: str) -> list[float]:
        found = (row.get(name) for row in rows for name in names)
        return [value for value in found if value is not None and (value > 0 or not log)]

    trusted = values([point for point in points if point.get("sets_scale")], "lower", "median", "upper")
    drawn = trusted or values(points, "lower", "median", "upper")
    if not drawn:
        return []
    drawn += values(points, "truth") + [value for value in also if value is not None]
    least, most = min(drawn), max(drawn)
    reach = most - least
    others = values(points, "lower", "median", "upper")
    drawn += [value for value in others if least - reach <= value <= most + reach]
    return [min(drawn), max(drawn)] if reach else [min(drawn) / 2, 2 * max(drawn) or 0.01]


def _within(points: list[Row], extent: Sequence[float]) -> list[Row]:
    """An interval may be cut at the edge, but a point drawn there would lie."""
    return [
        point if extent[0] <= (point.get("median") or 0) <= extent[1] else point | {"median": None}
        for point in points
    ]


def _scale(title: str, write: Format, extent: Sequence[float]) -> Spec:
    if write is not ratio:
        return quantity("median", title, share=True, domain=extent, clamp=True, zero=False, nice=True)
    scale = quantity("median", title, domain=extent, clamp=True, type="log", nice=False, padding=12)
    scale["axis"] |= {"format": "~g", "values": _ratio_ticks(*extent)}
    return scale


def _marks(along: str, scale: Spec, across: Spec, lines: int) -> list[Spec]:
    def at(field: str) -> Spec:
        return across | {along: scale | {"field": field}}

    size, stroke, opacity = (
        (45, 1.8, 0.9) if along == "x" else (22, 1.2, 0.6) if lines < 100 else (8, 0.8, 0.5)
    )
    interval = at("lower") | {f"{along}2": {"field": "upper"}, "color": given("colour")}
    dot = at("median") | {"stroke": given("colour"), "fill": given("fill")}
    return [
        mark("rule", interval, where="lower", strokeWidth=stroke, opacity=opacity),
        mark("point", dot, where="median", tip="tip", size=size, opacity=1, strokeWidth=0.8 * stroke),
        mark(
            "point",
            at("truth"),
            where="truth",
            size=1.2 * size,
            opacity=1,
            shape="diamond",
            color=VERMILION,
            filled=True,
        ),
    ]


def _reference(along: str, scale: Spec, value: float | None, colour: str) -> list[Spec]:
    rule = mark("rule", {along: scale | {"field": "at"}}, color=colour, strokeDash=[4, 3])
    return [] if value is None else [rule | {"data": {"values": [{"at": value}]}}]


def forest(
    lines: Sequence[Line],
    title: str,
    write: Format = percent,
    *,
    reference: float | None = None,
    truth: float | None = None,
    from_zero: bool = False,
) -> Spec:
    """One labelled line an estimate, with its numbers written out. Empty if there is nothing to draw."""
    points: list[Row] = [point | {"line": index} for index, point in enumerate(_points(lines, write))]
    extent = _extent(points, [reference, truth, 0 if from_zero else None], log=write is ratio)
    if not extent:
        return {}
    x = _scale(title, write, extent)
    y = {
        "y": {"field": "line", "type": "ordinal", "axis": None, "scale": {"domain": list(range(len(lines)))}}
    }
    left = min(LABEL_WIDTH, 30 + LETTER_WIDTH * max(len(point.get("label", "")) for point in points))
    right = min(TEXT_WIDTH, 20 + LETTER_WIDTH * max(len(point.get("text", "")) for point in points))
    width = FULL_WIDTH - left - right
    indent = 10 if any(line.estimate is None for line in lines) else 0

    def text(field: str, at: int, **style: Any) -> Spec:
        ink = {} if field == "heading" else {"color": given("ink")}
        return mark(
            "text", y | ink | {"text": {"field": field}}, where=field, x=at, **{"align": "left"} | style
        )

    return {
        "data": {"values": _within(points, extent)},
        "width": width,
        "height": LINE_HEIGHT * len(lines),
        "layer": [
            *_reference("x", x, reference, MUTED),
            *_reference("x", x, truth, VERMILION),
            *_marks("x", x, y, len(lines)),
            text("heading", -left, fontWeight="bold", limit=left + width),
            text("label", indent - left, limit=left - indent - 4),
            text("text", width + right, limit=TEXT_WIDTH, align="right"),
        ],
    }


def _ratio_ticks(lowest: float, highest: float) -> list[float]:
    spread = highest / lowest
    leading = (1,) if spread > 300 else (1, 2, 5) if spread > 8 else (1, 1.5, 2, 3, 5, 7)
    ticks = (digit * 10.0**power for power in range(-9, 10) for digit in leading)
    return [tick for tick in ticks if lowest <= tick <= highest]


def caterpillar(
    lines: Sequence[Line],
    title: str,
    write: Format = percent,
    *,
    reference: float | None = None,
    width: int = FULL_WIDTH,
    extent: Sequence[float] = (),
    order: str = "Areas, from highest to lowest",
) -> Spec:
    """For more areas than can be labelled. Of very many, it draws some at even steps."""
    points = [point | {"rank": index} for index, point in enumerate(_points(lines, write), start=1)]
    if len(points) > MOST_POINTS:
        points = [points[round(step * (len(points) - 1) / (MOST_POINTS - 1))] for step in range(MOST_POINTS)]
    extent = extent or _extent(points, [reference], log=write is ratio)
    if not extent:
        return {}
    y = _scale(title, write, extent)
    x = quantity("rank", order, domain=[0, len(lines) + 1], nice=False)
    x["axis"]["grid"] = False
    return {
        "data": {"values": _within(points, extent)},
        "width": width - 70,
        "height": 260,
        "layer": [*_marks("y", y, {"x": x}, len(points)), *_reference("y", y, reference, INK)],
    }


def thinned_key(areas: int) -> str:
    return f" Of the {areas:,} areas, {MOST_POINTS} are drawn, at even steps." if areas > MOST_POINTS else ""


def ranked(
    name: str,
    caption: str,
    rows: Sequence[Row],
    line: Callable[[Row], Line],
    title: str,
    write: Format,
    reference: float | None,
) -> Iterator[Figure]:
    """Every area by name if they fit a page. Otherwise the usable ones at each end, and then all of them."""
    rows = sorted((row for row in rows if row["median"] is not None), key=lambda row: -row["median"])
    lines, key = [line(row) for row in rows], flagged_key(rows)
    if len(lines) <= MOST_LABELLED:
        yield Figure(name, caption + key, forest(lines, title, write, reference=reference))
        return
    usable = [one for one, row in zip(lines, rows, strict=True) if not _is_flagged(row)]
    if ends := min(AT_EACH_END, len(usable) // 2):
        both = [Line(f"The {ends} highest"), *usable[:ends], Line(f"The {ends} lowest"), *usable[-ends:]]
        chance = " Among many areas, some reach either end by chance."
        yield Figure(f"{name}-ends", caption + chance, forest(both, title, write, reference=reference))
    spec = caterpillar(lines, title, write, reference=reference)
    yield Figure(name, caption + thinned_key(len(lines)) + key, spec)
