"""Rank-normalised R-hat and bulk effective draws (Vehtari et al. 2021), for many quantities at once.

Draws have shape (..., chains, draws). ArviZ gives the same numbers, one quantity at a time.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from prevalens.inference.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
STUCK_RHAT = 99.0
"""Stands for the infinite or undefined R-hat of chains that never moved."""


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and effective draws, always finite."""
    halves = _split(draws)
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(-2, -1), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(_rhat(bulk), _rhat(tails))
        return np.fmin(rhat, STUCK_RHAT), np.nan_to_num(_effective_draws(bulk))


def _split(draws: Floats) -> Floats:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2, dtype=np.float64)


def _normal_scores(draws: Floats) -> Floats:
    """Ties, which every rejected proposal makes, share their mean rank."""
    rows = draws.reshape(-1, draws.shape[-2] * draws.shape[-1])
    size = rows.shape[1]
    order = (np.argsort(rows, axis=1) + size * np.arange(len(rows))[:, None]).ravel()
    ordered = rows.ravel()[order]
    opens_run = np.empty(order.size, dtype=bool)
    opens_run[1:] = ordered[1:] != ordered[:-1]
    opens_run[::size] = True
    firsts = np.flatnonzero(opens_run)
    lengths = np.diff(firsts, append=order.size)
    scores = np.empty(order.size)
    scores[order] = np.repeat(_score_of_half_rank(size)[2 * (firsts % size) + lengths - 1], lengths)
    return scores.reshape(draws.shape)


@cache
def _score_of_half_rank(size: int) -> Floats:
    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))


def _rhat(draws: Floats) -> Floats:
    length = draws.shape[-1]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    between = draws.mean(axis=-1).var(axis=-1, ddof=1)
    return np.asarray(np.sqrt(between / within + (length - 1) / length))


def _effective_draws(draws: Floats) -> Floats:
    chains, length = draws.shape[-2:]
    correlation = _autocorrelation(draws)
    # Geyer's rule: add pairs of lags while their sum is positive, never letting the sums rise.
    pairs = max((length - 1) // 2, 1)
    even, odd = correlation[..., : 2 * pairs : 2], correlation[..., 1 : 2 * pairs : 2]
    sums = even + odd
    kept = np.logical_and.accumulate(sums > 0, axis=-1)
    kept[..., -1] = False
    next_even = np.take_along_axis(even, kept.sum(axis=-1, keepdims=True), axis=-1)[..., 0]
    time = 2 * (np.minimum.accumulate(sums, axis=-1) * kept).sum(axis=-1) + np.maximum(next_even, 0) - 1
    return np.asarray(chains * length / np.maximum(time, 1 / np.log10(chains * length)))


def _autocorrelation(draws: Floats) -> Floats:
    length = draws.shape[-1]
    means = draws.mean(axis=-1, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    covariance = fft.irfft(power, padded)[..., :length] / length
    within = covariance[..., :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[..., :1] + means.var(axis=-2, ddof=1))
    correlation[..., 0] = 1
    return np.asarray(correlation)
