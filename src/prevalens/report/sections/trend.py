"""Recorded rates by year, and bounds on the true trend."""

from collections.abc import Iterator

import polars as pl

from prevalens.report.charts.intervals import flagged_key
from prevalens.report.charts.marks import (
    INK,
    PALETTE,
    VERMILION,
    chart,
    curve,
    mark,
    named,
    panels,
    periods,
    plotted,
    quantity,
)
from prevalens.report.page import Block, Card, Figure, Heading, Spec, Table, cautions
from prevalens.report.shared import Shared
from prevalens.report.wording import (
    NumberCell,
    column,
    listed,
    percent,
    points,
    sentence_case,
    too_few,
    words,
)
from prevalens.results.schema import Row

CASES = {
    "I": "the share missed is constant",
    "II": "the share missed never falls",
    "III": "the share missed never rises",
    "IV": "the share missed varies",
    "V": "as IV, with false positives",
}
ROSE, FELL, UNCLEAR = "it rose", "it fell", "the data cannot tell which way it moved"


def trend(shared: Shared) -> Iterator[Block]:
    levels = shared.rows("trend_prevalence", area=None)
    if any(row["status"] == "suppressed" for row in levels):
        yield too_few("the trend")
    elif levels:
        yield from _bounds(shared, levels)
    figures = [
        figure for measure in ("prevalence", "incidence") if (figure := _recorded(shared, measure)).spec
    ]
    if figures:
        yield Heading("On record, year by year")
        yield from figures


def _whole_period(shared: Shared, levels: list[Row]) -> tuple[list[str], list[Row]]:
    """The periods, and each assumption's change from the first to the last."""
    names = list(dict.fromkeys(row["period"] for row in levels if row["recorded"] is not None))
    if not names:
        return [], []
    return names, shared.rows("trend_changes", area=None, from_period=names[0], to_period=names[-1])


def bounded_direction(shared: Shared) -> Card | None:
    levels = shared.rows("trend_prevalence", area=None)
    _, overall = _whole_period(shared, levels)
    if not overall or any(row["status"] != "ok" for row in overall):
        return None
    verdicts = set(map(_verdict, overall))
    answer = {ROSE: "Rising", FELL: "Falling", UNCLEAR: "No clear trend"}[next(iter(verdicts))]
    recorded, *rest = _summary(levels, overall)
    answer = answer if len(verdicts) == 1 else "Depends on assumptions"
    return Card("Rising or falling", answer, recorded, [" ".join(rest)], "Trend")


def recorded_direction(shared: Shared) -> Card | None:
    """By the definition with the most cases, as the least affected by rounding."""
    rates = shared.recorded_rates(area=None)
    rates = rates.drop_nulls(["year", "rate"]).filter(pl.len().over("algorithm") > 1)
    if not rates.height:
        return None
    widest = rates.sort("cases", maintain_order=True)["algorithm"][-1]
    rows = rates.filter(algorithm=widest).sort("year").to_dicts()
    first, last = column([NumberCell.of(row["rate"]) for row in (rows[0], rows[-1])])
    said = (
        f"On record, by the definition “{words(widest)}”: {first} in {rows[0]['year']} and {last} in"
        f" {rows[-1]['year']}. Records also move with coding and with access to care."
    )
    return Card("Rising or falling", "True trend not estimated", "", [said], "Trend")


def _bounds(shared: Shared, levels: list[Row]) -> Iterator[Block]:
    names, overall = _whole_period(shared, levels)
    if overall:
        yield " ".join(_summary(levels, overall))
    yield cautions(("", row["note"]) for row in [*levels, *overall])
    caption = (
        "True prevalence under each assumption. Dashed: the bounds that it allows. "
        f"Blue: the posterior median and 95% interval. Black: the recorded share.{flagged_key(levels)}"
    )
    yield Figure("trend-bounds", caption, _levels([row for row in levels if row["period"] in names], names))
    if overall:
        yield Table(
            f"Change in true prevalence from {names[0]} to {names[-1]}, in percentage points",
            ["Assumption", "Bounds", "Posterior (95% interval)", "Chance of a rise"],
            [[_case(row), _reach(row), NumberCell(row, points), _chance(row)] for row in overall],
            numeric=(1, 2, 3),
        )
    yield Table(
        "Change in the average, in percentage points",
        ["Assumption", "From", "To", "Posterior (95% interval)", "Chance of a rise"],
        [
            [_case(row), row["from_periods"], row["to_periods"], NumberCell(row, points), _chance(row)]
            for row in shared.rows("trend_contrasts", area=None)
        ],
        numeric=(3, 4),
    )


def _case(row: Row) -> str:
    return f"{row['case']}: {CASES[row['case']]}"


def _reach(row: Row) -> NumberCell:
    return NumberCell({"median": None, "lower": row["bound_lower"], "upper": row["bound_upper"]}, points)


def _verdict(row: Row) -> str:
    if row["status"] != "ok":
        return UNCLEAR
    rose, fell = min(row["bound_lower"], row["lower"]) > 0, max(row["bound_upper"], row["upper"]) < 0
    return ROSE if rose else FELL if fell else UNCLEAR


def _chance(row: Row) -> str:
    chance = row["p_increase"]
    if chance is None or row["status"] != "ok":
        return "–"
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _summary(levels: list[Row], overall: list[Row]) -> Iterator[str]:
    recorded = {row["period"]: row["recorded"] for row in levels}
    first, last = overall[0]["from_period"], overall[0]["to_period"]
    before, after = column([NumberCell.of(recorded[period]) for period in (first, last)])
    yield (f"Recorded prevalence went from {before} in {first} to {after} in {last}.")
    yield "Whether true prevalence did the same depends on how the share of missed cases moved."
    verdicts: dict[str, list[str]] = {}
    for row in overall:
        verdicts.setdefault(_verdict(row), []).append(row["case"])
    for verdict, cases in verdicts.items():
        which = f"assumption {cases[0]}" if len(cases) == 1 else f"assumptions {listed(cases)}"
        yield f"Under {'every assumption' if len(cases) == len(CASES) else which}, {verdict}."


def _levels(rows: list[Row], names: list[str]) -> Spec:
    values = [
        plotted(row, row["period"], percent)
        | {"panel": _case(row)}
        | {name: row[name] for name in ("recorded", "bound_lower", "bound_upper")}
        for row in rows
    ]
    x, y = periods(names), quantity("median", None, share=True, zero=True)
    bounds = [
        mark("line", {"x": x, "y": y | {"field": end}}, color=VERMILION, strokeDash=[4, 3], strokeWidth=1.5)
        for end in ("bound_lower", "bound_upper")
    ]
    recorded = mark("line", {"x": x, "y": y | {"field": "recorded"}}, color=INK, strokeWidth=1.2)
    return panels(values, [*curve(x, y), recorded, *bounds], own_scales=False)


def _recorded(shared: Shared, measure: str) -> Figure:
    rates = (
        shared.table("rates", measure=measure, area=None, age_group=None, sex=None)
        .drop_nulls("year")
        .sort("year", maintain_order=True)
    )
    shown = rates.drop_nulls("rate")
    years = [str(year) for year in rates["year"].unique(maintain_order=True)]
    in_order = shared.table("algorithms", area=None)["algorithm"]
    algorithms = [name for name in in_order if name in shown["algorithm"]]
    algorithms = algorithms[: len(PALETTE)] if shown["year"].n_unique() > 1 else []
    per = 100_000 if measure == "incidence" else 1
    values = [
        {
            "at": str(row["year"]),
            "name": sentence_case(row["algorithm"]),
            "rate": row["rate"] and row["rate"] * per,
            "tip": f"{words(row['algorithm'])}, {row['year']}",
        }
        for row in rates.filter(pl.col("algorithm").is_in(algorithms)).to_dicts()
    ]
    series = named("name", [sentence_case(name) for name in algorithms])
    at = {"x": periods(years), "y": quantity("rate", None, share=per == 1, zero=True)}
    layers = [
        mark("line", at | {"color": series["color"]}, strokeWidth=1.5),
        mark("point", at | series, tip="tip", filled=True, opacity=1),
    ]
    spec = chart(values, layers, height=170)
    title = "Prevalence" if per == 1 else "New cases per 100,000 person-years"
    return Figure(
        f"recorded-{measure}",
        "By definition, from rounded counts.",
        spec and spec | {"title": title},
    )
