"""Whether counts of any size could fix prevalence.

Counting parameters against degrees of freedom is not enough, so this takes the rank of the derivative of
the pattern probabilities at an arbitrary point (Goodman 1974).
"""

from dataclasses import replace
from functools import cache

import numpy as np

from prevalens.models.latent_class import LatentClass, Parameters
from prevalens.models.maximum_likelihood import derivatives

ENOUGH_AREAS = 3
"""More areas than this identify nothing more."""


@cache
def identifies_prevalence(model: LatentClass, groups: tuple[bool, ...], pinned: tuple[bool, ...]) -> bool:
    """`groups` marks the groups that have persons, and `pinned` the shared parameters that a prior holds."""
    model = replace(model, areas=min(model.areas, ENOUGH_AREAS))
    point = model.join(_arbitrary(model))[None]
    by_prevalence, by_shared = derivatives(model, model.split, point, np.full_like(point, 1e-5))
    seen = np.array(groups)[list(model.groups)]
    owner = np.arange(model.prevalences).reshape(model.areas, -1)[:, model.groups][:, seen].ravel()
    own = by_prevalence[0][:, seen].ravel() * (owner == np.unique(owner)[:, None])
    free = by_shared[0][..., seen].reshape(len(pinned), -1)[~np.array(pinned)]
    nuisance_rank = np.linalg.matrix_rank(free, tol=1e-8) if len(free) else 0
    return bool(np.linalg.matrix_rank(np.vstack([own, free]), tol=1e-8) == len(own) + nuisance_rank)


def _arbitrary(model: LatentClass) -> Parameters:
    uniform = np.random.default_rng(0).uniform
    return Parameters(
        uniform(0.1, 0.7, (model.areas, model.prevalences // model.areas)),
        uniform(0.6, 0.85, model.clues),
        uniform(0.15, 0.35, model.clues),
        uniform(0.2, 0.4, model.dependence.size) / model.clues,
    )
