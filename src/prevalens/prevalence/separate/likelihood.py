"""`latent_class_ml`: the maximum of the likelihood, with Wald intervals on the logit scale."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import expit

from prevalens.arrays import Floats
from prevalens.models import maximum_likelihood
from prevalens.models.latent_class import Parameters
from prevalens.models.maximum_likelihood import Information, Maximum
from prevalens.models.proportions import logit
from prevalens.prevalence.inputs.cells import Cells
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.rows import (
    Areas,
    Summary,
    accuracy_measures,
    accuracy_rows,
    dependence_rows,
    labelled_rows,
    point_summary,
    prevalence_rows,
)
from prevalens.prevalence.separate.latent import Tables
from prevalens.prevalence.verdicts import SMALL_AREA, WIDEST, hui_walter_weakness, misfit, weakness
from prevalens.results.intervals import Z
from prevalens.results.store import Results, combine
from prevalens.results.verdict import Verdict

METHOD = "latent_class_ml"
ADVICE = "Add a clue, or use latent_class with priors."
BOUNDARY = 0.01
"""An estimate within this many standard errors of 0 or 1 is on the boundary, where Wald's interval fails."""


def shares_accuracy(evidence: Evidence) -> bool:
    """Whether the areas identify the model together though the region does not (Hui and Walter)."""
    cells = evidence.cells.inhabited()
    if len(cells.areas) < 2 or Tables.of(evidence, cells.region()).identified().all():
        return False
    return bool(Tables.of(evidence, cells, shared=True).identified().all())


def fit(evidence: Evidence, cells: Cells, threads: int, *, shared: bool = False) -> Results:
    if shared:
        return _fit_together(evidence, cells)
    tables = Tables.of(evidence, cells)
    identified = tables.identified()
    parts, tables = [tables.take(~identified).refused(METHOD, ADVICE)], tables.take(identified)
    if identified.any():
        maximum, areas = maximum_likelihood.fit(tables.model, tables.counts), tables.cells.areas
        small = small_areas(evidence, tables, _sensitivity_width(tables, maximum.information))
        parts += [_prevalence(tables, maximum, areas, small), _model_rows(tables, maximum, areas)]
    return combine(parts)


def _fit_together(evidence: Evidence, cells: Cells) -> Results:
    """The areas' rows and the region's, from one fit."""
    tables = Tables.of(evidence, cells, shared=True)
    maximum = maximum_likelihood.fit(tables.model, tables.counts)
    by_area = _prevalence(tables, maximum, cells.areas, [None])
    region = maximum._replace(
        parameters=maximum.parameters._replace(prevalence=maximum.parameters.prevalence.reshape(1, 1, -1)),
        information=maximum.information.merged(),
    )
    whole = _prevalence(tables, region, [None], [None])
    return combine([whole, by_area, _model_rows(tables, region, [None])])


def small_areas(evidence: Evidence, tables: Tables, sensitivity_widths: Floats) -> list[Verdict | None]:
    """For each table, whether an area of its size would be weakly identified at the region's estimates.

    The few such areas that pass on their own counts are the lucky ones, and their intervals miss too often.
    Half the allowed width takes four times the cases, which is more than luck.
    """
    doubtful, region = sensitivity_widths > WIDEST / 2, Tables.of(evidence, evidence.cells.region())
    if tables.cells.areas == (None,) or not doubtful.any() or not region.identified().all():
        return [None] * len(doubtful)
    fitted = maximum_likelihood.fit(region.model, region.counts).parameters
    typical = Parameters(*(values.repeat(len(doubtful), axis=0) for values in fitted))
    expected = _sensitivity_width(
        tables, maximum_likelihood.information_at(tables.model, tables.counts, typical)
    )
    return [SMALL_AREA if small else None for small in doubtful & (expected > WIDEST)]


def _sensitivity_width(tables: Tables, information: Information) -> Floats:
    """Of each table's widest interval."""
    variances = np.diagonal(information.covariance, axis1=1, axis2=2)[:, : tables.model.clues]
    return np.asarray(2 * Z * np.sqrt(np.abs(variances).max(axis=1)))


def _prevalence(tables: Tables, maximum: Maximum, areas: Areas, small: Sequence[Verdict | None]) -> Results:
    weights, prevalence = _overall(tables, maximum)
    summary = _wald(prevalence, maximum.information.variance(weights, np.zeros(1)))
    widths = _sensitivity_width(tables, maximum.information)
    p_values = np.fmin(tables.p_values(maximum.deviance), tables.cautious_p_values(maximum.deviance[:, None]))
    alike = hui_walter_weakness(tables.cells) if tables.model.areas > 1 else None
    verdicts = [
        (alike or misfit(p_value) or weakness(lower, upper, width) or doubt or Verdict()).noting(
            *tables.notes
        )
        for p_value, width, doubt, *ends in zip(
            p_values, widths, small, summary["lower"], summary["upper"], strict=True
        )
        for lower, upper in zip(*ends, strict=True)
    ]
    return Results({"prevalence": prevalence_rows(METHOD, areas, summary, verdicts)})


def _overall(tables: Tables, maximum: Maximum) -> tuple[Floats, Floats]:
    """Each group's share of its area, and the areas' prevalences."""
    sizes = tables.group_sizes.reshape(maximum.parameters.prevalence.shape)
    weights = sizes / sizes.sum(axis=-1, keepdims=True)
    return weights, (weights * maximum.parameters.prevalence).sum(axis=-1)


def _model_rows(tables: Tables, maximum: Maximum, areas: Areas) -> Results:
    model, clues = tables.model, tables.cells.clues
    fit = {
        "log_likelihood": maximum.log_likelihood,
        "bic": tables.parameters * np.log(tables.counts.sum(axis=(1, 2))) - 2 * maximum.log_likelihood,
        "p_value": tables.p_values(maximum.deviance),
        "deviance": maximum.deviance,
    }
    counted = {
        "parameters": tables.parameters,
        "degrees_of_freedom": tables.degrees_of_freedom - tables.parameters,
    }
    rows = {
        "accuracy": accuracy_rows(METHOD, areas, clues, _accuracy(tables, maximum)),
        "model_fit": labelled_rows(fit, area=areas).with_columns(method=pl.lit(METHOD), **counted),
    }
    values = model.dependence.values(*maximum.parameters[1:])
    summary = point_summary(values, np.full_like(values, np.nan), np.full_like(values, np.nan))
    return Results(rows | dependence_rows(METHOD, areas, model.dependence.terms(clues), summary))


def _accuracy(tables: Tables, maximum: Maximum) -> dict[str, Summary]:
    """By the delta method, each measure being a function of π and of one clue's S and F."""
    model, (weights, prevalence) = tables.model, _overall(tables, maximum)
    point = np.stack(np.broadcast_arrays(prevalence, *maximum.parameters[1:3]))
    # A tiny imaginary step gives a derivative free of rounding error.
    nudged = point[:, None] + 1e-30j * np.eye(3)[..., None, None]
    basis = np.eye(model.size - model.prevalences)
    summaries = {}
    for name, values in accuracy_measures(nudged[0], nudged[1], 1 - nudged[2]).items():
        by_prevalence, by_sensitivity, by_false_positive = values.imag[..., None, None] / 1e-30
        variances = [
            maximum.information.variance(
                by_prevalence[:, k] * weights,
                by_sensitivity[:, k] * basis[k] + by_false_positive[:, k] * basis[model.clues + k],
            )
            for k in range(model.clues)
        ]
        estimates = np.where(tables.observed, values[0].real, np.nan)
        summaries[name] = _off_boundary(estimates, np.concatenate(variances, axis=1))
    return summaries


def _wald(estimate: Floats, variance: Floats) -> Summary:
    margin = Z * np.sqrt(np.abs(variance)) / np.maximum(estimate * (1 - estimate), 1e-300)
    return point_summary(estimate, expit(logit(estimate) - margin), expit(logit(estimate) + margin))


def _off_boundary(estimate: Floats, variance: Floats) -> Summary:
    inside = np.minimum(estimate, 1 - estimate) > BOUNDARY * np.sqrt(np.abs(variance))
    return _wald(estimate, np.where(inside, variance, np.nan))
