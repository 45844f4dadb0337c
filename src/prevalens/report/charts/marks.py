"""The colours and marks that charts are built from, and charts of a quantity along λ or time."""

from collections.abc import Sequence
from typing import Any

from prevalens.report.page import Spec
from prevalens.report.wording import Format, estimate
from prevalens.results.schema import Row

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#56b4e9", "#cc79a7"
INK, MUTED, FAINT, RULE = "#1f2933", "#5f6b76", "#939da7", "#e6e9ec"
FULL_WIDTH, HALF_WIDTH = 760, 368
PALETTE = [BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, FAINT]
SHAPES = [
    "circle",
    "square",
    "triangle-up",
    "diamond",
    "triangle-down",
    "cross",
    "triangle-right",
    "triangle-left",
]


def quantity(field: str, title: str | None, *, share: bool = False, **scale: Any) -> Spec:
    axis = {"title": title, "tickCount": 5} | ({"format": "%"} if share else {})
    return {"field": field, "type": "quantitative", "axis": axis, "scale": {"nice": True} | scale}


def given(field: str) -> Spec:
    """A colour or shape that the data state outright."""
    return {"field": field, "type": "nominal", "scale": None}


def mark(
    kind: str, encoding: Spec, *, tip: str | None = None, where: str | None = None, **style: Any
) -> Spec:
    """`tip` names the field to show on hover; `where`, one that must be set for the mark to be drawn."""
    layer: Spec = {"mark": {"type": kind, "aria": tip is not None, **style}, "encoding": encoding}
    if tip:
        layer["encoding"] = encoding | {"description": {"field": tip}}
    if where:
        layer["transform"] = [{"filter": f"isValid(datum.{where})"}]
    return layer


def plotted(row: Row, at: object, write: Format) -> Row:
    """A flagged estimate is a hollow grey point, and the line and its band break there."""
    usable = row["status"] == "ok"
    return {name: row[name] if usable else None for name in ("median", "lower", "upper")} | {
        "at": at,
        "point": row["median"],
        "tip": f"{at}: {estimate(row, write)}",
        "colour": BLUE if usable else FAINT,
        "fill": BLUE if usable else "white",
    }


def curve(x: Spec, y: Spec) -> list[Spec]:
    """The layers for rows that `plotted` made."""
    dot = {"x": x, "y": y | {"field": "point"}, "stroke": given("colour"), "fill": given("fill")}
    return [
        mark(
            "area", {"x": x, "y": y | {"field": "lower"}, "y2": {"field": "upper"}}, color=BLUE, opacity=0.15
        ),
        mark("line", {"x": x, "y": y | {"field": "median"}}, color=BLUE, strokeWidth=1.5),
        mark("point", dot, where="point", tip="tip", size=18, opacity=1, strokeWidth=1),
    ]


def named(field: str, names: Sequence[str], first: int = 0) -> Spec:
    """Tells series apart by shape as well as colour."""
    legend = {"title": None, "columns": 3}
    return {
        channel: {
            "field": field,
            "type": "nominal",
            "legend": legend,
            "scale": {"domain": list(names), "range": choices[first:]},
        }
        for channel, choices in (("color", PALETTE), ("shape", SHAPES))
    }


def periods(names: Sequence[str]) -> Spec:
    axis = {"title": None, "labelAngle": 0, "labelOverlap": True, "labelSeparation": 8, "labelLimit": 80}
    scale = {"type": "point", "domain": list(names), "padding": 0.3}
    return {"field": "at", "type": "ordinal", "scale": scale, "axis": axis}


def chart(values: Sequence[Row], layers: list[Spec], height: int = 220) -> Spec:
    spec = {"data": {"values": values}, "width": FULL_WIDTH - 64, "height": height, "layer": layers}
    return spec if values else {}


def panels(values: Sequence[Row], layers: list[Spec], *, own_scales: bool = True) -> Spec:
    """One small chart for each value of the field `panel`."""
    names = list(dict.fromkeys(row["panel"] for row in values))
    columns = min(len(names), 2 if len(names) == 4 else 3)
    if not columns:
        return {}
    return {
        "data": {"values": values},
        "facet": {"field": "panel", "type": "nominal", "sort": names},
        "columns": columns,
        "bounds": "flush",
        "spacing": {"row": 72, "column": 56},
        "spec": {"width": FULL_WIDTH // columns - 56, "height": 120, "layer": layers},
        "resolve": {"scale": {"y": "independent" if own_scales else "shared"}, "axis": {"x": "independent"}},
    }
