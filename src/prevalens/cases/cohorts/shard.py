"""One shard of the study population, and its counts by area, outcome and covariates."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from prevalens.cases.persons import scan_shards
from prevalens.cases.register import Register, read_register
from prevalens.extract.canonical.views import Available, open_extract
from prevalens.extract.database import Connection

CATEGORICAL = ("race", "ethnicity")
OTHER = "other"
NAMED_CATEGORIES = 2
NOT_A_CATEGORY = (OTHER, "others", "unknown", "missing", "")

log = logging.getLogger(__name__)


def persons_in(cohort: pl.DataFrame) -> pl.Series:
    """A row stands for `n` persons, or for one if there is no such column."""
    return cohort.get_column("n", default=pl.ones(cohort.height, pl.Int64, eager=True).alias("n"))


def with_categories(cohort: pl.DataFrame) -> pl.DataFrame:
    """Keeps the two commonest values of race and of ethnicity; the rest and the missing become `other`.

    This gives the paper's White, Black and other/missing, however an extract spells or numbers them.
    """
    return cohort.with_columns(
        _categories(cohort[name], persons_in(cohort)) for name in CATEGORICAL if name in cohort.columns
    )


def demographics(cohort: pl.DataFrame) -> dict[str, pl.Expr]:
    """The commonest category is the reference."""
    covariates = {"age_decades": pl.col("age") // 10, "female": pl.col("female")}
    for name, dtype in cohort.schema.items():
        if name in CATEGORICAL and isinstance(dtype, pl.Enum):
            covariates |= {f"{name}_{level}": pl.col(name) == level for level in dtype.categories[1:]}
    return covariates


def count_alike(cohort: pl.DataFrame, flags: Sequence[str], covariates: dict[str, pl.Expr]) -> pl.DataFrame:
    numeric = {name: covariate.cast(pl.Int32) for name, covariate in covariates.items()}
    table = cohort.select("n", "area", *flags, **numeric)
    constant = [name for name in covariates if table[name].n_unique() == 1]
    if constant:
        log.info("Not used as covariates, being the same for everyone: %s", ", ".join(constant))
    columns = table.drop("n", *constant).columns
    return table.group_by(columns).agg(pl.sum("n")).sort(columns)


def _categories(values: pl.Series, persons: pl.Series) -> pl.Series:
    labels = {value: _label(value) for value in values.drop_nulls().unique()}
    labelled = values.cast(pl.String).replace_strict(labels, default=OTHER, return_dtype=pl.String)
    tally = (
        pl.DataFrame([labelled, persons])
        .group_by(values.name)
        .sum()
        .sort("n", values.name, descending=[True, False])
    )
    named = [label for label in tally[values.name] if label != OTHER][:NAMED_CATEGORIES]
    levels = named if len(named) == len(tally) else [*named, OTHER]
    return labelled.replace_strict(named, named, default=OTHER, return_dtype=pl.String).cast(pl.Enum(levels))


def _label(value: str) -> str:
    label = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", value).lower()))
    return OTHER if label in NOT_A_CATEGORY else label


_DESCRIPTIONS = """
    SELECT person, person_id, (persons.death_date - DATE '1970-01-01')::INTEGER AS died, race, ethnicity
    FROM persons JOIN numbered USING (person_id)
"""


@dataclass(frozen=True)
class Shard:
    connection: Connection
    available: Available
    register: Register
    members: pl.DataFrame
    """What case finding wrote, with `person`, `born` and `died`, and `female`, `race` and `ethnicity`
    where the extract has them."""

    @property
    def described_by(self) -> list[str]:
        return [name for name in ("female", *CATEGORICAL) if name in self.members.columns]


def open_shard(connection: Connection, survey: Path, cases: Path, shard: int, shards: int) -> Shard:
    available = open_extract(connection, survey, shard, shards)
    register = read_register(connection)
    absent = [name for name in CATEGORICAL if not available.has("persons", name)]
    described = connection.sql(_DESCRIPTIONS).pl().drop(absent)
    members = scan_shards([cases], "persons").collect().join(described, on="person_id").drop("person_id")
    members = members.with_columns(register.persons["born"].gather(members["person"]))
    if available.has("persons", "sex"):
        members = members.with_columns(female=pl.when(pl.col("sex") != "unknown").then(pl.col("sex") == "F"))
    return Shard(connection, available, register, members)
