"""`calibrated` on one table. The areas' loadings are estimated beforehand, so have no prior to draw from."""

from itertools import product

import numpy as np
import polars as pl

from benchmarks.calibration.pooled import CLUES, PATTERNS, paired, ranked
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.calibrated import problem_of
from prevalens.prevalence.pooled.counts import pooled_counts

PERSONS, CASES, CONTROLS, A_PATTERN = 100_000, 60, 30, 20


def ranks(replicates, rng):
    return {"`calibrated`, one table": ranked([replicate(each) for each in rng.spawn(replicates)])}


def replicate(rng):
    p, v = rng.dirichlet([20, *[1] * 7]), rng.beta(1 / 3, 1 / 3, 7)
    found = p[1:] @ v
    missed = rng.beta(1, 3) * p[0] / (p[0] + found)
    cases = np.append(found * missed / (1 - missed), p[1:] * v)
    by_status = [
        rng.multinomial(size, row / row.sum()) for size, row in ((CASES, cases), (CONTROLS, p - cases))
    ]
    proved = rng.binomial(A_PATTERN, cases / p)
    labels = product(("by_status", "by_pattern"), (True, False), PATTERNS.tolist())
    charts = pl.DataFrame(
        [(design, *pattern, case) for design, case, pattern in labels],
        ["design", *CLUES, "case"],
        orient="row",
    ).with_columns(n=np.concatenate([*by_status, proved, A_PATTERN - proved]))
    counts = pl.DataFrame(PATTERNS, list(CLUES), orient="row").select(
        pl.lit(None, pl.String).alias("area"), pl.all(), n=rng.multinomial(PERSONS, p)
    )
    evidence = Evidence(counts, CLUES, charts)
    truths = {"prevalence": cases.sum(), "true_share": v, "missed": missed}
    problem = problem_of(evidence, pooled_counts(evidence, charts=True))
    # That part of the prior depends on the charts, so no truth can be drawn from it.
    return paired(truths, problem._replace(data=problem.data._replace(tied_patterns=0.0)), rng)
