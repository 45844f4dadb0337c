"""Reads a series of counts, or of weighted survey rows, into one row an area and period."""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.files.cells import MISSING, shape
from prevalens.extract.files.tables import SideTable, open_table
from prevalens.extract.files.totals import refuse_named_totals, without_totals
from prevalens.results.schema import UNKNOWN_AREA, Row
from prevalens.study.area_names import warn_of_twins
from prevalens.underdiagnosis.rows import complete_rows

MAX_PERIODS = 200


def read_series(source: Any, encoding: str | None = None) -> tuple[pl.DataFrame, list[Row]]:
    """Gives area (null: the region), period, positives, n and share, in time order; and who was left out."""
    table = open_table(source, "the series", ("period", "positives", "n", "weight"), encoding=encoding)
    # With no known column, it may be a survey's rows without their header.
    table = replace(
        table, is_header=bool(table.is_header), is_personal=table.is_personal or table.has("weight")
    )
    rows = _survey_rows(table) if table.has("weight") else _count_rows(table)
    rows, left_out = complete_rows(rows, {name: name for name in rows.columns}, "trend")
    if not rows["n"].sum():
        raise InputError(f"{table.origin} has no complete row with any persons in it.")
    periods = _in_time_order(rows, table.origin)
    if len(periods) > MAX_PERIODS:
        raise InputError(
            f"{table.origin} has {len(periods):,} periods, and the limit is {MAX_PERIODS}. Group them."
        )
    parts = [_totals(rows.with_columns(area=pl.lit(None, pl.String)))]
    if "area" in rows.columns:
        warn_of_twins(rows["area"].unique())
        parts.append(_totals(rows))
    series = pl.concat(parts).sort("area", pl.col("period").cast(pl.Enum(periods)))
    return series if "weight" in rows.columns else series.drop("share"), left_out


def _count_rows(table: SideTable) -> pl.DataFrame:
    table.require("period", "positives", "n")
    table = without_totals(table, ["n", "positives"], [*["area"] * table.has("area"), "period"], [])
    if table.has("area"):
        refuse_named_totals(table, "area")
    refuse_named_totals(table, "period")
    rows = _keys(table).with_columns(
        positives=table.counts("positives", optional=True), n=table.counts("n", optional=True)
    )
    table.refuse(rows["positives"] > rows["n"], "positives", "is more than n")
    repeated = rows.select(~pl.struct(_keys(table).columns).is_first_distinct()).to_series()
    table.refuse(
        repeated & rows["period"].is_not_null(), "period", "is given twice. Keep one row a period (and area)"
    )
    return rows


def _survey_rows(table: SideTable) -> pl.DataFrame:
    """One row a respondent, or, with `n`, one row for n respondents of the same weight."""
    answer = "positives" if table.has("positives") else "positive"
    table.require("period", answer)
    weight = table.numbers("weight", optional=True)
    table.refuse(weight <= 0, "weight", "is not above zero. Leave out respondents with no weight")
    if not table.has("n"):
        positives = table.flags(answer, optional=True).cast(pl.Int64)
        return _keys(table).with_columns(positives=positives, n=pl.lit(1, pl.Int64), weight=weight)
    positives, n = table.counts(answer, optional=True), table.counts("n", optional=True)
    table.refuse(positives > n, answer, "is more than n")
    return _keys(table).with_columns(positives=positives, n=n, weight=weight)


def _keys(table: SideTable) -> pl.DataFrame:
    periods = table.texts("period", optional=True).str.normalize("NFKC")
    periods = periods.str.replace(r"^([12])[,. ']([09]\d\d)$", "$1$2").str.replace(r"^(\d+)\.0+$", "$1")
    periods = periods.set(periods.str.to_lowercase().is_in(MISSING).fill_null(False), None)
    dated = periods.str.contains(r"^\d")
    if 2 * dated.sum() > dated.count():
        table.refuse(~dated, "period", "is unlike the other periods. Correct it, or remove a row of totals")
    if table.has("weight") and periods.n_unique() > 1:
        lone = periods.is_unique() & periods.is_not_null() & (not table.has("n"))
        table.refuse(
            lone & ~periods.str.contains(r"^(19|20)\d\d(\D|$)|^\D*\d{0,2}$"),
            "period",
            "has one respondent. Correct it",
        )
    keys = pl.DataFrame({"period": periods})
    if not table.has("area"):
        return keys
    return keys.with_columns(area=table.texts("area", optional=True).fill_null(UNKNOWN_AREA))


def _totals(rows: pl.DataFrame) -> pl.DataFrame:
    weight = pl.col("weight") if "weight" in rows.columns else 1
    share = (pl.col("positives") * weight).sum() / (pl.col("n") * weight).sum()
    return rows.group_by("area", "period").agg(pl.sum("positives", "n"), share=share)


def _in_time_order(rows: pl.DataFrame, origin: str) -> list[str]:
    """Sorts labels whose order is plain: numbers, 2004-Q1, Wave 2. Others must come in order."""
    periods = rows["period"].unique(maintain_order=True).to_list()
    if all(re.fullmatch(r"-?\d+(\.\d+)?", period) for period in periods):
        return sorted(periods, key=float)
    dated = all(re.fullmatch(r"\d{4}([-/_ ]?[QHWM]?\d+)*", period, re.IGNORECASE) for period in periods)
    numbered = len({re.sub(r"\d+", "#", period, count=1) for period in periods}) == 1
    if dated or numbered:
        return sorted(periods, key=lambda period: [int(part) for part in re.findall(r"\d+", period)])
    goes_back = pl.col("period").cast(pl.Enum(periods)).to_physical().cast(pl.Int64).diff() < 0
    if rows.select((goes_back.over("area") if "area" in rows.columns else goes_back).any()).item():
        raise InputError(
            f"{origin}: the order of periods shaped like {shape(periods[0])} is not plain. "
            "Sort the rows by time, or label the periods like 2004 or 2004-01."
        )
    return periods
