"""Release rules for prevalence, accuracy and model fit.

An estimate is shown as it is where the counts behind it are. Otherwise a reader could solve for the hidden
counts from it, as a crude prevalence times the population gives the cases. Such an estimate is hidden if it
determines them, and otherwise rounded to a multiple that stands for several persons.
"""

import math

import polars as pl
from scipy.optimize import brentq
from scipy.special import betaincinv

from prevalens.disclosure.rounding import (
    ONE_PERSON,
    hide,
    hide_estimates,
    keep_digits,
    round_or_hide,
    round_to_step,
    rounding_step,
    share_of,
    step_of_at_least,
)
from prevalens.disclosure.suppression import Suppression, join
from prevalens.prevalence.methods import METHODS, ONE_CLUE, SEPARATE, STAGE_2, in_stage
from prevalens.results.intervals import TAIL
from prevalens.results.schema import Row
from prevalens.results.store import empty_table

INTERVAL = ["median", "lower", "upper"]
ESTIMATE = ["mean", *INTERVAL]
PREVALENCES = [*ESTIMATE, "range_lower", "range_upper"]
UNPOOLED = [name for name, method in METHODS.items() if method.invertible]
FROM_CHARTS = ["validation", *in_stage(STAGE_2)]
# Up to four models give an equation each, which leaves room only among more unknowns than that.
SEVERAL_UNKNOWNS = 5
FINE_STEP_PERSONS = 3
# An area of this many persons is given its headline estimate, however few cases that stands for.
HEADLINE_FROM_PERSONS = 1000

METHOD, IN_REGION, PERSONS = pl.col("method"), pl.col("area").is_null(), pl.col("persons")
CORRECTED = METHOD.is_in(in_stage(STAGE_2))
PREDICTIVE = pl.col("measure").is_in(["ppv", "npv"])
# Allows for the root finder's error.
NEARLY = 1e-3
_COLUMNS = {"clue": pl.String, "measure": pl.String} | dict.fromkeys(("right", "wrong", "weight"), pl.Float64)


def _rounding_protects(suppression: Suppression) -> pl.Expr:
    """Whether there are enough persons, and hidden cells, for a rounded estimate to reveal none."""
    return pl.col("persons_shown") & (pl.col("unknowns") > 0) & (pl.col("with_a_clue") > suppression.limit)


def _persons_in_step(suppression: Suppression, counts_shown: pl.Expr, fine: pl.Expr) -> pl.Expr:
    """How many persons one step of rounding must stand for; 0 where nothing need be rounded."""
    multiple = suppression.multiple
    return (
        pl.when(fine & (pl.col("unknowns") >= SEVERAL_UNKNOWNS))
        .then(max(FINE_STEP_PERSONS, suppression.disclosure.multiple))
        .when(counts_shown)
        .then(multiple if multiple > 1 else 0)
        .otherwise(suppression.limit + 1)
    )


def _prevalence(
    table: pl.DataFrame,
    suppression: Suppression,
    counts_shown: pl.Expr,
    exact: pl.Expr,
    *,
    wanted: pl.Expr | bool = False,
    least_step: pl.Expr | None = None,
) -> pl.DataFrame:
    """`exact` marks the estimates from which the counts follow outright, and `wanted` those that are rounded
    where others would be hidden."""
    table = share_of(suppression.with_area_flags(table, "clues"), PERSONS)
    cases = pl.col("median") * PERSONS
    roundable = (
        ~exact
        & _rounding_protects(suppression)
        & (pl.min_horizontal(cases, PERSONS - cases) > suppression.limit)
    )
    table = keep_digits(hide_estimates(table, ~(counts_shown | roundable | wanted)), PREVALENCES, 5)
    fine = (~exact | wanted) & ~(counts_shown & IN_REGION)
    step = rounding_step(_persons_in_step(suppression, counts_shown, fine), PERSONS)
    step = step if least_step is None else pl.max_horizontal(step, step_of_at_least(least_step))
    fewest_steps = pl.when(wanted).then(0.5).otherwise(2)
    return round_or_hide(table, "median", PREVALENCES, step, fewest_steps)


def prevalence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    one_clue = METHOD.is_in(ONE_CLUE)
    counts_shown = pl.when(one_clue).then("margin_shown").otherwise("whole")
    headline = pl.col("headline").fill_null(False) if "headline" in table.columns else pl.lit(True)
    wanted = headline & ~one_clue & (PERSONS >= HEADLINE_FROM_PERSONS) & (METHOD != "latent_class_ml")
    exact = one_clue | (METHOD.is_in(UNPOOLED) & ~IN_REGION)
    least_step = _step_for_charts(suppression)
    table = _prevalence(table, suppression, counts_shown, exact, wanted=wanted, least_step=least_step)
    # Each area is rounded at another place, so together they would undo the rounding.
    return hide_estimates(table, CORRECTED & ~IN_REGION & bool(misclassified(suppression)))


def _step_for_charts(suppression: Suppression) -> pl.Expr:
    """With the recorded share, a corrected one gives back the clue's errors among the charts. `stratified` is
    a plain sum of the charts' shares, whose last digits would single out their counts."""
    errors, charts = misclassified(suppression), 2 * (suppression.limit + 1)
    by_errors = pl.max_horizontal(
        pl.col("median") * charts / errors.get("sensitivity", math.inf),
        charts / errors.get("specificity", math.inf),
    )
    stratified = (METHOD == "stratified") & (suppression.limit > 0)
    return pl.when(CORRECTED).then(by_errors).when(stratified).then((pl.col("upper") - pl.col("lower")) / 10)


def standardised_prevalence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    return _prevalence(table, suppression, pl.col("whole"), pl.lit(False))


def assumed_dependence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """So many fits to the one table would settle its hidden cells, however they were rounded."""
    table = _prevalence(table, suppression, pl.col("whole"), pl.lit(True))
    return hide(table, ["plausible"], ~pl.col("whole"))


def truth(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """Simulated, and no function of the counts; but it must not look like a small one."""
    table = share_of(suppression.with_area_flags(table, "clues"), PERSONS)
    few = suppression.is_small((pl.col("prevalence") * PERSONS).round())
    return keep_digits(hide_estimates(table, few | ~pl.col("persons_shown")), ["prevalence"], 3)


def stratum_prevalence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    strata = (
        suppression.tables["rates"]
        .filter(IN_REGION, pl.col("year").is_null(), measure="prevalence")
        .group_by("age_group", "sex")
        .agg(persons=pl.col("population").max())
    )
    table = share_of(join(table, strata, ["age_group", "sex"]), PERSONS)
    if suppression.limit == 0:
        return table
    table = hide_estimates(table, pl.col("median") * PERSONS <= suppression.limit)
    return round_or_hide(table, "median", ESTIMATE, rounding_step(suppression.coarse_multiple, PERSONS))


def ranks(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    shown = suppression.shared["prevalence"].select("method", "area", shown=pl.col("median").is_not_null())
    table = suppression.with_area_flags(join(table, shown, ["method", "area"]), "clues")
    table = hide_estimates(table, ~pl.col("shown"))
    table = round_to_step(
        table, ["probability_above"], pl.when(~pl.col("whole") | suppression.revising).then(0.05)
    )
    return keep_digits(table, ["probability_above"], 2)


def accuracy(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """Three clues have as many accuracies as their table has counts, so an area's go when its table does."""
    estimate = suppression.tables["prevalence"].filter(IN_REGION).select("method", prevalence="median")
    table = suppression.with_area_flags(join(table, estimate, ["method"]), "clues")
    counts_shown = pl.when(METHOD.is_in(ONE_CLUE)).then("margin_shown").otherwise("whole")
    # So many rounded figures would together give an area's revised counts exactly.
    counts_shown &= IN_REGION | (not suppression.revising)
    of_population = ~METHOD.is_in(["prior", "validation"]) | PREDICTIVE
    among_cases = pl.col("measure").is_in(["sensitivity", "ppv"])
    denominator = pl.when(among_cases).then(PERSONS * pl.col("prevalence").fill_null(0)).otherwise(PERSONS)
    # An interval's ends round at different places, so together they are twice as sharp as one.
    persons = (
        pl.when(counts_shown)
        .then(_persons_in_step(suppression, counts_shown, fine=pl.lit(False)))
        .otherwise(2 * (suppression.limit + 1))
    )
    step = pl.when(of_population).then(rounding_step(persons, denominator))
    roundable = (
        IN_REGION
        & ~METHOD.is_in([*ONE_CLUE, "latent_class_ml"])
        & _rounding_protects(suppression)
        & ~PREDICTIVE
    )
    table = hide_estimates(table, of_population & ~(counts_shown | (roundable & (step < 0.5))))
    table = round_to_step(keep_digits(table, ESTIMATE, 4), ESTIMATE, step)
    table = hide(table, ["mean", "median"], of_population & ~counts_shown)
    table = share_of(table, pl.when(of_population).then(denominator))
    return _without_few_charts(table, suppression) if suppression.limit else table


def _without_few_charts(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A Beta posterior's mean and width give back its counts, such as 2 false positives in 250 controls."""
    table = join(table, known_counts(suppression), ["clue", "measure"])
    from_charts, few = METHOD.is_in(FROM_CHARTS), few_errors(suppression.limit).fill_null(False)
    # A clue that was not observed in a few charts has a few charts less than the others.
    known = pl.col("charts").round()
    uneven = pl.any_horizontal(
        (known - other).abs().is_between(1, suppression.limit)
        for other in (known.max().over("measure"), known.min().over("measure"))
    )
    charts = (
        pl.when(few).then(suppression.limit + 1).when(uneven | suppression.revising).then(FINE_STEP_PERSONS)
    )
    table = round_to_step(table, ESTIMATE, pl.when(from_charts).then(rounding_step(charts, pl.col("weight"))))
    table = table.with_columns(pl.max_horizontal(ONE_PERSON, pl.when(from_charts).then(1 / pl.col("weight"))))
    table = hide(table, ["mean", "median"], from_charts & few)
    # The other measures of a corrected estimate rest on the same errors, and so does every area's.
    related = few.any().over("clue") & (PREDICTIVE | ~IN_REGION)
    return hide(table, ESTIMATE, from_charts & related)


def model_fit(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """A log likelihood is so sensitive that, to a few decimals, it singles out the table it came from."""
    areas = suppression.areas["clues"]
    every_area = bool(areas["whole"].all())
    alone = METHOD.is_in(SEPARATE)
    exact = pl.col("whole") & (alone | every_area) & (suppression.multiple == 1)
    table = hide(suppression.with_area_flags(table, "clues"), ["log_likelihood", "bic"], ~exact)
    table = hide(table, ["deviance", "p_value"], ~(exact | (IN_REGION & ~alone)))
    return keep_digits(table, ["deviance", "p_value"], 3)


def dependence(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    table = suppression.with_area_flags(table, "clues")
    roundable = IN_REGION & (METHOD != "latent_class_ml") & _rounding_protects(suppression)
    return keep_digits(hide_estimates(table, ~(pl.col("whole") | roundable)), ESTIMATE, 2)


def checks(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """The gap between two figures gives either from the other, so it goes if one is hidden or coarse."""
    hidden = suppression.shared["prevalence"].filter(IN_REGION, disclosure="hidden")["method"].to_list()
    few_charts = not known_counts(suppression).filter(few_errors(suppression.limit)).is_empty()
    check = pl.col("check")
    telling = (
        METHOD.is_in(hidden)
        | (CORRECTED & bool(misclassified(suppression)))
        | ((check == "agrees_with_stage_1") & few_charts)
        | (check == "agrees_with_stratified")
    )
    table = hide(table, ["statistic", "p_value"], telling & (suppression.limit > 0))
    return keep_digits(table, ["statistic", "p_value"], 2)


def model_summary(table: pl.DataFrame, suppression: Suppression) -> pl.DataFrame:
    """Rests on every area at once, so it says next to nothing of any one count."""
    return keep_digits(table, ESTIMATE, 3)


def known_counts(suppression: Suppression) -> pl.DataFrame:
    """The known cases and controls, as a reader could work them out from the accuracy table. By clue and
    measure: the `charts`, those that it gets `right` and `wrong`, and their `weight` with the prior's."""
    accuracy = suppression.tables.get("accuracy", empty_table("accuracy"))
    rows = accuracy.filter(METHOD.is_in(["prior", "validation"])).to_dicts()
    priors = {(row["clue"], row["measure"]): _shapes(row) for row in rows if row["method"] == "prior"}
    counts = []
    for row in (row for row in rows if row["method"] == "validation"):
        (a, b), (prior_a, prior_b) = _shapes(row), priors.get((row["clue"], row["measure"]), (1, 1))
        counts.append((row["clue"], row["measure"], a - prior_a, b - prior_b, a + b))
    return pl.DataFrame(counts, _COLUMNS, orient="row").with_columns(charts=pl.col("right") + pl.col("wrong"))


def few_errors(limit: int) -> pl.Expr:
    return pl.min_horizontal("right", "wrong") <= limit + NEARLY


def misclassified(suppression: Suppression, clue: str | None = None) -> dict[str, float]:
    """The measures of a clue (the leading one by default) with a small count, and their weight."""
    small = [pl.col(name).abs().is_between(NEARLY, suppression.limit + NEARLY) for name in ("right", "wrong")]
    found = known_counts(suppression).filter(pl.any_horizontal(small), clue=clue or suppression.clue or "")
    return dict(found.select("measure", "weight").rows()) if suppression.limit else {}


def _shapes(row: Row) -> tuple[float, float]:
    """Of the Beta distribution that has the row's mean and the further end of its interval."""
    mean = min(max(row["mean"], 1e-9), 1 - 1e-9)
    tail, end = (TAIL, row["lower"]) if mean > 0.5 else (1 - TAIL, row["upper"])

    def excess(weight: float) -> float:
        return float(betaincinv(mean * weight, (1 - mean) * weight, tail) - end)

    least, most = 0.2 / min(mean, 1 - mean), 1e10
    weight = brentq(excess, least, most, maxiter=500) if excess(least) * excess(most) < 0 else least
    return mean * weight, (1 - mean) * weight
