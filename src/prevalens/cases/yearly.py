"""A shard's cases, persons and time at risk, by year (null for the whole period), area, age group and sex.

Most algorithms share a denominator, and few strata have a case. So a row of denominators names all the
algorithms that it serves, and each has its own rows only where it has cases. The denominator is persons for
prevalence and days for incidence, where a case's row takes off the days after its onset.
"""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from prevalens.cases.ages import age_group
from prevalens.cases.definitions.availability import ALGORITHM
from prevalens.cases.definitions.rule import Rule
from prevalens.cases.events import History, can_apply, events, meets
from prevalens.cases.population import describe_persons, select_population
from prevalens.cases.register import Register
from prevalens.cases.spans import LENGTH, Window, Year
from prevalens.study import Study

LEAST_DAYS_AT_RISK = 30
_SEPARATOR = ","
STRATUM = ["area", "age_group", "sex"]


def count_by_year(
    study: Study, years: list[Year], register: Register, history: History, rules: dict[str, Rule]
) -> list[pl.DataFrame]:
    anyone = study.population.model_copy(update={"min_enrolled_days": 1})
    onsets = {column: _onsets(rule, history, years[-1].window) for column, rule in rules.items() if years}
    tables: list[pl.DataFrame] = []
    for year, window, is_whole in years:
        persons = select_population(describe_persons(register, window), anyone)
        if persons.is_empty():
            continue
        persons = persons.with_columns(age_group(study))
        tables += _incidence(persons, history, window, rules, onsets, study.rates.washout_days, year)
        # Part of a year holds fewer records, and would look like a fall in prevalence.
        if is_whole:
            members = persons.filter(pl.col("days") >= min(study.population.min_enrolled_days, window.length))
            tables += count_prevalent(members, history, window, rules, year)
    return tables


def count_prevalent(
    persons: pl.DataFrame, history: History, window: Window, rules: dict[str, Rule], year: int | None
) -> Iterator[pl.DataFrame]:
    for alike in _with_one_denominator(rules):
        eligible = persons.filter(can_apply(next(iter(alike.values())), history, window))
        yield _label(eligible.group_by(STRATUM).agg(cases=0, denominator=pl.len()), "prevalence", alike, year)
        for column, rule in alike.items():
            cases = (
                eligible.filter(meets(rule, history, window))
                .group_by(STRATUM)
                .agg(cases=pl.len(), denominator=0)
            )
            yield _label(cases, "prevalence", [column], year)


def _incidence(
    persons: pl.DataFrame,
    history: History,
    window: Window,
    rules: dict[str, Rule],
    onsets: dict[str, pl.DataFrame],
    washout_days: int,
    year: int,
) -> Iterator[pl.DataFrame]:
    """Counts everyone's observed time once, then takes off what the few cases spent after their onset."""
    onset = pl.col("onset")
    days_after_onset = (pl.col("last") - pl.max_horizontal(onset, pl.col("first") - 1)).clip(lower_bound=0)
    for alike in _with_one_denominator(rules):
        rule = next(iter(alike.values()))
        days = max(washout_days, rule.washout_days)
        # A washout that ends just before the year does would give that year a rate from a few days.
        if history.first_day + days > max(window.first, window.last - LEAST_DAYS_AT_RISK):
            continue
        observed = window.clip(history.observed_for(days, rule))
        eligible = persons.filter("covered") if rule.drug_lists else persons
        observed = observed.join(eligible.select("person", *STRATUM), on="person")
        time = observed.group_by(STRATUM).agg(cases=0, denominator=LENGTH.cast(pl.Int64).sum())
        yield _label(time, "incidence", alike, year)
        for column in alike:
            cases = observed.join(onsets[column], on="person").group_by(STRATUM)
            counts = cases.agg(
                cases=(pl.col("is_new") & onset.is_between("first", "last")).sum(),
                denominator=-days_after_onset.cast(pl.Int64).sum(),
            )
            yield _label(counts, "incidence", [column], year)


def _onsets(rule: Rule, history: History, until: Window) -> pl.DataFrame:
    """The first day on which each person ever met the rule, and whether its own washout lets it count."""
    ever = until.with_history()
    onsets = events(rule.without_washout(), history, ever).group_by("person").agg(onset=pl.min("day"))
    if not rule.washout:
        return onsets.with_columns(is_new=True)
    counted = events(rule, history, ever).group_by("person").agg(pl.min("day"))
    is_new = pl.col("onset").eq_missing(pl.col("day"))
    return onsets.join(counted, on="person", how="left").select("person", "onset", is_new=is_new)


def _with_one_denominator(rules: dict[str, Rule]) -> list[dict[str, Rule]]:
    groups: dict[tuple[bool, int], dict[str, Rule]] = {}
    for column, rule in rules.items():
        groups.setdefault((bool(rule.drug_lists), rule.washout_days), {})[column] = rule
    return list(groups.values())


def _label(counts: pl.DataFrame, measure: str, columns: Iterable[str], year: int | None) -> pl.DataFrame:
    return counts.select(
        pl.lit(measure, pl.Categorical).alias("measure"),
        pl.lit(_SEPARATOR.join(columns), pl.Categorical).alias("algorithms"),
        pl.lit(year, pl.Int64).alias("year"),
        *STRATUM,
        pl.col("cases", "denominator").cast(pl.Int64),
    )


def no_rates(persons: pl.DataFrame) -> pl.DataFrame:
    return _label(persons.with_columns(cases=0, denominator=0), "", [], None).clear()


def add_rates(shards: pl.LazyFrame, measure: str, column: str) -> pl.DataFrame:
    """One rule's `cases` and `denominator` in each year and stratum that has anyone."""
    serves = pl.col("algorithms").str.contains(f"(^|{_SEPARATOR}){re.escape(column)}($|{_SEPARATOR})")
    return (
        shards.filter(serves, measure=measure)
        .group_by("year", pl.col(STRATUM).cast(pl.Categorical))
        .agg(pl.sum("cases", "denominator"))
        .filter(pl.col("denominator") > 0)
        .with_columns(
            measure=pl.lit(measure, pl.Categorical),
            algorithm=pl.lit(column.removeprefix(ALGORITHM), pl.Categorical),
        )
        .collect(engine="streaming")
    )
