"""The record of what a study has released. It outlasts the runs, and stays in the secure environment."""

import hashlib
import io
import json
from collections import UserDict
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import polars as pl
from polars.exceptions import PolarsError

from prevalens.disclosure.rounding import ONE_PERSON, nearest
from prevalens.disclosure.suppression import join, leading_clue
from prevalens.errors import InputError
from prevalens.results.schema import FORMAT_VERSION
from prevalens.results.schemas import SHARED_SCHEMAS
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure

COUNT_TABLES = (
    *("clues", "algorithms", "attrition", "rates", "cohort_attrition", "cohort_characteristics"),
    *("exposure_counts", "screening_counts", "trend_counts"),
    *("trigger_codes", "shared_records", "case_quality"),
)
_FOLDERS = ("figures", "tables", "exact")
NO_EFFECT_ON_FIGURES = ("folders", "compute", "refresh", "extract")
ESTIMATE = "estimate"
NOT_COUNTS = ("parameters", "degrees_of_freedom")
ESTIMATED_COUNTS = ("person_years", "denominator")


@dataclass(frozen=True)
class PastRelease:
    run: str
    date: str
    limit: int
    multiple: int
    condition: str | None
    period: dict[str, str] | None
    data: str
    """A digest of the persons' records and counts, and of all that decides which of the counts are hidden."""
    settings: str
    """A digest of whatever else can move an estimate."""

    @classmethod
    def of(cls, results: Results, disclosure: Disclosure) -> "PastRelease":
        manifest, study = results.manifest, results.manifest.get("study") or {}
        extract, charts = study.get("extract", {}).get("path"), study.get("validation", {}).get("charts")
        records, others = [], []
        for file in manifest.get("inputs", ()):
            in_extract = bool(extract) and Path(file["path"]).is_relative_to(extract)
            if in_extract or file["path"] == charts:
                records.append(file.get("sha256", ""))
            if not in_extract:
                others.append(file.get("sha256", ""))
        counts = [_digest_of_counts(results[name]) for name in COUNT_TABLES if name in results.tables]
        rule = disclosure.limit, disclosure.multiple
        settings = {key: value for key, value in study.items() if key not in NO_EFFECT_ON_FIGURES}
        return cls(
            manifest.get("run", ""),
            manifest.get("created", date.today().isoformat())[:10],
            *rule,
            (manifest.get("definitions") or {}).get("condition"),
            manifest.get("period"),
            _digest(sorted(records), counts, rule, leading_clue(results)),
            _digest(sorted(others), settings, manifest.get("versions")),
        )

    def can_stand_in_for(self, later: "PastRelease") -> bool:
        """Whether its figures answer the later release's question, and obey its rule."""
        periods = [release.period for release in (self, later) if release.period]
        overlap = all(one["start"] <= other["end"] for one in periods for other in periods)
        as_strict = self.limit >= later.limit and self.multiple % later.multiple == 0
        return overlap and as_strict and self.condition == later.condition


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _digest_of_counts(table: pl.DataFrame) -> str:
    counts = table.drop("status", "note", strict=False).select(pl.exclude(pl.Float64))
    return _digest(counts.sort(pl.all()).write_csv())


class StoredTables(UserDict[str, Any]):
    """Tables kept as the bytes of Parquet, in a twentieth of the memory. Each look-up reads one afresh."""

    def __getitem__(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.data[name])

    def __setitem__(self, name: str, table: pl.DataFrame | pl.LazyFrame) -> None:
        table.lazy().sink_parquet(content := io.BytesIO())
        self.data[name] = content.getvalue()

    def scan(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.data[name])


@dataclass
class Ledger:
    releases: list[PastRelease] = field(default_factory=list)
    """Oldest first."""
    figures: StoredTables = field(default_factory=StoredTables)
    """Every figure released, as `figures_of` has it. Of the rows with one key, the last was shown last."""
    tables: StoredTables = field(default_factory=StoredTables)
    """The last release."""
    exact: StoredTables = field(default_factory=StoredTables)
    """`clues`, when figures were last open to revision."""

    def write(self, path: Path) -> None:
        with ZipFile(path, "w") as archive:
            index = {"format_version": FORMAT_VERSION, "releases": [asdict(one) for one in self.releases]}
            archive.writestr("releases.json", json.dumps(index, indent=1))
            for kind in _FOLDERS:
                for name, content in getattr(self, kind).data.items():
                    archive.writestr(f"{kind}/{name}.parquet", content)

    @classmethod
    def read(cls, path: Path) -> "Ledger":
        try:
            with ZipFile(path) as archive:
                index = json.loads(archive.read("releases.json"))
                if index["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{path} was written by a later version. Upgrade prevalens.")
                ledger = cls([PastRelease(**one) for one in index["releases"]])
                for path_inside in filter(lambda name: name.endswith(".parquet"), archive.namelist()):
                    kind, name = path_inside.removesuffix(".parquet").split("/", 1)
                    pl.read_parquet_schema(content := archive.read(path_inside))  # Damage shows here.
                    getattr(ledger, kind).data[name] = content
            return ledger
        except InputError:
            raise
        except (OSError, BadZipFile, AttributeError, KeyError, TypeError, ValueError, PolarsError):
            raise InputError(
                f"{path} should record this study's releases, but cannot be read. Restore it from a backup, "
                "or move it away to have it rebuilt from the runs that are left."
            ) from None


@dataclass(frozen=True)
class DraftTable:
    """A table as its rule leaves it, and the exact one."""

    name: str
    shown: pl.DataFrame
    exact: pl.DataFrame

    @property
    def key(self) -> list[str]:
        schema = SHARED_SCHEMAS[self.name]
        return [*schema.key, *(name for name in self.exact.columns if name not in schema.dtypes)]

    @property
    def counts(self) -> list[str]:
        return count_columns(self.name, self.shown)

    @property
    def estimate(self) -> list[str]:
        """The columns that are held together. Counts are held one by one, and rates follow from them."""
        rest = [name for name in self.shown.columns if name in self.exact.columns]
        rest = [name for name in rest if name not in (*self.key, *self.counts)]
        has_numbers = any(self.shown.schema[name] == pl.Float64 for name in rest)
        return rest if has_numbers and self.name != "rates" else []


def count_columns(name: str, table: pl.DataFrame) -> list[str]:
    labels = (*SHARED_SCHEMAS[name].key, *NOT_COUNTS)
    return [
        column
        for column, dtype in table.schema.items()
        if (dtype == pl.Int64 and column not in labels)
        or (dtype == pl.Float64 and column in ESTIMATED_COUNTS)
    ]


def record(drafts: dict[str, DraftTable], release: PastRelease, rule: Disclosure, ledger: Ledger) -> None:
    """Enters a release that holds nothing back."""
    ledger.releases.append(release)
    ledger.exact = StoredTables({"clues": drafts["clues"].exact} if "clues" in drafts else {})
    for draft in drafts.values():
        for part in [*draft.counts, *[ESTIMATE] * bool(draft.estimate)]:
            name, figures = ledger_name(draft, part), figures_of(draft, part, rule, len(ledger.releases) - 1)
            ledger.figures[name] = entered(ledger.figures.get(name), figures)


def ledger_name(draft: DraftTable, part: str) -> str:
    return "/".join([draft.name, *draft.key, part])


def entered(before: pl.DataFrame | None, figures: pl.DataFrame) -> pl.DataFrame:
    if before is None:
        return figures
    both = pl.concat([before, figures], how="vertical_relaxed")
    return both.unique(["key", "cells", "at"], keep="last", maintain_order=True)


def figures_of(draft: DraftTable, part: str, rule: Disclosure, release: int) -> pl.DataFrame:
    """One row for each of the draft's: its `key`, the `cells` shown, and where the figure stands."""
    columns = draft.estimate if part == ESTIMATE else [part]
    shown, exact, keys = draft.shown, draft.exact, draft.shown.select(draft.key)
    if not keys.equals(exact.select(draft.key)):
        exact = join(keys, exact, draft.key)
    numbers = [name for name in columns if part != ESTIMATE or shown.schema[name] == pl.Float64]
    nothing = pl.lit(None, pl.String)
    figures = shown.select(
        key=pl.struct(draft.key),
        area=pl.col("area") if "area" in draft.key else nothing,
        cells=pl.struct(columns),
        hidden=pl.any_horizontal(pl.col(name).is_null() & exact[name].is_not_null() for name in numbers),
        rounded=pl.col("disclosure").is_not_null(),
        release=pl.lit(release, pl.Int32),
    )
    if part != ESTIMATE:
        step = rule.coarse_multiple
        at = shown[part].fill_null(exact.select(nearest(pl.col(part), step)).to_series())
        return figures.with_columns(at=at.cast(pl.Float64), tolerance=pl.lit(rule.limit + step // 2))

    def first(table: pl.DataFrame, *names: str) -> pl.Series:
        present = (table[name] for name in names if name in table.columns)
        return next(present, pl.Series([None] * shown.height))

    centre = ("median", "rate", "prevalence") if "lower" in columns else ("mean", "prevalence")
    words = [
        pl.col(name).cast(pl.String)
        for name in columns
        if name not in (*numbers, *NOT_COUNTS, "status", "note")
    ]
    labels = [pl.col("key").struct.field(name) for name in draft.key if name != "area"]
    return figures.with_columns(
        group=pl.struct(labels).struct.json_encode() if labels else pl.lit(""),
        at=first(exact, *centre).cast(pl.Float64),
        shown_at=first(shown, *centre).cast(pl.Float64),
        lower=first(exact, "lower").cast(pl.Float64),
        upper=first(exact, "upper").cast(pl.Float64),
        tolerance=rule.limit * first(shown, ONE_PERSON).cast(pl.Float64),
        status=first(exact, "status").cast(pl.String),
        words=exact.with_columns(words=pl.concat_str(pl.lit(""), *words, ignore_nulls=True))["words"],
    )
