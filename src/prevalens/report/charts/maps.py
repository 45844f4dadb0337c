"""Choropleth maps. Many areas are drawn as pixels, so that a map's size does not grow with their number."""

import base64
import struct
import textwrap
import zlib
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from prevalens.arrays import Integers
from prevalens.report.charts.marks import FULL_WIDTH, HALF_WIDTH, INK, given, mark
from prevalens.report.page import Spec

NO_VALUE = "#d9d9d9"
MOST_OUTLINED = 600
"""Beyond this, a map is drawn as pixels."""
SHADES = {
    "blues": ["#e3eff8", "#bcd9ee", "#8cbfe0", "#569fce", "#2479b5", "#0b5189"],
    "purples": ["#eeebf5", "#d3cde6", "#b1a8d3", "#8d7fbd", "#6a56a3", "#472f80"],
    "oranges": ["#fdefdc", "#fbd4a8", "#f7b271", "#ee8a3c", "#cf6214", "#984208"],
}
MOST_NAMED, NAMED_OF_MANY = 60, 12
LETTER, LINE = 5.8, 12
"""A name's size in pixels."""
SHARPNESS = 2
"""Pixels for each one of the page."""


class Canvas:
    """The outlines in pixels, with no more detail than can be seen."""

    def __init__(
        self, outlines: Mapping[str, Any], label: Callable[[str], str], *, full: bool = False
    ) -> None:
        widest, tallest = (FULL_WIDTH + 80, 660) if full else (HALF_WIDTH - 16, 300)
        shapes = _flattened(np.array(list(outlines.values()), dtype=object))
        west, south, east, north = shapely.total_bounds(shapes)
        scale = min(widest / (east - west), tallest / (north - south))
        self.width = max(round(scale * (east - west)), HALF_WIDTH - 16)
        margin = (self.width - scale * (east - west)) / 2
        shapes = shapely.transform(shapes, lambda xy: (xy - [west, north]) * [scale, -scale] + [margin, 0])
        self.shapes, self.label = dict(zip(outlines, shapes, strict=True)), label
        self.height = max(round(scale * (north - south)), 1)
        self.pixels = _rasterise(shapes, self.width, self.height) if len(shapes) > MOST_OUTLINED else None

    def shaded(
        self, title: str, values: Mapping[str, tuple[Any, str]], colour: Spec, named: Sequence[str] = ()
    ) -> Spec:
        """`values` has each area's value, or None, and the words to show on hover. Of the areas in `named`,
        the first are named on the map, as far as there is room."""
        found = [values.get(area, (None, "no estimate")) for area in self.shapes]
        if self.pixels is None:
            areas = self._outlines(found, colour)
        else:
            url = _png_url(self.pixels, [_colour_of(value, colour["scale"]) for value, _ in found])
            size: Spec = {"width": self.width, "height": self.height, "align": "left", "baseline": "top"}
            image = mark("image", {"url": {"value": url}}, x=0, y=0, aspect=False, **size)
            # A mark with no size gives the image its legend.
            legend = mark("rect", {"fill": {"field": "value", **colour}}, x=0, x2=0, y=0, y2=0)
            data = {"data": {"values": [{"value": colour["scale"]["domain"][0]}]}}
            areas = [image | data, legend | data]
        return ({"title": title} if title else {}) | {
            "padding": {"left": 14, "right": 2, "top": 4, "bottom": 4},
            "width": self.width,
            "height": self.height,
            "layer": [*areas, *self._names(named)],
        }

    def _outlines(self, found: Sequence[tuple[Any, str]], colour: Spec) -> list[Spec]:
        features = [
            {"type": "Feature", "geometry": geometry, "value": value, "tip": f"{self.label(area)}: {words}"}
            for area, geometry, (value, words) in zip(self.shapes, self._geometries, found, strict=True)
        ]
        fill = {"field": "value", **colour, "condition": {"test": "!isValid(datum.value)", "value": NO_VALUE}}
        border = 0.6 if len(features) < 200 else 0.2
        layer = mark(
            "geoshape", {"fill": fill}, tip="tip", stroke="white", strokeWidth=border, invalid="show"
        )
        projection = {"type": "identity", "scale": 1, "translate": [0, 0]}
        return [layer | {"data": {"values": features}, "projection": projection}]

    @cached_property
    def _geometries(self) -> list[Spec]:
        # Opposite windings keep holes open under SVG's default fill rule.
        shapes = shapely.orient_polygons(shapely.simplify(list(self.shapes.values()), 0.3))
        return [shape.__geo_interface__ for shape in shapely.transform(shapes, lambda xy: xy.round(1))]

    def _names(self, areas: Sequence[str]) -> list[Spec]:
        """A name is centred on its area. Where areas are small, it stands above a dot."""
        dotted = len(self.shapes) > MOST_NAMED
        names = []
        taken: list[Any] = []
        for area in areas[: NAMED_OF_MANY if dotted else None]:
            lines = textwrap.wrap(self.label(area), 18, max_lines=3, placeholder="…") or [""]
            x, y = shapely.maximum_inscribed_circle(self.shapes[area], 0.5).coords[0]
            across, down = LETTER * max(map(len, lines)) / 2, LINE * len(lines) / 2
            centre, middle = min(max(x, across), self.width - across), y - (down + 4) * dotted
            box = shapely.box(centre - across, middle - down, centre + across, middle + down + 8 * dotted)
            if not shapely.intersects(box, taken).any():
                taken.append(box)
                top = middle - down + LINE / 2
                names.append({"lines": lines, "x": centre, "y": top, "dot_x": x, "dot_y": y})
        if not names:
            return []

        def at(x: str, y: str) -> Spec:
            return {"x": given(x) | {"type": "quantitative"}, "y": given(y) | {"type": "quantitative"}}

        text = at("x", "y") | {"text": {"field": "lines"}}
        font: Spec = {"fontSize": 11, "lineHeight": LINE}
        layers = [
            mark("text", text, stroke="white", strokeWidth=3, strokeJoin="round", **font),
            mark("text", text, **font),
            *[mark("circle", at("dot_x", "dot_y"), size=22, color=INK, stroke="white", opacity=1)] * dotted,
        ]
        return [layer | {"data": {"values": names}} for layer in layers]

    def shades(self, scheme: str, values: Sequence[float], unit: str = "%") -> Spec:
        """A continuous scale or, for many areas, classes with about as many areas in each."""
        shades, lowest, highest = SHADES[scheme], min(values), max(values)
        legend = {
            "title": None,
            "format": unit,
            "gradientLength": 320,
            "gradientThickness": 10,
            "tickCount": 4,
        }
        scale: Spec = {
            "range": shades,
            "domain": [lowest, highest] if lowest < highest else [0, 2 * highest or 0.01],
        }
        if self.pixels is not None:
            quantiles = np.quantile(values, np.arange(1, len(shades)) / len(shades))
            digits = 2 - int(np.floor(np.log10(quantiles[-1] or 1)))
            breaks = sorted({round(float(quantile), digits) for quantile in quantiles})
            scale = {"type": "threshold", "domain": breaks, "range": shades[-len(breaks) - 1 :]}
            legend["type"] = "gradient"
            legend["format"] = f".{max(digits - 2, 0)}%" if unit == "%" else f",.{max(digits, 0)}f"
        return {"type": "quantitative", "scale": scale, "legend": legend}


def _colour_of(value: Any, scale: Spec) -> str:
    if value is None:
        return NO_VALUE
    domain = scale["domain"]
    colour: str = scale["range"][bisect_right(domain, value) if "type" in scale else domain.index(value)]
    return colour


def _flattened(shapes: Any) -> Any:
    """Degrees of longitude shrink away from the equator. Coordinates in metres are left alone."""
    west, south, east, north = shapely.total_bounds(shapes)
    if max(-west, east) > 360 or max(-south, north) > 90:
        return shapes
    shrink = np.cos(np.radians((south + north) / 2))
    wraps = east - west > 340  # The Aleutians and Fiji lie on both sides of the 180th meridian.
    return shapely.transform(
        shapes, lambda xy: np.column_stack([(xy[:, 0] % 360 if wraps else xy[:, 0]) * shrink, xy[:, 1]])
    )


def categories(colours: Mapping[str, str]) -> Spec:
    return {
        "type": "nominal",
        "scale": {"domain": list(colours), "range": list(colours.values())},
        "legend": {"title": None, "symbolType": "square", "symbolStrokeWidth": 0},
    }


def _rasterise(shapes: Sequence[Any], width: int, height: int) -> Integers:
    """For each pixel, the position of the shape that holds its centre, from 1; or 0."""
    pixels = np.zeros((SHARPNESS * height, SHARPNESS * width), dtype=np.int64)
    ys, xs = ((np.arange(size) + 0.5) / SHARPNESS for size in pixels.shape)
    for position, shape in enumerate(shapes, start=1):
        left, top, right, bottom = shape.bounds
        rows, columns = slice(*ys.searchsorted([top, bottom])), slice(*xs.searchsorted([left, right]))
        pixels[rows, columns][shapely.intersects_xy(shape, xs[columns], ys[rows, None])] = position
    return pixels


def _png_url(pixels: Integers, colours: Sequence[str]) -> str:
    """`colours` has one for each shape, such as #0072b2. Pixels in no shape are white."""
    palette, of_shape = np.unique(["#ffffff", *colours], return_inverse=True)
    # Each row starts with the number of its filter, and 0 is none.
    rows = np.pad(of_shape[pixels].astype(np.uint8), ((0, 0), (1, 0)))
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 3, 0, 0, 0),
        b"PLTE": bytes.fromhex("".join(colour[1:] for colour in palette)),
        b"IDAT": zlib.compress(rows.tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
