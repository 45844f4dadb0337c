"""`prevalens.fit`: any method on a ready table of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.errors import InputError
from prevalens.limits import usable_cores
from prevalens.prevalence.inputs.area_data import read_area_data
from prevalens.prevalence.inputs.evidence import STRATUM, Evidence, Strata
from prevalens.prevalence.inputs.table_input import added_up, clue_name, read_counts, read_validation
from prevalens.prevalence.methods import FROM_COUNTS, METHODS, SEPARATE, with_option
from prevalens.prevalence.pooled.run import fit_table
from prevalens.prevalence.separate import run as separate
from prevalens.prevalence.separate.single_clue import known_accuracy
from prevalens.results.schemas import SCHEMAS
from prevalens.results.store import Results, combine
from prevalens.study import checked_seed
from prevalens.study.models import Models, Priors
from prevalens.study.pooling import Areas, Pooling
from prevalens.study.yaml_file import load_yaml, validate


def fit(
    counts: Any,
    method: str,
    *,
    validation: Any = None,
    priors: Mapping[str, Any] | str | PathLike[str] | None = None,
    seed: int = 1,
    clue: str | None = None,
    interval: str = "wilson",
    dependence: str = "none",
    pairs: Sequence[tuple[str, str]] = (),
    better_than_chance: bool = True,
    device: str = "cpu",
    areas: Any = None,
    boundaries: str | PathLike[str] | None = None,
    key: str | None = None,
    neighbours: Any = None,
    covariates: Sequence[str] | None = None,
    spatial: bool = False,
    strata: bool = False,
    accuracy: str = "shared",
    sensitivity_spread: float = 0,
    encoding: str | None = None,
) -> Results:
    """Estimates prevalence for the whole table and for each of its areas.

    `counts` has `n`, an optional `area`, and one column a clue: 0, 1, or empty for not observed.
    `validation` has `design`, an optional `area`, the clue columns, `case` and `n`. Each is a path, or a
    pandas, Polars or Arrow table. `priors` is the path of a priors file, or a dictionary of the same form.

    The arguments from `clue` to `device` are the keys of a study file's `models` section. `areas` is its
    `areas.table`, and the rest are the keys of its `areas` and `pooling` sections. With `strata`, both tables
    also have `age_group` and `sex`, and the standard population is the table's own. `encoding`
    is the code page of files that are not Unicode.
    """
    if method not in FROM_COUNTS:
        raise InputError(f"There is no method {method!r} for a table. Use one of: {', '.join(FROM_COUNTS)}.")
    seed = checked_seed(seed, "The options")
    chosen = {
        "clue": clue,
        "interval": interval,
        "dependence": dependence,
        "pairs": pairs,
        "better_than_chance": better_than_chance,
        "device": device,
    }
    options = validate(chosen, Models, origin="The options")
    pooled = {"covariates": covariates, "spatial": spatial, "strata": strata, "accuracy": accuracy}
    pooling = validate(pooled | {"sensitivity_spread": sensitivity_spread}, Pooling, origin="The options")
    files = validate({"boundaries": boundaries, "key": key}, Areas, origin="The options")
    given = [name for name, table in (("areas", areas), ("neighbours", neighbours)) if table is not None]
    given += [
        name for section in (options, pooling, files) for name in section.model_dump(exclude_defaults=True)
    ]
    _refuse_unused(given, method)

    table, clues = read_counts(counts, pooling.strata, encoding)
    charts = None if validation is None else read_validation(validation, table, clues, encoding)
    by_area = added_up(table.drop(STRATUM)) if pooling.strata else table
    evidence = Evidence(
        by_area, clues, charts, *_with_clue_names(_read_priors(priors), options), seed, pooling
    )
    if pooling.strata:
        standard = table.group_by(STRATUM).agg(weight=pl.sum("n").cast(pl.Float64))
        evidence = replace(evidence, strata=Strata(table, standard))
    # These two may be tables in memory, which a study's section would refuse.
    files = files.model_copy(update={"table": areas, "neighbours": neighbours})
    area_data = read_area_data(files, pooling, evidence.cells.areas, encoding)
    return _fit(replace(evidence, area_data=area_data), method)


def _refuse_unused(options: list[str], method: str) -> None:
    for option in options:
        if (users := with_option(option)) and method not in users:
            raise InputError(f"The option {option} is for {', '.join(users)}. Leave it out with {method}.")


def _read_priors(priors: Mapping[str, Any] | str | PathLike[str] | None) -> Priors:
    if isinstance(priors, str | PathLike):
        return load_yaml(Path(priors), Priors)
    return validate(priors or {}, Priors, origin="priors")


def _with_clue_names(priors: Priors, options: Models) -> tuple[Priors, Models]:
    stated = {clue_name(clue): prior for clue, prior in priors.clues.items()}
    pairs = tuple(tuple(map(clue_name, pair)) for pair in options.pairs)
    named = {"clue": options.clue and clue_name(options.clue), "pairs": pairs}
    return priors.model_copy(update={"clues": stated}), options.model_copy(update=named)


def _fit(evidence: Evidence, method: str) -> Results:
    from prevalens.prevalence.headline import conclude_table

    if method in SEPARATE:
        areas = separate.fit_areas(evidence, threads=usable_cores(), methods=[method])
        fitted = combine([separate.fit_region(evidence, [method], usable_cores()), areas])
    else:
        fitted = combine([known_accuracy(evidence), fit_table(evidence, method, usable_cores())])
    if "agrees_with_stratified" in METHODS[method].checks:
        fitted = combine([fitted, fit_table(evidence, "stratified")])
    results = conclude_table(evidence, fitted)
    # A method that ran only as a check keeps its rows only if it is the one to quote.
    results.tables["prevalence"] = results["prevalence"].filter(
        pl.col("headline") | (pl.col("method") == method)
    )
    results.tables["clues"] = evidence.counts
    results.tables = {name: SCHEMAS[name].conform(table) for name, table in results.tables.items()}
    results.tables["prevalence"] = results["prevalence"].sort("method", "area")
    results.manifest |= {"clue": evidence.chosen_clue, "seed": evidence.seed}
    return results
