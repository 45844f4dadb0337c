"""From one row a person to the tables of clues and algorithms."""

from collections.abc import Sequence
from itertools import product

import polars as pl

from prevalens.cases.availability import ALGORITHM

_N = pl.len().cast(pl.Int64)


def count_strata(persons: pl.LazyFrame, clues: Sequence[str]) -> pl.DataFrame:
    keys = ["area", "age_group", "sex", *clues]
    return persons.group_by(keys).agg(n=_N).sort(keys).collect(engine="streaming")


def clue_tables(strata: pl.DataFrame, clues: Sequence[str]) -> pl.DataFrame:
    """Every area has every pattern. A clue is null only in the ways that it is for somebody in the region."""
    unobserved = strata.select(pl.col(*clues).is_null()).unique().iter_rows()
    patterns = [
        pattern
        for nulls in unobserved
        for pattern in product(*([None] if is_null else [False, True] for is_null in nulls))
    ]
    keys = ["area", *clues]
    return (
        strata.select("area")
        .unique()
        .join(pl.DataFrame(patterns, dict.fromkeys(clues, pl.Boolean), orient="row"), how="cross")
        .join(strata.group_by(keys).agg(pl.sum("n")), on=keys, how="left", nulls_equal=True)
        .with_columns(pl.col("n").fill_null(0))
        .sort(keys, nulls_last=True)
    )


def algorithm_table(persons: pl.LazyFrame, name: str, available: bool, note: str | None) -> pl.DataFrame:
    """Each area and the region. An unavailable algorithm has the whole population, and null for cases."""
    answer = pl.col(ALGORITHM + name)
    areas = (
        persons.group_by("area")
        .agg(cases=answer.sum(), population=answer.count() if available else _N)
        .sort("area")
        .collect(engine="streaming")
    )
    table = pl.concat([areas.select(pl.sum("cases", "population")), areas], how="diagonal_relaxed")
    if not available:
        table = table.with_columns(cases=None, status=pl.lit("unavailable"), note=pl.lit(note))
    else:
        empty = pl.col("population") == 0
        nobody = "Nobody here has the drug cover or the earlier enrolment that it needs."
        table = table.with_columns(
            cases=pl.when(~empty).then("cases"),
            status=pl.when(empty).then(pl.lit("no_data")).otherwise(pl.lit("ok")),
            note=pl.when(empty).then(pl.lit(nobody)).otherwise(pl.lit(note, pl.String)),
        )
    return table.with_columns(algorithm=pl.lit(name))
