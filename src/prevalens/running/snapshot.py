"""The study and its files as they were when a run began. Later edits to the study do not reach its jobs."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from prevalens.prevalence.methods import POOLED
from prevalens.running.atomic import read_json, write_json
from prevalens.running.checksums import Checksum, checksum_all, digest, product_digest, step_digests
from prevalens.running.history import run_folder
from prevalens.study import Study, parse_study

BATCHED_STEPS = ("fit_areas", "fit_exposure_areas")
SHARDED_STEPS = ("find_superseded", "survey_shard", "find_cases", "select_cohorts")
SPLITTING_STEPS = ("split_rows", "find_superseded", "survey_shard", "select_cohorts")
"""A study of one shard has none of these: `survey` and `build_cohorts` do their work."""
CACHING_STEPS = ("survey", "survey_shard", "find_cases")
WHOLE = "all"
"""The part of a step that has one job."""
MB_PER_SHARD = 8000
TYPICAL_COMPRESSION = 5
PACKED = {".gz", ".zip", ".parquet"}


@dataclass(frozen=True)
class ExtractFile:
    path: str
    megabytes: float
    """As plain text."""


@dataclass(frozen=True)
class Snapshot:
    run_id: str
    study_file: str
    content: dict[str, Any]
    sources: dict[str, ExtractFile]
    checksums: dict[str, Checksum]
    values: dict[str, Any]
    """The study with its defaults, and checksums in place of paths, so that moving it repeats nothing."""
    code_digests: dict[str, str]
    fingerprint: str
    """Of everything that the results depend on."""

    @cached_property
    def study(self) -> Study:
        return parse_study(self.content, Path(self.study_file))

    @property
    def work(self) -> Path:
        return self.study.folders.work

    @property
    def run_folder(self) -> Path:
        return run_folder(self.work, self.run_id)

    @property
    def megabytes(self) -> float:
        return sum(source.megabytes for source in self.sources.values())

    @property
    def areas(self) -> int:
        """One, until the counts are in."""
        return int(read_json(self.work / "steps" / "tabulate" / WHOLE / "areas.json").get("areas", 1))

    def parts(self, step: str) -> list[str]:
        """What a step is split by: files, shards of persons, batches of areas, or models."""
        if step in SPLITTING_STEPS and self.value("compute.shards") == 1:
            return []
        if step == "find_superseded" and not self.value("extract.deliveries"):
            return []
        if step in SHARDED_STEPS:
            return [str(shard) for shard in range(self.value("compute.shards"))]
        if step in BATCHED_STEPS:
            return [
                str(batch) for batch in range(math.ceil(self.areas / self.value("compute.areas_per_batch")))
            ]
        return list(
            {"ingest": self.sources, "split_rows": self.sources, "fit_pooled": POOLED}.get(step, [WHOLE])
        )

    def cache(self, step: str, part: str) -> Path | None:
        """Its name changes with the step's code."""
        name = f"{step}-{part}-{self.code_digests[step]}"
        return self.work / "cache" / name if step in CACHING_STEPS else None

    def value(self, key: str) -> Any:
        """Of a key such as `models.device`; None in a section that is absent."""
        value: Any = self.values
        for name in key.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def settings(self, *keys: str) -> list[str]:
        """For a rule's `params`: `seed=1`, with a digest for a value that is more than one plain word."""
        values = {key: self.value(key) for key in keys}
        return [
            f"{key}={value if re.fullmatch(r'[A-Za-z0-9_.]{1,32}', str(value)) else digest(value)}"
            for key, value in values.items()
        ]

    def code(self, step: str) -> str:
        """For a rule's `params`."""
        return f"code.{step}={self.code_digests.get(step)}"

    def is_current(self, param: str) -> bool:
        key = param.partition("=")[0]
        return param in (self.code(key.removeprefix("code.")), *self.settings(key))

    def save(self) -> None:
        write_json(self.run_folder / "snapshot.json", asdict(self))


def load_snapshot(work: Path, run_id: str) -> Snapshot:
    saved = read_json(run_folder(work, run_id) / "snapshot.json")
    sources = {key: ExtractFile(**source) for key, source in saved.pop("sources").items()}
    checksums = {path: Checksum(**entry) for path, entry in saved.pop("checksums").items()}
    return Snapshot(**saved, sources=sources, checksums=checksums)


def take_snapshot(study: Study, study_file: Path, content: dict[str, Any], run_id: str = "") -> Snapshot:
    """Without a run's id, it writes nothing."""
    from prevalens.cases.definitions.condition import condition_files
    from prevalens.extract.layouts.sources import layout_files, list_sources

    found = {source.key: source.path for source in list_sources(study)}
    named = {name: section for name, section in study if name not in {"folders", "refresh"}}
    named["extract"] = dict(study.extract) | {"path": found, "layout": layout_files(study)}
    named["condition"] = condition_files(study)
    checksums = checksum_all(files_named_in(named), study.folders.work / "checksums.json", save=bool(run_id))
    sources = {key: ExtractFile(str(path), text_megabytes(path)) for key, path in found.items()}

    values = _plain(
        named, lambda path: [[file.name, checksums[str(file)].sha256] for file in files_named_in(path)]
    )
    megabytes = sum(source.megabytes for source in sources.values())
    values["compute"]["shards"] = shards_of(study, megabytes)
    fingerprint = digest(values, product_digest())
    return Snapshot(run_id, str(study_file), content, sources, checksums, values, step_digests(), fingerprint)


def shards_of(study: Study, megabytes: float) -> int:
    return study.compute.shards or max(1, math.ceil(megabytes / MB_PER_SHARD))


def files_named_in(setting: Any) -> Iterator[Path]:
    """Every file that a study section points to; a folder stands for the files in it."""
    if isinstance(setting, Path):
        yield from sorted(filter(Path.is_file, setting.iterdir())) if setting.is_dir() else [setting]
    elif isinstance(setting, BaseModel):
        yield from files_named_in(dict(setting))
    elif isinstance(setting, dict | list | tuple):
        for part in setting.values() if isinstance(setting, dict) else setting:
            yield from files_named_in(part)


def _plain(setting: Any, contents: Callable[[Path], Any]) -> Any:
    if isinstance(setting, Path):
        return contents(setting)
    if isinstance(setting, BaseModel | dict):
        return {name: _plain(value, contents) for name, value in dict(setting).items()}
    if isinstance(setting, list | tuple):
        return [_plain(value, contents) for value in setting]
    return setting if isinstance(setting, int | float | None) else str(setting)


def text_megabytes(path: Path) -> float:
    return path.stat().st_size * (TYPICAL_COMPRESSION if path.suffix.lower() in PACKED else 1) / 1e6
