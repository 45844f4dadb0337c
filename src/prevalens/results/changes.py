"""What moved between two runs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.results.schemas import SCHEMAS
from prevalens.results.store import Results

KEY = ["name", "area"]
ROUNDING = 1e-12
COMPARED = ("algorithms", "prevalence")
"""The tables whose figures are compared."""


def compare(earlier: Results, later: Results, jump: float) -> pl.DataFrame:
    parts = [_moved("input", _inputs(earlier), _inputs(later), jump, pl.lit(True))]
    for kind, section in (("setting", "study"), ("version", "versions")):
        before, after = (_listed(_flatten(run.manifest[section])) for run in (earlier, later))
        parts.append(_moved(kind, before, after, jump, pl.lit(False)))
    return pl.concat([*parts, compare_figures(earlier, later, jump)])


def compare_figures(earlier: Results, later: Results, jump: float) -> pl.DataFrame:
    # Two independent Poisson counts differ with a variance equal to their sum.
    poisson = (pl.col("after") - pl.col("before")).abs() > 2 * (pl.col("after") + pl.col("before")).sqrt()
    outside = ~pl.col("after").is_between("lower", "upper")
    counts = _moved("count", _counts(earlier), _counts(later), jump, poisson)
    return pl.concat([counts, _moved("estimate", _estimates(earlier), _estimates(later), jump, outside)])


def _moved(
    kind: str, earlier: pl.DataFrame, later: pl.DataFrame, jump: float, beyond_chance: pl.Expr
) -> pl.DataFrame:
    large = (pl.col("after") - pl.col("before")).abs() > jump * pl.col("before")
    gained_or_lost = pl.col("before").is_null() != pl.col("after").is_null()
    flagged = (large & beyond_chance).fill_null(gained_or_lost)
    moved = _differences(earlier, later).with_columns(kind=pl.lit(kind), jump=flagged)
    return moved.select(*SCHEMAS["changes"].dtypes)


def _differences(earlier: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    """Each table has name, area, a `value` to show and a `state` that is never null."""
    both = earlier.join(later, on=KEY, how="full", coalesce=True, nulls_equal=True, suffix="_now")
    change = (
        pl.when(pl.col("state").is_null())
        .then(pl.lit("added"))
        .when(pl.col("state_now").is_null())
        .then(pl.lit("removed"))
        .otherwise(pl.lit("changed"))
    )
    before, after = pl.col("value"), pl.col("value_now")
    differs = (
        pl.col("state").ne_missing(pl.col("state_now"))
        | (before.is_null() != after.is_null())
        | ((after - before).abs() > ROUNDING)
    )
    return both.filter(differs).with_columns(change=change, before=before, after=after).sort(KEY)


def _listed(rows: Any) -> pl.DataFrame:
    schema = {"name": pl.String, "value": pl.Float64, "state": pl.String}
    return pl.DataFrame(list(rows), schema, orient="row").with_columns(area=pl.lit(None, pl.String))


def _inputs(results: Results) -> pl.DataFrame:
    files = results.manifest["inputs"]
    names = [Path(file["path"]).name for file in files]
    return _listed(
        (name if names.count(name) == 1 else file["path"], file["bytes"], file["sha256"])
        for name, file in zip(names, files, strict=True)
    )


def _flatten(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, None, str]]:
    for key, value in section.items():
        if isinstance(value, dict) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, None, repr(value)


def _counts(results: Results) -> pl.DataFrame:
    algorithms = results["algorithms"]
    cases = algorithms.select("area", name="algorithm", value="cases")
    population = algorithms.group_by("area").agg(name=pl.lit("population"), value=pl.col("population").max())
    return pl.concat([cases, population]).with_columns(pl.col("value").cast(pl.Float64), state=pl.lit(""))


def _estimates(results: Results) -> pl.DataFrame:
    return results["prevalence"].select(
        "area", "lower", "upper", name="method", value="median", state="status"
    )
