"""A block of Hamiltonian transitions: the only place where a surface's gradient is compiled.

Compiling takes longer than sampling, so the optimiser gets its gradients from here too, and all that varies
from call to call is an argument, random numbers included.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from prevalens.arrays import AnyArray, Floats
from prevalens.inference.surface import BLOCK, Normal, Surface, compiled

MAX_STEPS = 256


class Chain(NamedTuple):
    """In the coordinates that a `Normal` whitens."""

    white: AnyArray
    logdensity: AnyArray
    gradient: AnyArray
    log_step: AnyArray


class Inputs(NamedTuple):
    """For each transition."""

    momentum: AnyArray
    length: AnyArray
    jitter: AnyArray
    """It multiplies the step size."""
    threshold: AnyArray
    """The proposal is accepted if the log of its probability is higher."""
    gain: AnyArray
    """How far the log step size moves, for a unit of acceptance over that wanted."""


class Trace(NamedTuple):
    white: AnyArray
    log_step: AnyArray
    steps: AnyArray
    energy_error: AnyArray


def advance(
    surface: Surface, data: Any, normal: Normal, chain: Chain, inputs: Inputs, acceptance: float
) -> tuple[Chain, Trace]:
    found = compiled(_advance)(surface, data, normal, chain, inputs, np.float64(acceptance))
    chain, trace = jax.tree.map(np.asarray, found)
    return chain, trace


def evaluate(surface: Surface, position: Floats, data: Any) -> tuple[float, Floats]:
    """The log density and its gradient, from one step of no size. It is −∞ where either is undefined."""
    size, shared, zeros = len(position), surface.shared_size, np.zeros(BLOCK)
    normal = Normal(position, np.eye(shared), np.ones(size - shared))
    chain = Chain(np.zeros(size), np.float64(-np.inf), np.zeros(size), np.float64(0))
    inputs = Inputs(np.zeros((BLOCK, size)), np.eye(BLOCK)[0], zeros, zeros, zeros)
    chain, _ = advance(surface, data, normal, chain, inputs, 0)
    return float(chain.logdensity), chain.gradient


def _advance(
    surface: Surface, data: Any, normal: Normal, chain: Chain, inputs: Inputs, acceptance: AnyArray
) -> Any:
    def log_density(white: AnyArray) -> AnyArray:
        # Or the compiler may work the gradient out anew for each row of the whitening.
        return surface.log_density(jax.lax.optimization_barrier(normal.position(white)), data)

    def leapfrog(step: AnyArray, _: AnyArray, state: tuple[Chain, AnyArray]) -> tuple[Chain, AnyArray]:
        end, momentum = state
        momentum += step / 2 * end.gradient
        white = end.white + step * momentum
        gradient = jax.grad(log_density)(white)
        return end._replace(white=white, gradient=gradient), momentum + step / 2 * gradient

    def transition(chain: Chain, given: Inputs) -> tuple[Chain, Trace]:
        step = jnp.exp(chain.log_step)
        steps = jnp.minimum(jnp.ceil(given.length / step), MAX_STEPS).astype(int)
        end, momentum = jax.lax.fori_loop(
            0, steps, partial(leapfrog, step * given.jitter), (chain, given.momentum)
        )
        # With the log densities on the way unused, the compiler drops their costly logarithms.
        end = end._replace(logdensity=jax.lax.cond(steps > 0, log_density, lambda _: -jnp.inf, end.white))
        error = chain.logdensity - end.logdensity + (momentum**2 - given.momentum**2).sum() / 2
        error = jnp.where(jnp.isfinite(end.logdensity) & ~jnp.isnan(error), error, jnp.inf)
        chain = jax.tree.map(partial(jnp.where, -error > given.threshold), end, chain)
        log_step = chain.log_step + given.gain * (jnp.exp(-jnp.maximum(error, 0)) - acceptance)
        return chain._replace(log_step=log_step), Trace(chain.white, log_step, steps, error)

    return jax.lax.scan(transition, chain, inputs)
