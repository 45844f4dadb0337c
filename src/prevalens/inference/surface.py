"""A NumPyro model as a log density of one unconstrained vector.

A model is a module-level function of one pytree. The data are arguments of the compiled code, so fits
of the same shape share one compilation. Nothing runs outside `jit`, where each operation would compile.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn, potential_energy

from prevalens.arrays import AnyArray, Floats
from prevalens.inference import runtime

Model: TypeAlias = Callable[[Any], object]

BLOCK = 20
"""Draws in one compiled call."""


@dataclass(frozen=True)
class Surface:
    """The shared sites come first in the vector, then the local ones."""

    model: Model
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    shared_size: int

    def pack(self, sites: Mapping[str, AnyArray]) -> Floats:
        return np.concatenate([np.broadcast_to(sites.get(name, 0.0), s).ravel() for name, s in self.shapes])

    def unpack(self, position: AnyArray) -> dict[str, AnyArray]:
        # Split, not sliced: the gradient of slices is a sum of padded vectors, and far slower.
        ends = np.cumsum([prod(shape) for _, shape in self.shapes])
        parts = position.__array_namespace__().split(position, ends[:-1])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes, parts, strict=True)}

    def log_density(self, position: AnyArray, data: Any) -> AnyArray:
        return -potential_energy(self.model, (data,), {}, self.unpack(position))

    def sites(self, position: AnyArray, data: Any) -> dict[str, AnyArray]:
        """Sampled sites on their own scale, and the deterministic ones."""
        return dict(constrain_fn(self.model, (data,), {}, self.unpack(position), return_deterministic=True))


class Normal(NamedTuple):
    """Dense over the shared sites and diagonal over the local ones."""

    centre: Floats
    root: Floats
    local_scale: Floats

    def position(self, white: AnyArray) -> AnyArray:
        xp = white.__array_namespace__()
        shared, local = xp.split(white, [len(self.root)], axis=-1)
        return self.centre + xp.concat([shared @ self.root.T, local * self.local_scale], axis=-1)

    def white(self, position: Floats) -> Floats:
        shared, local = np.split(position - self.centre, [len(self.root)], axis=-1)
        return np.concatenate([shared @ np.linalg.inv(self.root).T, local / self.local_scale], axis=-1)

    def white_gradient(self, gradient: Floats) -> Floats:
        shared, local = np.split(gradient, [len(self.root)])
        return np.concatenate([shared @ self.root, local * self.local_scale])


def surface_of(model: Model, data: Any, local: Sequence[str] = ()) -> Surface:
    """`local` names the large sites whose posterior is near independent standard normals."""

    def unconstrained(data: Any) -> dict[str, AnyArray]:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
        return {
            name: biject_to(site["fn"].support).inv(site["value"])
            for name, site in handlers.trace(started).get_trace(data).items()
            if site["type"] == "sample" and not site["is_observed"]
        }

    found = jax.eval_shape(unconstrained, data)
    shapes = tuple((name, found[name].shape) for name in sorted(found, key=lambda name: name in local))
    return Surface(model, shapes, sum(prod(shape) for name, shape in shapes if name not in local))


def sites_along(surface: Surface, positions: Floats, data: Any, omit: Sequence[str] = ()) -> dict[str, Any]:
    """Of (draws, size) positions, with the draws on the first axis."""
    blocks = []
    for first in range(0, len(positions), BLOCK):
        rows = np.minimum(np.arange(first, first + BLOCK), len(positions) - 1)
        sites = compiled(_sites)(surface, positions[rows], data)
        blocks.append({name: jax.tree.map(np.asarray, sites[name]) for name in sites if name not in omit})
    return dict(jax.tree.map(lambda *parts: np.concatenate(parts)[: len(positions)], *blocks))


def sites_at(surface: Surface, position: Floats, data: Any) -> dict[str, Any]:
    return dict(jax.tree.map(lambda values: values[0], sites_along(surface, position[None], data)))


def _sites(surface: Surface, positions: AnyArray, data: Any) -> Any:
    return jax.lax.map(lambda position: surface.sites(position, data), positions)


@cache
def compiled(function: Callable[..., Any], static: int = 1) -> Callable[..., Any]:
    """`jit`, with the first arguments static."""
    return jax.jit(function, static_argnums=range(static), compiler_options=runtime.compiler_options())
