"""From the batched sampler's draws of a latent class model to results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prevalens.arrays import Floats, Integers
from prevalens.inference.diagnostics import diagnose
from prevalens.inference.effort import RIDGED, SKEWED
from prevalens.inference.seeds import seed_for
from prevalens.models.dependence import Covariances, Dependence, Independence, RandomEffect
from prevalens.models.latent_class import LatentClass, Parameters
from prevalens.models.one_clue import OneClue
from prevalens.models.proportions import Shapes
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.inputs.priors import BetaPrior
from prevalens.prevalence.rows import (
    accuracy_measures,
    accuracy_rows,
    convergence_verdict,
    dependence_rows,
    posterior_dataset,
    prevalence_rows,
    summarise,
)
from prevalens.prevalence.separate.latent import Tables
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict

AREA_CHAINS = 4
REGION_CHAINS = 64
"""The region's figure is the one quoted, so it gets over 10,000 effective draws."""
FEWER_REGION_CHAINS = 16
"""For the costliest models. A random effect still gets 10,000, and overlapping covariances 1,600 or more."""

Accuracy = Sequence[tuple[BetaPrior, BetaPrior]]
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
    p_values: Floats
    """Posterior predictive, of G²."""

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
            (convergence_verdict(rhat, ess) or verdict or Verdict()).noting(*its_notes)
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


def sampler_settings(dependence: Dependence) -> dict[str, Any]:
    """They give a typical area over 2,000 effective draws."""
    if isinstance(dependence, Independence):
        return {"draws": 550, "width": 16, "efforts": SKEWED, "light": True}
    # These densities cost ten to a hundred times as much, so a retry of one area must not pay for sixteen.
    efforts = RIDGED if _overlaps(dependence) else (SKEWED[0], *RIDGED)
    # A random effect's nodes fill the vector instructions by themselves.
    light = isinstance(dependence, Covariances)
    return {"draws": 550, "width": 2 if light else 1, "efforts": efforts, "light": light}


def _region_chains(dependence: Dependence) -> int:
    costly = isinstance(dependence, RandomEffect) or _overlaps(dependence)
    return FEWER_REGION_CHAINS if costly else REGION_CHAINS


def _overlaps(dependence: Dependence) -> bool:
    return isinstance(dependence, Covariances) and dependence.pairs_overlap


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
    names, sizes = tables.cells.areas if tables.model.areas == 1 else (None,), tables.group_sizes

    def prevalence(rows: Integers, draws: Floats) -> Floats:
        return _weighted(model.parameters(np.moveaxis(draws, 1, -1)).prevalence, sizes[rows])

    posterior = batched.sample(
        model,
        tables.counts,
        starts,
        [seed_for(evidence.seed, method, name) for name in names],
        shared=_shapes(evidence.prevalence_prior, accuracy),
        chains=_region_chains(tables.model.dependence) if names[0] is None else AREA_CHAINS,
        threads=threads,
        watch=prevalence,
        **sampler_settings(tables.model.dependence),
    )
    parameters = model.parameters(np.moveaxis(posterior.draws, 1, -1))
    some = Parameters(*(draws[:, 0, ::10] for draws in parameters))
    sampled = Sampled(
        areas=names,
        clues=tables.cells.clues,
        terms=tables.model.dependence.terms(tables.cells.clues),
        prevalence=_weighted(parameters.prevalence, sizes),
        sensitivity=np.moveaxis(parameters.sensitivity, -1, 1),
        specificity=np.moveaxis(1 - parameters.false_positive, -1, 1),
        dependence=np.moveaxis(tables.model.dependence.values(*parameters[1:]), -1, 1),
        rhat=posterior.rhat,
        ess=posterior.ess[:, -1],
        p_values=tables.cautious_p_values(tables.model.deviance(tables.counts[:, None], some)),
    )
    return sampled if tables.model.areas == 1 else _with_areas(sampled, tables, parameters)


def _weighted(prevalence: Floats, sizes: Floats) -> Floats:
    """From (tables, chains, draws, areas, groups) to each table's prevalence."""
    weights = sizes / sizes.sum(axis=(1, 2), keepdims=True)
    return np.asarray(np.einsum("tcdag,tag->tcd", prevalence, weights))


def _with_areas(region: Sampled, tables: Tables, parameters: Parameters) -> Sampled:
    by_area = _weighted(parameters.prevalence.swapaxes(0, 3), tables.group_sizes.swapaxes(0, 1))
    shared = ("sensitivity", "specificity", "dependence", "rhat", "p_values")
    return replace(
        region,
        areas=(None, *tables.cells.areas),
        prevalence=np.concatenate([region.prevalence, by_area]),
        ess=np.concatenate([region.ess, diagnose(by_area)[1]]),
        **{name: getattr(region, name).repeat(1 + len(by_area), axis=0) for name in shared},
    )


def _shapes(prevalence: BetaPrior, accuracy: Accuracy) -> Shapes:
    def unless_flat(pairs: list[tuple[float, float]]) -> Floats | None:
        return None if set(pairs) == {(1, 1)} else np.array(pairs, dtype=float).T

    return Shapes(
        unless_flat([(prevalence.a, prevalence.b)]),
        unless_flat([(sensitivity.a, sensitivity.b) for sensitivity, _ in accuracy]),
        unless_flat([(specificity.b, specificity.a) for _, specificity in accuracy]),
    )
