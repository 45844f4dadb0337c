"""The methods that fit the region as one table, or each area alone."""

import logging
from collections.abc import Sequence

import numpy as np

from prevalens.arrays import Integers
from prevalens.countdown import Countdown
from prevalens.prevalence.inputs.cells import Cells
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.methods import METHODS, ONE_CLUE, SEPARATE
from prevalens.prevalence.rows import NO_PERSONS, unfitted
from prevalens.prevalence.separate import bayesian, likelihood, single_clue
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict

log = logging.getLogger(__name__)


def fit_region(evidence: Evidence, methods: Sequence[str] = SEPARATE, threads: int = 1) -> Results:
    """With stage 1. Where a model needs the areas together to be identified, their rows are here too."""
    parts = [single_clue.known_accuracy(evidence), Results(manifest={"clue": evidence.chosen_clue})]
    for method in methods:
        log.info("%s: the region", method)
        cells = _cells(evidence, method)
        if _shares_accuracy(evidence, method):
            parts.append(_fit(evidence, method, cells, threads, shared=True))
        else:
            parts.append(_fit(evidence, method, cells.region(), threads))
    return combine(parts)


def fit_areas(
    evidence: Evidence, batch: int = 0, batches: int = 1, threads: int = 1, methods: Sequence[str] = SEPARATE
) -> Results:
    """The share of the areas that falls to job number `batch` of `batches`."""
    blocks = _blocks(len(evidence.cells.areas) if evidence.has_areas else 0)[batch::batches]
    parts = []
    for method in (method for method in methods if not _shares_accuracy(evidence, method)):
        log.info("%s: each area", method)
        countdown = Countdown(method, sum(map(len, blocks)))
        for rows in blocks:
            parts.append(_fit(evidence, method, _cells(evidence, method).take(rows), threads))
            countdown.advance(len(rows))
    return combine(parts)


def _blocks(areas: int) -> list[Integers]:
    """Areas fitted together. The number of jobs plays no part, so it cannot change even the rounding.

    Large blocks fill the sampler's batches best; small ones spread over jobs, and take less memory.
    """
    size = 64 if areas < 1000 else 256
    return [np.arange(first, min(first + size, areas)) for first in range(0, areas, size)]


def _shares_accuracy(evidence: Evidence, method: str) -> bool:
    if method == "latent_class_ml":
        return likelihood.shares_accuracy(evidence)
    return method == "latent_class" and bayesian.shares_accuracy(evidence)


def _cells(evidence: Evidence, method: str) -> Cells:
    return evidence.chosen_cells if method in ONE_CLUE else evidence.cells


def _fit(evidence: Evidence, method: str, cells: Cells, threads: int = 1, **options: bool) -> Results:
    inhabited, verdict = cells.inhabited(), NO_PERSONS
    if method in ONE_CLUE:
        verdict = Verdict("no_data", f"There is nobody here in whom {evidence.chosen_clue} was observed.")
    fitted = METHODS[method].load()(evidence, inhabited, threads, **options) if inhabited.areas else Results()
    empty = [area for area in cells.areas if area not in inhabited.areas]
    return combine([fitted, unfitted(method, empty, verdict)])
