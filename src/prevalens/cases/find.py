"""One shard of persons: from their records to one row each, and the counts that need the records."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import polars as pl
import polars.selectors as cs

from prevalens.cases.ages import age_group
from prevalens.cases.definitions.availability import (
    ALGORITHM,
    ApplicableRules,
    applicable_rules,
    rules_by_column,
)
from prevalens.cases.definitions.codes import SYSTEMS, ambiguous_system
from prevalens.cases.definitions.condition import Condition, load_condition
from prevalens.cases.definitions.rule import Rule
from prevalens.cases.definitions.signs import applicable_signs
from prevalens.cases.drugs.fills import DOSED, names_any_drug
from prevalens.cases.drugs.unmatched import count_labels
from prevalens.cases.events import History, is_among, meets, outcome
from prevalens.cases.findings import count_findings, count_uses, list_drug_needs
from prevalens.cases.histories import why_no_histories, write_histories
from prevalens.cases.population import (
    check_period,
    count_attrition,
    describe_persons,
    recorded_window,
    select_population,
)
from prevalens.cases.records import read_records
from prevalens.cases.register import Register, cached_register
from prevalens.cases.spans import Window, day_of
from prevalens.cases.yearly import STRATUM, count_by_year, count_prevalent, no_rates
from prevalens.extract.cache import open_cache
from prevalens.extract.canonical.views import SurveySummary, cached_scan, open_extract, read_available
from prevalens.extract.database import connect
from prevalens.extract.survey import first_record_date
from prevalens.limits import Limits
from prevalens.results.histories import NOT_BUILT
from prevalens.results.schemas import SCHEMAS
from prevalens.study import Study
from prevalens.study.population import Period


def records_behind(rule: Rule, history: History, window: Window, persons: pl.DataFrame) -> pl.DataFrame:
    """For persons who meet the rule, the records of each part that they meet."""
    return pl.concat(_behind(rule, history, window, persons.select("person")))


def _behind(rule: Rule, history: History, window: Window, persons: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for part in rule.parts:
        if not part.not_:
            yield from _behind(part, history, window, persons.filter(meets(part, history, window)))
    if rule.parts:
        return
    found = history.matching(rule, window)
    if rule.drug and rule.treated_days:
        found = window.holds(history.records.fills[rule.drug].filter(pl.col("finding").is_in(DOSED)))
    yield found.filter(is_among(persons)).select("person", "record", "code", kind=pl.lit(rule.kind))


def count_triggers(behind: dict[str, pl.DataFrame]) -> pl.DataFrame:
    counts = [
        (clue, *row)
        for clue, records in behind.items()
        for row in records.group_by("kind", "code").agg(pl.n_unique("person")).iter_rows()
    ]
    return pl.DataFrame(counts, SCHEMAS["trigger_codes"].dtypes, orient="row")


def count_shared_records(behind: dict[str, pl.DataFrame]) -> pl.DataFrame:
    counts = [
        (one, other, ones.join(others, on=["person", "record"], how="semi")["person"].n_unique())
        for (one, ones), (other, others) in combinations(behind.items(), 2)
    ]
    return pl.DataFrame(counts, SCHEMAS["shared_records"].dtypes, orient="row")


log = logging.getLogger(__name__)

Answers = tuple[pl.DataFrame, pl.DataFrame]
"""One row a person, and the counts by year."""


def plan_study(condition: Condition, period: Period, survey: Path) -> ApplicableRules:
    window = Window.between(period.start, period.end)
    return applicable_rules(rules_by_column(condition), read_available(survey), window, _first_day(survey))


def find_cases(
    study: Study, period: Period, survey: Path, shard: int, shards: int, out: Path, limits: Limits
) -> None:
    condition = load_condition(study.condition)
    window = Window.between(period.start, period.end)
    check_period(window, survey)
    plan = plan_study(condition, period, survey)
    signs = applicable_signs(condition, read_available(survey), window)
    recorded = recorded_window(survey)
    years = [year for year in window.years() if year.is_whole and recorded.contains(year.window)]
    no_histories = why_no_histories(study, signs, years)
    grades = [] if no_histories else [rule for sign in signs for rule in sign.grades]
    with connect(limits) as connection, open_cache(limits) as cache:
        available = open_extract(connection, survey, shard, shards)
        inventory = SurveySummary.read(survey).shard(shard, shards)
        scan = cached_scan(connection, inventory, cache)
        register = cached_register(connection, inventory, cache)
        records = read_records(connection, available, condition, [*plan.rules.values(), *grades], scan)
        drugs_are_named = bool(records.fills) and names_any_drug(connection, window)
        history = History(records, register.enrolled, _first_day(survey), register.covered)
        everyone = describe_persons(register, window)
        first = next((rule for rule in plan.clues.values() if not rule.drug_lists), None)
        diagnosed = everyone.filter(meets(first, history, window) if first else False)
        labels = count_labels(
            connection, {name: condition.drugs[name] for name in records.fills}, window, diagnosed, scan
        )

    members = select_population(everyone, study.population).with_columns(age_group(study))
    classify = partial(_classify, study, plan, window, recorded, register, members)
    persons, rates = _under_both_code_systems(classify, history)
    behind = {
        clue: records_behind(rule, history, window, persons.filter(clue)) for clue, rule in plan.clues.items()
    }
    persons = _with_every_rule(persons, condition)
    tables = {
        "persons": persons.select(
            register.persons["person_id"].gather(persons["person"]), pl.exclude("person")
        ),
        "strata": persons.group_by(*STRATUM, *condition.clues).agg(n=pl.len().cast(pl.Int64)),
        "algorithms": _count_algorithms(persons, condition),
        "rates": rates,
        "attrition": count_attrition(everyone, study.population),
        "trigger_codes": count_triggers(behind),
        "shared_records": count_shared_records(behind),
        "findings": count_findings(
            records, window, members, drugs_are_named, diagnosed.filter(days=0).height
        ),
        "drug_labels": labels,
        "with_diagnosis": pl.DataFrame(
            {"diagnosed": diagnosed.height, "others": everyone.height - diagnosed.height}
        ),
        "drug_needs": list_drug_needs(plan),
        "uses": count_uses(plan, history, window),
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        # Each shard has its own areas, so the shards' categories would not agree.
        table.lazy().cast({cs.enum() | cs.categorical(): pl.String}).sink_parquet(
            out / f"{name}.parquet", compression="lz4"
        )
    if no_histories:
        (out / NOT_BUILT).write_text(no_histories, encoding="utf-8")
    else:
        write_histories(study, signs, history, register, years, out)
    log.info("Shard %d of %d: cases found.", shard + 1, shards)


def _first_day(survey: Path) -> int:
    return day_of(first_record_date(survey))


def _classify(
    study: Study,
    plan: ApplicableRules,
    period: Window,
    recorded: Window,
    register: Register,
    members: pl.DataFrame,
    history: History,
) -> Answers:
    persons = members.with_columns(
        outcome(rule, history, period).alias(column) for column, rule in plan.rules.items()
    )
    # The first clue is followed by year too: it is the recorded prevalence whose trend can be bounded.
    followed = dict(list(plan.clues.items())[:1]) | plan.algorithms
    years = [year for year in period.years() if recorded.contains(year.window)]
    yearly = count_by_year(study, years, register, history, followed)
    return persons, pl.concat(
        [no_rates(members), *yearly, *count_prevalent(members, history, period, followed, None)]
    )


def _under_both_code_systems(classify: Callable[[History], Answers], history: History) -> Answers:
    """Also reads the E and V codes of unknown system both ways, and stops if any answer moves."""
    answers, ambiguous = classify(history), history.records.ambiguous
    for system in SYSTEMS if ambiguous.height else ():
        again = classify(replace(history, records=history.records.read_as(system)))
        if not all(a.sort(pl.all()).equals(b.sort(pl.all())) for a, b in zip(answers, again, strict=True)):
            raise ambiguous_system(ambiguous["code"].min(), "who is a case")
    return answers


def _count_algorithms(persons: pl.DataFrame, condition: Condition) -> pl.DataFrame:
    counts = [pl.len().alias("persons")]
    for name in condition.algorithms:
        answer = pl.col(ALGORITHM + name)
        counts += [answer.sum().alias(f"cases:{name}"), answer.count().alias(f"answered:{name}")]
    return persons.group_by("area").agg(counts)


def _with_every_rule(persons: pl.DataFrame, condition: Condition) -> pl.DataFrame:
    """With a null column for each that is unavailable."""
    answers = (
        pl.col(column) if column in persons.columns else pl.lit(None, pl.Boolean).alias(column)
        for column in rules_by_column(condition)
    )
    return persons.select("person", "area", "sex", "age", "age_group", *answers)
