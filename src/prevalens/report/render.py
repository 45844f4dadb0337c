"""Puts the sections together as one HTML file, and each figure in an SVG file of its own."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from prevalens.errors import warn
from prevalens.report.charts.drawing import draw, for_phone
from prevalens.report.page import Block, Caution, anchor, figures_in, shown
from prevalens.report.sections import (
    appendix,
    areas,
    clues,
    comparison,
    exposure,
    methods,
    overview,
    screening,
    trend,
    years,
)
from prevalens.report.shared import Shared
from prevalens.report.wording import disclosure_rule, words

log = logging.getLogger(__name__)

PARTS: dict[str, dict[str, Callable[[Shared], Iterable[Block]]]] = {
    "Findings": {
        "Prevalence by area": areas.by_area,
        "Who has it": areas.who_has_it,
        "Over the years": years.over_the_years,
        "Trend": trend.trend,
        "Underdiagnosis and the outcome": exposure.odds_ratios,
        "When not everyone is tested": screening.selection,
    },
    "Comparison and checks": {
        "The methods side by side": comparison.side_by_side,
        "Checks of the models": comparison.checks,
        "Accuracy of the clues": clues.accuracy,
        "Overlap of the clues": clues.overlap,
        "Separate and pooled estimates": comparison.separate_and_pooled,
        "Hidden states": years.hidden_states,
        "Convergence": appendix.convergence,
    },
    "The data": {
        "Who was counted": appendix.attrition,
        "Data quality": appendix.quality,
        "Since the last run": appendix.changes,
    },
    "For a paper": {
        "Methods": methods.methods,
        "Definitions": methods.definitions,
        "RECORD checklist": methods.record_items,
        "References": methods.references,
    },
}


def _section(title: str, blocks: Callable[[Shared], Iterable[Block]], shared: Shared) -> list[Block]:
    """A fault in one section must not cost a run its results."""
    try:
        return shown(blocks(shared))
    except (Exception, pl.exceptions.PanicException):
        log.info("The section %s failed", title, exc_info=True)  # It saw only the shareable tables.
        warn(f'The report\'s section "{title}" could not be made. The tables are whole.')
        advice = "Its numbers are in the shareable tables. Read their status and note before you quote them."
        return [Caution("This section could not be made", [advice])]


def write_report(shared: Shared, page: Path, figures: Path) -> None:
    makers = {"Summary": overview.overview} | dict(pair for part in PARTS.values() for pair in part.items())
    sections = {title: made for title, maker in makers.items() if (made := _section(title, maker, shared))}
    parts = {part: [title for title in titles if title in sections] for part, titles in PARTS.items()}
    charts = [figure for blocks in sections.values() for figure in figures_in(blocks)]
    drawn = draw([*charts, *filter(None, map(for_phone, charts))])
    figures.mkdir(exist_ok=True)
    for name in drawn.keys() & {figure.name for figure in charts}:
        (figures / f"{name}.svg").write_text(drawn[name], encoding="utf-8")
    templates = Environment(
        loader=PackageLoader("prevalens.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = templates.get_template("report.html.jinja").render(
        title=overview.title(shared),
        subtitle=overview.subtitle(shared),
        sections={"Summary": []} | sections,
        parts=parts,
        drawn=drawn,
        anchor=anchor,
        rule=disclosure_rule(shared.manifest),
        withheld=[words(name) for name in shared.manifest.get("withheld", ())],
        kind=lambda block: type(block).__name__,
    )
    page.write_text(html, encoding="utf-8")
