"""Study sections about running. None of them changes an estimate."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from prevalens.study.section import OutputPath, Section


def _splits_into_words(command: str) -> str:
    if not shlex.split(command):
        raise ValueError("the command is empty")
    return command


Command = Annotated[str, AfterValidator(_splits_into_words)]


class Folders(Section):
    """Where a run writes."""

    work: OutputPath = Field(Path("work"), validate_default=True)
    """Person-level data, logs and finished steps."""
    results: OutputPath = Field(Path("results"), validate_default=True)
    """Aggregates, one folder a run."""
    work_access: Literal["owner", "group"] = "owner"
    """Who may read the work folder."""

    @property
    def work_mode(self) -> int:
        return 0o700 if self.work_access == "owner" else 0o2770


class Compute(Section):
    """How the work is split into jobs."""

    shards: int | None = Field(None, ge=1, le=1000)
    """Into how many jobs the persons are split. By default one for each 8 GB of extract."""
    areas_per_batch: int = Field(1000, ge=1)
    """Areas fitted in one job."""


class Refresh(Section):
    """Unattended runs."""

    ready_marker: str | None = None
    """A file in the extract folder that is written last in each delivery. Until then, a run waits."""
    settle_minutes: float = Field(0, ge=0)
    """A run waits while any input has changed within this time."""
    keep_runs: int = Field(10, ge=1)
    """How many runs stay in `results/runs`, the latest included."""
    jump: float = Field(0.2, gt=0)
    """The relative change from the last run above which a count or an estimate is flagged."""
    on_success: Command | None = None
    """A command to run after new results are published."""
    on_failure: Command | None = None
    """A command to run after a run fails."""


class Operations(Section):
    folders: Folders = Field(default_factory=dict, validate_default=True)
    compute: Compute = Compute()
    refresh: Refresh = Refresh()
