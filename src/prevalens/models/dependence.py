"""The three ways in which a latent class model can let clues go together given the true status.

Each has `size` parameters of its own, which are passed as shares in (0, 1) with flat priors.
"""

from dataclasses import dataclass
from typing import TypeAlias

from prevalens.inference.arrays import AnyArray, Integers
from prevalens.models.patterns import independent, with_covariances, with_random_effect

MAX_LOADING = 3.0
"""A latent correlation of 0.9. Beyond it the quadrature over the random effect loses accuracy."""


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
    """Dendukuri and Joseph (2001): in each class, cov_ij is uniform from 0 to min(r_i, r_j) − r_i r_j."""

    pairs: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        return 2 * len(self.pairs)

    def terms(self, clues: tuple[str, ...]) -> list[str]:
        return [f"{who}: {clues[i]}, {clues[j]}" for who in ("cases", "non-cases") for i, j in self.pairs]

    def values(self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray) -> AnyArray:
        xp = shares.__array_namespace__()
        rates = [
            (rate[..., i], rate[..., j]) for rate in (sensitivity, false_positive) for i, j in self.pairs
        ]
        return shares * xp.stack([xp.minimum(one, other) - one * other for one, other in rates], axis=-1)

    def given_status(
        self, sensitivity: AnyArray, false_positive: AnyArray, shares: AnyArray, patterns: Integers
    ) -> tuple[AnyArray, AnyArray]:
        covariances, half = self.values(sensitivity, false_positive, shares), len(self.pairs)
        cases = with_covariances(sensitivity, covariances[..., :half], self.pairs, patterns)
        others = with_covariances(false_positive, covariances[..., half:], self.pairs, patterns)
        xp = shares.__array_namespace__()
        impossible = xp.where(xp.any((cases < 0) | (others < 0), axis=-1, keepdims=True), xp.nan, 0)
        return cases + impossible, others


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
