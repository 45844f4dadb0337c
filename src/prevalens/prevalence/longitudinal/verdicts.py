"""How far the histories can be trusted to give prevalence, and incidence."""

from collections.abc import Sequence

import numpy as np

from prevalens.arrays import Flags, Floats
from prevalens.models.longitudinal.smoothing import Sequences
from prevalens.prevalence.longitudinal.structures import StructureFit, case_chance
from prevalens.prevalence.longitudinal.totals import Totals
from prevalens.results.intervals import QUANTILES
from prevalens.results.verdict import Verdict, worst

LEAST_CASES, LEAST_ONSETS = 200, 100
LEAST_CLEAR = 0.5
"""Of the cases who have the diagnosis: the share whose history leaves little doubt."""
TRUSTED_YEARS = 7
MOST_DISAGREEMENT, MOST_ONSET_DISAGREEMENT = 0.15, 0.4
"""The range over structures, as a share of their mean."""
MOST_UNDIAGNOSED, MOST_OUT_OF_CARE = 0.07, 0.28
"""Shares of the cases, and of their years."""
LEAST_RIVALS = 0.1
"""Persons with a rival diagnosis alone, for each person with the condition's own."""
MOST_RECURRING, MOST_FREQUENT, FREQUENT_DAYS = 0.3, 0.006, 8
"""Non-cases for each diagnosed case: those coded in several years, and those coded on so many days of one.
Where the model sees many of either, others pass for cases."""

IN_CARE_ONLY = (
    "It counts cases who come to care at some time; known cases or priors.never_in_care would add those who "
    "never do."
)
NO_CASE_STATE = Verdict(
    "not_identified",
    "No hidden state looks like a case: in too few persons does the diagnosis recur and outnumber rivals.",
)
FIRST_YEAR = Verdict("not_identified", "In the first year an onset cannot be told from a return to care.")


def finds_cases(fits: Sequence[StructureFit], data: Sequences, coded: Flags) -> bool:
    chance = case_chance(fits)
    clear = (data.n * chance) @ ((chance > 0.9) & (coded.sum(axis=0) > 1))
    return bool(clear >= max(LEAST_CASES / 10, LEAST_CLEAR * (data.n * chance) @ coded.any(axis=0)))


def judge_prevalence(fits: Sequence[StructureFit], data: Sequences, coded: Flags, cases: Totals) -> Verdict:
    years, rivals = len(coded), fits[0].states.signs.rivals
    with_rival = (data.symbols[:, 2:][:, rivals] > 0).sum(axis=1)[data.observed].sum(axis=0) > 0
    diagnosed = coded.any(axis=0)
    disagreement = _range(cases.region).max()
    undiagnosed = (cases.undiagnosed.mean(axis=0) / cases.region.mean(axis=0)).max()
    away = [np.average(fit.states.quiet, weights=fit.occupancy * fit.states.case) for fit in fits]
    on_record = coded @ data.n / cases.denominator[:-1].sum(axis=1).clip(1)
    recurring, frequent = _look_alikes(fits, data, coded)
    doubts = {
        "In some year the diagnosis is on record under half as often as usual. Leave that year out of the "
        "period, or add its missing records.": on_record.min() < np.median(on_record) / 2,
        f"In under {TRUSTED_YEARS} years of records, too many cases stay out of sight.": (
            years < TRUSTED_YEARS
        ),
        "There are too few cases to learn what their histories look like.": cases.region[:, -1].mean()
        < LEAST_CASES,
        "Hardly anyone has a rival diagnosis alone, so look-alikes cannot be told from cases. Name rivals "
        "in the condition file, and extract their records too.": (
            data.n @ (with_rival & ~diagnosed) < LEAST_RIVALS * data.n @ diagnosed
        ),
        "So many non-cases have the diagnosis again and again that some may pass for cases. The truth may be "
        "lower; charts would tell.": recurring > MOST_RECURRING or frequent > MOST_FREQUENT,
        "The model's structures disagree about prevalence.": disagreement > MOST_DISAGREEMENT,
        "Cases are so often out of sight that many are inferred, with no diagnosis in any year. The truth "
        "may be higher.": undiagnosed > MOST_UNDIAGNOSED or np.mean(away) > MOST_OUT_OF_CARE,
    }
    unsettled = 4 * sum(not fit.converged for fit in fits) > len(fits)
    return worst(
        Verdict("not_converged", "The fit did not settle in several of the structures.")
        if unsettled
        else Verdict(),
        *(Verdict("weakly_identified", note) for note, found in doubts.items() if found),
    )


def _look_alikes(fits: Sequence[StructureFit], data: Sequences, coded: Flags) -> Floats:
    chance = case_chance(fits)
    days = np.array([0, *fits[0].states.signs.at_least[0]])[data.symbols[:, 2].clip(0)][data.observed]
    sorts = np.array([coded.sum(axis=0) > 1, days.max(axis=0) >= FREQUENT_DAYS])
    return np.asarray(sorts @ (data.n * (1 - chance)) / ((data.n * chance) @ coded.any(axis=0)))


def judge_width(cases: Floats) -> Verdict:
    lower, upper = np.quantile(cases, [QUANTILES["lower"], QUANTILES["upper"]])
    note = "The interval's upper end is over twice its lower end."
    return Verdict("weakly_identified", note) if upper > 2 * lower else Verdict()


def judge_incidence(onsets: Totals) -> Verdict:
    """Beyond the doubts about prevalence, which it shares."""
    total = onsets.region[:, -1]
    if total.mean() < LEAST_ONSETS:
        return Verdict("weakly_identified", "There are too few onsets to tell them from returns to care.")
    if _range(total) > MOST_ONSET_DISAGREEMENT:
        return Verdict("weakly_identified", "The model's structures disagree about incidence.")
    return Verdict()


def _range(by_structure: Floats) -> Floats:
    return np.asarray(np.ptp(by_structure, axis=0) / by_structure.mean(axis=0))
