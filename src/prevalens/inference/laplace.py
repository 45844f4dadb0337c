"""The normal approximation at a surface's mode."""

from typing import Any

import jax
import numpy as np
from scipy.optimize import minimize

from prevalens.arrays import Floats
from prevalens.inference.newton import covariance_root, gradient_and_hessian
from prevalens.inference.surface import Normal, Surface
from prevalens.inference.transitions import evaluate

# Where the surface is flat or curves the wrong way, step as if its standard deviation were this.
WIDEST = 3.0


def approximate(surface: Surface, data: Any, start: Floats, rounds: int = 2) -> Normal:
    """The Laplace approximation. Each round optimises in the coordinates that the last one whitened."""
    data = jax.device_put(data)
    normal = _normal_at(surface, data, start)
    for _ in range(rounds):
        normal = _normal_at(surface, data, _maximise(surface, data, normal))
    return normal


def _maximise(surface: Surface, data: Any, normal: Normal) -> Floats:
    floor = evaluate(surface, normal.centre, data)[0]

    def objective(white: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(surface, normal.position(white), data)
        # The line search backs off from a high finite value, but gives up at an infinite one.
        return (floor - value if np.isfinite(value) else 1e6), -normal.white_gradient(gradient)

    options = {"maxiter": 200, "gtol": 1e-2, "ftol": 1e-10}
    found = minimize(objective, np.zeros_like(normal.centre), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(normal.position(found.x))


def _normal_at(surface: Surface, data: Any, position: Floats) -> Normal:
    def gradients(points: Floats) -> Floats:
        return np.array([evaluate(surface, point, data)[1] for point in points])

    _, hessian = gradient_and_hessian(gradients, position, 1e-5, surface.shared_size)
    return Normal(position, covariance_root(-hessian, WIDEST**-2), np.ones(len(position) - len(hessian)))
