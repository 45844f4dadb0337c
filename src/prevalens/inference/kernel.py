"""The two compiled functions of the batched sampler.

Both take arrays of one fixed shape, with the problems on the last axis. All that varies from call to call
is an argument, random numbers included, so a model compiles once however many problems there are and
however hard they prove.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from blackjax.mcmc import hmc
from blackjax.mcmc.integrators import IntegratorState, velocity_verlet
from jax import Array

from prevalens.arrays import AnyArray
from prevalens.inference.lanes import map_lanes
from prevalens.inference.runtime import compiler_options

LogDensity: TypeAlias = Callable[[Array, Any, Any], Array]
"""Of an unconstrained position, given one problem's data and the data that all problems share."""


class Chain(NamedTuple):
    position: AnyArray
    logdensity: AnyArray
    gradient: AnyArray


class RandomInputs(NamedTuple):
    """What is random in a run of transitions; the first axis counts them."""

    momentum: AnyArray
    step_size: AnyArray
    threshold: AnyArray
    """Uniform; the proposal is accepted if its probability is higher."""


class Trace(NamedTuple):
    positions: AnyArray
    acceptance: AnyArray


@partial(jax.jit, static_argnums=0, compiler_options=compiler_options())
def evaluate(log_density: LogDensity, positions: Array, data: Any, shared: Any) -> tuple[Array, Array]:
    """Log densities (chains, problems) and gradients (chains, d, problems)."""
    over_problems = jax.vmap(jax.value_and_grad(log_density), (-1, -1, None), -1)
    return jax.vmap(over_problems, (0, None, None))(positions, data, shared)


@partial(jax.jit, static_argnums=(0, 1), compiler_options=compiler_options())
def advance(
    log_density: LogDensity,
    light: bool,
    chains: Chain,
    random: RandomInputs,
    root: Array,
    steps: int,
    data: Any,
    shared: Any,
) -> tuple[Chain, Trace]:
    """Hamiltonian transitions of `steps` leapfrog steps, with covariance root · root' as the metric."""
    over_problems = map_lanes if light else partial(jax.vmap, in_axes=-1, out_axes=-1)

    def leapfrog(state: IntegratorState, chain: Chain, random: RandomInputs, root: Array, data: Any) -> Any:
        def whitened(move: Array) -> Array:
            return log_density(_moved(chain, root, move), data, shared)

        return velocity_verlet(whitened, _kinetic_energy)(state, random.step_size)

    def accept_or_reject(
        end: IntegratorState, chain: Chain, random: RandomInputs, root: Array, data: Any
    ) -> Any:
        # With the log densities on the way unused, the compiler drops their costly logarithms.
        end = end._replace(logdensity=log_density(_moved(chain, root, end.position), data, shared))
        propose = hmc.hmc_proposal(lambda *_: end, _kinetic_energy, random.step_size, sample_proposal=_accept)
        kept, info, _ = propose(random.threshold, _start(chain, random))
        position = _moved(chain, root, kept.position)
        return Chain(position, kept.logdensity, kept.logdensity_grad), Trace(position, info.acceptance_rate)

    def transition(chain: Chain, random: RandomInputs) -> Any:
        given = chain, random, root, data
        end = jax.lax.fori_loop(
            0, steps, lambda _, state: over_problems(leapfrog)(state, *given), _start(chain, random)
        )
        return over_problems(accept_or_reject)(end, *given)

    return jax.lax.scan(jax.vmap(transition), chains, random)


def _start(chain: Chain, random: RandomInputs) -> IntegratorState:
    """A trajectory's position is its move from the chain's, in whitened coordinates."""
    return IntegratorState(0 * chain.position, random.momentum, chain.logdensity, chain.gradient)


def _moved(chain: Chain, root: Array, move: Array) -> AnyArray:
    return chain.position + (root * move).sum(axis=1)


def _kinetic_energy(momentum: Array, position: Array | None = None) -> Array:
    return 0.5 * jnp.sum(momentum**2)


def _accept(threshold: Array, log_ratio: Array, old: Any, new: Any) -> tuple[Any, tuple[Array, Array, None]]:
    probability = jnp.minimum(jnp.exp(log_ratio), 1)
    accepted = threshold < probability
    return jax.tree.map(partial(jnp.where, accepted), new, old), (accepted, probability, None)
