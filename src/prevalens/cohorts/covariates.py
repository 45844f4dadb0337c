"""Turns a cohort of persons into counts of persons who share an area, an outcome and their covariates."""

import logging
import re
import unicodedata
from collections.abc import Sequence

import polars as pl

CATEGORICAL = ("race", "ethnicity")
OTHER = "other"
NAMED_CATEGORIES = 2
NOT_A_CATEGORY = (OTHER, "others", "unknown", "missing", "")

log = logging.getLogger(__name__)


def with_categories(cohort: pl.DataFrame) -> pl.DataFrame:
    """Keeps the two commonest values of race and of ethnicity; the rest and the missing become `other`.

    This gives the paper's White, Black and other/missing, however an extract spells or numbers them.
    """
    return cohort.with_columns(_categories(cohort[name]) for name in CATEGORICAL if name in cohort.columns)


def demographics(cohort: pl.DataFrame) -> dict[str, pl.Expr]:
    """The commonest category is the reference."""
    covariates = {"age_decades": pl.col("age") // 10, "female": pl.col("female")}
    for name, dtype in cohort.schema.items():
        if name in CATEGORICAL and isinstance(dtype, pl.Enum):
            covariates |= {f"{name}_{level}": pl.col(name) == level for level in dtype.categories[1:]}
    return covariates


def count_alike(cohort: pl.DataFrame, flags: Sequence[str], covariates: dict[str, pl.Expr]) -> pl.DataFrame:
    numeric = {name: covariate.cast(pl.Int32) for name, covariate in covariates.items()}
    table = cohort.select("area", *flags, **numeric)
    constant = [name for name in covariates if table[name].n_unique() == 1]
    if constant:
        log.info("Not used as covariates, being the same for everyone: %s", ", ".join(constant))
    columns = table.drop(constant).columns
    return table.group_by(columns).agg(n=pl.len().cast(pl.Int64)).sort(columns)


def _categories(values: pl.Series) -> pl.Series:
    labels = {value: _label(value) for value in values.drop_nulls().unique()}
    labelled = values.cast(pl.String).replace_strict(labels, default=OTHER, return_dtype=pl.String)
    tally = labelled.value_counts(name="n").sort("n", values.name, descending=[True, False])
    named = [label for label in tally[values.name] if label != OTHER][:NAMED_CATEGORIES]
    levels = named if len(named) == len(tally) else [*named, OTHER]
    return labelled.replace_strict(named, named, default=OTHER, return_dtype=pl.String).cast(pl.Enum(levels))


def _label(value: str) -> str:
    label = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", value).lower()))
    return OTHER if label in NOT_A_CATEGORY else label
