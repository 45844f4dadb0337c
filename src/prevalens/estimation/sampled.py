"""From the batched sampler's draws of a latent class model to results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prevalens.estimation.evidence import Evidence
from prevalens.estimation.latent import Tables
from prevalens.estimation.priors import Belief
from prevalens.estimation.rows import (
    Verdict,
    accuracy_measures,
    accuracy_rows,
    convergence_verdict,
    dependence_rows,
    posterior_dataset,
    prevalence_rows,
    summarise,
    with_notes,
)
from prevalens.inference.arrays import Floats, seed_for
from prevalens.inference.diagnostics import diagnose
from prevalens.models.latent_class import LatentClass
from prevalens.models.one_clue import OneClue
from prevalens.models.proportions import Shapes
from prevalens.results.store import Results

AREA_CHAINS = 4
REGION_CHAINS = 32
"""The region's figure is the one quoted, so it gets over 10,000 effective draws."""

Accuracy = Sequence[tuple[Belief, Belief]]
"""Each clue's sensitivity and specificity."""


@dataclass(frozen=True)
class Sampled:
    """Draws, each of shape (rows, ..., chains, draws). A row is an area or the region."""

    areas: Sequence[str | None]
    clues: tuple[str, ...]
    terms: list[str]
    prevalence: Floats
    sensitivity: Floats
    specificity: Floats
    dependence: Floats
    rhat: Floats
    """Of the worst parameter."""
    ess: Floats
    """Of prevalence."""

    def widths(self) -> tuple[Floats, Floats, Floats]:
        """The ends of the prevalence's interval, and the width of the widest sensitivity's."""
        prevalence, sensitivity = summarise(self.prevalence), summarise(self.sensitivity)
        return (
            prevalence["lower"],
            prevalence["upper"],
            (sensitivity["upper"] - sensitivity["lower"]).max(axis=1),
        )

    def results(
        self, method: str, verdicts: Sequence[Verdict | None], notes: Sequence[Sequence[str | None]]
    ) -> Results:
        verdicts = [
            with_notes(convergence_verdict(rhat, ess) or verdict or ("ok", None), *its_notes)
            for rhat, ess, verdict, its_notes in zip(self.rhat, self.ess, verdicts, notes, strict=True)
        ]
        numbers = summarise(self.prevalence) | {"rhat": self.rhat, "ess": self.ess}
        measures = accuracy_measures(self.prevalence[:, None], self.sensitivity, self.specificity)
        accuracy = {name: summarise(draws) for name, draws in measures.items()}
        tables = {
            "prevalence": prevalence_rows(method, self.areas, numbers, verdicts),
            "accuracy": accuracy_rows(method, self.areas, self.clues, accuracy),
        }
        tables |= dependence_rows(method, self.areas, self.terms, summarise(self.dependence))
        return Results(tables, {method: self._region_draws()} if self.areas[0] is None else {})

    def _region_draws(self) -> Any:
        variables = {
            "prevalence": ((), self.prevalence[0]),
            "sensitivity": (("clue",), np.moveaxis(self.sensitivity[0], 0, -1)),
            "specificity": (("clue",), np.moveaxis(self.specificity[0], 0, -1)),
            "dependence": (("term",), np.moveaxis(self.dependence[0], 0, -1)),
        }
        dataset = posterior_dataset(variables, clue=self.clues, term=self.terms)
        return dataset if self.terms else dataset.drop_dims("term")


def sample_tables(
    evidence: Evidence,
    method: str,
    tables: Tables,
    model: LatentClass | OneClue,
    accuracy: Accuracy,
    starts: Floats,
    threads: int,
) -> Sampled:
    """A table of several areas gives a row for the region, and then one for each area."""
    from prevalens.inference import batched, runtime

    runtime.use_device(evidence.options.device)
    together = tables.model.areas > 1
    names = (None,) if together else tables.cells.areas
    posterior = batched.sample(
        model,
        tables.counts,
        starts,
        [seed_for(evidence.seed, method, name) for name in names],
        shared=_shapes(evidence.prevalence_prior, accuracy),
        chains=REGION_CHAINS if names[0] is None else AREA_CHAINS,
        threads=threads,
    )
    parameters = model.parameters(np.moveaxis(posterior.draws, 1, -1))
    sizes = tables.group_sizes
    cases, persons = np.einsum("tcdag,tag->tacd", parameters.prevalence, sizes), sizes.sum(axis=2)
    if together:
        names += tables.cells.areas
        cases, persons = (np.concatenate([part.sum(axis=1), part[0]]) for part in (cases, persons))
    prevalence = cases.reshape(len(names), *cases.shape[-2:]) / persons.reshape(-1, 1, 1)

    def by_row(draws: Floats) -> Floats:
        return np.broadcast_to(np.moveaxis(draws, -1, 1), (len(names), draws.shape[-1], *draws.shape[1:3]))

    dependence = tables.model.dependence
    shared = map(
        by_row, (parameters.sensitivity, 1 - parameters.false_positive, dependence.values(*parameters[1:]))
    )
    rhat, ess = diagnose(prevalence)
    clues = tables.cells.clues
    return Sampled(
        names,
        clues,
        dependence.terms(clues),
        prevalence,
        *shared,
        rhat=np.maximum(rhat, posterior.rhat),
        ess=ess,
    )


def _shapes(prevalence: Belief, accuracy: Accuracy) -> Shapes:
    def unless_flat(pairs: list[tuple[float, float]]) -> Floats | None:
        return None if set(pairs) == {(1, 1)} else np.array(pairs, dtype=float).T

    return Shapes(
        unless_flat([(prevalence.a, prevalence.b)]),
        unless_flat([(sensitivity.a, sensitivity.b) for sensitivity, _ in accuracy]),
        unless_flat([(specificity.b, specificity.a) for _, specificity in accuracy]),
    )
