"""From draws of the true rates to the results tables."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from prevalens.arrays import Floats
from prevalens.countdown import Countdown
from prevalens.models.longitudinal.states import State
from prevalens.prevalence.longitudinal.structures import StructureFit
from prevalens.prevalence.longitudinal.verdicts import FIRST_YEAR
from prevalens.prevalence.rows import (
    Areas,
    Summary,
    accuracy_measures,
    accuracy_rows,
    labelled_rows,
    summarise,
)
from prevalens.results.verdict import Verdict

NOBODY = Verdict("no_data", "Nobody was followed here at this time.")


class RateRows(NamedTuple):
    rates: pl.DataFrame
    changes: pl.DataFrame
    period: Floats
    """The draws for the whole period, (draws, region and areas)."""


def summary_of(draws: Floats) -> Summary:
    """Of (draws, quantities)."""
    return summarise(draws.T[:, None])


def with_verdict(rows: pl.DataFrame, verdict: Verdict, notes: Mapping[str | None, str] = {}) -> pl.DataFrame:
    """`notes` are by area."""
    areas = rows["area"] if "area" in rows.columns else [None] * rows.height
    noting = cache(verdict.noting)
    verdicts = [
        NOBODY if median is None else noting(notes.get(area))
        for area, median in zip(areas, rows["median"], strict=True)
    ]
    return rows.hstack(pl.DataFrame(verdicts, {"status": pl.String, "note": pl.String}, orient="row"))


def rate_rows(
    measure: str,
    years: Sequence[int],
    areas: Areas,
    by_year: Iterable[Floats],
    denominators: Floats,
    verdict: Verdict,
    notes: Mapping[str | None, str],
) -> RateRows:
    tables, region, countdown = [], {}, Countdown(f"{measure} by year", len(denominators))
    for year, draws, denominator in zip([*years, None], by_year, denominators, strict=True):
        numbers = summary_of(draws) | {"denominator": np.append(denominator.sum(), denominator)}
        rows = with_verdict(labelled_rows(numbers, area=areas), verdict, notes)
        if (measure, year) == ("incidence", years[0]):
            rows = rows.with_columns(status=pl.lit(FIRST_YEAR.status), note=pl.lit(FIRST_YEAR.note))
        tables.append(rows.with_columns(year=pl.lit(year, pl.Int64)))
        if year is not None and denominator.any():
            region[year] = np.log(draws[:, 0])
        countdown.advance()

    logs = np.array([*region.values()]).T
    trend = np.polyfit([*region], logs.T, 1)[0]
    ratios = labelled_rows(summary_of(np.exp(np.column_stack([np.diff(logs), trend])))).drop("mean")
    changes = with_verdict(ratios, verdict).with_columns(year=pl.Series([*list(region)[1:], None]))
    rates, changes = (rows.with_columns(measure=pl.lit(measure)) for rows in (pl.concat(tables), changes))
    return RateRows(rates, changes, draws)


def clue_accuracy(clue: str, persons: float, with_clue: float, found: Floats, missed: Floats) -> pl.DataFrame:
    """`found` and `missed` are draws of the cases with and without the clue."""
    found = np.minimum(found, with_clue)
    cases = np.minimum(found + missed, persons - 1)
    specificity = (1 - (with_clue - found) / (persons - cases)).clip(0)
    measures = accuracy_measures(cases / persons, np.minimum(found / cases, 1), specificity)
    summaries = {name: summary_of(draws[:, None]) for name, draws in measures.items()}
    return accuracy_rows("longitudinal", [None], [clue], summaries)


def state_rows(fit: StructureFit, signs: Sequence[str]) -> pl.DataFrame:
    """States of one name, such as the lengths of absence from care, show the same signs and are added up."""
    states, repeats = fit.states, Counter[str]()
    blank = np.cumsum([0, *(len(grades) + 1 for grades in states.signs.at_least)])[:-1]
    rows = []
    for at, state in sorted(list(enumerate(states.all))[1:], key=lambda pair: pair[1].group % len(states)):
        name = _name(state, [signs[rival] for rival in states.signs.rivals])
        repeats[name] += 1
        name += f" {repeats[name]}" if state.kind in ("look-alike", "in care") else ""
        for sign, chance in zip(signs, 1 - fit.parameters.base[at, blank], strict=True):
            rows.append((name, sign, bool(states.case[at]), fit.occupancy[at], chance))
    table = pl.DataFrame(rows, ["state", "sign", "case", "share", "probability"], orient="row")
    return table.group_by("state", "sign", "case", maintain_order=True).agg(
        pl.sum("share"), pl.mean("probability")
    )


def _name(state: State, rivals: Sequence[str]) -> str:
    if state.kind == "look-alike":
        return [*rivals, "other illness"][state.group - 1].replace("_", " ").capitalize()
    if state.group >= 0:
        return "Passing episode" if state.kind == "episode" else "Well or out of care"
    names = {
        "undiagnosed": "before diagnosis",
        "diagnosed": "newly diagnosed",
        "miscoded": "under other codes",
    }
    return f"Case {names.get(state.kind, state.kind)}"
