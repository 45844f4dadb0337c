"""Draws of the true rates. They carry the spread between structures, and what no structure can see.

cases in care at some time = diagnosed × misclassification + undiagnosed × shortfall + onsets × years to care
cases = those / (1 − share never in care)
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.special import softmax, xlog1py, xlogy

from prevalens.arrays import Floats
from prevalens.prevalence.inputs.priors import BetaPrior
from prevalens.prevalence.longitudinal.totals import Totals

DRAWS, FEWEST_DRAWS = 4000, 1000
MOST_AREA_DRAWS = 1_000_000
# Standard deviations, in logs, of errors that all structures could share. They are judgements.
CASE_ERROR, ONSET_ERROR, AREA_ERROR = 0.03, 0.1, 0.03
UNDIAGNOSED_ERROR, AREA_UNDIAGNOSED_ERROR = 0.45, 0.4
ONSET_TREND_ERROR = 0.02
"""A year."""
SHARED_VARIANCE = 0.5
"""Of the variance between structures: the part that is taken not to cancel in their mean."""
SHORTFALL = 1.25
"""The median. As in capture–recapture, a few states understate how many are too elusive to be seen."""
MOST_YEARS_TO_CARE = 1.5
"""The mean time from onset to first care leaves no trace in records. It is drawn between 0 and this."""
LEARNT_NEVER_IN_CARE = (0.5, 2.0)
"""The Beta prior where known cases can update it and none is stated."""
_CANDIDATES = 25 * DRAWS


class ChartEvidence(NamedTuple):
    known_cases: float = 0
    undiagnosed: float = 0
    """Known cases who never have the diagnosis."""
    excess: float = 0
    error: float = np.inf
    """From charts drawn by pattern: the true cases among the diagnosed less the model's, and its error."""


class ChartFit(NamedTuple):
    gap: float
    """Between the charts drawn by pattern and the model, in standard errors."""
    effective_draws: float
    """Few are left when the charts lie outside all that the model allows."""


class Unknowns(NamedTuple):
    """One value a draw."""

    weights: Floats
    """(draws, structures). They sum to 1, and give a mean over structures its t-distributed error."""
    misclassification: Floats
    shortfall: Floats
    years_to_care: Floats
    never_in_care: Floats
    onset_error: Floats


def draws_for(totals: Totals) -> int:
    """Fewer where the areas are many, as each year holds a dozen arrays of draws by area."""
    return int(np.clip(MOST_AREA_DRAWS // totals.denominator.shape[1], FEWEST_DRAWS, DRAWS))


def single_precision(by_area: Floats) -> Floats:
    """For the draws by area that are held throughout, and take most of the memory."""
    return cast(Floats, by_area.astype(np.float32))


def draw_unknowns(
    cases: Totals,
    onsets: Totals,
    charts: ChartEvidence,
    stated: BetaPrior,
    random: np.random.Generator,
) -> tuple[Unknowns, ChartFit]:
    """From their priors, resampled by the charts' likelihood."""
    size, structures = _CANDIDATES, len(cases.diagnosed)
    steps = random.normal(size=(size, structures)) / np.sqrt(random.chisquare(structures - 1, (size, 1)))
    steps *= np.sqrt(SHARED_VARIANCE)
    if stated.informed:
        never = np.full(size, stated.estimate) if stated.known else random.beta(stated.a, stated.b, size)
    else:
        never = random.beta(*LEARNT_NEVER_IN_CARE, size) * (charts.known_cases > 0)
    prior = Unknowns(
        weights=1 / structures + steps - steps.mean(axis=1, keepdims=True),
        misclassification=random.lognormal(0, CASE_ERROR, size),
        shortfall=random.lognormal(np.log(SHORTFALL), UNDIAGNOSED_ERROR, size),
        years_to_care=random.uniform(0, MOST_YEARS_TO_CARE, size),
        never_in_care=np.minimum(never, 0.999),
        onset_error=random.lognormal(0, ONSET_ERROR, size),
    )
    diagnosed, undiagnosed = region_cases(cases, onsets, prior, -1)
    share = undiagnosed / (diagnosed + undiagnosed)
    excess = diagnosed - cases.diagnosed[:, -1].sum(axis=-1).mean()
    chances = softmax(
        xlogy(charts.undiagnosed, share)
        + xlog1py(charts.known_cases - charts.undiagnosed, -share)
        - ((excess - charts.excess) / charts.error) ** 2 / 2
    )
    kept = random.choice(size, draws_for(cases), p=chances)
    gap = (charts.excess - excess.mean()) / np.hypot(charts.error, excess.std())
    return Unknowns(*(values[kept] for values in prior)), ChartFit(float(gap), float(1 / (chances @ chances)))


def _blend(weights: Floats, by_structure: Floats) -> Floats:
    mean = by_structure.mean() + 1e-9
    return np.asarray(mean * np.exp(np.clip(weights @ by_structure / mean - 1, -3, 3)))


def region_cases(cases: Totals, onsets: Totals, unknowns: Unknowns, year: int) -> tuple[Floats, Floats]:
    """Those who have the diagnosis at some time, and the rest."""
    diagnosed = _blend(unknowns.weights, cases.diagnosed[:, year].sum(axis=-1)) * unknowns.misclassification
    incidence = onsets.region[:, -1].mean() / onsets.denominator[-1].sum()
    waiting = (
        incidence * (cases.denominator[year].sum() - cases.region[:, year].mean()) * unknowns.years_to_care
    )
    undiagnosed = _blend(unknowns.weights, cases.undiagnosed[:, year]) * unknowns.shortfall + waiting.clip(0)
    never = (diagnosed + undiagnosed) * unknowns.never_in_care / (1 - unknowns.never_in_care)
    return diagnosed, undiagnosed + never


def prevalence_draws(
    cases: Totals, onsets: Totals, unknowns: Unknowns, relative: Floats, random: np.random.Generator
) -> Iterator[Floats]:
    """For each year, (draws, region and areas): the share of the very persons who lived there.

    The undiagnosed are spread by `relative`, each area's pooled rate over the region's.
    """
    years, shape = len(cases.denominator) - 1, relative.shape
    doubt = single_precision(random.normal(size=shape))
    miscoding = single_precision(random.lognormal(0, AREA_ERROR, shape))
    access = single_precision(
        random.lognormal(-(AREA_UNDIAGNOSED_ERROR**2) / 2, AREA_UNDIAGNOSED_ERROR, shape)
    )
    # Onsets that are missed or invented pile up as a false trend.
    slope = (
        np.log(unknowns.onset_error) * onsets.region[:, -1].mean() / cases.region[:, :-1].mean(axis=0).sum()
    )
    for year, persons in enumerate(cases.denominator):
        diagnosed, undiagnosed = region_cases(cases, onsets, unknowns, year)
        found = cases.diagnosed[:, year].mean(axis=0)
        found = found * miscoding * (diagnosed / (found.sum() + 1e-9))[:, None] + doubt * np.sqrt(
            cases.variance[year]
        )
        shares = relative * access * persons
        # Whole persons, or no interval could hold the truth of a small area that has no case.
        unseen = random.poisson(undiagnosed[:, None] * shares / (shares.sum(axis=1, keepdims=True) + 1e-30))
        drift = np.exp(slope * (year - (years - 1) / 2) * (year < years))[:, None]
        in_region = found.clip(0).sum(axis=1) + random.gamma(undiagnosed)
        counts = np.column_stack([in_region, found.clip(0) + unseen]) * drift
        yield np.minimum(_rates(counts, np.append(persons.sum(), persons)), 1)


def incidence_draws(
    onsets: Totals, unknowns: Unknowns, relative: Floats, random: np.random.Generator
) -> Iterator[Floats]:
    """For each year, (draws, region and areas): the rate behind the onsets, as an area has so few."""
    years = len(onsets.denominator) - 1
    slope = random.normal(0, ONSET_TREND_ERROR, len(relative))
    scale = unknowns.misclassification * unknowns.onset_error / (1 - unknowns.never_in_care)
    for year, at_risk in enumerate(onsets.denominator):
        count = random.gamma(_blend(unknowns.weights, onsets.region[:, year]) + 0.5) * scale
        rate = _rates(count * np.exp(slope * (year - years / 2) * (year < years)), at_risk.sum())
        by_area = relative * _rates(at_risk.sum(), relative @ at_risk)[:, None]
        yield rate[:, None] * np.column_stack([np.ones(len(rate)), np.where(at_risk > 0, by_area, np.nan)])


def _rates(counts: Floats, denominators: Floats) -> Floats:
    return np.asarray(counts / np.where(denominators > 0, denominators, np.nan))
