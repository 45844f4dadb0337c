"""Warm-up and sampling of one batch of problems. Tuning is done here in NumPy, between compiled calls."""

from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from prevalens.arrays import AnyArray, Floats, Integers
from prevalens.inference import kernel
from prevalens.inference.effort import HmcSettings

CHAINS = 4
RUN = 25
"""Transitions in one compiled call."""


@dataclass(frozen=True)
class Target:
    """A log density with the data of all its problems."""

    log_density: kernel.LogDensity
    data: Any
    shared: Any
    width: int
    light: bool

    @classmethod
    def of(
        cls, log_density: kernel.LogDensity, data: Any, shared: Any, width: int, light: bool = False
    ) -> Self:
        return cls(log_density, jax.tree.map(np.asarray, data), jax.device_put(shared), width, light)

    def lanes(self, array: AnyArray) -> AnyArray:
        """Moves the problems to the last axis, and repeats the last of them up to the compiled width."""
        if len(array) < self.width:
            array = array[np.minimum(np.arange(self.width), len(array) - 1)]
        return np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))

    def data_of(self, problems: Integers) -> Any:
        return jax.tree.map(lambda leaf: self.lanes(leaf[problems]), self.data)

    def evaluate(self, problems: Integers, points: Floats) -> tuple[Floats, Floats]:
        """Log densities and gradients at points of shape (problems, tries, d)."""
        tries = points.shape[1]
        points = points[:, np.minimum(np.arange(tries + -tries % CHAINS), tries - 1)]
        log_densities, gradients = np.empty(points.shape[:2]), np.empty(points.shape)
        for first in range(0, len(problems), self.width):
            rows = slice(first, first + self.width)
            data, used = self.data_of(problems[rows]), len(problems[rows])
            for part in (np.s_[rows, start : start + CHAINS] for start in range(0, tries, CHAINS)):
                found = kernel.evaluate(self.log_density, self.lanes(points[part]), data, self.shared)
                log_densities[part], gradients[part] = (_rows(array, used) for array in found)
        return log_densities[:, :tries], gradients[:, :tries]


@dataclass(frozen=True)
class Chains:
    """The positions of each problem's four chains, and a square root of its estimated covariance."""

    problems: Integers
    positions: Floats
    roots: Floats
    streams: list[np.random.Generator]

    @classmethod
    def around(
        cls,
        target: Target,
        problems: Integers,
        modes: Floats,
        roots: Floats,
        streams: list[np.random.Generator],
    ) -> Self:
        """Draws from the Laplace approximation, pulled towards the mode where the density is low."""
        size = modes.shape[1]
        offsets = np.stack([stream.standard_normal((CHAINS, size)) for stream in streams]) @ roots.mT
        floor = target.evaluate(problems, modes[:, None])[0] - 10 - 2 * size
        low = np.arange(len(problems))
        for _ in range(20):
            too_low = ~(target.evaluate(problems[low], modes[low, None] + offsets[low])[0] > floor[low])
            offsets[low] *= np.where(too_low, 0.5, 1)[..., None]
            low = low[too_low.any(axis=1)]
        return cls(problems, modes[:, None] + offsets, roots, streams)


def compile_transitions(target: Target, size: int) -> None:
    """By a run of no steps, so that another thread can do it while the modes are sought."""
    scalars, vectors = (CHAINS, target.width), (CHAINS, size, target.width)
    chain = kernel.Chain(*map(np.zeros, (vectors, scalars, vectors)))
    random = kernel.RandomInputs(*(np.zeros((RUN, *shape)) for shape in (vectors, scalars, scalars)))
    root, data = np.zeros((size, size, target.width)), target.data_of(np.arange(1))
    kernel.advance(target.log_density, target.light, chain, random, root, 0, data, target.shared)


def run_chains(target: Target, chains: Chains, rows: Integers, effort: HmcSettings, draws: int) -> Floats:
    """Moves these rows of `chains` on. Gives draws (rows, chains, d, draws)."""
    run = _BatchRun(target, chains, rows, effort)
    run.tune(effort.thinning)
    chains.roots[rows] = _updated_roots(chains.roots[rows], run.tune(3 * effort.thinning))
    run.restart()
    run.tune(2 * effort.thinning)
    traces = [run.advance() for _ in range(-(-draws * effort.thinning // RUN))]
    positions = np.concatenate([trace.positions for trace in traces], axis=1)
    kept = positions[:, effort.thinning - 1 :: effort.thinning][:, :draws]
    return np.moveaxis(kept, 1, -1)


class _BatchRun:
    def __init__(self, target: Target, chains: Chains, rows: Integers, effort: HmcSettings) -> None:
        self.target, self.chains, self.rows, self.effort = target, chains, rows, effort
        self.data = jax.device_put(target.data_of(chains.problems[rows]))
        self.step_size = np.full(len(rows), effort.max_length / effort.steps)
        self.restart()

    def restart(self) -> None:
        """The kernel holds gradients in whitened coordinates, so a new metric needs new ones."""
        positions, roots = self.chains.positions[self.rows], self.chains.roots[self.rows]
        log_densities, gradients = self.target.evaluate(self.chains.problems[self.rows], positions)
        chain = kernel.Chain(*map(self.target.lanes, (positions, log_densities, gradients @ roots)))
        self.chain, self.root = jax.device_put((chain, self.target.lanes(roots)))

    def tune(self, runs: int) -> Floats:
        """Steers each step size to the wanted acceptance. Gives the positions met, (rows, points, d)."""
        visited = []
        for _ in range(runs):
            trace = self.advance()
            surplus = trace.acceptance.mean(axis=(1, 2)) - self.effort.acceptance
            self.step_size = np.minimum(
                self.step_size * np.exp(2 * surplus), self.effort.max_length / self.effort.steps
            )
            visited.append(trace.positions.reshape(len(self.rows), RUN * CHAINS, -1))
        return np.concatenate(visited, axis=1)

    def advance(self) -> kernel.Trace:
        target = self.target
        self.chain, lanes = kernel.advance(
            target.log_density,
            target.light,
            self.chain,
            self._random_inputs(),
            self.root,
            self.effort.steps,
            self.data,
            target.shared,
        )
        trace = kernel.Trace(*(_rows(array, len(self.rows)) for array in lanes))
        self.chains.positions[self.rows] = trace.positions[:, -1]
        return trace

    def _random_inputs(self) -> kernel.RandomInputs:
        momenta = np.empty((len(self.rows), RUN, *self.chains.positions.shape[1:]))
        uniforms = np.empty((len(self.rows), 2, RUN, CHAINS))
        for row, momentum, uniform in zip(self.rows, momenta, uniforms, strict=True):
            self.chains.streams[row].standard_normal(out=momentum)
            self.chains.streams[row].random(out=uniform)
        # Steps of varied size break periodic paths, and the short ones get through narrow places.
        step_sizes = self.step_size[:, None, None] * (0.6 + 0.8 * uniforms[:, 0])
        return kernel.RandomInputs(*map(self.target.lanes, (momenta, step_sizes, uniforms[:, 1])))


def _updated_roots(roots: Floats, visited: Floats) -> Floats:
    """Shrinks the covariance of the points visited towards the one in use, as few points give a noisy one."""
    points, size = visited.shape[1:]
    centred = visited - visited.mean(axis=1, keepdims=True)
    weight = 10 * size
    covariance = (centred.mT @ centred + weight * roots @ roots.mT) / (points + weight)
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 1e-18))[:, None])


def _rows(lanes: AnyArray, used: int) -> AnyArray:
    """Copied, so that NumPy adds up a row in the same order however many rows there are."""
    return np.asarray(lanes).transpose(-1, *range(lanes.ndim - 1))[:used].copy()
