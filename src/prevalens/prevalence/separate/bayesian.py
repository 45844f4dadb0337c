"""`one_clue` and `latent_class`: which priors each takes, and what status its posterior earns."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import betainc, betaincinv

from prevalens.arrays import Flags, Floats
from prevalens.models import rogan_gladen
from prevalens.models.latent_class import LatentClass, Parameters
from prevalens.models.one_clue import OneClue
from prevalens.prevalence.inputs.cells import Cells
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.inputs.priors import BetaPrior
from prevalens.prevalence.rows import unfitted
from prevalens.prevalence.separate import likelihood, single_clue
from prevalens.prevalence.separate.latent import Tables
from prevalens.prevalence.separate.sampled import Accuracy, sample_tables
from prevalens.prevalence.verdicts import (
    MISFIT_P_VALUE,
    OUT_OF_RANGE,
    TOO_WIDE,
    WIDEST,
    hui_walter_weakness,
    misfit,
    partly_observed_note,
    unknown_accuracy,
    weakness,
)
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict

MAX_SHARING_AREAS = 12
"""With more, flat priors on every area's prevalence add up to a strong one, and `hierarchical` is better."""
TIGHT = 1e5
"""A prior worth this many observations is all but a known value."""
MANY_POSITIVES = 2000
RARE = 0.002
"""The lowest prevalence for which the intervals are checked."""

ADVICE = (
    "Add a clue, or give priors or known cases and controls for the clues' accuracy. "
    "With two clues and many areas, use hierarchical."
)
DEPENDENCE_ADVICE = (
    "The dependence between the clues takes parameters too. Add a clue, name fewer pairs of covariance, or "
    "give priors or known cases and controls for the clues' accuracy."
)
AT_ODDS = Verdict("contradicted", OUT_OF_RANGE)
FROM_ZERO = "False positives alone could give this count, so the interval starts at zero."


def one_clue(evidence: Evidence, cells: Cells, threads: int) -> Results:
    if refusal := unknown_accuracy(evidence):
        return unfitted("one_clue", cells.areas, refusal)
    accuracy = evidence.validated_accuracy(evidence.chosen_clue)
    tables = _with_tight_priors(Tables.of(evidence, cells), [accuracy])
    # OneClue's coordinates suit data that are tighter than the priors, and cover only F < S.
    plain = (cells.counts.min(axis=1) < MANY_POSITIVES) & any(prior.weight > TIGHT for prior in accuracy)
    plain |= not evidence.options.better_than_chance
    choices: list[tuple[Flags, LatentClass | OneClue]] = [(plain, tables.model), (~plain, OneClue())]
    return combine(
        _one_clue(evidence, tables.take(rows), model, accuracy, threads)
        for rows, model in choices
        if rows.any()
    )


def _one_clue(
    evidence: Evidence,
    tables: Tables,
    model: LatentClass | OneClue,
    accuracy: tuple[BetaPrior, BetaPrior],
    threads: int,
) -> Results:
    positives, persons = tables.cells.counts[:, 1], tables.cells.counts.sum(axis=1)
    starts = model.position(_corrected_share((positives + 0.5) / (persons + 1), *accuracy))
    sampled = sample_tables(evidence, "one_clue", tables, model, [accuracy], starts, threads)
    lower, upper, _ = sampled.widths()
    verdicts = [
        AT_ODDS if at_odds else TOO_WIDE if width > WIDEST else None
        for at_odds, width in zip(_at_odds(positives, persons, *accuracy), upper - lower, strict=True)
    ]
    # A flat prior puts the lower end near a fortieth of the upper even if nobody has the condition.
    from_zero = (lower > RARE) & (single_clue.corrected_share(evidence, tables.cells)[1] == 0)
    from_zero &= not evidence.prevalence_prior.informed
    observed = partly_observed_note(evidence)
    results = sampled.results(
        "one_clue", verdicts, [(FROM_ZERO if zero else None, observed) for zero in from_zero]
    )
    results.tables["prevalence"] = results["prevalence"].with_columns(lower=pl.Series(lower * ~from_zero))
    return results


def _corrected_share(apparent: Floats, sensitivity: BetaPrior, specificity: BetaPrior) -> Parameters:
    """A place from which to seek the mode."""
    missed, false_positive = (prior.b / (prior.a + prior.b) for prior in (sensitivity, specificity))
    found = max(1 - missed, (1 + 99 * false_positive) / 100)
    prevalence = rogan_gladen.estimate(apparent, found, false_positive).clip(
        apparent / 10, (9 + apparent) / 10
    )
    ones = np.ones((len(apparent), 1))
    return Parameters(prevalence[:, None, None], found * ones, false_positive * ones, ones[:, :0])


def _at_odds(positives: Floats, persons: Floats, sensitivity: BetaPrior, specificity: BetaPrior) -> Flags:
    """Whether the count lies far in the tail even if nobody, or everybody, has the condition."""
    negatives = persons - positives
    too_few = _chance_of_at_most(positives, persons, specificity) < MISFIT_P_VALUE
    return too_few | (_chance_of_at_most(negatives, persons, sensitivity) < MISFIT_P_VALUE)


def _chance_of_at_most(errors: Floats, persons: Floats, accuracy: BetaPrior) -> Floats:
    chances = np.ones(len(errors))
    few = errors < persons * accuracy.b / (accuracy.a + accuracy.b)
    rates = betaincinv(accuracy.b, accuracy.a, (np.arange(2000) + 0.5) / 2000)
    chances[few] = 1 - betainc(errors[few, None] + 1, (persons - errors)[few, None], rates).mean(axis=1)
    return chances


def shares_accuracy(evidence: Evidence) -> bool:
    """Whether `latent_class` needs the areas together, no priors or charts being there to identify it."""
    cells = evidence.cells.inhabited()
    if len(cells.areas) > MAX_SHARING_AREAS or not likelihood.shares_accuracy(evidence):
        return False
    region = Tables.of(evidence, cells.region())
    return not region.identified(_pinned(_validated(evidence)), dependence_pinned=True).all()


def latent_class(evidence: Evidence, cells: Cells, threads: int, *, shared: bool = False) -> Results:
    accuracy, source_note = _accuracy_priors(evidence)
    tables = _with_tight_priors(Tables.of(evidence, cells, shared=shared), accuracy)
    fit = tables.identified(_pinned(accuracy))
    advice = DEPENDENCE_ADVICE if tables.model.dependence.size else ADVICE
    fitted = [_latent_class(evidence, tables.take(fit), accuracy, source_note, threads)] if fit.any() else []
    return combine([tables.take(~fit).refused("latent_class", advice), *fitted])


def _latent_class(
    evidence: Evidence, tables: Tables, accuracy: Accuracy, source_note: str | None, threads: int
) -> Results:
    starts = tables.model.starts(tables.counts)
    sampled = sample_tables(evidence, "latent_class", tables, tables.model, accuracy, starts, threads)
    rows = np.arange(len(sampled.areas)) % len(tables.counts)
    widths, alike = sampled.widths(), hui_walter_weakness(tables.cells) if tables.model.areas > 1 else None
    small: list[Verdict | None] = [None] * len(rows)
    if tables.model.areas == 1 and not _pinned(accuracy).any():
        small = likelihood.small_areas(evidence, tables, widths[-1])
    verdicts = [
        alike or misfit(p_value) or weakness(*its_widths) or doubt
        for p_value, doubt, *its_widths in zip(sampled.p_values, small, *widths, strict=True)
    ]
    tallies, notes = tables.tallies(), (source_note, *tables.notes)
    on_priors = [
        None if alone else f"The priors are doing the work that the counts cannot ({tallies[row]})."
        for row, alone in zip(rows, tables.identified()[rows], strict=True)
    ]
    return sampled.results("latent_class", verdicts, [(note, *notes) for note in on_priors])


def _accuracy_priors(evidence: Evidence) -> tuple[Accuracy, str | None]:
    """Stage 3 is a check on the charts, so it uses them only where it cannot do without."""
    stated = [evidence.stated_accuracy(clue) for clue in evidence.cells.clues]
    if (validated := _validated(evidence)) == stated:
        return stated, None
    if Tables.of(evidence, evidence.cells.region()).identified(_pinned(stated)).all():
        return stated, "The charts are not used, so that this is an independent check on them."
    return validated, "The known cases and controls serve as priors."


def _validated(evidence: Evidence) -> Accuracy:
    return [evidence.validated_accuracy(clue) for clue in evidence.cells.clues]


def _pinned(accuracy: Accuracy) -> Flags:
    return np.array([[prior.informed for prior in clue] for clue in accuracy]).T.ravel()


def _with_tight_priors(tables: Tables, accuracy: Accuracy) -> Tables:
    tight = (
        k for k, (sensitivity, other) in enumerate(accuracy) if sensitivity.weight > max(TIGHT, other.weight)
    )
    return replace(tables, model=replace(tables.model, tight=tuple(tight)))
