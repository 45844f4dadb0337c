"""Fits the approximation to a pooled model, draws from it, and says whether it can be trusted.

Two steps alternate. The likelihood's derivatives are averaged over each area's present posterior, and the
spreads go to their mode under that quadratic. With averages the result is the closest normal distribution
(Opper and Archambeau 2009); an expansion at the mode would overstate every small area's rate.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri

from prevalens.arrays import AnyArray, Floats
from prevalens.countdown import Countdown
from prevalens.inference.newton import covariance_root, gradient_and_hessian
from prevalens.inference.surface import Model, Surface, compiled, surface_of
from prevalens.models.area_effects import AreaDesign, GivenEffects
from prevalens.models.nested_laplace.autoregression import autoregression_of
from prevalens.models.nested_laplace.gaussian import Gaussian, LinearModel, Quadratic

MAX_ROUNDS, MAX_MOVE = 30, 1.5
LEAST_RELAXATION = 0.2
TOLERANCE = 0.25
"""In standard deviations. Each round leaves a fraction of the one before."""
DRAWS_A_SPREAD = 40
STEP = 1e-5
MAX_SKEWNESS = 0.3
"""The root mean square over areas, of their effects' posteriors."""
MAX_BEND = 0.7
"""The error in the log density, two standard deviations along the region's prevalence."""


class NestedLaplace:
    def __init__(self, model: Model, data: Any, start: dict[str, Any]) -> None:
        """`data.design` holds the effects' prior, and a first guess at them."""
        self.design: AreaDesign = data.design
        self.effects, edges = self.design.expansion.effects.T, self.design.edges
        areas, kinds = self.effects.shape
        slopes = np.zeros((kinds, self.design.covariates.shape[1]))
        self.data = jax.device_put(data._replace(design=GivenEffects(self.effects.T, slopes, np.ones(kinds))))
        self.surface = surface_of(model, self.data)
        self.shared, self.root = self.surface.pack(start), np.tile(0.05 * np.eye(kinds), (areas, 1, 1))
        self.spatial = None if edges is None else autoregression_of(areas, edges)
        self.spreads = np.append(np.log(0.3 * self.design.scales), [np.pi / 4] * (edges is not None))
        self._log_shares = np.log(data.population.shares.sum(axis=(0, 1)))[:, None]
        self.level, self._step, self._relaxation = np.zeros(kinds), np.zeros(len(self.design.scales)), 1.0
        self.converged = self._settles()
        self._expand()

    def _settles(self) -> bool:
        countdown = Countdown("the approximation, at worst", MAX_ROUNDS)
        for done in range(MAX_ROUNDS):
            if self._round(learn_spreads=done > 0) < TOLERANCE:
                return True
            countdown.advance()
        return False

    def _round(self, learn_spreads: bool) -> float:
        """How far it moved."""
        self._expand()
        gain = self._move_spreads() if learn_spreads else np.inf
        gaussian = self._gaussian(self.spreads)
        move, root = gaussian.mean[: len(self.shared)], gaussian.effect_root()
        moves = gaussian.effects_given(gaussian.mean[:, None])[..., 0] - self.effects
        fraction = MAX_MOVE / max(MAX_MOVE, np.abs(move).max(), np.quantile(np.abs(moves), 0.99))
        self.shared = self.shared + fraction * move
        self.effects, self.root = self.effects + np.clip(fraction * moves, -MAX_MOVE, MAX_MOVE), root
        # As in the sampled model, e^e averages 1. The shared parameters make up for the change.
        excess = logsumexp(self._log_shares + self.effects + (root**2).sum(axis=-1) / 2, axis=0)
        self.level = self.level - excess
        distances = [
            np.abs(move / np.linalg.norm(gaussian.root[: len(move)], axis=1)).max(),
            np.sqrt((np.linalg.solve(root, moves[..., None]) ** 2).mean()) * 10,
            np.sqrt(2 * gain),
            np.abs(excess).max() * 20,
        ]
        return float(np.max(distances))

    def _move_spreads(self) -> float:
        """Towards their mode under the present quadratic. Returns the rise in log posterior to there."""
        before, logs = self.spreads, len(self.design.scales)
        bounds = [(x - 1.5, x + 1.5) for x in before]
        # Far from the mode the quadratic can have a pole, where a line search would use hundreds of values.
        search = {"maxiter": 6, "maxfun": 12 * (len(before) + 1), "eps": 1e-4, "gtol": 0.05, "ftol": 0}
        mode = minimize(self._energy, before, method="L-BFGS-B", bounds=bounds, options=search)
        step = np.append(mode.x[:logs], np.arcsin(np.abs(np.sin(mode.x[logs:])))) - before
        # With a case or two an area, a wide σ gives a quadratic that favours a narrow one, and the reverse.
        # Aitken's relaxation shortens the steps that would swing between the two.
        change = self._step - step[:logs]
        wanted = self._relaxation * (self._step @ change) / (change @ change + 1e-12)
        self._relaxation = np.clip(wanted, LEAST_RELAXATION, 1) if wanted > 0 else 1.0
        self.spreads, self._step = before + self._relaxation * step, step[:logs]
        return abs(self._energy(before) - float(mode.fun))

    def _averaged(self, function: Callable[..., Any], shared: Floats, effects: Floats) -> tuple[Any, Any]:
        """The means of what `function` gives, by three Gauss-Hermite points an axis, and its bend on each."""

        def at(effects: Floats) -> list[Any]:
            return [*map(np.asarray, compiled(function)(self.surface, shared, effects, self.data))]

        middle, axes = at(effects), np.moveaxis(self.root, -1, 0)
        bends = [
            [(one + other - 2 * mid) / 3 for one, other, mid in zip(*pair, middle, strict=True)]
            for pair in ((at(effects + np.sqrt(3) * axis), at(effects - np.sqrt(3) * axis)) for axis in axes)
        ]
        return [mid + sum(along) / 2 for mid, *along in zip(middle, *bends, strict=True)], bends

    def _expand(self) -> None:
        shared, effects, averaged = self.shared, self.effects, partial(self._averaged, _gradients)
        (by_shared, score), bends = averaged(shared, effects)
        self.skewness = np.einsum("jak,akj->ja", [bend[1] for bend in bends], self.root)
        nudged = [averaged(shared + STEP * unit, effects)[0] for unit in np.eye(len(shared))]
        own = [averaged(shared, effects + STEP * unit)[0][1] for unit in np.eye(effects.shape[1])]
        information = (score[..., None] - np.stack(own, axis=-1)) / STEP
        # Odd counts can make an area's likelihood curve upwards. It then only tilts the prior.
        curvatures, axes = np.linalg.eigh((information + information.mT) / 2)
        self.quadratic = Quadratic(
            effects,
            score,
            (axes * np.maximum(curvatures, 0)[:, None]) @ axes.mT,
            by_shared,
            (by_shared - np.array([each[0] for each in nudged])) / STEP,
            (score[..., None] - np.stack([each[1] for each in nudged], axis=-1)) / STEP,
        )
        design = self.design
        self.linear = LinearModel(
            self.quadratic, self.level, design.covariates, design.explained, self.spatial
        )

    def _sigma_and_share(self, spreads: Floats) -> tuple[Floats, float]:
        """`spreads` are the logs of each σ that is learnt, then the angle whose sin² is the spatial share.

        The share's prior is flat in that angle, and a posterior that piles up at 0 or 1 is a normal one.
        """
        sigma = np.append(np.exp(spreads[: len(self.design.scales)]), self.design.spreads)
        return sigma, 0.0 if self.spatial is None else float(np.sin(spreads[-1]) ** 2)

    def _gaussian(self, spreads: Floats) -> Gaussian:
        sigma, share = self._sigma_and_share(spreads)
        independent = np.append(sigma[0] * np.sqrt(1 - share), sigma[1:])
        return Gaussian(self.linear, np.maximum(independent, 1e-6), sigma[0] * np.sqrt(share))

    def _log_prior(self, spreads: Floats) -> float:
        logs = spreads[: len(self.design.scales)]
        return float((logs - (np.exp(logs) / self.design.scales) ** 2 / 2).sum())

    def _energy(self, spreads: Floats) -> float:
        return -self._gaussian(spreads).log_evidence - self._log_prior(spreads)

    def bend(self, site: str) -> float:
        """How far from quadratic the log density is, as this site moves and all else follows it."""
        gaussian, at, size = self._gaussian(self.spreads), self.quadratic, len(self.shared)
        row = self.surface.pack({site: 1.0}) @ gaussian.root[:size]
        errors, ((here,), _) = [], self._averaged(_value, self.shared, self.effects)
        for way in (-2, 2):
            terms = gaussian.mean + way * gaussian.root @ row / np.linalg.norm(row)
            move, moves = terms[:size], gaussian.effects_given(terms[:, None])[..., 0] - self.effects
            pulls = at.cross_information @ move + (at.information @ moves[..., None])[..., 0] / 2
            rise = (
                move @ (at.shared_score - at.shared_information @ move / 2)
                + (moves * (at.score - pulls)).sum()
            )
            (there,), _ = self._averaged(_value, self.shared + move, self.effects + moves)
            errors.append(there - here - rise)
        return float(np.abs(errors).max()) if gaussian.concave else np.inf

    def is_close(self, site: str | None) -> bool:
        """`site` sets the region's prevalence, if one does."""
        skewed = np.sqrt((self.skewness**2).mean(axis=1)).max() > MAX_SKEWNESS
        return self.converged and not skewed and (site is None or self.bend(site) <= MAX_BEND)

    def spread_points(self, random: np.random.Generator, points: int) -> Floats:
        """A Latin hypercube from their posterior, as a normal with its own scale each way on each axis."""
        units = 0.03 * np.eye(len(self.spreads))

        def gradients(points: Floats) -> Floats:
            energies = [[self._energy(x + way * unit) for unit in units for way in (1, -1)] for x in points]
            return np.asarray(-np.diff(np.reshape(energies, (len(points), -1, 2)))[..., 0] / 0.06)

        root = covariance_root(gradient_and_hessian(gradients, self.spreads, 0.03)[1], 1)
        least = self._energy(self.spreads)
        rises = [[self._energy(self.spreads + way * axis) - least for axis in root.T] for way in (-2, 2)]
        below, above = np.sqrt(2 / np.clip(rises, 0.3, 20))
        left = below / (below + above)
        levels = (random.permuted(np.tile(np.arange(points), (len(root), 1)), axis=1).T + 0.5) / points
        lower, upper = np.minimum(levels / left, 1) / 2, np.minimum((1 - levels) / (1 - left), 1) / 2
        return np.asarray(self.spreads + (below * ndtri(lower) - above * ndtri(upper)) @ root.T)

    def draw(
        self, random: np.random.Generator, points: Floats
    ) -> Iterator[tuple[dict[str, Floats], GivenEffects]]:
        """The shared sites and the effects, `DRAWS_A_SPREAD` times for each of the spreads' points."""
        size, blank = len(self.shared), self.data.design.slopes
        for spreads in points:
            sigma, share = self._sigma_and_share(spreads)
            terms, effects = self._gaussian(spreads).draw(random, DRAWS_A_SPREAD)
            for one, own in zip(terms.T, np.ascontiguousarray(effects.T), strict=True):
                slopes = np.pad(one[size:], (0, blank.size - len(one[size:]))).reshape(blank.shape)
                given = GivenEffects(own, slopes, sigma, None if self.spatial is None else np.array(share))
                yield self.surface.unpack(self.shared + one[:size]), given


def _value(surface: Surface, shared: AnyArray, effects: AnyArray, data: Any) -> tuple[AnyArray]:
    return (surface.log_density(shared, data._replace(design=data.design._replace(effects=effects.T))),)


def _gradients(surface: Surface, shared: AnyArray, effects: AnyArray, data: Any) -> Any:
    return jax.grad(lambda x, e: _value(surface, x, e, data)[0], (0, 1))(shared, effects)
