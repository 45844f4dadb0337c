"""How jobs tell their run that they have started, ended or failed: one small file a job."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from prevalens.running.atomic import UNFINISHED, read_json, write_json
from prevalens.running.history import run_folder
from prevalens.running.plan import Plan


@dataclass(frozen=True)
class JobState:
    step: str
    part: str
    state: Literal["running", "done", "failed"]
    message: str = ""
    wrong_input: bool = False


def tell(plan: Plan, job: JobState) -> None:
    _folder(plan).mkdir(exist_ok=True)
    write_json(_folder(plan) / f"{job.step}.{job.part}.json", asdict(job))


def job_states(plan: Plan) -> list[JobState]:
    files = sorted(file for file in _folder(plan).glob("*.json") if not file.name.startswith(UNFINISHED))
    return [JobState(**fields) for fields in map(read_json, files) if fields]


def _folder(plan: Plan) -> Path:
    return run_folder(plan.work, plan.run_id) / "jobs"
