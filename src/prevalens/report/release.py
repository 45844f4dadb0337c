"""From exact results to what may be shared."""

from pathlib import Path

from prevalens.report.shareable import write_shareable
from prevalens.results.disclosure.rules import control
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas


def release(results: Results, folder: Path, disclosure: Disclosure, boundaries: Areas | None) -> None:
    """Writes `shareable/` into `folder`."""
    write_shareable(control(results, disclosure), folder / "shareable")
