"""Each clue's accuracy, and how the clues overlap."""

from collections.abc import Iterator

import polars as pl

from prevalens.report.charts.intervals import LINE_HEIGHT, Line, flagged_key, forest
from prevalens.report.charts.marks import BLUE, FULL_WIDTH, GREEN, MUTED, SKY, mark, quantity
from prevalens.report.page import Block, Figure, Spec, Table
from prevalens.report.shared import Shared
from prevalens.report.wording import (
    LABELS,
    Cell,
    NumberCell,
    counted,
    listed,
    method_name,
    sentence_case,
    words,
)
from prevalens.results.schema import Row

MEASURES = {
    "sensitivity": "the share of true cases who have the clue",
    "specificity": "the share of other persons who do not have it",
}
BEFOREHAND = {"prior": MUTED, "validation": GREEN}
MOST_PATTERNS = 24


def accuracy(shared: Shared) -> Iterator[Block]:
    # The accuracy of a flagged fit is no better than its prevalence.
    statuses = shared.table("prevalence", area=None).select("method", "status")
    table = shared.table("accuracy", area=None).join(statuses, on="method", how="left", maintain_order="left")
    table = table.with_columns(pl.col("status").fill_null("ok"))
    if not table.drop_nulls("upper").height:
        return
    quoted = shared.headline["method"] if shared.headline else ""
    drawn = dict.fromkeys([*BEFOREHAND, "latent_class", quoted]) if table["method"].n_unique() > 3 else LABELS
    flat = "prior" not in table["method"] and "latent_class" in table["method"]
    yield (
        "What was believed of each clue beforehand, against what the models make of it once they have seen"
        f" the counts.{' No prior was stated, so the latent class model began from flat ones.' * flat}"
    )
    for measure, meaning in MEASURES.items():
        lines, rows = [], table.filter(measure=measure)
        for (clue,), of_clue in rows.partition_by("clue", as_dict=True).items():
            found = {row["method"]: row for row in of_clue.to_dicts()}
            lines.append(Line(sentence_case(clue)))
            lines += [
                Line(method_name(name), found[name], BEFOREHAND.get(name, BLUE if name == quoted else SKY))
                for name in drawn
                if name in found
            ]
        key = flagged_key([line.estimate for line in lines if line.estimate])
        yield Figure(
            measure, f"{measure.title()}: {meaning}, with 95% intervals.{key}", forest(lines, measure.title())
        )
    yield _every_measure(table)


def _every_measure(table: pl.DataFrame) -> Table:
    rows: list[list[Cell]] = []
    for (method, clue), part in table.partition_by("method", "clue", as_dict=True).items():
        texts: dict[str, Cell] = {row["measure"]: NumberCell(row) for row in part.to_dicts()}
        rows.append(
            [method_name(method), words(clue), *(texts.get(name, "–") for name in (*MEASURES, "ppv", "npv"))]
        )
    header = [
        "Method",
        "Clue",
        "Sensitivity",
        "Specificity",
        "Positive predictive value",
        "Negative predictive value",
    ]
    return Table("Every method and measure, as a table", header, rows, range(2, 6), folded=True)


def overlap(shared: Shared) -> Iterator[Block]:
    table, clues = shared.table("overlap"), shared.clues
    if len(clues) > 1:
        marked = table.filter(pl.any_horizontal(clues)).sort(
            "n", descending=True, nulls_last=True, maintain_order=True
        )
        rows = [row for row in marked.to_dicts() if row["n"] != 0]
        rest = f" The {MOST_PATTERNS} commonest patterns are shown." if len(rows) > MOST_PATTERNS else ""
        caption = f"Persons in the region by the clues that they have. Those with none are left out.{rest}"
        yield Figure("overlap", caption, _bars(rows[:MOST_PATTERNS], clues))
    shared_records = [row for row in shared.rows("shared_records") if row["persons"] != 0]
    yield Table(
        "Persons with one record that sets two clues, which makes those clues dependent",
        ["Clues", "Persons"],
        [
            [f"{words(row['clue'])} and {words(row['other_clue'])}", counted(row, "persons")]
            for row in shared_records
        ],
        numeric=(1,),
    )


def _pattern(row: Row, clues: list[str]) -> str:
    present = [words(clue) for clue in clues if row[clue]]
    unseen = [words(clue) for clue in clues if row[clue] is None]
    if unseen:
        return f"{' + '.join(present)} ({listed(unseen)} not observed)"
    return " + ".join(present) if len(present) > 1 else f"{present[0]} only"


def _bars(rows: list[Row], clues: list[str]) -> Spec:
    if not any(row["n"] for row in rows):
        return {}
    values = [
        {"pattern": _pattern(row, clues), "persons": row["n"] or 0, "text": counted(row, "n")} for row in rows
    ]
    axis = {"title": None, "labelLimit": 300, "labelFontSize": 12}
    persons = quantity("persons", "Persons", domainMax=1.1 * max(row["n"] or 0 for row in rows))
    persons["axis"]["labelSeparation"] = 8
    at = {"y": {"field": "pattern", "type": "nominal", "sort": None, "axis": axis}, "x": persons}
    return {
        "data": {"values": values},
        "width": FULL_WIDTH,
        "height": (LINE_HEIGHT + 2) * len(rows) + 50,
        "autosize": "fit",
        "layer": [
            mark("bar", at, tip="text", color=BLUE, height=LINE_HEIGHT - 6),
            mark("text", at | {"text": {"field": "text"}}, align="left", dx=5),
        ],
    }
