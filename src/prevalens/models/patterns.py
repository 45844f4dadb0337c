"""The probability of each pattern of clues among persons of one true status.

`patterns` is (patterns, clues), holding 1, 0 or NULL. `rates` is (..., clues): the sensitivities for
cases, one minus the specificities for the others. Each function returns (..., patterns), for NumPy and
JAX arrays alike. A null clue is summed over, so it adds no factor.
"""

from collections.abc import Iterator, Sequence
from functools import cache, reduce
from importlib import import_module
from itertools import product
from operator import mul

import numpy as np

from prevalens.arrays import AnyArray, Floats, Integers

NULL = -1

# On a product of steep normal integrals, evenly spaced nodes beat as many of Gauss and Hermite's.
_NODES = np.linspace(-6, 6, 32)
_WEIGHTS = np.exp(-(_NODES**2) / 2)
_WEIGHTS /= _WEIGHTS.sum()


def all_patterns(clues: int) -> Integers:
    """With every clue observed. The first has no clue."""
    return np.array(list(product((0, 1), repeat=clues)))


def independent(rates: AnyArray, patterns: Integers) -> AnyArray:
    """P(y) = Π r_k^y_k (1 − r_k)^(1 − y_k)"""
    return reduce(mul, (a + b * rates[..., k, None] for k, (a, b) in enumerate(_factor_terms(patterns))))


def covariance_excess(
    rates: AnyArray, covariances: AnyArray, pairs: Sequence[tuple[int, int]], patterns: Integers
) -> AnyArray:
    """P(y) = independent(y) (1 + excess), with excess = Σ cov_ij u_i u_j, u_k = (y_k − r_k)/(r_k − r_k²).

    Dendukuri and Joseph (2001). Pairs that share a clue can take the excess under −1. Sums and selections
    are products with constant matrices, which XLA compiles and runs several times faster.
    """
    xp, sides = rates.__array_namespace__(), np.transpose(pairs)
    one, other = (rates @ np.eye(patterns.shape[1])[:, side] for side in sides)
    slopes = covariances / (one * (1 - one) * other * (1 - other))
    cells = list(product((0, 1), repeat=2))
    terms = xp.concatenate([slopes * (a - one) * (b - other) for a, b in cells], axis=-1)
    applies = np.vstack([(patterns.T[sides[0]] == a) & (patterns.T[sides[1]] == b) for a, b in cells])
    return terms @ applies.astype(float)


def with_random_effect(rates: AnyArray, loading: AnyArray, patterns: Integers) -> AnyArray:
    """Given a person's z ~ N(0, 1), clue k is present with probability Φ(a_k + loading · z).

    Qu, Tan and Kutner (1996). `rates` are averages over z: a_k = Φ⁻¹(r_k) √(1 + loading²).
    """
    special = import_module("scipy.special" if isinstance(rates, np.ndarray) else "jax.scipy.special")
    xp = rates.__array_namespace__()
    slope = xp.asarray(loading)[..., None]
    intercept = special.erfinv(2 * rates - 1) * (1 + slope**2) ** 0.5
    # The nodes stay on the last axis, where vector instructions can use them.
    present = special.erfc(-intercept[..., None] - slope[..., None] * _NODES / 2**0.5) / 2
    by_clue = xp.unstack(present, axis=-2)  # The gradient of slices would be much slower.
    # Each half of the clues has few patterns, and one matrix product then integrates every pair of them.
    *halves, wanted = _halves(tuple(map(tuple, patterns.tolist())))
    half = halves[0].shape[1]
    first, second = map(_at_nodes, (by_clue[:half], by_clue[half:]), halves)
    pairs = first @ (second * _WEIGHTS).mT
    pairs = pairs.reshape(*pairs.shape[:-2], -1)
    return pairs if wanted is None else pairs @ wanted


@cache
def _halves(patterns: tuple[tuple[int, ...], ...]) -> tuple[Integers, Integers, Floats | None]:
    """The distinct patterns of each half of the clues, and each pattern's pair: None if they are in order."""
    (first, in_first), (second, in_second) = (
        np.unique(half, axis=0, return_inverse=True) for half in np.array_split(np.array(patterns), 2, axis=1)
    )
    wanted = np.equal.outer(range(len(first) * len(second)), in_first * len(second) + in_second)
    return first, second, None if np.array_equal(wanted, np.eye(len(wanted))) else wanted.astype(float)


def _at_nodes(by_clue: Sequence[AnyArray], patterns: Integers) -> AnyArray:
    """From each clue's (..., nodes) to (..., patterns, nodes)."""
    terms = zip(by_clue, _factor_terms(patterns), strict=True)
    factors = (a[:, None] + b[:, None] * present[..., None, :] for present, (a, b) in terms)
    return reduce(mul, factors, np.ones((1, len(_NODES))))


def _factor_terms(patterns: Integers) -> Iterator[tuple[Floats, Floats]]:
    """For each clue, a and b such that its factor in each pattern is a + b r: r, 1 − r, or 1 if null."""
    return zip(1.0 * (patterns.T != 1), 1.0 * (patterns.T == 1) - (patterns.T == 0), strict=True)
