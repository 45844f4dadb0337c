"""The columns of an area table that are covariates."""

import re
from dataclasses import dataclass, field

import polars as pl

from prevalens.arrays import Floats
from prevalens.errors import InputError, warn
from prevalens.extract.area_labels import name_columns
from prevalens.extract.files.headers import squash, tidy
from prevalens.extract.files.tables import SideTable
from prevalens.study.pooling import Areas, Pooling

_IDENTIFIERS = re.compile(
    r"(.*_)?(id|code|key|[fgou]id|objectid|geoid|fips|[a-z]{2,3}uid)(_?\d+)?|(id|code)_.*"
    r"|(row|line|area|record)?_?(n[or]|num|number|id|code)|row|index|idx|obs|seq|unnamed_0"
)
_OUTLINE = re.compile(r"shape_+(st)?(area|leng(th)?)")
# Up to ten areas in the order 1, 2, 3… may be sorted by their deciles.
MOST_GRADES = 10


@dataclass(frozen=True)
class Covariates:
    origin: str = ""
    areas: list[str] = field(default_factory=list)
    values: dict[str, Floats] = field(default_factory=dict)
    """By column, with NaN for an empty cell."""


def read_covariates(files: Areas, table: SideTable | None, pooling: Pooling) -> Covariates:
    wanted = pooling.covariates
    if table is None:
        if wanted:
            raise InputError("pooling.covariates names columns of an area table. Give one as areas.table.")
        return Covariates()
    names = table.texts("area")
    if names.is_empty():
        raise InputError(f"{table.origin} has a header but no rows.")
    table.refuse(~names.is_first_distinct(), "area", "is listed twice. Keep one row an area")
    if wanted is None:
        wanted = _usable_columns(table, name_columns(files, table))
    elif "label" in map(tidy, wanted):
        raise InputError(f"{table.origin}: the column label names the areas, and is no covariate.")
    return Covariates(
        table.origin, names.to_list(), {table.label(name): _values(table, name) for name in wanted}
    )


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
