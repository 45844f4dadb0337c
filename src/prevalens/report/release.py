"""From exact results to the shareable folder: Parquet, CSV, one workbook and the report."""

from pathlib import Path

import polars as pl

from prevalens.disclosure.checking import CHECKER_PAGE, page_for_checker
from prevalens.disclosure.ledger import Ledger
from prevalens.disclosure.rules import control
from prevalens.report.render import write_report
from prevalens.report.shared import Shared
from prevalens.report.workbook import write_workbook
from prevalens.results.schemas.shareable import SHARED_SCHEMAS
from prevalens.results.store import Results, write_manifest, write_table
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas

# A spreadsheet takes a CSV cell that starts like this for a formula, quoted or not.
FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r])"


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


def release(
    results: Results, folder: Path, disclosure: Disclosure, areas: Areas | None, ledger: Ledger | None = None
) -> None:
    """Writes `shareable/` and `report.html` into `folder`, and enters them in `ledger`."""
    shared, outlines = control(results, disclosure, ledger), {}
    page = page_for_checker(shared, ledger)
    write_shareable(shared, folder / "shareable")
    (folder / "shareable" / CHECKER_PAGE).write_text(page, encoding="utf-8")
    if areas and areas.boundaries:
        from prevalens.report.geojson import write_geojson
        from prevalens.study.boundaries import read_boundaries, read_crs

        outlines = read_boundaries(areas.boundaries, areas.key, results["clues"]["area"])
        crs = read_crs(areas.boundaries)
        write_geojson(Shared(shared, outlines), crs, folder / "shareable" / "estimates.geojson")
    write_report(Shared(shared, outlines), folder / "report.html", folder / "shareable" / "figures")
