"""Priors as people state them, turned into Beta distributions."""

from dataclasses import dataclass

import numpy as np

from prevalens.study.models import Prior

CERTAIN = 1e8
"""The number of observations that a known value is worth to a sampler."""


@dataclass(frozen=True)
class BetaPrior:
    """Beta(a, b). The default is the flat one."""

    a: float = 1.0
    b: float = 1.0
    estimate: float = 0.5
    """The single value that was stated or observed, for methods that need one."""
    weight: float = 0.0
    """The number of observations behind the estimate; 0 if nothing is known."""

    @property
    def informed(self) -> bool:
        return self.weight > 0

    @property
    def known(self) -> bool:
        return self.weight >= CERTAIN

    def after(self, successes: float, failures: float) -> "BetaPrior":
        weight = self.weight + successes + failures
        if self.known or not weight:
            return self
        estimate = (self.estimate * self.weight + successes) / weight
        return BetaPrior(self.a + successes, self.b + failures, estimate, weight)

    def quantile(self, probability: float) -> float:
        from scipy.special import betaincinv

        return self.estimate if self.known else float(betaincinv(self.a, self.b, probability))


def beta_prior(prior: Prior | None) -> BetaPrior:
    if prior is None:
        return BetaPrior()
    if prior.counts is not None:
        return BetaPrior().after(prior.counts[0], prior.counts[1] - prior.counts[0])
    if prior.known is not None:
        return BetaPrior(1 + CERTAIN * prior.known, 1 + CERTAIN * (1 - prior.known), prior.known, CERTAIN)
    if prior.mode is not None:
        return _from_mode(prior.mode, prior.above, prior.below, prior.probability)
    a, b = _from_range(*prior.range, prior.probability) if prior.range else prior.beta or (1, 1)
    # Writing out a flat or vaguer Beta states nothing, and must not make a model look identified.
    return BetaPrior(a, b, a / (a + b), 0 if max(a, b) <= 1 else a + b)


def _from_mode(mode: float, above: float | None, below: float | None, probability: float) -> BetaPrior:
    from scipy.optimize import brentq
    from scipy.special import betainc

    def excess(weight: float) -> float:
        under = betainc(1 + weight * mode, 1 + weight * (1 - mode), above or below)
        return float(1 - under if above else under) - probability

    weight = brentq(excess, 0, CERTAIN) if excess(CERTAIN) > 0 else CERTAIN
    return BetaPrior(1 + weight * mode, 1 + weight * (1 - mode), mode, weight)


def _from_range(lower: float, upper: float, probability: float) -> tuple[float, float]:
    from scipy.optimize import brentq
    from scipy.special import betainc, btdtrib

    tail = (1 - probability) / 2

    def shapes(log_a: float) -> tuple[float, float]:
        """Of the Beta that has this first shape and the right lower end."""
        return float(np.exp(log_a)), float(btdtrib(np.exp(log_a), tail, lower))

    def excess(log_a: float) -> float:
        return float(betainc(*shapes(log_a), upper)) - (1 - tail)

    most = np.log(CERTAIN)
    return shapes(brentq(excess, -7, most) if excess(most) > 0 else most)
