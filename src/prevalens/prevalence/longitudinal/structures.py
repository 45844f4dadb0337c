"""Fits every structure, and gives each history's chance of being a case under each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prevalens.arrays import AnyArray, Flags, Floats
from prevalens.models.longitudinal.fitting import HiddenMarkov, Parameters
from prevalens.models.longitudinal.smoothing import GAP, OUTSIDE, Sequences, smooth
from prevalens.models.longitudinal.states import Signs, States, Structure
from prevalens.results.histories import BASE, NOT_OBSERVED, HistoryCounts

MOST_HISTORIES = 25_000
"""In one fit. Beyond it rare histories are sampled and weighted up, so the time does not grow."""
_BLOCK = 50_000


class StructureFit(NamedTuple):
    states: States
    parameters: Parameters
    converged: bool
    ill: AnyArray
    """(years + 1, histories): the chance of being a case by each year's end, and by the history's."""
    onset: AnyArray
    """The same shape: the chance of falling ill in each year but a person's first."""
    occupancy: Floats
    """Each state's share of the enrolled years."""


def case_chance(fits: Sequence[StructureFit]) -> Floats:
    """Each history's chance of being a case by its end, averaged over the structures."""
    return np.asarray(np.mean([fit.ill[-1] for fit in fits], axis=0))


def signs_in(counts: HistoryCounts) -> Signs:
    return Signs(tuple(counts.signs["role"]), tuple(map(tuple, counts.signs["at_least"].to_list())))


def sequences_of(counts: HistoryCounts) -> Sequences:
    years = counts.years.height
    codes = counts.histories.select(f"signs_{year}" for year in range(years)).to_numpy().T
    enrolled = codes > 0
    inside = np.maximum.accumulate(enrolled) & np.maximum.accumulate(enrolled[::-1])[::-1]
    distinct, observed = np.unique((codes + inside) * years + np.arange(years)[:, None], return_inverse=True)
    code, year = np.divmod(distinct, years)
    digits = code[:, None] // BASE ** np.arange(counts.signs.height + 1) % BASE
    symbols = np.column_stack([year, np.where(digits == NOT_OBSERVED, -1, digits)])
    cohort = np.unique(counts.histories["cohort"], return_inverse=True)[1]
    return Sequences(symbols, observed, cohort, counts.histories["n"].to_numpy().astype(float))


def with_diagnosis(data: Sequences) -> Flags:
    """(years, histories)"""
    return np.asarray((data.symbols[:, 2] > 0)[data.observed])


def resampled(data: Sequences, random: np.random.Generator) -> Sequences:
    """A Bayesian bootstrap, so that the spread between fits holds their sampling error too."""
    size = data.n * np.where(with_diagnosis(data).any(axis=0), 5, 1)
    chance = np.ones(len(size))
    while chance.sum() > 1.02 * MOST_HISTORIES:
        size = size * MOST_HISTORIES / chance.sum()
        chance = np.minimum(size, 1)
    chance[[rows.start for rows in data.cohorts]] = 1
    kept = random.random(len(size)) < chance
    return data.reweighted(np.where(kept, np.where(chance < 1, data.n / chance, random.gamma(data.n)), 0.0))


def fit_structure(signs: Signs, data: Sequences, structure: Structure, seed: int) -> StructureFit:
    states = States(signs, structure)
    parameters, converged = HiddenMarkov(states, resampled(data, np.random.default_rng(seed))).fit()
    chain = HiddenMarkov(states, data).chain(parameters)
    ill, occupancy = np.empty(data.observed.shape, np.float32), np.zeros(len(states))
    enrolment = data.symbols[:, 1][data.observed]
    for start in range(0, len(data.n), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = Sequences(data.symbols, data.observed[:, rows], data.cohort[rows], np.ones_like(data.n[rows]))
        chances = smooth(chain, block).persons
        ill[:, rows] = chances @ states.case.astype(np.float32)
        weights = ((enrolment[:, rows] > GAP) * data.n[rows]).astype(np.float32)
        occupancy += weights.ravel() @ chances.reshape(-1, len(states))
    # Nobody recovers, so the rise in the chance of being a case is the chance of onset.
    onset = np.zeros((len(ill) + 1, len(data.n)), np.float32)
    onset[1:-1] = np.diff(ill, axis=0).clip(0) * (enrolment[:-1] != OUTSIDE)
    ill = np.vstack([ill, ill.max(axis=0)]).clip(0, 1)
    return StructureFit(states, parameters, converged, ill, onset, occupancy / occupancy.sum())
