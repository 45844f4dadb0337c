"""Which latent class model the evidence calls for, and whether it can be identified."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from prevalens.arrays import Flags, Floats, Integers
from prevalens.errors import InputError
from prevalens.models.dependence import Covariances, Dependence, Independence, RandomEffect
from prevalens.models.identification import identifies_prevalence
from prevalens.models.latent_class import LatentClass
from prevalens.prevalence.inputs.cells import Cells
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.rows import INDEPENDENCE_CAVEAT, prevalence_rows
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict

CAVEATS = {
    Independence: INDEPENDENCE_CAVEAT,
    Covariances: "Assumes that, given the true status, the clues go together only in the chosen pairs.",
    RandomEffect: "Assumes that, given the true status, one trait of equal strength links all the clues.",
}
MAX_PAIRED_CLUES = 8
SHARED_ACCURACY = "The areas share one accuracy, and only their differences in prevalence identify it."


@dataclass(frozen=True)
class Tables:
    """A model and the tables to fit it to: each area alone, or one table of areas that share accuracy."""

    model: LatentClass
    cells: Cells
    left_out: str | None = None

    @classmethod
    def of(cls, evidence: Evidence, cells: Cells, *, shared: bool = False) -> "Tables":
        model = LatentClass(
            patterns=tuple(map(tuple, cells.patterns.tolist())),
            groups=tuple(cells.groups.tolist()),
            dependence=_dependence(evidence, cells.clues),
            better_than_chance=evidence.options.better_than_chance,
            areas=len(cells.areas) if shared else 1,
        )
        everyone = evidence.cells.counts.sum() == evidence.counts["n"].sum()
        return cls(model, cells, None if everyone else "Persons in whom no clue was observed are left out.")

    def take(self, tables: Flags) -> "Tables":
        return replace(self, cells=self.cells.take(np.flatnonzero(np.repeat(tables, self.model.areas))))

    @property
    def counts(self) -> Floats:
        """(tables, areas, patterns)"""
        return self.cells.counts.reshape(-1, self.model.areas, len(self.model.patterns))

    @property
    def group_sizes(self) -> Floats:
        """(tables, areas, groups)"""
        return self.model.by_group(self.counts)

    @property
    def observed(self) -> Flags:
        """(tables, clues)"""
        return np.asarray((self.group_sizes > 0).any(axis=1) @ self.cells.observed)

    @property
    def parameters(self) -> Integers:
        prevalences = (self.group_sizes > 0).sum(axis=(1, 2))
        return np.asarray(prevalences + 2 * self.observed.sum(axis=1) + self.model.dependence.size)

    @property
    def degrees_of_freedom(self) -> Integers:
        """Of the counts, before any parameter is fitted."""
        patterns = 2 ** self.cells.observed.sum(axis=1)
        return np.asarray(((self.group_sizes > 0) * (patterns - 1)).sum(axis=(1, 2)))

    @property
    def notes(self) -> tuple[str | None, ...]:
        shared = SHARED_ACCURACY if self.model.areas > 1 else None
        return shared, CAVEATS[type(self.model.dependence)], self.left_out

    def identified(self, accuracy_pinned: Flags | bool = False, dependence_pinned: bool = False) -> Flags:
        """For each table. `accuracy_pinned` marks the sensitivities, then specificities, that priors hold."""
        accuracy = np.broadcast_to(accuracy_pinned, 2 * self.model.clues).tolist()
        pinned = (*accuracy, *[dependence_pinned] * self.model.dependence.size)
        present = np.asarray((self.group_sizes > 0).any(axis=1)).tolist()
        found = [identifies_prevalence(self.model, tuple(groups), pinned) for groups in present]
        return np.array(found, dtype=np.bool_)

    def tallies(self) -> list[str]:
        return [
            f"{parameters} parameters, {free} {'degree' if free == 1 else 'degrees'} of freedom"
            for parameters, free in zip(self.parameters, self.degrees_of_freedom, strict=True)
        ]

    def refused(self, method: str, advice: str) -> Results:
        verdicts = [
            Verdict("not_identified", f"The clues observed here cannot fix prevalence ({tally}). {advice}")
            for tally in self.tallies()
            for _ in range(self.model.areas)
        ]
        return Results({"prevalence": prevalence_rows(method, self.cells.areas, {}, verdicts)})

    def p_values(self, deviance: Floats) -> Floats:
        """Of the deviance at the maximum; NaN where no degree of freedom is left."""
        left = self.degrees_of_freedom - self.parameters
        return np.where(left > 0, chdtrc(np.maximum(left, 1), deviance), np.nan)

    def cautious_p_values(self, deviance: Floats) -> Floats:
        """Of deviances (tables, draws), with no degree of freedom taken off for the parameters.

        This holds for posterior draws, and shows a gross misfit even when the parameters use them all up.
        """
        return np.asarray(chdtrc(self.degrees_of_freedom[:, None], deviance).mean(axis=1))


def _dependence(evidence: Evidence, clues: tuple[str, ...]) -> Dependence:
    named = evidence.options.pairs or combinations(clues, 2)
    pairs = tuple((clues.index(one), clues.index(other)) for one, other in named if {one, other} <= {*clues})
    if evidence.options.dependence == "covariance" and pairs:
        if len({clue for pair in pairs for clue in pair}) > MAX_PAIRED_CLUES:
            raise InputError(f"Covariances can link at most {MAX_PAIRED_CLUES} clues. Name fewer pairs.")
        return Covariances(pairs)
    if evidence.options.dependence == "random_effect" and len(clues) > 1:
        return RandomEffect()
    return Independence()
