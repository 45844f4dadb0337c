"""Prevalence by area: maps and ranked intervals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import polars as pl

from prevalens.report.charts.intervals import Line, ranked
from prevalens.report.charts.marks import BLUE, ORANGE
from prevalens.report.page import (
    Block,
    Card,
    Caution,
    Figure,
    Table,
    area_table,
    covariate_ratios,
    grid,
    shown,
)
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    Cell,
    NumberCell,
    column,
    estimate,
    listed,
    method_name,
    percent,
    plural,
    same_decimals,
    sentence_case,
    words,
)
from prevalens.results.schema import UNKNOWN_AREA, Row

IS_PLACE = pl.col("area") != UNKNOWN_AREA
NAMED_FIRST = 3
MEDIAN = itemgetter("median")
NO_INTERVAL: Row = {"lower": None, "upper": None}
NONE_SHOWN = "No area has an estimate that is both reliable and based on enough persons to share."


@dataclass(frozen=True)
class AreaEstimates:
    """One estimate for each area."""

    name: str
    source: str
    rows: list[Row]
    region: float | None
    corrected: bool

    @property
    def usable(self) -> list[Row]:
        """Highest first."""
        return sorted(filter(is_usable, self.rows), key=MEDIAN, reverse=True)

    @property
    def title(self) -> str:
        return "Estimated prevalence" if self.corrected else "Recorded prevalence"


def _series(shared: Shared) -> AreaEstimates | None:
    series = next((series for series in _candidates(shared) if series.usable), None)
    return series if series and len(series.rows) > 1 else None


def where(shared: Shared) -> Card | None:
    """Names only the areas that lie clearly above the region: the highest of the rest may be so by chance."""
    if (series := _series(shared)) is None:
        return Card("Where", "No area can be shown", NONE_SHOWN) if shared.area_count > 1 else None
    usable = series.usable
    sides = [_against_region(row, series.region) for row in usable if series.region is not None]
    higher = [row for row, side in zip(usable, sides, strict=False) if side == "Higher"]
    if not sides:
        answer = "Not compared with the region"
    elif higher:
        answer = f"Higher in {len(higher):,} of {plural(len(usable), 'area')}"
    else:
        answer = "No area is clearly higher"
    said = ["By what is on record, uncorrected."] * (not series.corrected)
    said += [f"Clearly lower than the region in {sides.count('Lower'):,}."] * ("Lower" in sides)
    if higher and not series.corrected and len(usable) >= 40:
        said.append("Chance alone could make 1 area in 40 look higher.")
    if left_out := len(series.rows) - len(usable):
        said.append(f"No figure for {plural(left_out, 'other area')}.")
    rows: list[list[Cell]] = [[shared.label(row["area"]), NumberCell(row)] for row in higher[:NAMED_FIRST]]
    blocks: list[Block] = [Table("", [], rows, numeric=(1,))]
    if mapped := _mapped(shared, series):
        canvas = shared.canvas()
        blues = canvas.shades("blues", [row["median"] for row in mapped])
        named = [row["area"] for row in higher[:NAMED_FIRST] if row["area"] in shared.outlines]
        spec = canvas.shaded("", _values(series, MEDIAN), blues, named)
        blocks.append(Figure("map-summary", f"{series.title}.{_grey(shared, mapped)}", spec, half=True))
    return Card("Where", answer, " ".join(said), shown(blocks), "Prevalence by area")


def by_area(shared: Shared) -> Iterator[Block]:
    if (series := _series(shared)) is None:
        if shared.area_count > 1:
            yield NONE_SHOWN
        return
    yield " ".join(_summary(shared, series))
    if not series.corrected:
        reason = "There is no corrected estimate to show by area. These are shares on record, errors and all."
        yield Caution("Recorded prevalence only", [reason])
    yield from _maps(shared, series)
    truth = shared.truth if series.corrected else {}
    key = " Orange diamonds are the truth." if truth else ""
    key += "" if series.region is None else " The dashed line is the region."

    def line(row: Row) -> Line:
        return Line(shared.label(row["area"]), row, truth=truth.get(row["area"]))

    caption = f"{series.name}, with 95% intervals.{key}"
    yield from ranked("areas-ranked", caption, series.rows, line, series.name, percent, series.region)
    yield _table(shared, series)
    if shared.labels and (
        unnamed := [row["area"] for row in series.rows if row["area"] not in shared.labels]
    ):
        yield f"Shown by code, for want of a name: {_some(unnamed)}."


def who_has_it(shared: Shared) -> Iterator[Block]:
    method = shared.headline["method"] if shared.headline else None
    cells = [
        (row["age_group"] or "All ages", sentence_case(row["sex"] or "both sexes"), NumberCell(row))
        for row in shared.rows("stratum_prevalence", method=method)
    ]
    yield grid("Estimated prevalence by age and sex, with 95% intervals", "Age", cells)
    yield covariate_ratios("prevalence", shared.rows("prevalence_ratios", method=method))


def _candidates(shared: Shared) -> Iterator[AreaEstimates]:
    """The headline method, or failing that what is on record."""
    headline = shared.headline
    methods = [headline["method"]] if headline and is_usable(headline) else []
    for method in [*methods, "crude"]:
        region = shared.row("prevalence", method=method, area=None)
        name = f"Share with the {words(shared.clue)} clue" if method == "crude" else "Estimated prevalence"
        rows = shared.table("prevalence", method=method).filter(IS_PLACE).to_dicts()
        yield AreaEstimates(
            name,
            name if method == "crude" else f"By the method “{method_name(method)}”",
            rows,
            region["median"] if region else None,
            corrected=method != "crude",
        )
    rates = shared.recorded_rates(year=None).rename({"rate": "median"})
    for (algorithm,), part in rates.partition_by("algorithm", as_dict=True).items():
        whole = part.filter(pl.col("area").is_null())["median"].to_list()
        name = f"Share who meet the definition “{words(algorithm)}”"
        yield AreaEstimates(
            name, name, part.filter(IS_PLACE).to_dicts(), next(iter(whole), None), corrected=False
        )


def _against_region(row: Row, region: float) -> str:
    return (
        "Higher" if row["lower"] > region else "Lower" if row["upper"] < region else "Not clearly different"
    )


def _place(shared: Shared, row: Row) -> str:
    label = shared.label(row["area"])
    return f"area {label}" if label[:1].isdigit() else label


def _some(names: list[str]) -> str:
    return listed(names[:5] + [f"{len(names) - 5:,} more"] * (len(names) > 5))


def _summary(shared: Shared, series: AreaEstimates) -> Iterator[str]:
    usable = series.usable
    if len(usable) > 1:
        written = same_decimals([usable[-1], usable[0]], percent)
        lowest, highest = (
            f"{written(row['median'])} in {_place(shared, row)}" for row in (usable[-1], usable[0])
        )
        yield f"{series.title} runs from {lowest} to {highest}."
    if series.region is not None:
        sides = [_against_region(row, series.region) for row in usable]
        above, below = (f"{sides.count(side):,}" if side in sides else "none" for side in ("Higher", "Lower"))
        yield (
            f"The 95% interval lies wholly above the region's figure in {above} of"
            f" {plural(len(usable), 'area')}, and wholly below it in {below}."
        )
    hidden = sum(row["disclosure"] == "hidden" for row in series.rows)
    flagged = len(series.rows) - len(usable) - hidden
    left_out = [
        f"{count:,} {why}"
        for count, why in ((hidden, "hidden to protect small counts"), (flagged, "flagged as unreliable"))
        if count
    ]
    if left_out:
        yield f"Areas left out of these figures: {listed(left_out)}."
    if hidden > len(series.rows) / 10:
        yield "Areas with few cases are hidden most often, so those shown are not typical."
    if series.corrected and any(row["disclosure"] == "rounded" for row in usable):
        yield "Where an area has a hidden count its estimate is rounded (≈), and its interval widened."


def _mapped(shared: Shared, series: AreaEstimates) -> list[Row]:
    return [row for row in series.usable if row["area"] in shared.outlines]


def _grey(shared: Shared, mapped: list[Row]) -> str:
    return " Grey areas have no figure to show." if len(mapped) < len(shared.outlines) else ""


def _values(series: AreaEstimates, value_of: Callable[[Row], Any]) -> dict[str, tuple[Any, str]]:
    """For each area, what to shade it by, and its words on hover. A flagged area has no number in either."""
    usable = series.usable
    texts = column([NumberCell(row) for row in usable])
    flagged = (row for row in series.rows if not is_usable(row))
    blank = {row["area"]: (None, estimate(row | {"median": None, "lower": None})) for row in flagged}
    return blank | {row["area"]: (value_of(row), text) for row, text in zip(usable, texts, strict=True)}


def _maps(shared: Shared, series: AreaEstimates) -> Iterator[Block]:
    if not (mapped := _mapped(shared, series)):
        if shared.outlines:
            yield (
                "There is no map: no area with an estimate is named in the boundaries file. Check areas.key."
            )
        return
    from prevalens.report.charts.maps import MOST_NAMED, categories

    large, small = shared.canvas(full=True), shared.canvas()
    beside_name, beside = _comparator(shared) if series.corrected else ("", {})
    beside = {area: value for area, value in beside.items() if area in shared.outlines}
    blues = large.shades("blues", [*(row["median"] for row in mapped), *beside.values()])
    spec = large.shaded(series.title, _values(series, MEDIAN), blues, [row["area"] for row in mapped])
    key = " Dots mark some of the highest." if len(shared.outlines) > MOST_NAMED else ""
    yield Figure("map-prevalence", f"{series.source}.{key}{_grey(shared, mapped)}", spec)
    if (region := series.region) is not None:
        colours = categories({"Lower": BLUE, "Not clearly different": "#ebe4d0", "Higher": ORANGE})
        spec = small.shaded(
            "Against the region", _values(series, lambda row: _against_region(row, region)), colours
        )
        yield Figure(
            "map-against-region", "Whether the 95% interval leaves out the region's figure.", spec, half=True
        )
    purples = small.shades("purples", [row["upper"] - row["lower"] for row in mapped])
    spec = small.shaded("Uncertainty", _values(series, lambda row: row["upper"] - row["lower"]), purples)
    yield Figure("map-uncertainty", "Width of the 95% interval: darker is less certain.", spec, half=True)
    if beside:
        values = {area: (value, percent(value)) for area, value in beside.items()}
        spec = small.shaded(beside_name, values, blues)
        yield Figure("map-comparison", "On the scale of the large map.", spec, half=True)
    if unmapped := [shared.label(row["area"]) for row in series.rows if row["area"] not in shared.outlines]:
        yield f"Not on the map, for want of a boundary: {_some(unmapped)}."


def _comparator(shared: Shared) -> tuple[str, dict[str, float]]:
    if shared.truth:
        return "The truth (simulated)", {area: value for area, value in shared.truth.items() if area}
    crude = shared.areas("prevalence", method="crude", status="ok").drop_nulls("median")
    return "Recorded prevalence", dict(crude.select("area", "median").rows())


def _rank(rank: float, scale: float) -> str:
    return f"{rank:,.0f}"


def _table(shared: Shared, series: AreaEstimates) -> Table:
    columns = {f"{series.name} (95% interval)": [NumberCell(row) for row in series.rows]}
    if series.corrected and shared.headline:
        method = shared.headline["method"]
        standardised = shared.rows("standardised_prevalence", method=method)
        columns |= {
            "Standardised for age and sex": [NumberCell(row) for row in standardised],
            "Rank": [NumberCell(row, _rank) for row in shared.rows("ranks", method=method)],
            "Recorded": [NumberCell(row | NO_INTERVAL) for row in shared.rows("prevalence", method="crude")],
            "Truth": [
                NumberCell({"area": area, "median": value} | NO_INTERVAL)
                for area, value in shared.truth.items()
            ],
        }
    return area_table(shared.label, "Every area, as a table", columns)
