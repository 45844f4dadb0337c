"""Change over the years: the true rates and their hidden states, bounds on the trend, and the record."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from prevalens.report.charts.intervals import flagged_key
from prevalens.report.charts.marks import (
    FULL_WIDTH,
    GREEN,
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
from prevalens.report.page import (
    Block,
    Card,
    Caution,
    Figure,
    Heading,
    Spec,
    Table,
    area_table,
    cautions,
    covariate_ratios,
    grid,
)
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    NumberCell,
    column,
    estimate,
    listed,
    percent,
    points,
    sentence_case,
    too_few,
    words,
)
from prevalens.results.schema import Row
from prevalens.results.verdict import sentences

PER = 100_000
COMPARED = ("hospital_or_physician", "hospital_or_two_claims")
"""The definitions to draw, if the condition has them."""
CASES = {
    "I": "the share missed is constant",
    "II": "the share missed never falls",
    "III": "the share missed never rises",
    "IV": "the share missed varies",
    "V": "as IV, with false positives",
}
ROSE, FELL, UNCLEAR = "it rose", "it fell", "the data cannot tell which way it moved"


def per_100_000(rate: float, scale: float | None = None) -> str:
    return f"{rate * PER:,.0f}" if (scale or rate) * PER >= 10 else f"{rate * PER:.1f}"


def _change(value: float, scale: float | None = None) -> str:
    return f"{value - 1:+z.1%}".replace("-", "−")


WRITE = {"prevalence": percent, "incidence": per_100_000}
UNITS = {"prevalence": "Prevalence", "incidence": "Onsets in 100,000 person-years"}


def direction(shared: Shared) -> Card | None:
    """The true trend if it was estimated, or its bounds, or else what is on record."""
    modelled, bounded = _modelled_direction(shared), _bounded_direction(shared)
    if modelled and bounded and modelled.answer != bounded.answer:
        other = f"The bounds in “Trend”, on other assumptions, say otherwise: {bounded.answer.lower()}."
        return replace(modelled, blocks=[*modelled.blocks, other])
    card = modelled or bounded or _recorded_direction(shared)
    if card or "period" not in shared.manifest:
        return card
    return Card("Rising or falling", "Not estimated", "No yearly figures are reliable enough to show here.")


def over_the_years(shared: Shared) -> Iterator[Block]:
    overall = {measure: shared.row("true_rates", measure=measure, year=None, area=None) for measure in WRITE}
    if not (incidence := overall["incidence"]):
        return
    yield " ".join(_modelled_summary(shared, incidence))
    notes = (sentence for row in overall.values() if row for sentence in sentences(row["note"]))
    yield Caution("Before you quote this", list(dict.fromkeys(notes)))
    for measure in WRITE:
        yield _beside_the_record(shared, measure)
    cells = [
        (
            str(row["year"]),
            heading.format(row["measure"]).capitalize(),
            NumberCell(row, write or WRITE[row["measure"]]),
        )
        for table, heading, write in (
            ("true_rates", "{}", None),
            ("true_rate_changes", "change in {}", _change),
        )
        for row in shared.rows(table)
        if row["year"] and not row.get("area")
    ]
    yield grid(
        "Each year, with 95% intervals. Incidence is in 100,000 person-years", "Year", cells, folded=True
    )
    yield from _incidence_by_area(shared)


def _modelled_direction(shared: Shared) -> Card | None:
    change, incidence = (shared.row("true_rate_changes", measure=measure, year=None) for measure in WRITE)
    if change is None or not is_usable(change):
        return None
    answer = "Rising" if change["lower"] > 1 else "Falling" if change["upper"] < 1 else "No clear trend"
    said = (
        [f"New cases change by {estimate(incidence, _change)} a year."]
        if incidence and is_usable(incidence)
        else []
    )
    said += [
        "These come from the method “Longitudinal”, which is tested on simulations only.",
        *sentences(change["note"]),
    ]
    beneath = f"True prevalence changes by {estimate(change, _change)} of itself a year."
    return Card("Rising or falling", answer, beneath, [" ".join(said)], "Over the years")


def _modelled_summary(shared: Shared, incidence: Row) -> Iterator[str]:
    yield (
        "The method “Longitudinal” follows each person's records over the years, to tell cases from coding"
        " errors and similar conditions, and new cases from returns to care."
    )
    if is_usable(incidence):
        yield f"It finds {estimate(incidence, per_100_000)} onsets in 100,000 person-years."
    for row in filter(is_usable, shared.rows("true_rate_changes", year=None)):
        unclear = "" if row["lower"] > 1 or row["upper"] < 1 else ", which is no clear trend"
        yield f"True {row['measure']} changes by {estimate(row, _change)} a year{unclear}."


def _beside_the_record(shared: Shared, measure: str) -> Figure:
    scale, write = (PER if measure == "incidence" else 1), WRITE[measure]
    rows = shared.table("true_rates", measure=measure, area=None).drop_nulls("year").to_dicts()
    values = [plotted(row, str(row["year"]), write) for row in rows if row["median"] is not None]
    rates = shared.table("rates", measure=measure, area=None, age_group=None, sex=None).drop_nulls(
        ["year", "rate"]
    )
    names = [name for name in COMPARED if name in rates["algorithm"]] or rates["algorithm"].to_list()[:1]
    for row in rates.filter(pl.col("algorithm").is_in(names)).to_dicts():
        name = f"On record: {words(row['algorithm'])}"
        tip = f"{row['year']}, {name}: {write(row['rate'], row['rate'])}"
        values.append({"at": str(row["year"]), "recorded": row["rate"], "name": name, "tip": tip})
    scaled = ("median", "lower", "upper", "point", "recorded")
    values = [row | {key: row[key] * scale for key in scaled if row.get(key)} for row in values]

    x, y = (
        periods(sorted({row["at"] for row in values})),
        quantity("median", UNITS[measure], share=scale == 1),
    )
    colour = {
        "field": "name",
        "type": "nominal",
        "scale": {"range": [VERMILION, GREEN]},
        "legend": {"title": None},
    }
    recorded = {"x": x, "y": y | {"field": "recorded"}, "color": colour}
    layers = [layer | {"transform": [{"filter": "isValid(datum.point)"}]} for layer in curve(x, y)]
    # A legend with no entries has no size that a browser accepts.
    layers += bool(names) * [
        mark("line", recorded, where="recorded", strokeDash=[4, 3], strokeWidth=1.5),
        mark("point", recorded, where="recorded", tip="tip", size=18, filled=True, opacity=1),
    ]
    flagged = (
        " Hollow points are flagged." if any(row["median"] and not is_usable(row) for row in rows) else ""
    )
    caption = f"True {measure} in blue, with its 95% interval, beside what each year's records show.{flagged}"
    return Figure(f"years-{measure}", caption, chart(values, layers))


def _incidence_by_area(shared: Shared) -> Iterator[Block]:
    rows = shared.areas("true_rates", measure="incidence", year=None).to_dicts()
    if len(rows) < 2:
        return
    yield Heading("Incidence by area")
    if mapped := [row for row in rows if is_usable(row) and row["area"] in shared.outlines]:
        values = {row["area"]: (row["median"] * PER, estimate(row, per_100_000)) for row in mapped}
        colour = shared.canvas().shades("oranges", [value for value, _ in values.values()], ",f")
        grey = " Grey areas have no figure to show." if len(mapped) < len(shared.outlines) else ""
        spec = shared.canvas().shaded(UNITS["incidence"], values, colour)
        yield Figure("map-incidence", f"Over the whole period, with the areas pooled.{grey}", spec, half=True)
    yield covariate_ratios("incidence", shared.rows("incidence_ratios"))
    columns = {"Incidence": rows, "Standardised for age and sex": shared.rows("standardised_incidence")}
    cells = {name: [NumberCell(row, per_100_000) for row in some] for name, some in columns.items()}
    yield area_table(shared.label, "Every area's onsets in 100,000 person-years, with 95% intervals", cells)


def hidden_states(shared: Shared) -> Iterator[Block]:
    rows = shared.table("hidden_states").drop_nulls("probability").to_dicts()
    if not rows:
        return
    yield (
        "The method “Longitudinal” sorts each person's years into these states. Those whose name begins with"
        " “Case” count as"
        f" {shared.condition}. If a clinician would not accept one of them as a case, or would claim one"
        " of the others, the estimate is too high or too low."
    )
    values = [
        {
            "state": f"{row['state']} ({row['share'] * PER:,.0f})",
            "sign": sentence_case(row["sign"]),
            "probability": row["probability"],
            "text": f"{row['probability']:.0%}",
        }
        for row in rows
    ]
    caption = "The chance that a year in a state shows each sign. In brackets: its years in 100,000."
    yield Figure("hidden-states", caption, _heat_map(values))


def _heat_map(values: list[Row]) -> Spec:
    signs = {"title": None, "orient": "top", "labelAngle": 0, "labelLimit": 90, "labelFlush": False}
    signs["labelExpr"] = "split(replace(datum.label, /(.{8,}?) /g, '$1|'), '|')"
    states = {"title": None, "labelLimit": 260, "labelFlush": False}
    place = {
        "x": {"field": "sign", "type": "nominal", "sort": None, "axis": signs | {"labelPadding": 30}},
        "y": {"field": "state", "type": "nominal", "sort": None, "axis": states},
    }
    shade: Spec = {"field": "probability", "type": "quantitative", "legend": None}
    shade["scale"] = {"domain": [0, 1], "range": ["#f4f7fa", "#0072b2"], "interpolate": "rgb"}
    ink = {"condition": {"test": "datum.probability > 0.6", "value": "white"}, "value": INK}
    layers = [
        mark("rect", place | {"fill": shade}, stroke="white"),
        mark("text", place | {"text": {"field": "text"}, "color": ink}, fontSize=11),
    ]
    return chart(values, layers, 19 * len({row["state"] for row in values})) | {"width": FULL_WIDTH - 260}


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


def _bounded_direction(shared: Shared) -> Card | None:
    levels = shared.rows("trend_prevalence", area=None)
    _, overall = _whole_period(shared, levels)
    if not overall or any(row["status"] != "ok" for row in overall):
        return None
    verdicts = set(map(_verdict, overall))
    answer = {ROSE: "Rising", FELL: "Falling", UNCLEAR: "No clear trend"}[next(iter(verdicts))]
    recorded, *rest = _summary(levels, overall)
    answer = answer if len(verdicts) == 1 else "Depends on assumptions"
    return Card("Rising or falling", answer, recorded, [" ".join(rest)], "Trend")


def _recorded_direction(shared: Shared) -> Card | None:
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
    per = PER if measure == "incidence" else 1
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
        f"recorded-{measure}", "By definition, from rounded counts.", spec and spec | {"title": title}
    )
