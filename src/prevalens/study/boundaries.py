"""Areas' outlines from a GeoJSON file, and which of them touch."""

import json
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from prevalens.errors import InputError, unreadable, warn
from prevalens.study.area_names import respelled

# Outlines simplified one at a time leave slivers between neighbours. A gap under this share of an
# area's width still counts as a border.
SLIVER = 0.002


def read_boundaries(path: Path, key: str | None, areas: Iterable[str | None] = ()) -> dict[str, Any]:
    """One valid Shapely outline for each name, spelled as in `areas`. Features of one name are one area."""
    key = key or "area"
    parts = defaultdict(list)
    for position, feature in enumerate(_collection(path)["features"], start=1):
        place = f"{path.name}, feature {position}"
        parts[_name(feature, key, place)].append(_outline(feature, place))
    spelled = respelled(parts, areas)
    return {
        spelled.get(name, name): some[0] if len(some) == 1 else shapely.union_all(some)
        for name, some in parts.items()
    }


def read_labels(path: Path, key: str | None, properties: Iterable[str]) -> dict[str, str]:
    """Each area's value of the first of `properties` on which its features agree."""
    found, features = defaultdict(set), _collection(path)["features"]
    for label in properties:
        for position, feature in enumerate(features, start=1):
            if text := _property(feature, label):
                found[label, _name(feature, key or "area", f"{path.name}, feature {position}")].add(text)
    return {name: texts.pop() for (_, name), texts in reversed(found.items()) if len(texts) == 1}


def read_crs(path: Path) -> Any:
    return _collection(path).get("crs")


def neighbours(outlines: dict[str, Any]) -> list[tuple[str, str]]:
    """Each pair of areas that share a border or a corner, once."""
    names, shapes = list(outlines), np.array(list(outlines.values()), dtype=object)
    reach = SLIVER * np.sqrt(shapely.area(shapes))
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=reach)
    # Each pair is found from both sides only when the gap is small for the smaller area too.
    found = {(int(one), int(other)) for one, other in pairs.T}
    return [
        (names[one], names[other]) for one, other in sorted(found) if one < other and (other, one) in found
    ]


def _collection(path: Path) -> dict[str, Any]:
    advice = "Save the boundaries as a GeoJSON FeatureCollection."
    try:
        content = _parse(path)
    except OSError as error:
        raise unreadable(path, error) from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path.name}, line {error.lineno:,}: this is not valid JSON. {advice}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path.name} is not JSON text. {advice}") from None
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list) or not features or not all(isinstance(one, dict) for one in features):
        raise InputError(f"{path.name} has no list of features. {advice}")
    return dict(content)


def _parse(path: Path) -> Any:
    raw = path.read_bytes()
    try:
        return json.loads(raw)
    except UnicodeDecodeError:
        warn(
            f"{path.name} was read as Windows-1252. GeoJSON should be UTF-8: if names look wrong, save it so."
        )
        return json.loads(raw.decode("cp1252"))


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _property(feature: dict[str, Any], key: str) -> str:
    """Empty if the feature has none."""
    properties = _properties(feature)
    folded = {name.strip().casefold(): value for name, value in properties.items()}
    value = properties.get(key, folded.get(key.casefold(), feature.get("id") if key == "id" else None))
    if value is None:
        return ""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    # As the extract's and the tables' names are read, so that they match.
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def _name(feature: dict[str, Any], key: str, place: str) -> str:
    if name := _property(feature, key):
        return name
    others = ", ".join(list(_properties(feature))[:12]) or "none"
    raise InputError(
        f'{place} has no value for "{key}". Set areas.key to the property that names the area '
        f"(it has: {others})."
    )


def _outline(feature: dict[str, Any], place: str) -> Any:
    try:
        outline = shape(feature["geometry"])
        if outline.is_valid and outline.area > 0:
            return shapely.force_2d(outline)
        outline = shapely.make_valid(shapely.force_2d(outline), method="structure", keep_collapsed=False)
    except (ShapelyError, AttributeError, LookupError, TypeError, ValueError):
        outline = None
    if outline is None or not outline.area > 0:
        raise InputError(f"{place} has no polygon. Give it a Polygon or MultiPolygon, or remove it.")
    return outline
