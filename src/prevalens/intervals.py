"""95% intervals for recorded rates."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtri

Array = NDArray[np.float64]
_TAIL = 0.025


def wilson(cases: Array, persons: Array) -> tuple[Array, Array]:
    z = ndtri(1 - _TAIL)
    centre = (cases + z**2 / 2) / (persons + z**2)
    half = z * np.sqrt(cases * (persons - cases) / persons + z**2 / 4) / (persons + z**2)
    return np.where(cases > 0, centre - half, 0.0), np.where(cases < persons, centre + half, 1.0)


def poisson(cases: Array, time: Array) -> tuple[Array, Array]:
    """Garwood's exact interval, which is the gamma interval with one stratum."""
    return gamma(cases / time, cases / time**2, 1 / time)


def gamma(rate: Array, variance: Array, largest_weight: Array) -> tuple[Array, Array]:
    """For a weighted sum of Poisson counts: Fay and Feuer (1997), Stat Med 16:791–801."""
    with np.errstate(invalid="ignore"):
        lower = np.where(rate > 0, _gamma_quantile(_TAIL, rate, variance), 0.0)
    return lower, _gamma_quantile(1 - _TAIL, rate + largest_weight, variance + largest_weight**2)


def _gamma_quantile(probability: float, mean: Array, variance: Array) -> Array:
    quantile: Array = gammaincinv(mean**2 / variance, probability) * variance / mean
    return quantile
