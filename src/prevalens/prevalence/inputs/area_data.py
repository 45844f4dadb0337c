"""What is known of the areas besides their counts: covariates, and who borders whom."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from prevalens.arrays import Floats, Integers
from prevalens.errors import InputError, warn
from prevalens.extract.area_labels import name_columns, open_area_table, read_area_labels
from prevalens.extract.files.cells import shape
from prevalens.extract.files.headers import squash, tidy
from prevalens.extract.files.tables import SideTable, open_table
from prevalens.results.schema import UNKNOWN_AREA
from prevalens.study import Study
from prevalens.study.area_names import respelled, warn_of_twins
from prevalens.study.pooling import Areas, Pooling

_IDENTIFIERS = re.compile(
    r"(.*_)?(id|code|key|[fgou]id|objectid|geoid|fips|[a-z]{2,3}uid)(_?\d+)?|(id|code)_.*"
    r"|(row|line|area|record)?_?(n[or]|num|number|id|code)|row|index|idx|obs|seq|unnamed_0"
)
_OUTLINE = re.compile(r"shape_+(st)?(area|leng(th)?)")
# Up to ten areas in the order 1, 2, 3… may be sorted by their deciles.
MOST_GRADES = 10


@dataclass(frozen=True)
class AreaData:
    covariates: dict[str, Floats] = field(default_factory=dict)
    """By name: each area's value, standardised."""
    steps: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each covariate, the rise that its ratio is for: in its own units, and standardised."""
    edges: Integers | None = None
    """(edges, 2), for a spatial effect."""
    notes: dict[str | None, str] = field(default_factory=dict)
    """By area: what had to be assumed of it."""


def check_side_files(study: Study) -> None:
    """Reads the area table, the boundaries and the neighbours, to fail before any long work."""
    files, encoding = study.areas, study.extract.encoding
    table = open_area_table(files, encoding)
    read_covariates(files, table, study.pooling)
    read_area_labels(files, table)
    if files.boundaries is not None:
        from prevalens.study.boundaries import read_boundaries

        read_boundaries(files.boundaries, files.key)
    if files.neighbours is not None or (study.pooling.spatial and files.boundaries is None):
        _read_borders(files, encoding)


def read_area_data(
    files: Areas, pooling: Pooling, areas: Sequence[str | None], encoding: str | None = None
) -> AreaData:
    if len(areas) == 1:
        return AreaData()
    found = _covariates(files, pooling, areas, encoding)
    notes = dict(found.notes)

    def note(some: Iterable[str | None], text: str) -> None:
        notes.update({area: f"{notes.get(area, '')} {text}".strip() for area in some})

    note(warn_of_twins(areas), "Another area has nearly the same name, and may be the same.")
    if not pooling.spatial:
        return replace(found, notes=notes)
    edges = _edges(files, areas, encoding)
    islands = np.setdiff1d(np.arange(len(areas)), edges)
    note((areas[island] for island in islands), "It has no neighbour, so it borrows from the region alone.")
    return replace(found, edges=edges, notes=notes)


def _covariates(
    files: Areas, pooling: Pooling, areas: Sequence[str | None], encoding: str | None
) -> AreaData:
    table = open_area_table(files, encoding)
    columns = read_covariates(files, table, pooling)
    if table is None or not columns:
        return AreaData()
    origin, names = table.origin, table.texts("area").to_list()
    area_of = _match_areas(names, areas, origin, "Write the areas as the extract does")
    row_of = {area_of[name]: row for row, name in enumerate(names) if name in area_of}
    rows = [row_of.get(area or "", -1) for area in areas]
    values = np.column_stack([np.append(column, np.nan)[rows] for column in columns.values()])
    steps = {name: _step(name, column, origin) for name, column in zip(columns, values.T, strict=True)}
    standard = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    if np.linalg.matrix_rank(standard, rtol=1e-6) < len(columns) or len(columns) > len(areas) - 2:
        raise InputError(
            f"{origin}: the effects of {', '.join(columns)} cannot be told apart in {len(areas):,} areas. "
            "Name fewer in pooling.covariates, or none with []."
        )
    note = f"{origin} lacks a covariate for this area, so the mean of the others was used."
    notes = {area: note for area, row in zip(areas, values, strict=True) if np.isnan(row).any()}
    return AreaData(dict(zip(columns, standard.T, strict=True)), steps, notes=notes)


def _step(name: str, values: Floats, origin: str) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    if len(np.unique(known)) < 2:
        raise InputError(
            f"{origin}: column {name} does not vary between the areas. Leave it out of pooling.covariates."
        )
    return (1.0, float(1 / known.std())) if set(known) == {0, 1} else (float(known.std()), 1.0)


def _read_borders(files: Areas, encoding: str | None) -> tuple[str, list[str], list[tuple[str, str]]]:
    """The file's name, the areas in it, and the pairs that touch."""
    if files.neighbours is not None:
        table = open_table(files.neighbours, "neighbours", expected=["area", "neighbour"], encoding=encoding)
        column = "neighbor" if table.has("neighbor") else "neighbour"
        ones, others = table.texts("area"), table.texts(column, optional=True)
        pairs = [(one, other) for one, other in zip(ones, others, strict=True) if other not in (None, one)]
        return table.origin, pl.concat([ones, others.drop_nulls()]).to_list(), pairs
    if files.boundaries is None:
        raise InputError(
            "pooling.spatial needs to know which areas touch. Give areas.boundaries or areas.neighbours."
        )
    from prevalens.study.boundaries import neighbours, read_boundaries

    outlines = read_boundaries(files.boundaries, files.key)
    return files.boundaries.name, list(outlines), neighbours(outlines)


def _edges(files: Areas, areas: Sequence[str | None], encoding: str | None) -> Integers:
    origin, names, pairs = _read_borders(files, encoding)
    area_of = _match_areas(names, areas, origin, "Write the areas as the extract does, or set areas.key")
    position = {area: position for position, area in enumerate(areas)}
    number = {name: position[area] for name, area in area_of.items()}
    edges = [(number[one], number[other]) for one, other in pairs if one in number and other in number]
    return np.array(edges, dtype=np.int64).reshape(-1, 2)


def _match_areas(names: list[str], areas: Sequence[str | None], origin: str, advice: str) -> dict[str, str]:
    """The area that each of a file's names stands for. Many strays mean that it names areas differently."""
    known = {area for area in areas if area is not None}
    area_of = {name: name for name in names if name in known} | respell(names, known, origin)
    absent = sorted(known - {UNKNOWN_AREA, *area_of.values()})
    strays = [name for name in dict.fromkeys(names) if name not in area_of]
    if 2 * len(absent) > len(known - {UNKNOWN_AREA}):
        # The extract's own values are not quoted: a shifted column can hold identifiers.
        example = f', where it has names like "{(strays or names)[0][:60]}"' if names else ""
        raise InputError(
            f"{origin} lacks {len(absent):,} of the {len(areas):,} areas, such as one shaped like "
            f"{shape(absent[0])}{example}. {advice}."
        )
    if absent:
        warn(f"{origin} lacks {len(absent):,} of the {len(areas):,} areas. Their notes say what was assumed.")
    if strays:
        warn(f'{origin}: {len(strays):,} areas, such as "{strays[0][:60]}", have no counts and are not used.')
    return area_of


def respell(names: Iterable[str | None], areas: Iterable[str | None], origin: str) -> dict[str, str]:
    if found := respelled(names, areas):
        name, area = next(iter(found.items()))
        warn(
            f'{origin}: {len(found):,} names were matched despite their spelling, as "{name}" with "{area}".'
        )
    return found


def read_covariates(files: Areas, table: SideTable | None, pooling: Pooling) -> dict[str, Floats]:
    """By column, in the order of the table's rows, with NaN for an empty cell."""
    wanted = pooling.covariates
    if table is None:
        if wanted:
            raise InputError("pooling.covariates names columns of an area table. Give one as areas.table.")
        return {}
    names = table.texts("area")
    if names.is_empty():
        raise InputError(f"{table.origin} has a header but no rows.")
    table.refuse(~names.is_first_distinct(), "area", "is listed twice. Keep one row an area")
    if wanted is None:
        wanted = _usable_columns(table, name_columns(files, table))
    elif "label" in map(tidy, wanted):
        raise InputError(f"{table.origin}: the column label names the areas, and is no covariate.")
    return {table.label(name): _values(table, name) for name in wanted}


def _usable_columns(table: SideTable, names: list[str]) -> tuple[str, ...]:
    others = [name for name in table.columns if squash(name) != "area" and name not in names]
    reasons = {name: _why_no_covariate(table, name) for name in others}
    if unused := [f"{table.label(name)} ({reason})" for name, reason in reasons.items() if reason]:
        warn(
            f"{table.origin}: not taken as covariates: {', '.join(unused)}. "
            "To choose the columns, name them in pooling.covariates or --covariates."
        )
    return tuple(name for name, reason in reasons.items() if not reason)


def _why_no_covariate(table: SideTable, name: str) -> str | None:
    cells = table.texts(name, optional=True).drop_nulls()
    if not (table.is_numeric(name) or table.is_yes_or_no(name)):
        return "not numbers, nor yes and no" if len(cells) else "empty"
    if _OUTLINE.fullmatch(name):
        return "a measure of the outline"
    codes = cells.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    if codes.has_nulls():
        return None
    in_order = codes[0] in (0, 1) and (codes.diff() == 1).all()
    is_the_area = codes.to_list() == table.texts("area").cast(pl.Int64, strict=False).to_list()
    if (in_order or is_the_area) and len(codes) > MOST_GRADES:
        return "a row number" if in_order else "the area's code"
    return "an identifier" if _IDENTIFIERS.fullmatch(name) and codes.is_unique().all() else None


def _values(table: SideTable, name: str) -> Floats:
    cells = table.texts(name, optional=True).str.to_lowercase()
    is_number = table.is_numeric(name) and not cells.is_in(["yes", "no", "true", "false"]).any()
    if table.is_yes_or_no(name) and not is_number:
        return table.flags(name, optional=True).cast(pl.Float64).to_numpy()
    return table.amounts(name).to_numpy()
