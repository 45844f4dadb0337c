"""Table 1 of Stock et al. (2018): the cohort by recorded illness, and whether the groups differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

from prevalens.arrays import Integers
from prevalens.cases.cohorts.shard import persons_in
from prevalens.results.schema import Row

CHARACTERISTICS = ("age", "female", "race", "ethnicity", "physical_conditions", "admitted")
_QUANTILES = {"median": 0.5, "lower_quartile": 0.25, "upper_quartile": 0.75}


def table_one(cohort: pl.DataFrame, illnesses: Sequence[str]) -> dict[str, pl.DataFrame]:
    """`cohort` has `illness`, those of `CHARACTERISTICS` that are known, and perhaps a count `n`."""
    cohort = cohort.with_columns(persons_in(cohort))
    groups = {illness: cohort.filter(illness=illness) for illness in illnesses}
    occupied = [group for group in groups.values() if len(group)]
    descriptions: list[Row] = []
    tests: list[Row] = []
    for name in (name for name in CHARACTERISTICS if name in cohort.columns):
        levels = _levels(cohort[name])
        if len(levels) > 1:
            counts = [
                [group["n"].filter(group[name] == level).sum() for level in levels] for group in occupied
            ]
            tests.append({"characteristic": name, "level": None} | _chi_square(counts))
        for level in levels:
            key = {"characteristic": name, "level": level}
            for illness, group in [(None, cohort), *groups.items()]:
                descriptions.append(key | {"illness": illness} | _describe(_tally(group, name, level)))
            tests.append(key | _compare([_tally(group, name, level) for group in occupied]))
    return {
        "cohort_characteristics": pl.DataFrame(descriptions, infer_schema_length=None),
        "cohort_tests": pl.DataFrame(tests, infer_schema_length=None),
    }


def _levels(column: pl.Series) -> list[str | None]:
    return column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else [None]


def _tally(group: pl.DataFrame, name: str, level: str | None) -> pl.DataFrame:
    """Each `value` in order, and its `n`."""
    value = pl.col(name) if level is None else pl.col(name) == level
    return group.group_by(value=value).agg(pl.sum("n")).sort("value")


def _describe(tally: pl.DataFrame) -> Row:
    persons = int(tally["n"].sum())
    if tally["value"].dtype == pl.Boolean:
        n = int(tally.filter("value")["n"].sum())
        return {"persons": persons, "n": n, "share": n / persons if persons else None}
    if not persons:
        return {"persons": 0} | dict.fromkeys(["mean", "sd", *_QUANTILES])
    values, counts = tally["value"].to_numpy().astype(float), tally["n"].to_numpy()
    mean = float(np.average(values, weights=counts))
    sd = float(np.sqrt(counts @ (values - mean) ** 2 / (persons - 1))) if persons > 1 else None
    # Between a value's first place in the sorted list and its last, a quantile is that value.
    places = np.c_[counts.cumsum() - counts, counts.cumsum() - 1].ravel()
    quantiles = np.interp(np.array(list(_QUANTILES.values())) * (persons - 1), places, values.repeat(2))
    return {"persons": persons, "mean": mean, "sd": sd} | dict(
        zip(_QUANTILES, quantiles.tolist(), strict=True)
    )


def _compare(groups: list[pl.DataFrame]) -> Row:
    values = pl.concat(groups)["value"].unique().sort()
    counts = np.array([values.replace_strict(group["value"], group["n"], default=0) for group in groups])
    return _chi_square(counts.tolist()) if values.dtype == pl.Boolean else _kruskal_wallis(counts)


def _kruskal_wallis(counts: Integers) -> Row:
    """From each group's count of each value, in order. SciPy's needs one number a person."""
    if min(counts.shape) < 2:
        return _nothing_to_compare("kruskal_wallis")
    tied, sizes = counts.sum(axis=0), counts.sum(axis=1)
    ranks = tied.cumsum() - (tied - 1) / 2 - (tied.sum() + 1) / 2
    statistic = (tied.sum() - 1) * ((counts @ ranks) ** 2 / sizes).sum() / (tied @ ranks**2)
    freedom = len(counts) - 1
    return _test("kruskal_wallis", statistic, freedom, stats.chi2.sf(statistic, freedom), sizes.min() < 5)


def _chi_square(counts: Sequence[Sequence[Any]]) -> Row:
    table = np.array(counts)
    table = table[:, table.sum(axis=0) > 0]
    if min(table.shape) < 2:
        return _nothing_to_compare("chi_square")
    found = stats.chi2_contingency(table, correction=False)
    # Cochran's rule.
    sparse = found.expected_freq.min() < 1 or (found.expected_freq < 5).mean() > 0.2
    return _test("chi_square", found.statistic, found.dof, found.pvalue, sparse)


def _test(name: str, statistic: float, degrees_of_freedom: int, p_value: float, sparse: bool) -> Row:
    return {
        "test": name,
        "statistic": float(statistic),
        "degrees_of_freedom": int(degrees_of_freedom),
        "p_value": float(p_value),
        "status": "sparse" if sparse else "ok",
        "note": "Some groups are too small for the p-value to be accurate." if sparse else None,
    }


def _nothing_to_compare(name: str) -> Row:
    note = "Everyone is in one group, or has the same value."
    return {"test": name, "status": "no_data", "note": note}
