"""If a sampler is right, a truth drawn from the prior has a uniform rank among the posterior's draws."""

import numpy as np
from scipy import stats

KEPT = 79
BINS = 10


def rank(truth, draws):
    """Of truths (replicates,) among draws (replicates, chains, draws), thinned to be nearly independent."""
    draws = np.asarray(draws).reshape(len(draws), -1)
    kept = draws[:, np.linspace(0, draws.shape[1] - 1, KEPT).astype(int)]
    return (kept < np.asarray(truth)[:, None]).sum(axis=1)


def uniformity(ranks):
    """A p-value, from a test of the histogram and a sharper one each of the ranks' mean and spread."""
    ranks, possible = np.asarray(ranks), np.arange(KEPT + 1)
    p_values = [stats.chisquare(np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)).pvalue]
    for power in (1, 2):
        found, expected = (ranks - KEPT / 2) ** power, (possible - KEPT / 2) ** power
        p_values.append(
            2 * stats.norm.sf(abs(found.mean() - expected.mean()) / expected.std() * len(ranks) ** 0.5)
        )
    return min(1, len(p_values) * min(p_values))


def coverage(ranks):
    """Of the central 95% interval: all but two of the 80 ranks at each end."""
    return np.mean((np.asarray(ranks) >= 2) & (np.asarray(ranks) <= KEPT - 2))
