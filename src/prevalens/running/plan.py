"""What one run will do. It is fixed when the run begins, and every job of that run reads the same copy."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from prevalens.running.atomic import read_json, write_json
from prevalens.running.fingerprints import Fingerprint
from prevalens.study import Study, parse_study

RECEIPT = "job.json"


@dataclass(frozen=True)
class PlannedSource:
    key: str
    path: str
    megabytes: float
    """As plain text."""


@dataclass(frozen=True)
class Plan:
    run_id: str
    study_file: str
    study_content: dict[str, Any]
    sources: dict[str, PlannedSource]
    """By the part of the ingest step that reads each."""
    fingerprints: dict[str, Fingerprint]
    shards: int
    digests: dict[str, str]

    @cached_property
    def study(self) -> Study:
        return parse_study(self.study_content, Path(self.study_file))

    @property
    def work(self) -> Path:
        return self.study.folders.work

    @property
    def megabytes(self) -> float:
        return sum(source.megabytes for source in self.sources.values())

    def folder(self, step: str, part: str | int = 0) -> Path:
        return self.work / "steps" / step / f"{self.digests[step]}.{part}"

    def folders(self, step: str) -> list[Path]:
        return [self.folder(step, part) for part in self.parts(step)]

    def parts(self, step: str) -> list[str]:
        """The jobs of a step; none if the study does not ask for it."""
        study = self.study
        asked = {
            "build_cohorts": study.underdiagnosis or study.screening,
            "fit_exposure": study.underdiagnosis,
            "fit_exposure_areas": study.underdiagnosis
            if study.underdiagnosis and study.underdiagnosis.by_area
            else None,
            "fit_screening": study.screening,
            "bound_trend": study.trend,
        }
        if step in asked and asked[step] is None:
            return []
        match step:
            case "ingest":
                return list(self.sources)
            case "fit_pooled":
                return ["hierarchical", "calibrated"]
            case "find_cases":
                return [str(shard) for shard in range(self.shards)]
            case "fit_areas" | "fit_exposure_areas":
                batches = math.ceil(self.areas() / study.compute.areas_per_batch)
                return [str(batch) for batch in range(batches)]
        return ["0"]

    def areas(self) -> int:
        """One, until the counts are in."""
        return int(read_json(self.folder("tabulate") / RECEIPT).get("areas", 1))

    def save(self, file: Path) -> None:
        write_json(file, asdict(self))


def load_plan(file: Path) -> Plan:
    saved = read_json(file)
    sources = {part: PlannedSource(**source) for part, source in saved.pop("sources").items()}
    fingerprints = {path: Fingerprint(**entry) for path, entry in saved.pop("fingerprints").items()}
    return Plan(**saved, sources=sources, fingerprints=fingerprints)
