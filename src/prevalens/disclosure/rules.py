"""Applies the release rule that each table's schema names. A table or column with none never leaves."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from prevalens.disclosure import counts, estimates, longitudinal, rounded_counts, underdiagnosis
from prevalens.disclosure.holding import Revision
from prevalens.disclosure.ledger import DraftTable, Ledger, PastRelease, StoredTables, record
from prevalens.disclosure.rounding import HIDDEN, ONE_PERSON, keep_digits, scrub_notes, without_counts
from prevalens.disclosure.suppression import Suppression, choose_suppression, clue_names, join, leading_clue
from prevalens.errors import InputError
from prevalens.results.changes import COMPARED, compare_figures
from prevalens.results.schema import Release, Schema
from prevalens.results.schemas import SCHEMAS, SHARED_SCHEMAS
from prevalens.results.store import Results, open_tables
from prevalens.study.disclosure import Disclosure
from prevalens.study.operations import Refresh

log = logging.getLogger(__name__)

RULE_MODULES = {
    module.__name__.rpartition(".")[2]: module
    for module in (counts, estimates, longitudinal, rounded_counts, underdiagnosis)
}
ALWAYS = ("status", "note", "rhat", "ess")
# Left out: `inputs`, whose paths and checksums are the data centre's business, and the seed, with which a
# reader could replay a fit on each candidate table.
MANIFEST_KEYS = ("format_version", "command", "created", "period", "definitions", "versions")
STUDY_KEYS = ("population", "models", "pooling")


def control(results: Results, disclosure: Disclosure, ledger: Ledger | None = None) -> Results:
    """What may be shared of `results`, after the releases in `ledger`. This one is entered there."""
    in_series = ledger is not None and disclosure.limit > 0
    ledger = ledger if ledger is not None and in_series else Ledger()
    exact, earlier = _conformed(results), list(ledger.releases)
    previous = Results({name: ledger.tables[name] for name in COMPARED if name in ledger.tables})
    release = PastRelease.of(exact, disclosure)
    revising = any(one.data != release.data for one in earlier)
    drafts = _drafts(exact, disclosure, revising=revising)
    order = list(drafts)
    tables = {name: draft.shown for name, draft in drafts.items() if name == "changes" or not revising}
    drafts.pop("changes", None)
    if revising:
        tables |= Revision(release, disclosure, ledger).hold(drafts)
    elif in_series:
        record(drafts, release, disclosure, ledger)
    if "trigger_codes" in tables:
        tables["trigger_codes"] = rounded_counts.without_rare_codes(tables["trigger_codes"])
    shared = Results({name: _as_shared(name, tables[name]) for name in order})
    if in_series:
        ledger.tables = StoredTables({name: shared[name] for name in drafts})
    comparable = bool(earlier) and earlier[-1].can_stand_in_for(release)
    if in_series and not comparable:
        shared.tables.pop("changes", None)
    elif "changes" in results.tables:  # That nothing changed is worth saying too.
        shared.tables["changes"] = _changes(results, previous, shared, disclosure)
    withheld = sorted(
        {*exact.tables, *(name for name in results.tables if not SCHEMAS[name].release)} - {*shared.tables}
    )
    if withheld:
        log.info("Withheld for want of a release rule, or of the counts it needs: %s", ", ".join(withheld))
    shared.manifest = _manifest(results, disclosure) | {"withheld": withheld}
    shared.manifest["disclosure"] |= {
        "series": disclosure.series,
        "earlier_releases": len(earlier),
        "revisions_rounded_to": disclosure.coarse_multiple if revising else None,
    }
    return shared


def _conformed(results: Results) -> Results:
    tables = {name: SCHEMAS[name].conform(table) for name, table in results.tables.items() if table.height}
    return Results(tables, manifest=results.manifest)


def _drafts(exact: Results, disclosure: Disclosure, *, revising: bool) -> dict[str, DraftTable]:
    suppression = choose_suppression(exact, disclosure, revising=revising)
    for name, schema in SCHEMAS.items():
        if schema.release and exact.tables.keys() >= {name, *schema.release.needs.split()}:
            suppression.shared[name] = _release(schema, schema.release, exact[name], suppression)
    drafts = [DraftTable(name, table, exact[name]) for name, table in suppression.shared.items()]
    if "clues" in exact.tables:
        drafts.append(_overlap(exact["clues"], suppression))
    if "quality" in exact.tables:
        drafts.append(_quality_totals(exact["quality"], suppression))
    return {draft.name: draft for draft in drafts}


def _release(schema: Schema, release: Release, table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    clues = clue_names(table) if schema.clue_columns else []
    for taken in {"disclosure", "held_since"} & set(clues):
        raise InputError(f'A clue cannot be named "{taken}", which is a column of the results. Rename it.')
    reviewed = {*schema.key, *clues, *ALWAYS, *release.columns.split()}
    kept = [column for column in table.columns if column in reviewed]
    module, function = release.rule.split(".")
    rule = getattr(RULE_MODULES[module], function)
    table = table.select(*kept, disclosure=pl.lit(None, pl.String))
    # One rule serves every table of exact counts, so it is told which this is.
    released = rule(table, suppression, schema.name) if rule is counts.exact else rule(table, suppression)
    released = keep_digits(keep_digits(released, ["rhat"], 4), ["ess"], 2)
    scale = [ONE_PERSON] if released.schema.get(ONE_PERSON) == pl.Float64 else []
    released = released.select(*kept, "disclosure", *scale)
    return scrub_notes(released.cast({name: table.schema[name] for name in kept}))


def _as_shared(name: str, table: pl.DataFrame) -> pl.DataFrame:
    schema = SHARED_SCHEMAS[name]
    return schema.conform(table if schema.clue_columns else table.drop(ONE_PERSON, strict=False))


def _overlap(clues: pl.DataFrame, suppression: Suppression) -> DraftTable:
    region = clues.group_by(clue_names(clues), maintain_order=True).agg(pl.col("n").sum())
    nothing = pl.lit(None, pl.String)
    released = counts.exact(region.with_columns(area=nothing, disclosure=nothing), suppression, "clues")
    return DraftTable("overlap", released.select(*region.columns, "disclosure"), region)


def _quality_totals(quality: pl.DataFrame, suppression: Suppression) -> DraftTable:
    totals = quality.group_by("table", "outcome", "reason", maintain_order=True).agg(pl.col("rows").sum())
    released = rounded_counts.rounded(totals.with_columns(disclosure=pl.lit(None, pl.String)), suppression)
    return DraftTable("quality_totals", released, totals)


def _changes(results: Results, previous: Results, shared: Results, rule: Disclosure) -> pl.DataFrame:
    """Counts and estimates are compared as they were shown, which tells a reader of both nothing new."""
    if rule.limit == 0:
        return _as_shared("changes", results["changes"])
    parts = [shared.tables.get("changes", _as_shared("changes", results["changes"].clear()))]
    if all({*COMPARED} <= one.tables.keys() for one in (previous, shared)):
        jump = results.manifest.get("study", {}).get("refresh", {}).get("jump", Refresh().jump)
        moved = compare_figures(previous, shared, jump).filter(
            pl.any_horizontal(pl.col("before", "after").is_not_null())
        )
        hidden = pl.any_horizontal(pl.col("before", "after").is_null()) & (pl.col("change") == "changed")
        moved = moved.with_columns(
            jump=pl.when(~hidden).then("jump"), disclosure=pl.when(hidden).then(pl.lit(HIDDEN))
        )
        parts.append(_as_shared("changes", moved))
    return pl.concat(parts)


def _manifest(results: Results, disclosure: Disclosure) -> dict[str, Any]:
    manifest = {key: results.manifest[key] for key in MANIFEST_KEYS if key in results.manifest}
    if study := results.manifest.get("study"):
        manifest["study"] = {key: study[key] for key in STUDY_KEYS if key in study}
    if doubts := (manifest.get("definitions") or {}).get("doubts"):
        scrubbed = [
            doubt | {part: without_counts(doubt[part], rounded=False) for part in ("finding", "advice")}
            for doubt in doubts
        ]
        manifest["definitions"] = manifest["definitions"] | {"doubts": scrubbed}
    rule = {"preset": disclosure.preset, "hide_up_to": disclosure.limit, "rounded_to": disclosure.multiple}
    return manifest | {"clue": leading_clue(results), "disclosure": rule}


def ledger_path(results: Path, disclosure: Disclosure) -> Path:
    return results / (f"releases-{disclosure.series}.zip" if disclosure.series else "releases.zip")


def open_ledger(results: Path, disclosure: Disclosure) -> Ledger:
    """A study's earlier releases: those in its ledger, and any run that the ledger lacks."""
    path = ledger_path(results, disclosure)
    ledger = Ledger.read(path) if path.exists() else Ledger()
    entered = {release.run for release in ledger.releases}
    runs = {folder: _run_manifest(folder) for folder in results.glob("runs/[!.]*/")}
    for folder, manifest in sorted(runs.items(), key=lambda run: run[1].get("run", "")):
        if _in_series(manifest, disclosure) and manifest["run"] not in entered:
            entered.add(manifest["run"])
            _enter_past_release(
                _what_is_left(folder, manifest), _what_is_left(folder / "shareable", {}), ledger
            )
    return ledger


def _what_is_left(folder: Path, manifest: dict[str, Any]) -> Results:
    """A damaged run still counts as a release, so that nothing after it is exact."""
    try:
        return open_tables(folder)
    except (InputError, OSError, ValueError, pl.exceptions.PolarsError):
        return Results(manifest=manifest)


def _run_manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "manifest.json").read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _in_series(manifest: dict[str, Any], disclosure: Disclosure) -> bool:
    """A run that hides nothing is of public data, or is not meant to leave."""
    if manifest.get("command") != "run":
        return False
    rule = Disclosure(**manifest["study"].get("disclosure", {}))
    return rule.limit > 0 and rule.series == disclosure.series


def _enter_past_release(results: Results, shared: Results, ledger: Ledger) -> None:
    """For a run that the ledger lacks. If it is from before there were ledgers, the estimates entered are
    those that today's rules allow, so that one which should have been hidden is not repeated."""
    disclosure, exact = Disclosure(**results.manifest["study"].get("disclosure", {})), _conformed(results)
    drafts = _drafts(exact, disclosure, revising=False)
    drafts.pop("changes", None)
    had_ledger = "earlier_releases" in shared.manifest.get("disclosure", {})
    for name in drafts.keys() & shared.tables.keys():
        draft = drafts[name]
        columns = [*draft.counts, *draft.estimate, "disclosure"] if had_ledger else draft.counts
        if {*draft.key, *columns} <= set(shared[name].columns):
            published = join(draft.shown.select(draft.key), shared[name], draft.key).select(columns)
            drafts[name] = replace(draft, shown=draft.shown.with_columns(published))
    # Another version may have hidden other cells, so even the same data count as a revision.
    record(drafts, replace(PastRelease.of(exact, disclosure), data=""), disclosure, ledger)
    ledger.tables = StoredTables({name: _as_shared(name, draft.shown) for name, draft in drafts.items()})
