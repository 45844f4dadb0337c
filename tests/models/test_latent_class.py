"""The densities in the sampler's coordinates, against the plain formula and a numerical Jacobian."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logit

from prevalens.models.dependence import Independence
from prevalens.models.latent_class import OFFSET_SD, LatentClass
from prevalens.models.one_clue import OneClue
from prevalens.models.patterns import NULL
from prevalens.models.proportions import Shapes

SHAPES = Shapes(np.array([2, 9.0]), np.array([5, 2.0]), np.array([1.5, 30]))
ONE = LatentClass(((0,), (1,)), (0, 0), Independence())
WITH_NULLS = (*product((0, 1), repeat=2), (0, NULL), (1, NULL)), (0, 0, 0, 0, 1, 1), Independence()


def plain_log_posterior(layout, parameters, counts):
    prevalence, sensitivity, false_positive, _ = parameters
    total = stats.beta.logpdf(sensitivity, 5, 2).sum() + stats.beta.logpdf(false_positive, 1.5, 30).sum()
    for by_group, area in zip(prevalence, counts, strict=True):
        total += stats.beta.logpdf(by_group[0], 2, 9)
        for other in by_group[1:]:
            total += stats.norm.logpdf(logit(other), logit(by_group[0]), OFFSET_SD) - np.log(
                other * (1 - other)
            )
        for pattern, group, n in zip(np.array(layout.patterns), layout.groups, area, strict=True):
            case, other = (
                stats.bernoulli.pmf(pattern, r)[pattern != NULL].prod() for r in (sensitivity, false_positive)
            )
            total += n * np.log(by_group[group] * case + (1 - by_group[group]) * other)
    return total


@pytest.mark.parametrize(
    "model",
    [
        OneClue(),
        LatentClass(*WITH_NULLS),
        LatentClass(*WITH_NULLS, areas=2, tight=(1,)),
        LatentClass(*WITH_NULLS, better_than_chance=False),
    ],
)
def test_the_density_is_the_plain_posterior_times_the_jacobian(model):
    layout, random = ONE if model == OneClue() else model, np.random.default_rng(1)
    counts = random.integers(50, size=(layout.areas, len(layout.patterns)))

    gaps = []
    for position in random.normal(size=(5, layout.size)):
        ahead, behind = (
            layout.join(model.parameters(position + h * np.eye(layout.size))) for h in (1e-6, -1e-6)
        )
        jacobian = np.linalg.slogdet((ahead - behind) / 2e-6).logabsdet
        plain = plain_log_posterior(layout, model.parameters(position), counts)
        gaps.append(model(position, counts, SHAPES) - plain - jacobian)
        assert model.position(model.parameters(position)) == approx(position)

    assert np.ptp(gaps) < 1e-6
