"""Adds the histories' chances up to expected cases and onsets, by year, area, age and sex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from prevalens.arrays import AnyArray, Flags, Floats
from prevalens.prevalence.inputs.evidence import STRATUM
from prevalens.prevalence.longitudinal.structures import StructureFit, case_chance
from prevalens.results.histories import HistoryCounts

DAYS_IN_YEAR = 365.25


class Totals(NamedTuple):
    """Of cases or of onsets. The last of the years is the whole period.

    Persons who never have the diagnosis are totalled for the region only: their records say next to nothing.
    """

    diagnosed: Floats
    """(structures, years, areas)"""
    undiagnosed: Floats
    """(structures, years)"""
    variance: Floats
    """(years, areas): of `diagnosed`, from doubt about each person."""
    denominator: Floats
    """(years, areas): persons, or person-years at risk."""
    by_stratum: Floats
    """(strata, diagnosed or denominator, areas), for the whole period."""
    mistaken: float
    """The expected share of `diagnosed` that falls on persons who are not cases."""

    @property
    def region(self) -> Floats:
        """(structures, years)"""
        return np.asarray(self.diagnosed.sum(axis=-1) + self.undiagnosed)


def add_up(
    counts: HistoryCounts,
    fits: Sequence[StructureFit],
    coded: Flags,
    areas: pl.DataFrame,
    strata: pl.DataFrame,
) -> tuple[Totals, Totals]:
    """Cases, then onsets. `coded` says in which years each history has the diagnosis."""
    years = counts.years.height + 1
    shape = (years, strata.height, areas.height)

    def cell_of(table: pl.DataFrame) -> AnyArray:
        for name, labels in (("a", areas), ("g", strata.select(STRATUM))):
            table = table.join(labels.with_row_index(name), labels.columns, maintain_order="left")
        return np.ravel_multi_index(table.select("year", "g", "a").to_numpy().T, shape)

    def by_cell(cells: AnyArray, weights: AnyArray) -> Floats:
        return np.bincount(cells, weights, int(np.prod(shape))).reshape(shape).astype(float)

    rows = counts.diagnosed.join(
        counts.histories.select("history").with_row_index(), "history", maintain_order="left"
    )
    at, cells = (rows["year"].to_numpy(), rows["index"].to_numpy()), cell_of(rows)
    never = counts.histories.filter(coded.sum(axis=0) == 0)

    def totals(chances: list[AnyArray], column: str, unit: float, weights: Floats) -> list[Floats]:
        others = never.select(f"{column}_{year}" for year in range(years)).to_numpy().T / unit
        return [
            np.array([by_cell(cells, chance[at] * weights) for chance in chances]),
            np.array([(chance[:, ~coded.any(axis=0)] * others).sum(axis=1) for chance in chances]),
            by_cell(cells, np.mean([chance[at] * (1 - chance[at]) for chance in chances], axis=0) * weights),
            by_cell(cell_of(counts.cells), counts.cells[column].to_numpy() / unit),
        ]

    cases = totals([fit.ill for fit in fits], "persons", 1, rows["persons"].to_numpy())
    # An onset that was coded fell in enrolled time. Any other did so in proportion to that time.
    time = rows["days"].to_numpy() / DAYS_IN_YEAR
    in_coded_year = np.vstack([coded, np.zeros_like(coded[0])])[at]
    found, unseen, variance, followed = totals(
        [fit.onset for fit in fits], "days", DAYS_IN_YEAR, np.where(in_coded_year, np.ceil(time - 0.01), time)
    )
    ill = by_cell(cells, np.mean([fit.ill[at] - fit.onset[at] / 2 for fit in fits], axis=0) * time)
    at_risk = followed - ill
    found[:, -1], unseen[:, -1] = found.sum(axis=1), unseen.sum(axis=1)
    variance[-1], at_risk[-1] = variance.sum(axis=0), at_risk.sum(axis=0)
    no_case = 1 - case_chance(fits)[at[1]]
    of_cases, of_onsets = (
        float(np.average(no_case, weights=np.mean(chances, axis=0) * rows["persons"].to_numpy() + 1e-12))
        for chances in ([fit.ill[at] for fit in fits], [fit.onset[at] for fit in fits])
    )
    return _over_strata(of_cases, *cases), _over_strata(of_onsets, found, unseen, variance, at_risk)


def _over_strata(mistaken: float, *sums: Floats) -> Totals:
    diagnosed, undiagnosed, variance, denominator = sums
    by_stratum = np.stack([diagnosed[:, -1].mean(axis=0), denominator[-1]], axis=1)
    return Totals(
        diagnosed.sum(axis=2),
        undiagnosed,
        variance.sum(axis=1),
        denominator.sum(axis=1),
        by_stratum,
        mistaken,
    )
