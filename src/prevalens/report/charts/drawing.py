"""Draws a Vega-Lite chart as SVG, once, so that the report needs neither a script nor a network."""

import json
import logging
import math
import re
import subprocess
import sys
from collections.abc import Iterable
from typing import Any

from prevalens.errors import warn
from prevalens.report.charts import engines
from prevalens.report.charts.marks import HALF_WIDTH, INK, MUTED, RULE
from prevalens.report.page import Figure, Spec

log = logging.getLogger(__name__)

LONGEST_SECONDS = 600
_BLANK: Spec = {"data": {"values": []}, "mark": "point"}

_LABELS = {"labelColor": MUTED, "labelFontSize": 11, "titleColor": MUTED, "titleFontSize": 11.5}
_THEME = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "aria": True,
    "mark": {"aria": False},
    "text": {"fontSize": 12, "color": INK},
    "title": {"fontSize": 13, "color": INK, "anchor": "start", "limit": HALF_WIDTH, "offset": 10},
    "header": {
        "labelFontSize": 12,
        "labelColor": INK,
        "labelAnchor": "start",
        "labelLimit": 220,
        "title": None,
    },
    "axis": _LABELS
    | {"titleFontWeight": "normal", "titlePadding": 8, "gridColor": RULE, "domain": False, "ticks": False}
    | {"labelPadding": 6, "labelFlush": True, "aria": False},
    "legend": _LABELS | {"orient": "bottom", "titleFontWeight": "normal", "labelLimit": 300, "aria": False},
}
# An area's name may hold one of these. XML does not allow them, and vl-convert aborts the process.
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DESCRIBED = re.compile(
    r'<(path|line) aria-label="([^"]*)" role="[^"]*" aria-roledescription="[^"]*"([^>]*)/>'
)
_TAG = re.compile(r"<[^>]+>")
_ID = re.compile(r'( id="|="url\(#)')
_DECIMALS = re.compile(r"(\.\d\d)\d+")
_GEOMETRY = re.compile(r' (?:d|transform|x2|y2)="[^"]*"')
PHONE_WIDTH = 290
STACKED_LINE = 36


def _printable(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _printable(value) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return [_printable(value) for value in part]
    if isinstance(part, float) and not math.isfinite(part):
        return None
    return _CONTROL.sub(" ", part) if isinstance(part, str) else part


def draw(figures: Iterable[Figure]) -> dict[str, str]:
    """By name. One that no engine can draw is left out with a warning: it must not cost the tables."""
    specs = {figure.name: {"config": _THEME, "padding": 4} | _printable(figure.spec) for figure in figures}
    drawn: dict[str, str] = {}
    for engine in engines.ENGINES:
        waiting = [name for name in specs if name not in drawn]
        # The blank chart tells an engine that cannot start from one that a figure brings down.
        while waiting and (svgs := _run(engine, [_BLANK, *(specs[name] for name in waiting)])):
            drawn |= {name: _tidied(svg, name) for name, svg in zip(waiting, svgs[1:], strict=False) if svg}
            waiting = waiting[len(svgs) :]
    if missing := len(specs) - len(drawn):
        warn(f"{missing} of the report's {len(specs)} figures could not be drawn. The tables are whole.")
    return drawn


def _run(engine: str, specs: list[Spec]) -> list[str | None]:
    """In a process of its own, as an engine that fails aborts. Gives the charts that it got through."""
    command = [sys.executable, "-P", engines.__file__, engine]
    charts = "".join(f"{json.dumps(spec)}\n" for spec in specs).encode()
    try:
        done = subprocess.run(command, input=charts, capture_output=True, timeout=LONGEST_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        log.info("%s did not finish: %s", engine, error)
        return []
    if done.returncode:
        log.info("%s ended with %d: %s", engine, done.returncode, done.stderr[:1000].decode(errors="replace"))
    return [json.loads(line) for line in done.stdout.split(b"\n")[:-1]]


def _tidied(svg: str, name: str) -> str:
    def tidy(tag: re.Match[str]) -> str:
        # Several charts share one page, and each numbers its gradients and clips from nought.
        unique = _ID.sub(rf"\1{name}-", tag[0])
        return _GEOMETRY.sub(lambda geometry: _DECIMALS.sub(r"\1", geometry[0]), unique)

    return _TAG.sub(tidy, _DESCRIBED.sub(r"<\1\3><title>\2</title></\1>", svg))


def for_phone(figure: Figure) -> Figure | None:
    """A second, narrow version of a wide chart, whose text would be too small to read if it were scaled down.

    None for a chart that fits already, and for a map or heat map, which scrolls sideways."""
    spec = figure.spec
    layers = spec.get("layer", [])
    if figure.half or any(layer["mark"]["type"] in ("geoshape", "rect") for layer in layers):
        return None
    if "facet" in spec:
        spec = spec | {"columns": 1, "spec": spec["spec"] | {"width": PHONE_WIDTH, "height": 100}}
    elif any(_text_of(layer) == "label" for layer in layers):
        spec = _stacked(spec)
    else:
        spec = spec | {
            "width": PHONE_WIDTH + 50 * ("autosize" in spec),
            "layer": [*map(_one_legend_column, layers)],
        }
    return Figure(f"{figure.name}-narrow", figure.caption, spec)


def _text_of(layer: Spec) -> str | None:
    field: str | None = layer["encoding"].get("text", {}).get("field")
    return field


def _stacked(forest: Spec) -> Spec:
    """Each line's label and numbers go above its interval."""
    width, lines = PHONE_WIDTH + 50, len(forest["data"]["values"])
    room = {"expr": f"max({width} - 5.4 * length(datum.text) - 8, 60)"}
    places: dict[str | None, Spec] = {
        "heading": {"x": 0, "limit": width, "dy": -4},
        "label": {"x": 0, "limit": room, "dy": -12, "fontSize": 11},
        "text": {"x": width, "limit": width, "dy": -12, "fontSize": 11},
    }
    layers = [layer | {"mark": layer["mark"] | places.get(_text_of(layer), {})} for layer in forest["layer"]]
    return forest | {"width": width, "height": STACKED_LINE * lines, "layer": layers}


def _one_legend_column(layer: Spec) -> Spec:
    stacked = {
        name: channel | {"legend": channel["legend"] | {"columns": 1}}
        for name, channel in layer["encoding"].items()
        if channel.get("legend")
    }
    return layer | {"encoding": layer["encoding"] | stacked}
