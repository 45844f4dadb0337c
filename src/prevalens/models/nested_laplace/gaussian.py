"""The normal posterior of the shared parameters θ, the slopes γ and the area effects e, given their spreads.

The log likelihood is taken as quadratic in θ and e, and e_a ~ N(level + γ x_a + φ_a, diag σ²). Each area's e
is integrated out by itself, then φ with a sparse factorisation. That leaves a small dense system for θ and γ.
Areas are on the first axis here, for NumPy's stacked matrices.
"""

from typing import NamedTuple

import numpy as np

from prevalens.arrays import Floats
from prevalens.models.nested_laplace.autoregression import Autoregression, Conditioned


class Quadratic(NamedTuple):
    """The gradient and minus the Hessian of the log likelihood, with θ's prior, at θ and `effects`."""

    effects: Floats
    """(areas, kinds)"""
    score: Floats
    information: Floats
    """(areas, kinds, kinds)"""
    shared_score: Floats
    shared_information: Floats
    cross_information: Floats
    """(areas, kinds, θ)"""


class LinearModel:
    """All that does not depend on the spreads. Its terms are the move in θ, then γ, then an area's own φ."""

    def __init__(
        self, at: Quadratic, level: Floats, covariates: Floats, explained: int, spatial: Autoregression | None
    ) -> None:
        (areas, kinds), self.shared = at.effects.shape, len(at.shared_score)
        self.spatial, self.level, self.information = spatial, level, at.information
        slopes = np.kron(np.eye(kinds, explained), covariates[:, None])
        first = np.broadcast_to(np.eye(kinds, 1), (areas, kinds, 1))
        self.design: Floats = np.concatenate([0 * at.cross_information, slopes, first], axis=-1)
        cross: Floats = np.pad(at.cross_information, ((0, 0), (0, 0), (0, slopes.shape[-1] + 1)))
        # The likelihood where each effect is at its prior mean, and its slopes in the effects there.
        gap = (level - at.effects)[..., None]
        self.score = at.score[..., None] - at.information @ gap
        self.loadings: Floats = cross + at.information @ self.design
        self.gradient = (self.design * self.score - cross * gap).sum(axis=1)
        self.gradient[0, : self.shared] += at.shared_score
        self.precision = _products(self.design, self.loadings)[0] + _products(cross, self.design)[0]
        self.precision[: self.shared, : self.shared] += at.shared_information
        self.precision[self.shared :, self.shared :] += np.eye(slopes.shape[-1])


class Gaussian:
    def __init__(self, model: LinearModel, sigma: Floats, spatial_sigma: float) -> None:
        """`sigma` is the standard deviation of each kind's independent part."""
        self.model, self.spatial_sigma, outer = model, spatial_sigma, np.outer(sigma, sigma)
        standard = np.eye(len(sigma)) + outer * model.information
        self.covariance = outer * _inverse(standard)
        self.shift, pulled = self.covariance @ model.score, self.covariance @ model.loadings
        self.moves = model.design - pulled
        gradient = model.gradient - (model.loadings * self.shift).sum(axis=1)
        explained, with_own = _products(model.loadings, pulled)
        precision, own = model.precision - explained, spatial_sigma * (model.loadings[:, 0] - with_own)
        twice = (model.score * self.shift).sum() - _log_determinant(standard)

        total, self.field = gradient[:, :-1].sum(axis=0), None
        if model.spatial is not None:
            self.field = Conditioned(model.spatial, spatial_sigma * own[:, -1])
            own[:, -1] = spatial_sigma * gradient[:, -1]
            self.solved = self.field.solve(own)
            removed = own.T @ self.solved
            precision, total = precision - removed[:-1, :-1], total - removed[:-1, -1]
            twice += removed[-1, -1] - self.field.log_determinant

        # Far from the mode the likelihood may curve the wrong way. The size of each curvature leads uphill.
        curvatures, axes = np.linalg.eigh((precision + precision.T) / 2)
        self.concave, curvatures = curvatures.min() > 0, np.maximum(np.abs(curvatures), 0.01)
        self.root = axes / np.sqrt(curvatures)
        self.mean = self.root @ (self.root.T @ total)
        self.log_evidence = float(twice + total @ self.mean - np.log(curvatures).sum()) / 2

    def effects_given(self, terms: Floats, field_noise: Floats | float = 0.0) -> Floats:
        """The mean of e, (areas, kinds, draws), given (θ and γ, draws)."""
        effects = self.model.level[:, None] + self.shift + np.tensordot(self.moves[..., :-1], terms, 1)
        if self.field is not None:
            field = self.solved[:, -1:] - self.solved[:, :-1] @ terms + field_noise
            effects += self.moves[..., -1:] * self.spatial_sigma * field[:, None]
        return np.asarray(effects)

    def effect_root(self, draws: int = 64) -> Floats:
        """A root of each area's covariance, given θ and γ. φ's part is from the same draws each time."""
        covariance = self.covariance
        if self.field is not None:
            variance = (self.field.draw(np.random.default_rng(0), draws) ** 2).mean(axis=1)[:, None, None]
            moves = self.spatial_sigma * self.moves[..., -1:]
            covariance = covariance + variance * moves * moves.mT
        return np.asarray(np.linalg.cholesky(covariance))

    def draw(self, random: np.random.Generator, draws: int) -> tuple[Floats, Floats]:
        """θ and γ as (terms, draws), and e."""
        terms = self.mean[:, None] + self.root @ random.standard_normal((len(self.mean), draws))
        effects = self.effects_given(terms, 0.0 if self.field is None else self.field.draw(random, draws))
        return terms, effects + np.linalg.cholesky(self.covariance) @ random.standard_normal(effects.shape)


def _products(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """left'right: summed over the areas for θ and γ, and area by area in the column of φ."""
    terms = left.shape[-1]
    summed = left.reshape(-1, terms).T @ right.reshape(-1, terms)
    return summed[:-1, :-1], np.einsum("akt,ak->at", left, right[..., -1])


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))


def _log_determinant(matrices: Floats) -> float:
    return float((np.log(matrices) if matrices.shape[-1] == 1 else np.linalg.slogdet(matrices)[1]).sum())
