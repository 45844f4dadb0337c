"""The selection model's estimates against λ."""

from collections.abc import Iterator

from prevalens.report.charts.intervals import flagged_key
from prevalens.report.charts.marks import MUTED, chart, curve, mark, named, panels, plotted, quantity
from prevalens.report.page import Block, Figure, Spec, Table, cautions, grid
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    NumberCell,
    listed,
    method_name,
    percent,
    ratio,
    sentence_case,
    signed,
    status_words,
    too_few,
)
from prevalens.results.schema import Row

MOST_PANELS = 12


def selection(shared: Shared) -> Iterator[Block]:
    rows = shared.rows("screening")
    prevalence = [row for row in rows if row["term"] == "prevalence"]
    if not prevalence:
        return
    along = sorted((row for row in prevalence if row["lambda"] is not None), key=lambda row: row["lambda"])
    yield " ".join(_summary(shared, along))
    yield cautions((method_name(row["method"]), row["note"]) for row in prevalence)
    caption = (
        "Prevalence against λ, with its 95% band, beside the simpler ways to treat the"
        f" untested.{flagged_key(along)}"
    )
    yield Figure(
        "screening-prevalence",
        caption,
        _prevalence(along, [row for row in prevalence if row["lambda"] is None]),
    )
    terms = [row for row in rows if row["term"] != "prevalence" and row["lambda"] is not None]
    yield Figure(
        "screening-coefficients",
        f"Each coefficient (log odds ratio) against λ, with its 95% band.{flagged_key(terms)}",
        _coefficients(terms),
    )
    yield Table(
        "Where each conclusion changes",
        ["Term", "Odds near λ = 0", "As λ falls", "As λ rises"],
        [_tipping(row) for row in shared.rows("screening_tipping")],
    )
    cells = [
        (
            method_name(row["method"]) + ("" if row["lambda"] is None else f", λ = {signed(row['lambda'])}"),
            sentence_case(row["term"]),
            NumberCell(row, percent if row["term"] == "prevalence" else ratio),
        )
        for row in rows
    ]
    yield grid("Every prevalence and log odds ratio, as a table", "Method", cells, folded=True)


def _summary(shared: Shared, along: list[Row]) -> Iterator[str]:
    counts = shared.row("screening_counts", area=None)
    if counts and counts["positives"] is not None:
        yield (
            f"Of {counts['n']:,} persons, {counts['tested']:,} were tested and {counts['positives']:,} of"
            " them were positive."
        )
    usable = [row for row in along if is_usable(row)]
    if not usable:
        hidden = any(row["status"] == "suppressed" for row in along)
        yield (too_few("the estimate") if hidden else "These data give no reliable estimate.")
        return
    yield (
        "Prevalence depends on λ, the log odds ratio of being tested for cases against others, which the data"
        " cannot tell. At λ = 0 the untested are like the tested; above it, cases are the more likely to be"
        " tested."
    )
    middle = min(usable, key=lambda row: abs(row["lambda"]))
    shown = {row["lambda"]: row["median"] for row in (usable[0], middle, usable[-1])}
    yield f"It is {listed(f'{percent(median)} at λ = {signed(at)}' for at, median in shown.items())}."


def _prevalence(along: list[Row], comparators: list[Row]) -> Spec:
    values = [plotted(row, row["lambda"], percent) for row in along if row["median"] is not None]
    y = quantity("median", "Prevalence", share=True, zero=True)
    levels = [
        {"name": f"{method_name(row['method'])}: {percent(row['median'])}", "median": row["median"]}
        for row in comparators
        if is_usable(row)
    ]
    names = [level["name"] for level in levels]
    dashes = {
        "field": "name",
        "type": "nominal",
        "scale": {"domain": names, "range": [[8, 4], [2, 2], [8, 3, 2, 3]]},
    }
    colour = named("name", names, first=1)["color"]
    colour["legend"] |= {"symbolType": "stroke", "symbolSize": 500}
    rules = mark(
        "rule",
        {"y": y, "color": colour, "strokeDash": dashes | {"legend": colour["legend"]}},
        strokeWidth=1.5,
    )
    layers = curve(quantity("at", "λ", zero=False, nice=False), y)
    return chart(values, [*layers, rules | {"data": {"values": levels}}] if levels else layers)


def _coefficients(rows: list[Row]) -> Spec:
    rows = [row for row in rows if row["median"] is not None]
    terms = list(dict.fromkeys(row["term"] for row in rows))[:MOST_PANELS]
    values = [
        plotted(row, row["lambda"], ratio) | {"panel": sentence_case(row["term"])}
        for row in rows
        if row["term"] in terms
    ]
    nought = mark("rule", {"y": {"datum": 0, "type": "quantitative"}}, color=MUTED, strokeWidth=0.5)
    return panels(
        values, [*curve(quantity("at", "λ", zero=False, nice=False), quantity("median", None)), nought]
    )


def _tipping(row: Row) -> list[str]:
    if row["status"] != "ok":
        return [sentence_case(row["term"]), status_words(row["status"]), "–", "–"]
    sides = (
        (
            "holds"
            if row[f"lambda_{side}"] is None
            else f"{row[f'conclusion_{side}']} from λ = {signed(row[f'lambda_{side}'])}"
        )
        for side in ("below", "above")
    )
    return [sentence_case(row["term"]), row["conclusion"], *sides]
