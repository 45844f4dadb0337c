"""True prevalence and incidence over the years, and the hidden states behind them."""

from collections.abc import Iterator

import polars as pl

from prevalens.report.charts.marks import (
    FULL_WIDTH,
    GREEN,
    INK,
    VERMILION,
    chart,
    curve,
    mark,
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
    area_table,
    covariate_ratios,
    grid,
)
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import NumberCell, estimate, percent, sentence_case, words
from prevalens.results.schema import Row
from prevalens.results.verdict import sentences

PER = 100_000
COMPARED = ("hospital_or_physician", "hospital_or_two_claims")
"""The definitions to draw, if the condition has them."""


def per_100_000(rate: float, scale: float | None = None) -> str:
    return f"{rate * PER:,.0f}" if (scale or rate) * PER >= 10 else f"{rate * PER:.1f}"


def _change(value: float, scale: float | None = None) -> str:
    return f"{value - 1:+z.1%}".replace("-", "−")


WRITE = {"prevalence": percent, "incidence": per_100_000}
UNITS = {"prevalence": "Prevalence", "incidence": "Onsets in 100,000 person-years"}


def over_the_years(shared: Shared) -> Iterator[Block]:
    overall = {measure: shared.row("true_rates", measure=measure, year=None, area=None) for measure in WRITE}
    if not (incidence := overall["incidence"]):
        return
    yield " ".join(_summary(shared, incidence))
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


def direction(shared: Shared) -> Card | None:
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


def _summary(shared: Shared, incidence: Row) -> Iterator[str]:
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
