"""The intrinsic autoregression φ of spatial.py, with its precision Q kept sparse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from prevalens.arrays import Floats, Integers

JITTER = 1e-8
"""Q is singular along each part's mean, which the constraint then removes."""
SCALING_AREAS = 200
"""A larger part's typical variance is that of so many of its areas, evenly spaced."""


@dataclass(frozen=True)
class Autoregression:
    differences: sparse.csr_array
    """D, with Q = D'D: a row for each border, and one for each island."""
    parts: sparse.csr_array
    """(connected parts but for islands, areas): those that sum to zero."""

    @cached_property
    def ordered(self) -> tuple[Integers, sparse.csc_array]:
        """An order that keeps the factors sparse, and Q in it. Finding one is a third of the work."""
        precision = (self.differences.T @ self.differences).tocsc()
        factor = _factorised(precision, np.ones(precision.shape[0]), "MMD_AT_PLUS_A")
        order = np.argsort(factor.perm_c)
        return order, precision[order][:, order].tocsc()


def _factorised(precision: sparse.csc_array, information: Floats, ordering: str) -> SuperLU:
    matrix = (precision + sparse.diags_array(information)).tocsc()
    return splu(matrix, ordering, 0, panel_size=4, options={"SymmetricMode": True})


def autoregression_of(areas: int, edges: Integers) -> Autoregression:
    one, other = np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0).T
    unit = sparse.eye_array(areas, format="csr")
    borders = unit[one] - unit[other]
    _, part = connected_components(borders.T @ borders, directed=False)
    sizes = np.bincount(part)
    members = sparse.csr_array((np.ones(areas), (part, np.arange(areas))))
    islands, parts = unit[np.flatnonzero(sizes[part] == 1)], members[np.flatnonzero(sizes > 1)]

    # Parts do not touch, so one solve gives the variance of an area in each of them.
    unscaled = Conditioned(Autoregression(sparse.vstack([borders, islands]), parts), np.zeros(areas))
    place = np.empty(areas, int)
    place[np.argsort(part, kind="stable")] = np.arange(areas) - np.repeat(sizes.cumsum() - sizes, sizes)
    column, skipped = np.divmod(place, -(-sizes[part] // SCALING_AREAS))
    chosen, probes = np.flatnonzero(skipped == 0), np.zeros((areas, column.max() + 1))
    probes[chosen, column[chosen]] = 1
    logs = np.log(unscaled.solve(probes)[chosen, column[chosen]])
    typical = np.exp(np.bincount(part[chosen], logs) / np.bincount(part[chosen]))
    scaled = sparse.diags_array(np.sqrt(typical[part[one]])) @ borders
    return Autoregression(sparse.vstack([scaled, islands], format="csr"), parts)


class Conditioned:
    """The normal distribution of precision Q + diag(information), given that each part sums to zero."""

    def __init__(self, prior: Autoregression, information: Floats) -> None:
        self._prior, self._information = prior, np.maximum(information, 0) + JITTER
        self._order, precision = prior.ordered
        self._factor = _factorised(precision, self._information[self._order], "NATURAL")
        self._level = self._unconstrained(prior.parts.sum(axis=0))
        self._totals = prior.parts @ self._level
        self.log_determinant = np.log(self._factor.U.diagonal()).sum() + np.log(self._totals).sum()

    def _unconstrained(self, columns: Floats) -> Floats:
        solved = np.empty(columns.shape)
        solved[self._order] = self._factor.solve(columns[self._order])
        return solved

    def solve(self, columns: Floats) -> Floats:
        """The covariance times `columns`. The constraint is met by kriging (Rue and Held 2005)."""
        parts, free = self._prior.parts, self._unconstrained(columns)
        return np.asarray(free - self._level[:, None] * (parts.T @ (parts @ free / self._totals[:, None])))

    def draw(self, random: np.random.Generator, draws: int) -> Floats:
        """(areas, draws), about zero."""
        borders, areas = self._prior.differences.shape
        noise = self._prior.differences.T @ random.standard_normal((borders, draws))
        return self.solve(
            noise + np.sqrt(self._information)[:, None] * random.standard_normal((areas, draws))
        )
