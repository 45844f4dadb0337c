"""The opening: the estimate in plain words, and any reason to distrust it."""

from collections.abc import Iterator

import polars as pl

from prevalens.report.page import Answer, Block, Caution
from prevalens.report.shared import Row, Shared, is_usable
from prevalens.report.wording import (
    about,
    estimate,
    listed,
    method_name,
    percent,
    plural,
    span,
    whole_percent,
    words,
)

TITLES = {
    "underdiagnosis": "The effect of an underdiagnosed condition",
    "screening": "Prevalence when not everyone is tested",
    "trend": "Bounds on prevalence and its trend",
}
BASES = {
    "charts": "It rests on reviewed charts, and does not assume that the clues are independent.",
    "stated_accuracy": "It is only as good as the sensitivity and specificity that it was given.",
}


def title(shared: Shared) -> str:
    if shared.definitions.get("condition"):
        return f"Prevalence of {shared.condition}"
    return TITLES.get(shared.manifest.get("command", ""), "Prevalence from imperfect clues")


def subtitle(shared: Shared) -> Iterator[str]:
    if shared.truth:
        yield "Simulated data"
    if period := shared.manifest.get("period"):
        yield f"{period['start']} to {period['end']}"
    if shared.persons:
        yield plural(shared.persons, "person")
    if areas := shared.area_count:
        yield plural(areas, "area")
    if created := shared.manifest.get("created"):
        yield f"made on {created[:10]}"


def answer(shared: Shared) -> Iterator[Block]:
    if not shared.table("prevalence").height:
        return
    headline = shared.headline
    if headline is not None and is_usable(headline) and headline["method"] != "crude":
        yield from _estimate(shared, headline)
    else:
        yield _no_estimate(shared, headline)
    reasons = dict.fromkeys([*_about_the_model(shared), *_about_the_data(shared)])
    yield Caution("Before you quote this", list(reasons))


def _estimate(shared: Shared, headline: Row) -> Iterator[Block]:
    persons = f": about {about(headline['median'] * shared.persons)} persons" if shared.persons else ""
    sentence = (
        f"An estimated {percent(headline['median'])} of this population have {shared.condition}{persons}."
    )
    figures = [("Estimated prevalence", percent(headline["median"]), f"95% interval {span(headline)}")]
    figures += _recorded(shared)
    accuracy = {
        row["measure"]: row
        for row in shared.rows("accuracy", method=headline["method"], area=None, clue=shared.clue)
    }
    if (found := accuracy.get("sensitivity")) and is_usable(found):
        missed = {"median": 1 - found["median"], "lower": 1 - found["upper"], "upper": 1 - found["lower"]}
        beneath = (
            f"95% interval {span(missed, whole_percent)}"
            if missed["lower"] < missed["upper"]
            else "as stated"
        )
        figures.append(("Cases not on record", whole_percent(missed["median"]), beneath))
    yield Answer(sentence, figures + _truth(shared))
    yield " ".join([*_clues(shared), *_errors(shared, headline, accuracy), _basis(headline)])


def _clues(shared: Shared) -> Iterator[str]:
    if len(shared.clues) > 1:
        yield f"Records give only imperfect clues to who is a case: {listed(map(words, shared.clues))}."


def _errors(shared: Shared, headline: Row, accuracy: dict[str, Row]) -> Iterator[str]:
    if is_usable(accuracy.get("sensitivity")):
        missed = 1 - accuracy["sensitivity"]["median"]
        persons = (
            f", about {about(missed * headline['median'] * shared.persons)} persons" if shared.persons else ""
        )
        yield f"The {words(shared.clue)} clue misses {whole_percent(missed)} of true cases{persons}."
    if is_usable(accuracy.get("ppv")):
        yield f"Of those who have that clue, {whole_percent(1 - accuracy['ppv']['median'])} are not cases."


def _basis(headline: Row) -> str:
    method = f"The estimate comes from the method “{method_name(headline['method'])}”."
    return f"{method} {BASES.get(headline.get('basis', ''), '')}".strip()


def _no_estimate(shared: Shared, headline: Row | None) -> Answer:
    figures = _recorded(shared)
    if headline and headline.get("range_lower") is not None and headline["status"] == "contradicted":
        reach = span({"lower": headline["range_lower"], "upper": headline["range_upper"]})
        sentence = (
            f"These data support no single figure. The prevalence of {shared.condition} could lie anywhere"
            f" from {reach}."
        )
    elif headline and headline["status"] == "suppressed":
        sentence = "The estimate rests on too few persons to be shared."
    elif headline and headline["method"] == "crude" and is_usable(headline):
        sentence = (
            f"{percent(headline['median'])} of this population are on record. How many truly have"
            f" {shared.condition} is not estimated."
        )
    else:
        sentence = f"These data give no reliable estimate of the true prevalence of {shared.condition}."
    return Answer(sentence, figures + _truth(shared))


def _recorded(shared: Shared) -> list[tuple[str, str, str]]:
    crude = shared.row("prevalence", method="crude", area=None)
    if crude is not None and is_usable(crude):
        return [("Recorded prevalence", percent(crude["median"]), f"have the {words(shared.clue)} clue")]
    return [
        (
            "Recorded prevalence",
            percent(row["cases"] / row["population"]),
            f"{row['cases']:,} persons, by the definition “{words(row['algorithm'])}”",
        )
        for row in shared.rows("algorithms", area=None, status="ok")
        if row["cases"] is not None and row["population"]
    ][:1]


def _truth(shared: Shared) -> list[tuple[str, str, str]]:
    truth = shared.truth.get(None)
    return [] if truth is None else [("The truth", percent(truth), "as simulated")]


def _about_the_model(shared: Shared) -> Iterator[str]:
    headline = shared.headline
    if headline is None:
        yield from shared.table("prevalence", area=None)["note"].drop_nulls()
        return
    if headline["median"] is not None and not is_usable(headline):
        yield (
            f"The best method at hand, “{method_name(headline['method'])}”, is flagged as"
            f" {estimate(headline)}. Do not quote it as the answer."
        )
    if headline["note"]:
        yield headline["note"]
    if is_usable(headline) and headline.get("range_lower") is not None:
        reach = span({"lower": headline["range_lower"], "upper": headline["range_upper"]})
        yield (
            "If the clues go together more than the model allows, prevalence could lie anywhere from"
            f" {reach}."
        )
    if headline["disclosure"] == "rounded":
        yield "The estimate is rounded, because a count behind it is hidden."
    flagged = shared.table("prevalence", area=None).filter(
        pl.col("method") != headline["method"], status="contradicted"
    )
    if flagged.height and is_usable(headline):
        names = listed(f"“{method_name(method)}”" for method in flagged["method"])
        yield f"The checks contradict {names}. Those estimates appear below for comparison only."


def _about_the_data(shared: Shared) -> Iterator[str]:
    absent = [
        words(clue)
        for clue, text in shared.definitions.get("clues", {}).items()
        if text.startswith("Unavailable")
    ]
    if absent:
        yield f"The extract has no data for the {listed(absent)} clue{'s' if len(absent) > 1 else ''}."
    for (table,), months in (
        shared.table("volume", collapsed=True).partition_by("table", as_dict=True).items()
    ):
        yield (
            f"The volume of {table} collapses in {plural(months.height, 'month')}: a delivery may be missing."
            " See “Data quality”."
        )
    if shared.table("changes", jump=True, area=None).height:
        yield "Some figures jumped since the last run: see “Since the last run”."
