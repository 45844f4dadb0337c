"""Area effects of the pooled models: e_a ~ N(x_a'γ + spatial_a, σ²), shifted so that e^e averages 1.

An area has several kinds of effect. The first moves its prevalence, and alone has a spatial part.

The centred form (sampling e) has a funnel where σ is small, and the non-centred form (sampling e/σ) has a
ridge where areas are large. This form lies between them. Each area's likelihood is expanded to second order
about a fixed point. With the prior, that gives a normal approximation to the area's posterior, and the
sampler moves in standard deviations from it: the "steps". The change of variables is exact, so a poor
point only slows the sampler.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from prevalens.arrays import AnyArray, Floats, Integers
from prevalens.models.population import Population
from prevalens.models.spatial import Graph, bym2

LOCAL_SITES = ("effect_steps", "spatial_steps", "chart_steps")
STEP_SITES = ("effect_steps", "spatial_steps", "coefficient_steps")
"""Sites that are near 0 when the expansion is about the mode."""


class Expansion(NamedTuple):
    """The point about which the likelihood is expanded, and its derivatives there."""

    effects: Floats
    """(kinds, areas)"""
    information: Floats
    """(kinds, kinds, areas): the Fisher information of each area's counts."""
    score: Floats | None
    """(kinds, areas). If None, the derivatives are taken anew at each draw of the other parameters. That is
    slower, but needed where those parameters change the likelihood of the effects much."""
    coefficients: Floats
    """(kinds, 1 + covariates)"""
    along_modes: Floats | None = None
    """The first kind of effect along the graph's eigenvectors."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AreaDesign:
    covariates: Floats
    """(areas, covariates), standardised."""
    explained: int = field(metadata={"static": True})
    """Covariates act on so many of the first kinds."""
    scales: Floats
    """Of the half-normal priors on the first kinds' σ."""
    spreads: Floats
    """The other kinds' σ."""
    edges: Integers | None
    expansion: Expansion
    graph: Graph | None = None

    def with_graph(self, graph: Graph) -> "AreaDesign":
        along_modes = self.expansion.effects[0] @ graph.modes
        return replace(self, graph=graph, expansion=self.expansion._replace(along_modes=along_modes))


class GivenEffects(NamedTuple):
    """Stands in for the design where the effects come from an approximate posterior."""

    effects: AnyArray
    slopes: AnyArray
    sigma: AnyArray
    spatial_share: AnyArray = None
    root: AnyArray = None
    """(kinds, kinds, areas). With it they are sampled, with this root of each area's covariance."""


def area_design(
    effects: Floats,
    covariates: Mapping[str, Floats],
    edges: Integers | None,
    scales: ArrayLike,
    *,
    spreads: ArrayLike = (),
    explained: int = 1,
    fixed: bool = False,
) -> AreaDesign:
    """For a start, the given effects are taken as all but certain. `fixed` holds the derivatives fixed."""
    kinds, areas = effects.shape
    expansion = Expansion(
        effects,
        information=np.repeat(1e12 * np.eye(kinds)[..., None], areas, axis=-1),
        score=np.zeros_like(effects) if fixed else None,
        coefficients=np.zeros((kinds, 1 + len(covariates))),
    )
    columns = np.reshape([*covariates.values()], (-1, areas)).T
    return AreaDesign(columns, explained, np.asarray(scales), np.asarray(spreads), edges, expansion)


def sample_effects(
    population: Population, design: AreaDesign | GivenEffects, chances: Callable[[AnyArray], AnyArray]
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The effects, (kinds, areas); γ, (kinds, covariates); and each kind's σ.

    `chances` gives each cell's probability from the effects, and must treat each area by itself.
    """
    if isinstance(design, GivenEffects):
        return _given(design), design.slopes, numpyro.deterministic("sigma", design.sigma)
    sigma = [*numpyro.sample("sigma", dist.HalfNormal(design.scales)), *design.spreads]
    spreads = jnp.stack(sigma)
    point = design.expansion
    error = 1 / (1e-6 + jnp.diagonal(point.information).T)
    first = np.eye(len(sigma))[0]
    coefficients = _sample_coefficients(point.coefficients, spreads[:, None] ** 2 + error, design.explained)
    mean = trend = coefficients[:, :1] + (coefficients[:, 1:, None] * design.covariates.T).sum(axis=1)
    if design.graph is not None:
        structured, sigma[0] = bym2(design.graph, sigma[0], point.along_modes, 1 / (1 / error[0]).mean())
        mean = mean + first[:, None] * structured

    score, information = point.score, point.information
    if point.score is None:
        score, information = _score_and_information(population, chances, point.effects)
    raw = _sample_about(point.effects, score, information, mean, sigma)
    level = jnp.log((jnp.exp(raw) * population.shares.sum(axis=(0, 1))).sum(axis=1))
    # The shift hides the common level from the counts, so any proper density will do for it.
    # This one has the spread that the steps assume.
    precision = point.information.sum(axis=-1) + np.eye(len(level))
    numpyro.factor("level", -(level[:, None] * precision * level).sum() / 2)
    effects = raw - level[:, None]

    along_modes = None if design.graph is None else (raw - trend)[0] @ design.graph.modes
    coefficients -= level[:, None] * (np.arange(coefficients.shape[1]) == 0)
    if point.score is not None:
        score, information = _score_and_information(population, chances, effects)
    score = None if point.score is None else score
    numpyro.deterministic("expansion", Expansion(effects, information, score, coefficients, along_modes))
    return effects, coefficients[:, 1:], spreads


def _given(design: GivenEffects) -> AnyArray:
    if design.spatial_share is not None:
        numpyro.deterministic("spatial_share", design.spatial_share)
    if design.root is None:
        return design.effects
    steps = numpyro.sample("effect_steps", dist.Normal().expand(design.effects.shape))
    return design.effects + (design.root * steps).sum(axis=1)


def _sample_coefficients(centre: AnyArray, variance: AnyArray, explained: int) -> AnyArray:
    """A flat level for each kind and γ ~ N(0, 1), in steps of about their standard error."""
    kinds, terms = centre.shape
    scale = (1 + (1 / variance).sum(axis=1, keepdims=True)) ** -0.5
    steps = numpyro.sample(
        "coefficient_steps", dist.Normal().expand((kinds + explained * (terms - 1),)).mask(False)
    )
    slopes = jnp.pad(steps[kinds:].reshape(explained, terms - 1), ((0, kinds - explained), (0, 0)))
    coefficients = centre + scale * jnp.hstack([steps[:kinds, None], slopes])
    jacobian = jnp.log(scale).sum() + (terms - 1) * jnp.log(scale[:explained]).sum()
    numpyro.factor("coefficient_prior", jacobian - (coefficients[:, 1:] ** 2).sum() / 2)
    return coefficients


def _sample_about(
    centre: AnyArray, score: AnyArray, information: AnyArray, mean: AnyArray, sigma: list[AnyArray]
) -> AnyArray:
    steps = numpyro.sample("effect_steps", dist.Normal().expand(centre.shape).mask(False))
    spreads = jnp.stack(sigma)[:, None]
    gradient = score + (mean - centre) / spreads**2
    moves, log_scale = _normal_draw(information, sigma, jnp.unstack(gradient), jnp.unstack(steps))
    effects = centre + jnp.stack(moves)
    prior = -effects.shape[1] * jnp.log(spreads).sum() - (((effects - mean) / spreads) ** 2).sum() / 2
    numpyro.factor("effect_prior", prior + log_scale)
    return effects


def _normal_draw(
    information: AnyArray, sigma: Sequence[AnyArray], gradient: Sequence[AnyArray], steps: Sequence[AnyArray]
) -> tuple[list[AnyArray], AnyArray]:
    """Each area's N(P⁻¹ gradient, P⁻¹) at the given standard steps, and the log Jacobian.

    P is the information plus the prior's. One kind is eliminated at a time. That runs along the areas, where
    LAPACK would loop over tiny matrices. The last go first: where their σ is fixed, they need no derivative.
    """
    pivot = information[-1, -1] + sigma[-1] ** -2
    last, log_scale = gradient[-1] / pivot + steps[-1] / jnp.sqrt(pivot), -jnp.log(pivot).sum() / 2
    if len(gradient) == 1:
        return [last], log_scale
    ratios = information[-1, :-1] / pivot
    rest, more = _normal_draw(
        information[:-1, :-1] - ratios[:, None] * information[-1, :-1],
        sigma[:-1],
        [own - ratio * gradient[-1] for own, ratio in zip(gradient, ratios, strict=False)],
        steps[:-1],
    )
    return [*rest, last - sum(map(mul, ratios, rest))], log_scale + more


def _score_and_information(
    population: Population, chances: Callable[[AnyArray], AnyArray], effects: AnyArray
) -> tuple[AnyArray, AnyArray]:
    kinds, areas = effects.shape
    nudges = np.repeat(np.eye(kinds)[..., None], areas, axis=-1)
    here, slopes = jax.vmap(lambda nudge: jax.jvp(chances, (effects,), (nudge,)), out_axes=(None, 0))(nudges)
    weights = population.counts.sum(axis=2, keepdims=True) / here
    score = (slopes * (population.counts / here)).sum(axis=(1, 2, 3))
    return score, (slopes[:, None] * slopes * weights).sum(axis=(2, 3, 4))
