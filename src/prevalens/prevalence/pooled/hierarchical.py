"""`hierarchical`: the latent class model with its areas pooled."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logit

from prevalens.arrays import Floats
from prevalens.inference.seeds import seed_for
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.counts import PooledCounts, pooled_counts
from prevalens.prevalence.pooled.prior_sensitivity import halved_priors
from prevalens.prevalence.pooled.rows import checked_results, width_verdict
from prevalens.prevalence.rows import INDEPENDENCE_CAVEAT, unfitted
from prevalens.prevalence.verdicts import hierarchical_weakness
from prevalens.results.store import Results
from prevalens.results.verdict import Verdict

if TYPE_CHECKING:
    from prevalens.models.hierarchical import Hierarchical
    from prevalens.prevalence.pooled.sampling import Problem

METHOD = "hierarchical"
TOO_FEW_CLUES = Verdict(
    "not_identified",
    "Too few clues are observed and sometimes present to tell prevalence from their accuracy. That "
    "takes three, or two in several areas, or priors on a clue's sensitivity and specificity.",
)


def fit(evidence: Evidence, threads: int = 1) -> Results:
    if not _counts_identify(evidence) and not _priors_identify(evidence):
        return unfitted(METHOD, evidence.region_and_areas, TOO_FEW_CLUES)

    # Only now, so that a job with nothing to fit does not wait for JAX.
    from prevalens.prevalence.pooled.sampling import posterior_of

    table = pooled_counts(evidence, strata=evidence.pooling.strata)
    posterior = posterior_of(problem_of(evidence, table), seed_for(evidence.seed, METHOD), threads)
    verdict, others = (
        _verdict(evidence, posterior.draws),
        halved_priors(evidence, posterior.draws, flat_too=True),
    )
    return checked_results(METHOD, evidence, table, posterior, verdict, others)


def problem_of(evidence: Evidence, table: PooledCounts) -> "Problem":
    from prevalens.inference.runtime import use_device
    from prevalens.models.area_effects import area_design
    from prevalens.models.hierarchical import ACCURACY_SPREAD, AREA_SPREAD, Hierarchical, hierarchical
    from prevalens.models.population import population_of
    from prevalens.prevalence.pooled.sampling import Problem

    use_device(evidence.options.device)
    priors = list(zip(*map(evidence.stated_accuracy, table.clues), strict=True))
    weights = np.array([[prior.weight for prior in measure] for measure in priors])
    kinds = 1 + (2 * len(table.clues) if evidence.pooling.accuracy == "partly_pooled" else 0)
    with_clue = np.tensordot(table.has_clue, table.counts.sum(axis=0), axes=2)
    expected = table.persons * with_clue.sum() / table.persons.sum()
    effects = np.eye(kinds)[0][:, None] * np.log((with_clue + 5) / (expected + 5))
    known, scales = evidence.area_data, [AREA_SPREAD] + [ACCURACY_SPREAD] * (kinds - 1)
    data = Hierarchical(
        population_of(table.counts, table.patterns, table.standard),
        area_design(effects, known.covariates, known.edges, scales) if len(table.areas) > 1 else None,
        prevalence_prior=np.array([evidence.prevalence_prior.a, evidence.prevalence_prior.b], dtype=float),
        accuracy_prior=np.array([[(one.a, one.b) for one in measure] for measure in priors], dtype=float),
        sensitivity_leads=weights[0] > weights[1],
        better_than_chance=np.array(float(evidence.options.better_than_chance)),
    )
    return Problem(hierarchical, data, _start(evidence.cells.clue_rates, data, weights > 0))


def _start(rates: Floats, data: "Hierarchical", informed: Any) -> dict[str, Any]:
    """As if each clue found most cases and half of its positives were false, unless the priors say more."""
    stated = data.accuracy_prior[..., 0] / data.accuracy_prior.sum(axis=-1)
    accuracy = np.where(informed, stated, [0.7 + 0.3 * rates, 1 - rates / 2])
    leader, follower = np.where(data.sensitivity_leads, accuracy, accuracy[::-1])
    share = 1 - (1 - follower) / (1 - data.better_than_chance * (1 - leader))
    return {
        "log_odds": logit(np.median(rates) * 0.7),
        "accuracy_logits": logit([leader, np.maximum(share, 0.01)]),
    }


def _counts_identify(evidence: Evidence) -> bool:
    cells = evidence.cells
    seen = cells.patterns[cells.counts.any(axis=0)]
    varies = (seen == 1).any(axis=0) & (seen == 0).any(axis=0)
    together = (cells.observed & varies).sum(axis=1).max()
    several_areas = np.count_nonzero(cells.counts.any(axis=1)) > 1
    return bool(together >= 3 or (together == 2 and several_areas and evidence.pooling.accuracy == "shared"))


def _priors_identify(evidence: Evidence) -> bool:
    """One clue or two leave two parameters more than a single table has degrees of freedom."""
    return sum(one.informed for clue in evidence.cells.clues for one in evidence.stated_accuracy(clue)) >= 2


def _verdict(evidence: Evidence, draws: dict[str, Floats]) -> Verdict:
    caveats = [INDEPENDENCE_CAVEAT] if len(evidence.cells.clues) > 1 else []
    if not _counts_identify(evidence):
        caveats.append("The counts alone cannot identify this model: the priors on accuracy do the work.")
    if evidence.pooling.accuracy == "partly_pooled":
        caveats.append("Accuracy that varies by area can absorb dependence, so the checks of fit are weak.")
    return (hierarchical_weakness(evidence) or width_verdict(draws)).noting(*caveats)
