"""Who was counted, what was set aside, whether the samplers converged, and what changed."""

from collections.abc import Iterator

import polars as pl

from prevalens.report.charts.marks import BLUE, VERMILION, mark, panels, quantity
from prevalens.report.page import Block, Figure, Spec, Table, grid
from prevalens.report.shared import Shared
from prevalens.report.wording import (
    Cell,
    NumberCell,
    counted,
    flag_counts,
    listed,
    method_name,
    plural,
    sentence_case,
    status_words,
    words,
)
from prevalens.results.schema import Row

SAMPLED = {
    "associations": "Odds ratios",
    "pooled_associations": "Pooled odds ratios",
    "screening": "Selection model",
    "screening_areas": "Selection model by area",
}
MOST_CHANGES = 200


def attrition(shared: Shared) -> Iterator[Block]:
    yield _steps("The study population", shared.table("attrition"))
    for cohort, steps in shared.groups("cohort_attrition", "cohort").items():
        yield _steps(f"The {cohort} cohort", steps)
    rows = shared.rows("left_out")
    if any(row["reason"] != "used" for row in rows):
        yield Table(
            "Persons used, and left out for a missing value",
            ["Analysis", "", "Persons"],
            [[sentence_case(row["analysis"]), row["reason"], counted(row, "persons")] for row in rows],
            numeric=(2,),
        )


def _steps(caption: str, steps: pl.DataFrame) -> Table:
    rows = [
        [
            row["criterion"][:1].upper() + row["criterion"][1:],
            counted(row, "removed") if row["step"] else "",
            counted(row, "remaining"),
        ]
        for row in steps.to_dicts()
    ]
    return Table(caption, ["Step", "Left out", "Remaining"], rows, numeric=(1, 2))


def quality(shared: Shared) -> Iterator[Block]:
    totals = shared.rows("quality_totals")
    if totals and shared.manifest["disclosure"]["hide_up_to"]:
        yield "These counts are rounded, and small ones are hidden. The private results have them exactly."
    cells = [
        (row["table"], sentence_case(row["outcome"]), counted(row, "rows"))
        for row in totals
        if not row["reason"]
    ]
    yield grid("Rows of the extract", "Table", cells)
    yield Table(
        "Why rows were set aside or noted",
        ["Table", "What was found", "Outcome", "Rows"],
        [
            [row["table"], row["reason"], words(row["outcome"]), counted(row, "rows")]
            for row in totals
            if row["reason"]
        ],
        numeric=(3,),
    )
    yield Figure(
        "volume",
        "Records by month. An orange point marks a month in which a delivery may be missing.",
        _volume(shared),
    )
    yield Table(
        "What case finding met, and what it did",
        ["In", "What was found", "What was done", "Count"],
        [
            [words(row["subject"]), row["finding"], row["treatment"], counted(row, "n")]
            for row in shared.rows("case_quality")
            if row["n"] != 0
        ],
        numeric=(3,),
    )
    yield Table(
        "The codes and drugs that set each clue",
        ["Clue", "Kind", "Code", "Persons, rounded"],
        [
            [words(row["clue"]), row["kind"], row["code"], counted(row, "persons")]
            for row in shared.rows("trigger_codes")
        ],
        numeric=(3,),
        folded=True,
    )


def _volume(shared: Shared) -> Spec:
    table = shared.table("volume")
    if table.drop_nulls("records")["month"].n_unique() < 2:
        return {}
    values = table.select(
        "records",
        panel="table",
        month=pl.col("month").cast(pl.String),
        collapsed=pl.when("collapsed").then(pl.col("records").fill_null(0)),
    ).to_dicts()
    x = {
        "field": "month",
        "type": "temporal",
        "scale": {"type": "utc"},
        "axis": {"title": None, "tickCount": 3, "grid": False},
    }
    y = quantity("records", None, zero=True)
    warning = mark(
        "point",
        {"x": x, "y": y | {"field": "collapsed"}},
        where="collapsed",
        color=VERMILION,
        filled=True,
        opacity=1,
    )
    return panels(values, [mark("line", {"x": x, "y": y}, color=BLUE, strokeWidth=1.5), warning])


def convergence(shared: Shared) -> Iterator[Block]:
    fits = {method_name(method): rows for method, rows in shared.groups("prevalence", "method").items()}
    fits |= {title: shared.table(name) for name, title in SAMPLED.items()}
    rows = [[title, *_diagnostics(rows)] for title, rows in fits.items() if rows["rhat"].count()]
    if rows:
        yield (
            "R-hat should be close to 1, with several hundred effective draws. An estimate that falls short"
            " is flagged. Hidden estimates are not counted."
        )
    yield Table(
        "The samplers",
        ["Model", "Estimates", "Largest R-hat", "Fewest effective draws", "Flagged"],
        rows,
        numeric=(1, 2, 3),
    )


def _diagnostics(rows: pl.DataFrame) -> list[str]:
    rows = rows.filter(pl.col("status") != "suppressed")
    rhat, ess = rows.select(pl.col("rhat").max(), pl.col("ess").min()).row(0)
    flags = [f"{count:,} {status}" for status, count in flag_counts(rows["status"])]
    return [
        f"{rows.height:,}",
        f"{rhat:.3f}",
        "–" if ess is None else f"{ess:,.0f}",
        ", ".join(flags) or "none",
    ]


def changes(shared: Shared) -> Iterator[Block]:
    if "changes" not in shared.results.tables:
        return
    table = shared.table("changes")
    nouns = {"input": "input file", "setting": "setting", "version": "package version"}
    moved = [plural(count, noun) for kind, noun in nouns.items() if (count := table.filter(kind=kind).height)]
    yield f"{listed(moved)} changed." if moved else "The inputs, settings and software are the same."
    numbers = table.filter(pl.col("kind").is_in(["count", "estimate"]))
    if not numbers.height:
        yield "No count or estimate was revised."
    region, areas = numbers.filter(pl.col("area").is_null()), numbers.drop_nulls("area")
    yield _moves(shared, "The whole region, as the two releases show it", region, folded=False)
    yield _moves(shared, "Jumps in single areas", areas.filter("jump").head(MOST_CHANGES), folded=True)
    yield Table(
        "The files, settings and versions that changed",
        ["Kind", "Name", "Change"],
        [
            [
                nouns[row["kind"]],
                row["name"],
                row["change"]
                + (", with a jump in size" if row["jump"] and row["change"] == "changed" else ""),
            ]
            for row in table.filter(pl.col("kind").is_in(list(nouns))).to_dicts()
        ],
        folded=True,
    )


def _moves(shared: Shared, caption: str, table: pl.DataFrame, *, folded: bool) -> Table:
    flagged = (
        shared.table("prevalence").filter(pl.col("status") != "ok").select("area", "status", name="method")
    )
    table = table.join(flagged, on=["area", "name"], how="left", nulls_equal=True, maintain_order="left")

    def cells(row: Row) -> list[Cell]:
        is_estimate = row["kind"] == "estimate"
        name = method_name(row["name"]) if is_estimate else f"{sentence_case(row['name'])} (persons)"
        values: list[Cell] = [
            NumberCell.of(row[side]) if is_estimate and row[side] is not None else counted(row, side)
            for side in ("before", "after")
        ]
        flags = filter(None, [row["jump"] and "JUMP", status_words(row["status"] or "")])
        return [name, shared.label(row["area"] or "region"), *values, ", ".join(flags)]

    rows = [cells(row) for row in table.to_dicts()]
    return Table(caption, ["Figure", "Area", "Before", "Now", ""], rows, (2, 3), folded)
