"""The areas' names, the GeoJSON file, and maps of many areas."""

import base64
import json
import zlib

import numpy as np
import polars as pl
import pytest
import shapely

from prevalens.disclosure.rules import control
from prevalens.errors import InputError
from prevalens.extract.area_labels import open_area_table, read_area_labels
from prevalens.report.charts.maps import NO_VALUE, SHADES, Canvas
from prevalens.report.release import release, write_geojson
from prevalens.report.shared import Shared
from prevalens.results.store import Results, open_results
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas
from tests.report.made_up import made_up, write_squares


def boundaries(path, *properties, **members):
    collection = json.loads(write_squares(properties, path).read_text())
    for feature, own in zip(collection["features"], properties, strict=True):
        feature["properties"] = own
    path.write_text(json.dumps(collection | members))
    return path


def labels(areas=(), **files):
    found = read_area_labels(Areas(**files), open_area_table(Areas(**files)), areas)
    return dict(found["area_labels"].rows()) if found.tables else {}


def test_names_come_from_the_table_and_then_from_the_boundaries(tmp_path):
    (tmp_path / "areas.csv").write_text("area;Name\n01;Côte-des-Neiges\n02;\n03;NA\n", encoding="cp1252")
    path = boundaries(
        tmp_path / "a.geojson", {"area": "01", "NAME": "CDN"}, {"area": "02", "NAME": "Verdun\0"}
    )
    assert labels(table=tmp_path / "areas.csv", boundaries=path) == {"01": "Côte-des-Neiges", "02": "Verdun"}


def test_an_area_made_of_differently_named_parts_takes_the_name_of_none(tmp_path):
    parts = [{"area": area, "nom": name} for area, name in ("1A", "1B", "2C", "2C")]
    assert labels(boundaries=boundaries(tmp_path / "a.geojson", *parts), label="nom") == {"2": "C"}


def test_a_label_that_no_area_has_is_an_error(tmp_path):
    (tmp_path / "areas.csv").write_text("area,income\n01,3\n")
    assert not labels(table=tmp_path / "areas.csv")
    with pytest.raises(InputError, match=r'"borough" in areas\.csv\. Set areas\.label'):
        labels(table=tmp_path / "areas.csv", label="borough")


def test_the_geojson_has_the_shared_numbers_and_none_that_is_hidden_or_flagged(tmp_path):
    made = made_up(["001", "flagged", "tiny"])
    tiny, flagged = (pl.col("area") == name for name in ("tiny", "flagged"))
    tables = {
        "clues": made["clues"].with_columns(n=pl.when(tiny).then(10).otherwise("n")),
        "prevalence": made["prevalence"].with_columns(
            status=pl.when(flagged).then(pl.lit("not_converged")).otherwise("status")
        ),
    }
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4269"}}
    path = boundaries(
        tmp_path / "a.geojson",
        *({"area": name, "secret": 1} for name in ("001", "flagged", "tiny", "lake")),
        crs=crs,
    )
    release(Results(tables, manifest=made.manifest), tmp_path, Disclosure(), Areas(boundaries=path))
    written = json.loads((tmp_path / "shareable" / "estimates.geojson").read_text())
    found = {feature["properties"]["area"]: feature["properties"] for feature in written["features"]}
    shared = open_results(tmp_path / "shareable")["prevalence"].filter(method="calibrated", area="001")
    assert {
        area: (own["prevalence"], own["prevalence_upper"], own["prevalence_status"])
        for area, own in found.items()
    } == {
        "001": (*shared.select("median", "upper").row(0), "ok"),
        "flagged": (None, None, "not_converged"),
        "tiny": (None, None, "suppressed"),
        "lake": (None, None, "no_data"),
    }
    assert "secret" not in found["001"]
    assert written["crs"] == crs
    given = json.loads(path.read_text())["features"]
    for one, other in zip(written["features"], given, strict=True):
        assert shapely.geometry.shape(one["geometry"]).equals(shapely.geometry.shape(other["geometry"]))


def test_the_geojson_has_no_estimate_where_the_headline_is_flagged(tmp_path):
    shared = control(made_up(["a", "b"], persons=(40_000, 50_000)), Disclosure())
    shared.tables["headline"] = shared["headline"].with_columns(status=pl.lit("contradicted"))
    write_geojson(Shared(shared, {"a": shapely.box(0, 0, 1, 1)}), None, tmp_path / "out.geojson")
    found = json.loads((tmp_path / "out.geojson").read_text())["features"][0]["properties"]
    assert (found["prevalence"], found["prevalence_status"]) == (None, "contradicted")
    assert found["recorded"] > 0


def test_a_map_of_many_areas_is_small_and_shades_each_by_its_class():
    """Prevalence rises from west to east, and the northern row has none."""
    side = 60
    outlines = {
        f"{x} {y}": shapely.box(1000 + x, y, 1001 + x, y + 1) for x in range(side) for y in range(side)
    }
    values = {f"{x} {y}": ((1 + x) / 100, "") for x in range(side) for y in range(side - 1)}
    canvas = Canvas(outlines, str, full=True)
    spec = canvas.shaded("", values, canvas.shades("blues", [value for value, _ in values.values()]))
    assert len(json.dumps(spec)) < 50_000
    png = base64.b64decode(spec["layer"][0]["encoding"]["url"]["value"].split(",")[1])
    palette, data = png[png.index(b"PLTE") + 4 :], png[png.index(b"IDAT") + 4 :]
    pixels = np.frombuffer(zlib.decompressobj().decompress(data), np.uint8).reshape(2 * canvas.height, -1)

    def colours(row):
        return [f"#{palette[3 * index : 3 * index + 3].hex()}" for index in map(int, row[110::220])]

    assert colours(pixels[-1]) == SHADES["blues"]
    assert set(colours(pixels[0])) == {NO_VALUE}


def test_a_name_is_found_where_a_spreadsheet_dropped_the_zeros_of_its_area(tmp_path):
    (tmp_path / "areas.csv").write_text("area,name\n1,Verdun\n")
    assert labels(["001"], table=tmp_path / "areas.csv") == {"001": "Verdun"}
