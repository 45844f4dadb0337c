"""The three ways in which a latent class model can let clues go together given the true status.

Each has `size` parameters of its own, which are passed as shares in (0, 1) with flat priors.
"""

from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np

from prevalens.arrays import AnyArray, Integers
from prevalens.models.patterns import NULL, covariance_excess, independent, with_random_effect

MAX_LOADING = 2.0
"""A latent correlation of 0.8. Beyond it the quadrature over the random effect loses accuracy."""


@dataclass(frozen=True)
class Independence:
    size = 0

    def terms(self, clues: tuple[str, ...]) -> list[str]:
        return []

    def values(self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray) -> AnyArray:
        return shares

    def given_status(
        self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray, patterns: Integers
    ) -> tuple[AnyArray, AnyArray]:
        """Each pattern's probability in cases, and in the others."""
        return independent(sensitivity, patterns), independent(false_positive, patterns)


@dataclass(frozen=True)
class Covariances:
    """Dendukuri and Joseph (2001): in each class, cov_ij is uniform from 0 to min(r_i, r_j) − r_i r_j.

    Pairs that share a clue cannot all reach that bound, or a pattern's probability would be negative. Their
    covariances are scaled down together, so that the largest share is the share of the way to that limit.
    """

    pairs: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        return 2 * len(self.pairs)

    @property
    def pairs_overlap(self) -> bool:
        return len(np.unique(self.pairs)) < 2 * len(self.pairs)

    def terms(self, clues: tuple[str, ...]) -> list[str]:
        return [f"{who}: {clues[i]}, {clues[j]}" for who in ("cases", "non-cases") for i, j in self.pairs]

    def values(self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray) -> AnyArray:
        _, covariances, scale = self._by_class(sensitivity, false_positive, shares)
        return (covariances * scale).reshape(shares.shape)

    def given_status(
        self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray, patterns: Integers
    ) -> tuple[AnyArray, AnyArray]:
        rates, covariances, scale = self._by_class(sensitivity, false_positive, shares)
        excess = scale * covariance_excess(rates, covariances, self.pairs, patterns)
        both = independent(rates, patterns) * (1 + excess)
        return both[..., 0, :], both[..., 1, :]

    def _by_class(
        self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The rates, the covariances before scaling, and the scale, each of shape (..., classes, n)."""
        xp, clues = shares.__array_namespace__(), sensitivity.shape[-1]
        rates = xp.stack([sensitivity, false_positive], axis=-2)
        shares = shares.reshape(*shares.shape[:-1], 2, len(self.pairs))
        one, other = (rates @ np.eye(clues)[:, side] for side in np.transpose(self.pairs))
        covariances = shares * (xp.minimum(one, other) - one * other)
        if not self.pairs_overlap:
            return rates, covariances, 1
        paired = np.unique(self.pairs)
        patterns = np.array(list(product(*((0, 1) if k in paired else (NULL,) for k in range(clues)))))
        deficit = -covariance_excess(rates, covariances, self.pairs, patterns).min(axis=-1, keepdims=True)
        largest = shares.max(axis=-1, keepdims=True)
        return rates, covariances, largest / xp.fmax(largest, deficit)


@dataclass(frozen=True)
class RandomEffect:
    """Qu, Tan and Kutner (1996), with one loading b. The latent correlation b²/(1 + b²) is uniform."""

    size = 1

    def terms(self, clues: tuple[str, ...]) -> list[str]:
        return ["loading"]

    def values(self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray) -> AnyArray:
        correlation = shares * MAX_LOADING**2 / (1 + MAX_LOADING**2)
        return (correlation / (1 - correlation)) ** 0.5

    def given_status(
        self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray, patterns: Integers
    ) -> tuple[AnyArray, AnyArray]:
        loading = self.values(sensitivity, false_positive, shares)[..., 0]
        xp = shares.__array_namespace__()
        cases, others = with_random_effect(xp.stack([sensitivity, false_positive]), loading, patterns)
        return cases, others


Dependence: TypeAlias = Independence | Covariances | RandomEffect
