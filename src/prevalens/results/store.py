"""Results in memory, and the same results as a folder."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from prevalens.errors import InputError
from prevalens.results import summary
from prevalens.results.schema import FORMAT_VERSION, Schema
from prevalens.results.schemas import SCHEMAS, SHARED_SCHEMAS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass
class Results:
    """`results["prevalence"]` is short for `results.tables["prevalence"]`."""

    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    draws: dict[str, "xr.Dataset"] = field(default_factory=dict)
    """Posterior draws by method, with dimensions `chain` and `draw` first, as ArviZ expects."""
    manifest: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"These results have no table {name}. They have: {', '.join(self.tables)}.")
        return self.tables[name]

    def to_pandas(self, name: str) -> "pd.DataFrame":
        """`results[name]` as a pandas table."""
        return self[name].to_pandas()

    def __repr__(self) -> str:
        return summary.as_text(self.tables, self.manifest)

    def _repr_html_(self) -> str:
        descriptions = {name: schema.description for name, schema in (SHARED_SCHEMAS | SCHEMAS).items()}
        return summary.as_html(self.tables, self.manifest, descriptions)


def combine(parts: Iterable[Results]) -> Results:
    """Stacks the tables that share a name."""
    whole = Results()
    for part in parts:
        for name, table in part.tables.items():
            earlier = [whole.tables[name]] if name in whole.tables else []
            whole.tables[name] = pl.concat([*earlier, table], how="diagonal_relaxed")
        whole.draws |= part.draws
        whole.manifest |= part.manifest
    return whole


def empty_table(name: str) -> pl.DataFrame:
    return pl.DataFrame(schema=SCHEMAS[name].dtypes)


def write_table(schema: Schema, table: pl.DataFrame, folder: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = schema.conform(table)
    arrow = table.to_arrow(compat_level=pl.CompatLevel.oldest())
    fields = [
        arrow.schema.field(column.name).with_metadata({"description": column.description})
        for column in schema.columns_of(table)
    ]
    metadata = {"format_version": str(FORMAT_VERSION), "description": schema.description}
    pq.write_table(arrow.cast(pa.schema(fields, metadata)), folder / f"{schema.name}.parquet")


def write_results(results: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in results.tables.items():
        write_table(SCHEMAS[name], table, folder)
    for name, draws in results.draws.items():
        (folder / "draws").mkdir(exist_ok=True)
        draws.to_netcdf(folder / "draws" / f"{name}.nc", group="posterior", engine="h5netcdf")
    if results.manifest:
        write_manifest(results.manifest, folder)


def write_manifest(manifest: dict[str, Any], folder: Path) -> None:
    text = json.dumps(manifest, indent=2, ensure_ascii=False)
    (folder / "manifest.json").write_text(text + "\n", encoding="utf-8")


def read_tables(folder: Path, names: Iterable[str] = SHARED_SCHEMAS) -> dict[str, pl.DataFrame]:
    files = (folder / f"{name}.parquet" for name in names)
    return {file.stem: pl.read_parquet(file, glob=False) for file in files if file.exists()}


def read_draws(folder: Path) -> dict[str, "xr.Dataset"]:
    import xarray as xr

    files = sorted((folder / "draws").glob("*.nc"))
    return {file.stem: xr.load_dataset(file, group="posterior", engine="h5netcdf") for file in files}


def open_tables(path: Path, names: Iterable[str] = SHARED_SCHEMAS) -> Results:
    """Without the draws, which are slow to load."""
    # Resolved once, so that a refresh that moves `latest` meanwhile cannot mix two runs.
    folder = path.resolve()
    if not (folder / "manifest.json").is_file():
        raise InputError(f"{path} is not a results folder: it has no manifest.json. Try results/latest.")
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has results format {manifest['format_version']}. Upgrade prevalens to open it."
        )
    return Results(read_tables(folder, names), manifest=manifest)


def open_results(path: str | Path) -> Results:
    """Reads a results folder: `results/latest`, one run, or the `--out` of a one-table command."""
    folder = Path(path).resolve()
    results = open_tables(folder)
    results.draws = read_draws(folder)
    if not (folder / "manifest.json").exists():
        # A refresh retired this run while it was being read, so tables may be missing.
        return open_results(path)
    return results
