"""`hierarchical`, with a covariate, a spatial effect and a null clue.

The truths are drawn here from the formulas in docs/reference/pooling.md, with none of the models' code.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import polars as pl
from scipy.special import expit, logit

from benchmarks.calibration.ranks import rank
from prevalens.limits import usable_cores
from prevalens.prevalence.inputs.area_data import AreaData
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.counts import pooled_counts
from prevalens.prevalence.pooled.hierarchical import problem_of
from prevalens.prevalence.pooled.sampling import find_mode
from prevalens.study.models import Priors
from prevalens.study.pooling import Pooling

REPLICATES = 100
CLUES = ("a", "b", "c")
PATTERNS = np.array(list(product((False, True), repeat=3)))
AREAS = 6
EDGES = np.array([[0, 1], [1, 2], [2, 3], [3, 4], [0, 2]])  # The last area is an island.
COVARIATE = np.array([-1.2, 0.4, 1.5, -0.3, 0.7, -1.1])
AREA_DATA = AreaData({"x": COVARIATE}, edges=EDGES)
SIZES = np.array([150, 300, 600, 60, 200, 400]) * np.array([[1.0, 0.5]])[..., None]
"""(strata, with and without clue b, areas)"""
PREVALENCE, SENSITIVITY, SPECIFICITY = (6, 34), (14, 6), (38, 2)


def ranks(replicates, rng):
    models = {
        "`hierarchical`": partial(hierarchical, accuracy="shared"),
        "`hierarchical`, partly pooled": partial(hierarchical, accuracy="partly_pooled"),
    }
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        fits = {name: pool.map(fit, rng.spawn(replicates)) for name, fit in models.items()}
        return {name: ranked(list(_counted(name, each))) for name, each in fits.items()}


def _counted(name, fits):
    for number, fit in enumerate(fits, 1):
        print(f"{name}: {number}", file=sys.stderr)
        yield fit


def ranked(fits):
    return {name: rank(*zip(*(fit[name] for fit in fits), strict=True)) for name in fits[0]}


def paired(truths, problem, rng):
    """Each truth with its draws. Of a vector, the first and last entries."""
    draws = find_mode(*problem).sample(int(rng.integers(2**31))).draws
    return {
        f"{name}[{at}]": (
            np.ravel(truth)[at],
            draws[name].reshape(4, draws[name].shape[1], -1)[:, -1000:, at],
        )
        for name, truth in truths.items()
        for at in (0, -1)[: np.size(truth)]
    }


def hierarchical(rng, accuracy):
    sizes = SIZES
    sigma, share, slope = abs(rng.normal()), rng.beta(0.5, 0.5), rng.normal()
    effect = centred(slope * COVARIATE + sigma * bym2(rng, share), sizes)
    risk = expit(logit(rng.beta(*PREVALENCE)) + effect + offsets(rng, sizes))
    sensitivity, specificity = accuracies(rng, sizes, accuracy)
    if_case, if_not = (
        np.where(PATTERNS, r[:, None], 1 - r[:, None]).prod(-1) for r in (sensitivity, 1 - specificity)
    )
    counts = simulated(rng, sizes, risk[..., None] * if_case + (1 - risk[..., None]) * if_not)
    stated = {"sensitivity": {"beta": SENSITIVITY}, "specificity": {"beta": SPECIFICITY}}
    priors = Priors(prevalence={"beta": PREVALENCE}, clues=dict.fromkeys(CLUES, stated))
    evidence = Evidence(counts, CLUES, priors=priors, pooling=Pooling(accuracy=accuracy), area_data=AREA_DATA)
    truths = prevalences(risk, sizes) | {"slopes": slope, "spatial_share": share}
    truths["sensitivity"] = np.average(sensitivity, axis=0, weights=(risk * sizes).sum(axis=(0, 1)))
    if accuracy == "shared":
        truths["sigma"] = sigma
    return paired(truths, problem_of(evidence, pooled_counts(evidence)), rng)


def accuracies(rng, sizes, accuracy):
    """(areas, clues) each. Areas move the logit of specificity, and of sensitivity's share of 1 − C to 1."""
    sensitivity, specificity = rng.beta(*SENSITIVITY, 3), rng.beta(*SPECIFICITY, 3)
    if (sensitivity + specificity <= 1).any():
        return accuracies(rng, sizes, accuracy)
    spreads = abs(rng.normal(0, 0.5, 6)) * (accuracy == "partly_pooled")
    moves = np.array([centred(rng.normal(0, spread, AREAS), sizes) for spread in spreads]).T
    share = expit(logit(1 - (1 - sensitivity) / specificity) + moves[:, 3:])
    specificity = expit(logit(specificity) + moves[:, :3])
    return 1 - specificity * (1 - share), specificity


def bym2(rng, share):
    adjacent = np.zeros((AREAS - 1, AREAS - 1))
    adjacent[*EDGES.T] = adjacent[*EDGES.T[::-1]] = 1
    covariance = np.linalg.pinv(np.diag(adjacent.sum(axis=0)) - adjacent)
    covariance /= np.exp(np.log(np.diag(covariance)).mean())
    structured = np.append(rng.multivariate_normal(np.zeros(AREAS - 1), covariance), rng.normal())
    return np.sqrt(share) * structured + np.sqrt(1 - share) * rng.normal(size=AREAS)


def centred(effect, sizes):
    return effect - np.log(np.average(np.exp(effect), weights=sizes.sum(axis=(0, 1))))


def offsets(rng, sizes):
    raw = rng.normal(0, 1.5, (len(sizes), 1, 1)) + rng.normal(0, 1.5, (2, 1))
    return raw - np.log((np.exp(raw) * sizes).sum() / sizes.sum())


def prevalences(risk, sizes):
    by_area = (risk * sizes).sum(axis=(0, 1)) / sizes.sum(axis=(0, 1))
    return {"prevalence": (risk * sizes).sum() / sizes.sum(), "area_prevalence": by_area}


def simulated(rng, sizes, chances):
    counts = rng.multinomial(np.rint(sizes).astype(int), chances)
    rows = [
        (
            f"area {area}",
            str(stratum),
            "F",
            a,
            None if hidden else b,
            c,
            int(counts[stratum, hidden, area, at]),
        )
        for stratum, hidden, area in np.ndindex(sizes.shape)
        for at, (a, b, c) in enumerate(PATTERNS.tolist())
    ]
    return pl.DataFrame(rows, ["area", "age_group", "sex", *CLUES, "n"], orient="row")
