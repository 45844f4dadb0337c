"""From exact results to what may be shared."""

from pathlib import Path
from typing import Any

from prevalens.report.render import write_report
from prevalens.report.shareable import write_shareable
from prevalens.report.shared import Shared
from prevalens.results.disclosure.rules import control
from prevalens.results.store import Results
from prevalens.study.disclosure import Disclosure
from prevalens.study.pooling import Areas


def release(results: Results, folder: Path, disclosure: Disclosure, boundaries: Areas | None) -> None:
    """Writes `shareable/` and `report.html` into `folder`."""
    shared = control(results, disclosure)
    write_shareable(shared, folder / "shareable")
    write_report(
        Shared(shared, _outlines(boundaries)), folder / "report.html", folder / "shareable" / "figures"
    )


def _outlines(areas: Areas | None) -> dict[str, Any]:
    if areas is None or areas.boundaries is None:
        return {}
    from prevalens.boundaries import read_boundaries

    return read_boundaries(areas.boundaries, areas.key)
