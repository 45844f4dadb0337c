"""From exact results to the shareable folder (Parquet, CSV, one workbook, GeoJSON) and the report."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.disclosure.checking import CHECKER_PAGE, page_for_checker
from prevalens.disclosure.ledger import Ledger
from prevalens.disclosure.rules import control
from prevalens.report.render import write_report
from prevalens.report.shared import Shared, is_usable
from prevalens.report.workbook import write_workbook
from prevalens.results.schema import Row
from prevalens.results.schemas import SHARED_SCHEMAS
from prevalens.results.store import Results, write_manifest, write_table
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas

# A spreadsheet takes a CSV cell that starts like this for a formula, quoted or not.
FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r])"


def release(
    results: Results, folder: Path, disclosure: Disclosure, areas: Areas | None, ledger: Ledger | None = None
) -> None:
    """Writes `shareable/` and `report.html` into `folder`, and enters them in `ledger`."""
    shared, outlines = control(results, disclosure, ledger), {}
    page = page_for_checker(shared, ledger)
    write_shareable(shared, folder / "shareable")
    (folder / "shareable" / CHECKER_PAGE).write_text(page, encoding="utf-8")
    if areas and areas.boundaries:
        from prevalens.study.boundaries import read_boundaries, read_crs

        outlines = read_boundaries(areas.boundaries, areas.key, results["clues"]["area"])
        crs = read_crs(areas.boundaries)
        write_geojson(Shared(shared, outlines), crs, folder / "shareable" / "estimates.geojson")
    write_report(Shared(shared, outlines), folder / "report.html", folder / "shareable" / "figures")


def write_shareable(shared: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in shared.tables.items():
        write_table(SHARED_SCHEMAS[name], table, folder)
        _write_csv(table, folder / f"{name}.csv")
    write_workbook(shared, folder / "tables.xlsx")
    write_manifest(shared.manifest, folder)


def _write_csv(table: pl.DataFrame, path: Path) -> None:
    table = table.with_columns(pl.col(pl.String).str.replace(FORMULA, "'$1"))
    table.columns = pl.Series(table.columns).str.replace(FORMULA, "'$1").to_list()
    table.write_csv(path, quote_style="non_numeric", float_scientific=False)


def write_geojson(shared: Shared, crs: Any, path: Path) -> None:
    """For a GIS. Without `crs`, a member of the boundaries file, projected coordinates cannot be placed."""
    import shapely

    headline = shared.headline
    method = headline["method"] if headline and headline["method"] != "crude" else None
    prevalence = shared.table("prevalence", method=method)
    if headline and not is_usable(headline):
        # An area's estimate can be trusted no further than the region's, from which it borrows.
        status = pl.col("status").replace("ok", headline["status"])
        prevalence = prevalence.with_columns(status=status)
    tables = {
        "prevalence": prevalence,
        "recorded": shared.table("prevalence", method="crude"),
        "incidence": shared.table("true_rates", measure="incidence", year=None),
    }
    rows = {
        measure: {row["area"]: row for row in table.to_dicts()}
        for measure, table in tables.items()
        if table.height
    }
    features = []
    for area, outline in shared.outlines.items():
        properties = {"area": area, "label": shared.label(area), "method": method}
        for measure, by_area in rows.items():
            properties |= _fields(measure, by_area.get(area))
        # One type of geometry makes one layer.
        polygons = shapely.orient_polygons(shapely.MultiPolygon(list(shapely.get_parts(outline))))
        features.append({"type": "Feature", "properties": properties, "geometry": polygons.__geo_interface__})
    collection = {"type": "FeatureCollection"} | ({"crs": crs} if crs else {}) | {"features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False, separators=(",", ":")), encoding="utf-8")


def _fields(measure: str, row: Row | None) -> Row:
    """A flagged estimate is null, as a GIS shades a number without reading its status."""
    numbers = row if row and is_usable(row) else {}
    since = numbers.get("held_since")
    return {
        measure: numbers.get("median"),
        f"{measure}_lower": numbers.get("lower"),
        f"{measure}_upper": numbers.get("upper"),
        f"{measure}_status": row["status"] if row else "no_data",
    } | ({f"{measure}_held_since": since.isoformat()} if since else {})
