"""The record of what a study has released. It outlasts the runs, and stays in the secure environment."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.disclosure.suppression import leading_clue
from prevalens.errors import InputError
from prevalens.results.schema import FORMAT_VERSION
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure

COUNT_TABLES = (
    *("clues", "algorithms", "attrition", "rates", "cohort_attrition", "cohort_characteristics"),
    *("exposure_counts", "screening_counts", "trend_counts"),
    *("trigger_codes", "shared_records", "case_quality"),
)
_FOLDERS = ("figures", "tables", "exact")
NO_EFFECT_ON_FIGURES = ("folders", "compute", "refresh", "extract")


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


class StoredTables(MutableMapping[str, pl.DataFrame]):
    """Tables kept as Parquet, in a twentieth of the memory. Each look-up reads one afresh."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def __getitem__(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.files[name])

    def __setitem__(self, name: str, table: pl.DataFrame | pl.LazyFrame) -> None:
        table.lazy().sink_parquet(content := io.BytesIO())
        self.files[name] = content.getvalue()

    def __delitem__(self, name: str) -> None:
        del self.files[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)

    def scan(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.files[name])

    def replace(self, tables: Mapping[str, pl.DataFrame]) -> None:
        self.files = {}
        self.update(tables)


@dataclass
class Ledger:
    releases: list[PastRelease] = field(default_factory=list)
    """Oldest first."""
    figures: StoredTables = field(default_factory=StoredTables)
    """Every figure released, as `figures.py` has it. Of the rows with one key, the last was shown last."""
    tables: StoredTables = field(default_factory=StoredTables)
    """The last release."""
    exact: StoredTables = field(default_factory=StoredTables)
    """`clues`, when figures were last open to revision."""

    def write(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            index = {"format_version": FORMAT_VERSION, "releases": [asdict(one) for one in self.releases]}
            archive.writestr("releases.json", json.dumps(index, indent=1))
            for kind in _FOLDERS:
                for name, content in getattr(self, kind).files.items():
                    archive.writestr(f"{kind}/{name}.parquet", content)

    @classmethod
    def read(cls, path: Path) -> "Ledger":
        try:
            with zipfile.ZipFile(path) as archive:
                index = json.loads(archive.read("releases.json"))
                if index["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{path} was written by a later version. Upgrade prevalens.")
                ledger = cls([PastRelease(**one) for one in index["releases"]])
                for path_inside in filter(lambda name: name.endswith(".parquet"), archive.namelist()):
                    kind, name = path_inside.removesuffix(".parquet").split("/", 1)
                    pl.read_parquet_schema(content := archive.read(path_inside))  # Damage shows here.
                    getattr(ledger, kind).files[name] = content
            return ledger
        except InputError:
            raise
        except (
            OSError,
            zipfile.BadZipFile,
            AttributeError,
            KeyError,
            TypeError,
            ValueError,
            pl.exceptions.PolarsError,
        ):
            raise InputError(
                f"{path} should record this study's releases, but cannot be read. Restore it from a backup, "
                "or move it away to have it rebuilt from the runs that are left."
            ) from None
