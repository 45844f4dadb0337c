"""The algorithms and the stages side by side, and the checks that tell them apart."""

from collections.abc import Iterator

import polars as pl

from prevalens.prevalence.methods import METHODS, RECORDED, in_stage
from prevalens.report.charts.intervals import Line, caterpillar, flagged_key, forest, thinned_key
from prevalens.report.charts.marks import BLUE, HALF_WIDTH, INK, SKY
from prevalens.report.page import Block, Caution, Figure, Table, by_sentence
from prevalens.report.shared import Shared
from prevalens.report.wording import (
    NumberCell,
    counted,
    flag_counts,
    method_name,
    p_value,
    percent,
    plural,
    ratio,
    sentence_case,
    words,
)
from prevalens.results.schema import Row

STAGES = dict.fromkeys(method.stage for method in METHODS.values() if method.stage != RECORDED)
FITS = {"separate": ("latent_class", "Each area alone"), "pooled": ("hierarchical", "Pooled (hierarchical)")}
WIDTH = pl.col("upper") - pl.col("lower")


def side_by_side(shared: Shared) -> Iterator[Block]:
    region = {row["method"]: row for row in shared.rows("prevalence", area=None)}
    algorithms = shared.rows("algorithms", area=None)
    if not region and not algorithms:
        return
    quoted = shared.headline["method"] if shared.headline else None
    lines = [Line(sentence_case(row["algorithm"]), _share(row), INK) for row in algorithms]
    if "crude" in region:
        lines.append(Line(f"{sentence_case(shared.clue)} clue (crude)", region["crude"], INK))
    lines = [Line(RECORDED), *lines] if lines else []
    for stage in STAGES:
        fitted = [
            Line(method_name(name), region[name], BLUE if name == quoted else SKY)
            for name in in_stage(stage)
            if name in region
        ]
        lines += [Line(stage), *fitted] if fitted else []
    truth = shared.truth.get(None)
    key = "" if truth is None else " The dashed line is the truth."
    spec = forest(lines, "Prevalence", truth=truth, from_zero=True)
    yield Figure(
        "methods",
        f"Prevalence in the whole region, with 95% intervals.{key}{flagged_key(list(region.values()))}",
        spec,
    )
    yield _notes(region)
    yield Table(
        "Recorded cases under each definition, as given in “Definitions”",
        ["Definition", "Cases", "Of"],
        [
            [sentence_case(row["algorithm"]), counted(row, "cases"), counted(row, "population")]
            for row in algorithms
        ],
        numeric=(1, 2),
        folded=True,
    )


def _share(row: Row) -> Row:
    share = row["cases"] / row["population"] if row["cases"] is not None and row["population"] else None
    return row | {"median": share, "lower": None, "upper": None}


def _notes(region: dict[str, Row]) -> Table:
    notes = by_sentence((method_name(name), region[name]["note"]) for name in METHODS if name in region)
    return Table("What to know about each method", ["Method", "Note"], list(notes.items()))


def checks(shared: Shared) -> Iterator[Block]:
    tests = shared.rows("checks")
    if tests:
        yield (
            "A failed check flags the method. A passed one proves little: some dependence between the clues"
            " leaves no trace in the counts. The notes above say what each failure means."
        )
    yield Table(
        "Each model against the counts, the charts and the other methods",
        ["Method", "Failed", "Passed"],
        [
            [method_name(method), *(_checks(rows.filter(passed=passed)) for passed in (False, True))]
            for method, rows in shared.groups("checks", "method").items()
        ],
    )
    yield Table(
        "Goodness of fit",
        ["Method", "Parameters", "G²", "Degrees of freedom", "p", "BIC"],
        [
            [
                method_name(row["method"]),
                counted(row, "parameters"),
                counted(row, "deviance"),
                counted(row, "degrees_of_freedom"),
                p_value(row["p_value"]),
                counted(row, "bic"),
            ]
            for row in shared.rows("model_fit", area=None)
        ],
        numeric=range(1, 6),
        folded=bool(tests),
    )
    yield Table(
        "Prevalence if the clues were dependent",
        [
            "Correlation among cases",
            "Among non-cases",
            "Prevalence (95% interval)",
            "Do the counts allow it?",
        ],
        [
            [
                f"{row['correlation_in_cases']:.1f}",
                f"{row['correlation_in_non_cases']:.1f}",
                NumberCell(row),
                {True: "yes", False: "no", None: "hidden"}[row["plausible"]],
            ]
            for row in shared.rows("assumed_dependence")
            if row["median"] is not None
        ],
        numeric=range(4),
        folded=True,
    )
    yield Table(
        "Estimated dependence between the clues",
        ["Method", "Term", "Estimate (95% interval)"],
        [
            [method_name(row["method"]), words(row["term"]), NumberCell(row, ratio)]
            for row in shared.rows("dependence", area=None)
        ],
        numeric=(2,),
    )


def _checks(checks: pl.DataFrame) -> str:
    def check(name: str, p: float | None) -> str:
        value = p_value(p) if "<" in p_value(p) else f"=\u00a0{p_value(p)}"
        return words(name.replace("agrees", "agreement").replace("stage_1", "known cases")) + (
            "" if p is None else f" (p\u00a0{value})"
        )

    return "; ".join(check(*row) for row in checks.select("check", "p_value").rows()) or "none"


def separate_and_pooled(shared: Shared) -> Iterator[Block]:
    """Each area fitted alone, against the areas fitted together."""
    alone, together = (
        shared.areas("prevalence", method=method).drop_nulls("median") for method, _ in FITS.values()
    )
    alone = alone.join(together, on="area", how="semi").sort(WIDTH, "area")
    if alone.height < 2:
        return
    together = alone.select("area").join(together, on="area", maintain_order="left")
    fits = dict(zip(FITS, (alone, together), strict=True))
    widths = [percent(rows.select(WIDTH.median()).item()).removesuffix("%") for rows in fits.values()]
    yield (
        "Fitted alone, an area must learn each clue's accuracy from its own few cases. Pooled, the areas"
        f" learn it together. The typical 95% interval is {widths[0]} percentage points wide alone,"
        f" and {widths[1]} pooled."
    )
    flags = [
        f"{FITS[name][1]}: {status} in {count:,} of {plural(rows.height, 'area')}."
        for name, rows in fits.items()
        for status, count in flag_counts(rows["status"])
    ]
    yield Caution("Flagged estimates", flags)
    top = min(1.2 * max(rows["upper"].quantile(0.9) or 0.01 for rows in fits.values()), 1)
    for name, table in fits.items():
        rows = table.to_dicts()
        lines = [Line(shared.label(row["area"]), row, truth=shared.truth.get(row["area"])) for row in rows]
        order = "Areas, in the same order in both"
        spec = caterpillar(lines, "Prevalence", width=HALF_WIDTH, extent=[0, top], order=order)
        key = " Orange diamonds are the truth." if shared.truth else ""
        key += thinned_key(len(rows)) + flagged_key(rows)
        caption = f"With 95% intervals, cut at the top of the scale.{key}"
        yield Figure(f"areas-{name}", caption, spec | {"title": FITS[name][1]}, half=True)
