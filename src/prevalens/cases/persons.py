"""Reads back what the shards found."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prevalens.cases.findings import why_unusable


def read_persons(shard_dirs: Sequence[Path]) -> pl.LazyFrame:
    """One row a person in the population: `person_id`, `area`, `sex`, `age`, `age_group` and the answers."""
    unknown = (pl.lit(None, pl.Boolean).alias(column) for column in without_drug_data(shard_dirs))
    return scan_shards(shard_dirs, "persons").with_columns(unknown)


def scan_shards(shard_dirs: Sequence[Path], name: str) -> pl.LazyFrame:
    return pl.scan_parquet([folder / f"{name}.parquet" for folder in shard_dirs], glob=False)


def add_shards(shard_dirs: Sequence[Path], name: str, *counts: str) -> pl.DataFrame:
    keys = pl.exclude(counts)
    return (
        scan_shards(shard_dirs, name)
        .group_by(keys)
        .agg(pl.sum(*counts))
        .sort(keys)
        .collect(engine="streaming")
    )


def without_drug_data(shard_dirs: Sequence[Path]) -> dict[str, str]:
    """The clues and algorithms whose drug data prove unusable, which no shard can tell by itself."""
    findings = add_shards(shard_dirs, "findings", "n")
    needs = scan_shards(shard_dirs[:1], "drug_needs").collect().iter_rows()
    return {column: why for column, drugs, dosed in needs if (why := why_unusable(findings, drugs, dosed))}
