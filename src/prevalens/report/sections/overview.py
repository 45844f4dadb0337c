"""The first screen: the answer and its caveats, then how many, where, rising or falling, and how sure."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from prevalens.report.page import Answer, Block, Card, Cards, Caution, shown
from prevalens.report.sections import areas, trend, years
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    about,
    estimate,
    listed,
    long_date,
    method_name,
    middle,
    percent,
    plain,
    plural,
    span,
    status_words,
    too_few,
    whole_percent,
    words,
)
from prevalens.results.doubts import doubts_in
from prevalens.results.schema import Row
from prevalens.results.summary import ASSUMPTIONS
from prevalens.results.verdict import sentences

TITLES = {
    "underdiagnosis": "The effect of an underdiagnosed condition",
    "screening": "Prevalence when not everyone is tested",
    "trend": "Bounds on prevalence and its trend",
}
BASES = {
    "charts": (
        "Corrected with {charts}",
        "It rests on {charts}, and does not assume that the clues are independent.",
    ),
    "histories": (
        "Rests on a model alone",
        "It rests on how each person's records run from year to year, and is tested on simulations only."
        " “Hidden states” shows what the model takes a case to look like.",
    ),
    "stated_accuracy": ("Rests on stated accuracy", ASSUMPTIONS["stated_accuracy"]),
    "independence_untested": ("Rests on an untested assumption", ""),
}


def overview(shared: Shared) -> Iterator[Block]:
    doubts = [plain(str(doubt)) for doubt in doubts_in(shared.manifest) if not doubt.accepted]
    yield Caution("The data are in doubt", doubts)
    if not shared.table("prevalence").height:
        return
    yield Answer(_answer(shared))
    reasons = dict.fromkeys([*_about_the_model(shared), *_about_the_data(shared)])
    yield Caution("Before you quote this", list(reasons))
    cards = _how_many(shared), areas.where(shared), _direction(shared), _how_sure(shared)
    yield Cards(card for card in cards if card)


def _answer(shared: Shared) -> str:
    if headline := shared.corrected:
        persons = _as_persons(shared, headline["median"])
        return f"An estimated {middle(headline)} of this population have {shared.condition}{persons}."
    headline = shared.headline
    if headline and headline.get("range_lower") is not None and headline["status"] == "contradicted":
        return (
            f"These data support no single figure. The prevalence of {shared.condition} could lie anywhere"
            f" from {_range(headline)}."
        )
    if headline and headline["status"] == "suppressed":
        return too_few("the estimate")
    if headline and headline["method"] == "crude" and is_usable(headline):
        return (
            f"{percent(headline['median'])} of this population are on record. How many truly have"
            f" {shared.condition} is not estimated."
        )
    return f"These data give no reliable estimate of the true prevalence of {shared.condition}."


def _how_many(shared: Shared) -> Card:
    number, beneath, said, figures = "No reliable figure", "", [], _recorded(shared)
    if headline := shared.corrected:
        persons = _as_persons(shared, headline["lower"], headline["upper"])
        number, beneath = middle(headline), f"95% interval {span(headline)}{persons}"
        missed, mistaken = (_errors(shared, headline["method"], name) for name in ("sensitivity", "ppv"))
        if missed and missed["median"] is None:
            interval = span(missed, whole_percent)
            figures.append(("Cases not on record", interval, "95% interval, rounded outwards"))
        elif missed:
            share, interval = middle(missed, whole_percent), f"95% interval {span(missed, whole_percent)}"
            stated = missed["lower"] == missed["upper"]
            figures.append(("Cases not on record", share, "as stated" if stated else interval))
            persons = _as_persons(shared, missed["median"] * headline["median"])
            said.append(f"The {words(shared.clue)} clue misses {share} of true cases{persons}.")
        if mistaken and mistaken["median"] is not None:
            said.append(f"Of those who have that clue, {middle(mistaken, whole_percent)} are not cases.")
    if (truth := shared.truth.get(None)) is not None:
        figures.append(("The truth", percent(truth), "as simulated"))
    return Card("How many", number, beneath, shown([" ".join(said)]), "The methods side by side", figures)


def _direction(shared: Shared) -> Card | None:
    """The true trend if it was estimated, or its bounds, or else what is on record."""
    modelled, bounded = years.direction(shared), trend.bounded_direction(shared)
    if modelled and bounded and modelled.answer != bounded.answer:
        other = f"The bounds in “Trend”, on other assumptions, say otherwise: {bounded.answer.lower()}."
        return replace(modelled, blocks=[*modelled.blocks, other])
    card = modelled or bounded or trend.recorded_direction(shared)
    if card or "period" not in shared.manifest:
        return card
    return Card("Rising or falling", "Not estimated", "No yearly figures are reliable enough to show here.")


def _how_sure(shared: Shared) -> Card:
    headline = shared.corrected
    if headline is None:
        return Card(
            "How sure", "No estimate to rely on", _what_is_lacking(shared), (), "The methods side by side"
        )
    title, sentence = BASES.get(headline.get("basis", ""), ("See its assumptions", ""))
    method = f"The estimate comes from the method “{method_name(headline['method'])}”."
    said = [f"{method} {sentence.format(charts=shared.charts)}".strip()]
    passed = shared.table("checks", method=headline["method"])["passed"]
    if len(passed):
        said.append(f"Checks passed: {passed.sum()} of {len(passed)}.")
    others = shared.table("prevalence", area=None, status="contradicted")
    if names := others.filter(pl.col("method") != headline["method"])["method"].to_list():
        quoted = listed(f"“{method_name(name)}”" for name in names)
        said.append(f"The checks contradict {quoted}, shown below for comparison only.")
    return Card("How sure", title.format(charts=shared.charts), "", [" ".join(said)], "Checks of the models")


def _what_is_lacking(shared: Shared) -> str:
    headline = shared.headline
    if headline is None:
        return "No method could be fitted."
    if is_usable(headline):
        return "What is on record is not corrected for missed cases or false positives."
    method, status = method_name(headline["method"]), status_words(headline["status"])
    return f"The best method at hand, “{method}”, is marked “{status}”."


def title(shared: Shared) -> str:
    if shared.definitions.get("condition"):
        return f"Prevalence of {shared.condition}"
    return TITLES.get(shared.manifest.get("command", ""), "Prevalence from imperfect clues")


def subtitle(shared: Shared) -> Iterator[str]:
    if shared.truth:
        yield "Simulated data"
    if period := shared.manifest.get("period"):
        yield f"{long_date(period['start'])} to {long_date(period['end'])}"
    if shared.persons:
        yield plural(shared.persons, "person")
    if areas := shared.area_count:
        yield plural(areas, "area")
    if created := shared.manifest.get("created"):
        yield f"made on {long_date(created)}"


def _errors(shared: Shared, method: str, measure: str) -> Row | None:
    """One minus a measure of accuracy. Rogan–Gladen takes its own from the charts or the prior."""
    for source in ("validation", "prior") if method == "rogan_gladen" else (method,):
        row = shared.row("accuracy", method=source, area=None, clue=shared.clue, measure=measure)
        if row and row["lower"] is not None:
            median = None if row["median"] is None else 1 - row["median"]
            return row | {"median": median, "lower": 1 - row["upper"], "upper": 1 - row["lower"]}
    return None


def _as_persons(shared: Shared, *shares: float | None) -> str:
    """Of one share, or an interval's ends. Even an estimate is left unsaid if it reads as a small count."""
    persons = [(share or 0) * (shared.persons or 0) for share in shares]
    if min(persons) < shared.manifest["disclosure"]["hide_up_to"] + 1:
        return ""
    return f", or about {' to '.join(dict.fromkeys(map(about, persons)))} persons"


def _range(headline: Row) -> str:
    return span(headline | {"lower": headline["range_lower"], "upper": headline["range_upper"]})


def _crude(shared: Shared) -> float | None:
    if crude := shared.row("prevalence", method="crude", area=None):
        return float(crude["median"]) if is_usable(crude) else None
    # A one-table command fits one method, but its counts give the share.
    cells = [(row[shared.clue], row["n"]) for row in shared.rows("overlap") if row[shared.clue] is not None]
    if any(n is None for _, n in cells) or not (persons := sum(n for _, n in cells)):
        return None
    return float(sum(n for present, n in cells if present) / persons)


def _recorded(shared: Shared) -> list[tuple[str, str, str]]:
    if (crude := _crude(shared)) is not None:
        return [("Recorded prevalence", percent(crude), f"have the {words(shared.clue)} clue")]
    for row in shared.rows("algorithms", area=None, status="ok"):
        if row["cases"] is not None and row["population"]:
            beneath = f"{row['cases']:,} persons, by the definition “{words(row['algorithm'])}”"
            return [("Recorded prevalence", percent(row["cases"] / row["population"]), beneath)]
    return []


def _about_the_model(shared: Shared) -> Iterator[str]:
    headline = shared.headline
    if headline is None:
        notes = shared.table("prevalence", area=None)["note"].drop_nulls().to_list()
        yield from (
            ["No method could be fitted. “The methods side by side” says why."] if len(notes) > 1 else notes
        )
        return
    if headline["median"] is not None and not is_usable(headline):
        yield (
            f"The best method at hand, “{method_name(headline['method'])}”, is flagged as"
            f" {estimate(headline)}. Do not quote it as the answer."
        )
    said = {sentence for doubt in doubts_in(shared.manifest) for sentence in sentences(plain(doubt.finding))}
    if note := " ".join(sentence for sentence in sentences(headline["note"]) if sentence not in said):
        yield note
    if (
        is_usable(headline)
        and headline.get("range_lower") is not None
        and "%" not in (headline["note"] or "")
    ):
        yield (
            "If the clues go together more than the model allows, prevalence could lie anywhere from"
            f" {_range(headline)}."
        )
    if headline["disclosure"] == "rounded":
        yield "The estimate is rounded, because a count behind it is hidden or rounded."
    if shared.manifest["disclosure"].get("revisions_rounded_to"):
        since = f" The estimate is that of {headline['held_since']}." if headline["held_since"] else ""
        yield (
            "Figures that have barely moved are repeated from earlier releases, so that no one person's"
            f" change shows.{since} The private results have the current ones."
        )


def _about_the_data(shared: Shared) -> Iterator[str]:
    if caution := shared.definitions.get("caution"):
        yield plain(caution)
    yield from (plain(str(doubt)) for doubt in doubts_in(shared.manifest) if doubt.accepted)
    absent = [
        words(clue)
        for clue, text in shared.definitions.get("clues", {}).items()
        if text.startswith("Unavailable")
    ]
    if absent:
        yield f"The extract has no data for the {listed(absent)} clue{'s' if len(absent) > 1 else ''}."
    collapsed = shared.table("volume", collapsed=True)
    if collapsed.height:
        tables = listed(map(words, collapsed["table"].unique(maintain_order=True)))
        yield (
            f"The volume of {tables} records collapses in {plural(collapsed['month'].n_unique(), 'month')}: a"
            " delivery may be missing. See “Data quality”."
        )
    if {"count", "estimate"} & set(shared.table("changes", jump=True, area=None)["kind"]):
        yield "Some figures jumped since the last run: see “Since the last run”."
