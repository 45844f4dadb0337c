"""The names by which readers know the areas, such as Verdun for 06051."""

import re
from collections.abc import Iterable

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.files.headers import squash
from prevalens.extract.files.tables import SideTable, open_table
from prevalens.results.store import Results
from prevalens.study.area_names import respelled
from prevalens.study.pooling import Areas

DEFAULT_COLUMNS = ("label", "name")
_NAMES = re.compile(r"(area|geo)?(label|name|nom)")
_BLANKS = re.compile(r"[\s\x00-\x1f]+")


def open_area_table(files: Areas, encoding: str | None = None) -> SideTable | None:
    if files.table is None:
        return None
    return open_table(files.table, "areas", expected=["area"], encoding=encoding)


def name_columns(files: Areas, table: SideTable) -> list[str]:
    """The columns that name the areas, the one to prefer first."""
    preferred = [name for name in (files.label, *DEFAULT_COLUMNS) if name and table.has(name)]
    others = [name for name in table.columns if _NAMES.fullmatch(squash(name))]
    return list(dict.fromkeys([*map(table.column, preferred), *others]))


def read_area_labels(files: Areas, table: SideTable | None, areas: Iterable[str | None] = ()) -> Results:
    """From the table or, for the areas that it does not name, from the boundaries. Spelled as in `areas`."""
    columns = (files.label,) if files.label else DEFAULT_COLUMNS
    labels: dict[str, str] = {}
    areas = list(areas)

    def add(found: dict[str, str]) -> None:
        spelled = respelled(found, areas)
        labels.update({spelled.get(area, area): label for area, label in found.items()})

    if files.boundaries:
        from prevalens.study.boundaries import read_labels

        add(read_labels(files.boundaries, files.key, columns))
    if table is not None:
        for column in reversed([*filter(table.has, columns)] if files.label else name_columns(files, table)):
            named = zip(table.texts("area"), table.texts(column, optional=True), strict=True)
            add({area: label for area, label in named if label not in (None, "NA")})
    if files.label and not labels:
        where = " or ".join(path.name for path in (files.table, files.boundaries) if path)
        raise InputError(
            f'No area has one value for "{files.label}" in {where}. '
            "Set areas.label to the column or property that holds the areas' names."
        )
    rows = [(area, _BLANKS.sub(" ", label).strip()) for area, label in sorted(labels.items())]
    return Results({"area_labels": pl.DataFrame(rows, ["area", "label"], orient="row")} if rows else {})
