"""Odds ratios for an underdiagnosed condition, by scenario."""

from collections.abc import Iterable, Iterator

import polars as pl

from prevalens.report.charts.intervals import Line, flagged_key, forest, ranked
from prevalens.report.charts.marks import BLUE, INK
from prevalens.report.page import Block, Figure, Fold, Table, by_sentence, cautions, grid, shown
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    NumberCell,
    about,
    column,
    counted,
    estimate,
    middle,
    p_value,
    percent,
    plural,
    ratio,
    same_decimals,
    sentence_case,
    span,
    too_few,
    whole_percent,
    words,
)
from prevalens.results.schema import Row

SCENARIOS = {
    "classical": "Record taken as true",
    "low": "Low sensitivity",
    "moderate": "Moderate sensitivity",
    "high": "High sensitivity",
    "study": "This study's accuracy",
}
MISSED = {
    "missed": ("True cases with no record", about),
    "share_missed": ("Share of true cases", whole_percent),
    "prevalence": ("True prevalence", percent),
}


def _scenario(row: Row) -> str:
    return SCENARIOS.get(row["scenario"], sentence_case(row["scenario"]))


def odds_ratios(shared: Shared) -> Iterator[Block]:
    """Scenarios whose priors the record contradicts are folded away."""
    rows = shared.rows("associations", area=None, exposure=True)
    if not rows:
        return
    rows.sort(key=lambda row: (row["scenario"] == "classical", row["scenario"] != "study"))
    unfit = [row for row in rows if row["status"] == "contradicted"]
    kept = [row for row in rows if row not in unfit]
    yield " ".join(_summary(shared, rows))
    yield cautions((_scenario(row), row["note"]) for row in kept if row["status"] != "ok")
    lines = [Line(_scenario(row), row, INK if row["scenario"] == "classical" else BLUE) for row in kept]
    notes = _notes(row for row in kept if row["status"] == "ok")
    caption = " ".join([f"The odds ratio, with 95% intervals.{flagged_key(kept)}", *notes])
    yield Figure("odds-ratios", caption, forest(lines, "Odds ratio (log scale)", ratio, reference=1))
    yield from _tables(shared, kept, folded=True)
    if unfit:
        title = f"{plural(len(unfit), 'scenario')} that the data contradict, not to be quoted"
        yield Fold(title, shown([*_notes(unfit), *_tables(shared, unfit, folded=False)]))
    yield from _by_area(shared, [row["scenario"] for row in kept])
    yield _cohort(shared)


def _notes(rows: Iterable[Row]) -> Iterator[str]:
    for names, said in by_sentence((_scenario(row), row["note"]) for row in rows).items():
        yield f"{names}: {said}"


def _tables(shared: Shared, scenarios: list[Row], *, folded: bool) -> Iterator[Table]:
    def of_scenarios(name: str, **equal: None) -> list[Row]:
        return [row for one in scenarios for row in shared.rows(name, scenario=one["scenario"], **equal)]

    missed = [
        (_scenario(row), MISSED[row["measure"]][0], NumberCell(row, MISSED[row["measure"]][1]))
        for row in of_scenarios("missed_cases", area=None)
    ]
    yield grid("The cohort's cases that its record misses, with 95% intervals", "Scenario", missed)
    for caption, rows in (
        ("Every term's odds ratio", of_scenarios("associations", area=None)),
        ("Odds ratios of truly having the condition", of_scenarios("exposure_predictors")),
    ):
        cells = [(sentence_case(row["term"]), _scenario(row), NumberCell(row, ratio)) for row in rows]
        yield grid(caption, "Term", cells, folded=folded)


def _summary(shared: Shared, rows: list[Row]) -> Iterator[str]:
    outcome = "hospital admission" if "study" in shared.manifest else "the outcome"
    usable = {row["scenario"]: row for row in rows if is_usable(row)}
    classical, fitting = usable.pop("classical", None), usable.pop("study", None)
    if fitting is None and len(usable) == 1:
        _, fitting = usable.popitem()

    def odds(times: str) -> str:
        return f"persons with {shared.condition} have {times} times the odds of {outcome}"

    def with_interval(row: Row) -> str:
        return f"{odds(middle(row, ratio))} (95% interval {span(row, ratio)})"

    medians = column([NumberCell.of(end, ratio) for end in sorted(row["median"] for row in usable.values())])
    reach = " to ".join(dict.fromkeys(medians[:1] + medians[-1:]))
    if fitting:
        yield f"Allowing for cases that the record misses, {with_interval(fitting)}."
        yield f"That is under “{_scenario(fitting)}”, a scenario that fits the data."
        if usable:
            yield f"Under the {plural(len(usable), 'other')} that the data allow, it is {reach}."
    elif usable:
        yield f"Allowing for cases that the record misses, {odds(reach)}, depending on the scenario."
    if classical and (fitting or usable):
        yield f"Taking the record as true, the odds ratio is {estimate(classical, ratio)}."
    elif classical:
        yield f"Taking the record as true, {with_interval(classical)}."
        if len(rows) > 1:
            yield "No scenario gives a reliable correction for missed cases."
    if any(row["status"] == "suppressed" for row in rows):
        yield too_few("the odds ratio")
    elif not (classical or fitting or usable):
        yield "These data give no reliable odds ratio."


def _by_area(shared: Shared, scenarios: list[str]) -> Iterator[Block]:
    pooled = shared.table("pooled_associations", measure="odds_ratio")
    for table, how in (
        (pooled, "areas pooled"),
        (shared.table("associations", exposure=True), "each area alone"),
    ):
        usable = table.drop_nulls(["area", "median"]).filter(status="ok")["scenario"].to_list()
        enough = [name for name in scenarios if usable.count(name) > 1]
        if enough:
            scenario = next((name for name in ("study", "moderate") if name in enough), enough[0])
            rows = table.filter(pl.col("area").is_not_null(), scenario=scenario).to_dicts()
            caption = f"The areas that can be shown ({how}; scenario “{_scenario(rows[0])}”)."
            figures = ranked(
                "odds-ratios-by-area",
                caption,
                rows,
                lambda row: Line(shared.label(row["area"]), row),
                "Odds ratio (log scale)",
                ratio,
                1,
            )
            yield Fold("The odds ratio by area", shown(figures))
            return


def _cohort(shared: Shared) -> Table:
    def name(row: Row) -> str:
        return sentence_case(row["characteristic"]) + (f": {words(row['level'])}" if row["level"] else "")

    def value(row: Row) -> str:
        if row["mean"] is not None:
            written = means[row["characteristic"]]
            return written(row["mean"]) + ("" if row["sd"] is None else f" ({written(row['sd'])})")
        return counted(row, "n") + ("" if row["share"] is None else f" ({row['share']:.1%})")

    rows = shared.rows("cohort_characteristics")
    means = {
        name: same_decimals([{"median": mean} for mean in part["mean"]], ratio)
        for name, part in shared.groups("cohort_characteristics", "characteristic").items()
    }
    cells = [
        ("Persons", sentence_case(row["illness"] or "everyone"), counted(row, "persons")) for row in rows
    ]
    cells += [(name(row), sentence_case(row["illness"] or "everyone"), value(row)) for row in rows]
    cells += [
        (name(row), "p", p_value(row["p_value"]) if row["status"] == "ok" else words(row["status"]))
        for row in shared.rows("cohort_tests")
    ]
    return grid(
        "The cohort by recorded illness: rounded counts (share), or mean (SD)", "", cells, folded=True
    )
