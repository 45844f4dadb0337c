"""The days on which each person meets a rule."""

from dataclasses import dataclass, field

import polars as pl

from prevalens.cases.definitions.rule import Rule, Washout
from prevalens.cases.drugs.fills import day_treated_for
from prevalens.cases.records import Records
from prevalens.cases.spans import Window

_EVENT = ["person", "day", "record"]


@dataclass(frozen=True)
class History:
    """What is known of a shard's persons, and when they could be seen."""

    records: Records
    enrolled: pl.DataFrame
    first_day: int
    """The day on which the extract's records begin. Enrolment before it shows nothing."""
    covered: pl.DataFrame | None
    """The part of `enrolled` with drug cover, if that is not all of it."""
    _matches: dict[Rule, pl.DataFrame] = field(default_factory=dict, init=False)
    _treated: dict[tuple[str, int, Window], pl.DataFrame] = field(default_factory=dict, init=False)

    def matching(self, rule: Rule, window: Window) -> pl.DataFrame:
        if rule not in self._matches:
            self._matches[rule] = self.records.matching(rule).select(*_EVENT, "code")
        return window.holds(self._matches[rule])

    def treated_for(self, drugs: str, days: int, window: Window) -> pl.DataFrame:
        if (key := (drugs, days, window)) not in self._treated:
            self._treated[key] = day_treated_for(days, self.records.fills[drugs], window)
        return self._treated[key]

    def observed_for(self, days: int, rule: Rule) -> pl.DataFrame:
        """The spans of days that each follow that many unbroken days on which the rule could be seen."""
        spans = self.covered if rule.drug_lists and self.covered is not None else self.enrolled
        first = pl.col("first").clip(lower_bound=self.first_day) + days
        return spans.with_columns(first).filter(pl.col("first") <= pl.col("last"))


def events(rule: Rule, history: History, window: Window) -> pl.DataFrame:
    """`person`, `day` and `record` of each record in the window that completes the rule."""
    if rule.all:
        found = _all_met(rule, history, window)
    elif rule.any:
        found = pl.concat(events(part, history, window) for part in rule.any)
    elif rule.drug and rule.treated_days:
        reached = history.treated_for(rule.drug, rule.treated_days, window)
        found = reached.with_columns(record=pl.lit(0, pl.UInt64))
    else:
        found = history.matching(rule, window).select(_EVENT)
    if rule.at_least > 1:
        found = _often_enough(found, rule)
    return _after_washout(found, rule, rule.washout, history, window) if rule.washout else found


def meets(rule: Rule, history: History, window: Window) -> pl.Expr:
    return is_among(events(rule, history, window))


def can_apply(rule: Rule, history: History, window: Window) -> pl.Expr:
    """Who could have met the rule.

    A person without drug cover is left unknown even if a dispensing turns up. Otherwise being
    observed would depend on the answer.
    """
    covered = pl.col("covered") if rule.drug_lists else pl.lit(True)
    if not rule.washout_days:
        return covered
    return covered & is_among(window.clip(history.observed_for(rule.washout_days, rule)))


def outcome(rule: Rule, history: History, window: Window) -> pl.Expr:
    """True, false, or null for a person to whom the rule cannot be applied."""
    return pl.when(can_apply(rule, history, window)).then(meets(rule, history, window))


def is_among(table: pl.DataFrame) -> pl.Expr:
    return pl.col("person").is_in(table["person"].implode())


def _all_met(rule: Rule, history: History, window: Window) -> pl.DataFrame:
    parts = [events(part, history, window) for part in rule.all if not part.not_]
    found = pl.concat(parts)
    for part in parts:
        found = _with_latest(found, part, pl.col("day")).drop_nulls("latest")
        if rule.within_days is not None:
            found = found.filter(pl.col("day") - pl.col("latest") <= rule.within_days)
    for excluded in (part.not_ for part in rule.all if part.not_):
        found = found.filter(~meets(excluded, history, window))
    return found.select(_EVENT)


def _often_enough(found: pl.DataFrame, rule: Rule) -> pl.DataFrame:
    """Steps back from each record, each time to the latest that is far enough: the shortest chain."""
    found = found.unique()
    if rule.days_apart == 0:
        earliest = pl.col("day").shift(rule.at_least - 1).over("person")
        chains = found.sort("day", "record").with_columns(latest=earliest).drop_nulls("latest")
    else:
        chains = found.with_columns(latest="day")
        for _ in range(rule.at_least - 1):
            chains = _with_latest(chains, found, pl.col("latest") - rule.days_apart).drop_nulls("latest")
    if rule.within_days is not None:
        chains = chains.filter(pl.col("day") - pl.col("latest") <= rule.within_days)
    return chains.select(_EVENT)


def _after_washout(
    found: pl.DataFrame, rule: Rule, washout: Washout, history: History, window: Window
) -> pl.DataFrame:
    earlier = events(washout.free_of or rule.without_washout(), history, window.with_history())
    gap = pl.col("day") - pl.col("latest")
    return (
        _with_latest(found, earlier, pl.col("day") - 1)
        .filter(gap.is_null() | (gap > washout.days))
        .join(history.observed_for(washout.days, rule), on="person")
        .filter(pl.col("day").is_between("first", "last"))
        .select(_EVENT)
    )


def _with_latest(found: pl.DataFrame, others: pl.DataFrame, until: pl.Expr) -> pl.DataFrame:
    """Adds `latest`: the day of the person's last event among `others`, up to and including `until`."""
    left = found.select(*_EVENT, until=until).sort("until")
    right = others.select("person", latest="day").sort("latest")
    return left.join_asof(right, left_on="until", right_on="latest", by="person", check_sortedness=False)
