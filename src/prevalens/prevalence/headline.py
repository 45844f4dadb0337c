"""Acts on the checks, and picks the one method to quote. docs/which-to-trust.md states the rule."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from prevalens.prevalence.assumed_dependence import fit_grid, grid_rows, prevalence_range
from prevalens.prevalence.checks import against_charts, against_stage_1, check_rows
from prevalens.prevalence.inputs.evidence import Evidence, from_tabulated
from prevalens.prevalence.methods import LATENT_CLASS, METHODS
from prevalens.prevalence.pooled.stratified import KNOWN_CASES
from prevalens.results.schema import Row
from prevalens.results.schemas.estimates import DERIVED, HEADLINE, LONGITUDINAL
from prevalens.results.store import Results
from prevalens.results.verdict import sentences as sentences_of
from prevalens.study import Study

UNTESTED = "Independence is untested, as some dependence passes every check."
RANGE = (
    "Over assumed dependence, and with up to a quarter of cases out of care, the region's prevalence ranges "
    "from {:.2%} to {:.2%}."
)
RANGE_LIMITS = (
    "The range over assumed dependence cannot see non-cases with the same clues as cases, or more than a "
    "quarter of cases being out of care: only charts can."
)
NO_SINGLE_NUMBER = "No single number can be trusted."
UNCORRECTED = "This is recorded prevalence. The evidence at hand cannot correct it for missed or false cases."


def conclude(study: Study, tabulated: Path, fitted: Results) -> Results:
    return conclude_table(from_tabulated(study, tabulated), fitted)


def conclude_table(evidence: Evidence, fitted: Results) -> Results:
    tables = dict(fitted.tables)
    region = _region(tables["prevalence"])
    found = list(against_charts(region))
    if "accuracy" in tables:
        found += against_stage_1(evidence, region, tables["accuracy"])
    checks = pl.concat([tables.get("checks", check_rows([])), check_rows(found)])
    if checks.height:
        tables["checks"] = checks
    prevalence = _acted_on(tables["prevalence"], checks.filter(~pl.col("passed")), evidence)
    tables |= _headlined(prevalence, checks, evidence)
    for schema in DERIVED:
        if schema.name in tables:
            tables[schema.name] = schema.conform(_with_status(tables[schema.name], tables["prevalence"]))
    for schema in LONGITUDINAL:
        if schema.name in tables and "status" in schema.dtypes:
            before, after = (rows["longitudinal"] for rows in (region, _region(tables["prevalence"])))
            tables[schema.name] = _with_later_doubts(tables[schema.name], before, after)
    return replace(fitted, tables=tables)


def _region(prevalence: pl.DataFrame) -> dict[str, Row]:
    """Each method's row for the region, where it has an estimate."""
    rows = prevalence.filter(pl.col("area").is_null(), pl.col("median").is_not_null())
    return {row["method"]: row for row in rows.iter_rows(named=True)}


def _acted_on(prevalence: pl.DataFrame, failed: pl.DataFrame, evidence: Evidence) -> pl.DataFrame:
    """A contradiction outranks a doubt, and its sentence goes first."""
    failures = failed.reverse().sort(pl.col("check") != "prior_sensitivity", maintain_order=True)
    for method, check, note in failures.select("method", "check", "note").rows():
        rows = pl.col("method") == method
        if check == "fit_across_areas" and method in LATENT_CLASS and evidence.options.dependence == "none":
            # The separate fits assume the same independence, and have no freedom left to notice.
            rows = pl.col("method").is_in(LATENT_CLASS)
        if check == "fit_to_charts":
            # Known cases may be the charts at fault, and `stratified` has no way to notice.
            rows |= (pl.col("method") == "stratified") & pl.col("note").str.contains(
                KNOWN_CASES, literal=True
            )
        rows &= pl.col("median").is_not_null()
        status = "weakly_identified" if check == "prior_sensitivity" else "contradicted"
        prevalence = prevalence.with_columns(
            status=pl.when(rows & (pl.col("status") != "not_converged"))
            .then(pl.lit(status))
            .otherwise("status"),
            note=_noted(rows, pl.lit(note), "note"),
        )
    return prevalence


def _noted(rows: pl.Expr, *sentences: pl.Expr | str) -> pl.Expr:
    return pl.when(rows).then(pl.concat_str(sentences, separator=" ", ignore_nulls=True)).otherwise("note")


def _choose(region: dict[str, Row], checks: pl.DataFrame) -> str | None:
    """A contradicted model is not passed over, as the next would share its fault or hide it, unless it was
    `stratified` that contradicted it."""
    overruled = set(checks.filter(~pl.col("passed"), check="agrees_with_stratified")["method"])
    overruled -= set(checks.filter(~pl.col("passed"), check="fit_to_charts")["method"])

    def order(method: str) -> tuple[bool, bool, bool, int]:
        status, entry = region[method]["status"], METHODS[method]
        firm = status in ("ok", "contradicted") or entry.basis in ("charts", "histories")
        failed = status == "not_converged" or method in overruled
        return failed, entry.basis == "uncorrected", not firm, entry.rank

    return min(region, key=order, default=None)


def _headlined(prevalence: pl.DataFrame, checks: pl.DataFrame, evidence: Evidence) -> dict[str, pl.DataFrame]:
    region = _region(prevalence)
    if (method := _choose(region, checks)) is None:
        return {"prevalence": prevalence}
    row, tables, spread, warning = region[method], {}, {}, []
    if method in LATENT_CLASS and len(evidence.cells.clues) > 1:
        basis, sentences = "independence_untested", [UNTESTED, RANGE_LIMITS]
        tables["assumed_dependence"] = grid = grid_rows(fit_grid(evidence))
        lowest, highest = prevalence_range(grid, row["lower"], row["upper"])
        spread = {"range_lower": lowest, "range_upper": highest}
    elif method == "crude":
        basis, sentences = "uncorrected", [UNCORRECTED]
    else:
        basis, sentences = METHODS[method].basis, []
    if row["status"] in ("contradicted", "not_converged"):
        basis, warning = "no_single_number", [NO_SINGLE_NUMBER]

    chosen = pl.col("method") == method
    estimated = chosen & pl.col("median").is_not_null()
    note = _noted(
        estimated & bool(warning + sentences), *map(pl.lit, warning), "note", *map(pl.lit, sentences)
    )
    prevalence = prevalence.with_columns(headline=chosen, note=note)
    answer = {
        name: _region(prevalence)[method][name] for name in ("median", "lower", "upper", "status", "note")
    }
    headline = HEADLINE.conform(pl.DataFrame([{"method": method, "basis": basis, **answer, **spread}]))
    if spread:
        in_words = pl.lit(RANGE.format(*spread.values()))
        prevalence = prevalence.with_columns(note=_noted(estimated, "note", in_words))
    return tables | {"prevalence": prevalence, "headline": headline}


def _with_status(table: pl.DataFrame, prevalence: pl.DataFrame) -> pl.DataFrame:
    """What is derived from a prevalence can be trusted as far as that prevalence."""
    key = ["method", "area"] if "area" in table.columns else ["method"]
    source = prevalence if "area" in key else prevalence.filter(pl.col("area").is_null())
    table = table.drop("status", "note", strict=False)
    return table.join(source.select(*key, "status", "note"), key, nulls_equal=True, maintain_order="left")


def _with_later_doubts(table: pl.DataFrame, before: Row, after: Row) -> pl.DataFrame:
    """For a table with its own statuses: adds what was found against its method's row after the fit."""
    found = [
        sentence for sentence in sentences_of(after["note"]) if sentence not in sentences_of(before["note"])
    ]
    estimated = pl.col("median").is_not_null()
    changed = estimated & (after["status"] != before["status"])
    return table.with_columns(
        status=pl.when(changed).then(pl.lit(after["status"])).otherwise("status"),
        note=_noted(estimated & bool(found), pl.lit(" ".join(found)), "note"),
    )
