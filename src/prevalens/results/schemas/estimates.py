"""Estimates of true prevalence and incidence, accuracy, model fit and checks."""

from dataclasses import replace

from prevalens.results.schema import (
    AREA,
    CONVERGENCE,
    INTERVAL,
    MEAN,
    METHOD,
    STATUS,
    Release,
    Schema,
    count,
    flag,
    number,
    text,
)

HEADLINE = Schema(
    "headline",
    "One row: the method to quote for the region, and how far to trust it.",
    ("method",),
    (
        METHOD,
        text(
            "basis",
            "`charts`, `histories`, `independence_untested`, `stated_accuracy`, `uncorrected` or "
            "`no_single_number`.",
            nullable=False,
        ),
        *INTERVAL,
        number("range_lower", "Lower end of the range over assumed dependence; null if none is assumed."),
        number("range_upper", "Upper end of that range."),
        *STATUS,
    ),
    release=Release(
        "estimates.prevalence", "basis median lower upper range_lower range_upper", needs="clues"
    ),
)

PREVALENCE = Schema(
    "prevalence",
    "The share of persons who have the condition, by method and area.",
    key=("method", "area"),
    columns=(
        METHOD,
        AREA,
        MEAN,
        *INTERVAL,
        *CONVERGENCE,
        *STATUS,
        flag("headline", "Whether this is the method to quote."),
    ),
    release=Release("estimates.prevalence", "mean median lower upper headline", needs="clues"),
)

ACCURACY = Schema(
    "accuracy",
    "How well each clue tells cases from others. Besides the methods of `prevalence`, `prior` is "
    "what was stated beforehand and `validation` is what the known cases and controls show.",
    key=("method", "area", "clue", "measure"),
    columns=(
        METHOD,
        AREA,
        text("clue", "The clue.", nullable=False),
        text("measure", "`sensitivity`, `specificity`, `ppv` or `npv`.", nullable=False),
        MEAN,
        *INTERVAL,
    ),
    release=Release("estimates.accuracy", "mean median lower upper", needs="clues prevalence"),
)

MODEL_FIT = Schema(
    "model_fit",
    "How well each model fits the counts.",
    key=("method", "area"),
    columns=(
        METHOD,
        AREA,
        number("log_likelihood", "At the estimate, without the multinomial constant."),
        count("parameters", "Free parameters."),
        number("bic", "Bayesian information criterion; lower is better."),
        number("p_value", "Of the goodness-of-fit test; null where no degree of freedom is left."),
        number("deviance", "G², twice the log likelihood lost against a perfect fit."),
        count("degrees_of_freedom", "Those of the counts less the parameters; below 0, priors do the work."),
    ),
    release=Release(
        "estimates.model_fit",
        "log_likelihood parameters bic p_value deviance degrees_of_freedom",
        needs="clues",
    ),
)

DEPENDENCE = Schema(
    "dependence",
    "How strongly the clues go together in persons of the same true status, where a model allows it.",
    key=("method", "area", "term"),
    columns=(
        METHOD,
        AREA,
        text("term", "`loading`, `cases: A, B` or `non-cases: A, B` (a covariance).", nullable=False),
        MEAN,
        *INTERVAL,
    ),
    release=Release("estimates.dependence", "mean median lower upper", needs="clues"),
)

RANKS = Schema(
    "ranks",
    "Each area against the others, under each pooled model. Rank 1 is the highest prevalence.",
    ("method", "area"),
    (
        METHOD,
        AREA,
        number("probability_above", "Posterior probability that prevalence lies above the region's."),
        *INTERVAL,
        *STATUS,
    ),
    release=Release("estimates.ranks", "probability_above median lower upper", needs="clues prevalence"),
)

PREVALENCE_RATIOS = Schema(
    "prevalence_ratios",
    "How true prevalence changes with each area covariate, the others held fixed.",
    ("method", "term"),
    (
        METHOD,
        text("term", "The covariate's column.", nullable=False),
        number("per", "The rise that the ratio is for: one standard deviation, or 1 for a 0/1 covariate."),
        *INTERVAL,
        *STATUS,
    ),
    release=Release("estimates.model_summary", "per median lower upper"),
)

STANDARDISED_PREVALENCE = Schema(
    "standardised_prevalence",
    "True prevalence, directly standardised for age and sex.",
    ("method", "area"),
    (METHOD, AREA, MEAN, *INTERVAL, *STATUS),
    release=Release("estimates.standardised_prevalence", "mean median lower upper", needs="clues"),
)

STRATUM_PREVALENCE = Schema(
    "stratum_prevalence",
    "True prevalence in the region, by age and sex.",
    ("method", "age_group", "sex"),
    (METHOD, text("age_group", "The age group."), text("sex", "The sex."), MEAN, *INTERVAL, *STATUS),
    release=Release("estimates.stratum_prevalence", "mean median lower upper", needs="rates"),
)

CHECKS = Schema(
    "checks",
    "Each model against the data, the charts, the other stages and other priors.",
    ("method", "check"),
    (
        METHOD,
        text(
            "check",
            "`fit_across_areas`, `pattern_totals`, `fit_to_charts`, `agrees_with_stage_1`, "
            "`agrees_with_calibrated`, `agrees_with_stratified`, `prior_sensitivity`, `runs_and_gaps` or "
            "`agrees_with_charts`.",
            nullable=False,
        ),
        number(
            "statistic",
            "G² for a fit, a share of persons for `runs_and_gaps`; "
            "otherwise the difference or shift in standard deviations.",
        ),
        number("p_value", "Null for `prior_sensitivity`."),
        flag("passed", "A failed check changes the method's status."),
        text("note", "What was found, as a sentence."),
    ),
    release=Release("estimates.checks", "statistic p_value passed", needs="clues prevalence"),
)

ASSUMED_DEPENDENCE = Schema(
    "assumed_dependence",
    "The region's prevalence under each assumed dependence between the clues.",
    ("correlation_in_cases", "correlation_in_non_cases"),
    (
        number("correlation_in_cases", "Assumed tetrachoric correlation of any two clues among cases."),
        number("correlation_in_non_cases", "The same among non-cases."),
        number("median", "The estimate."),
        number("lower", "Lower end of the 95% interval."),
        number("upper", "Upper end of the 95% interval."),
        flag("plausible", "Whether the counts allow this dependence; only such rows make the range."),
    ),
    release=Release("estimates.assumed_dependence", "median lower upper plausible", needs="clues"),
)

DERIVED = (RANKS, PREVALENCE_RATIOS, STANDARDISED_PREVALENCE, STRATUM_PREVALENCE)
"""They take their status from `prevalence`."""

MEASURE = text("measure", "`prevalence` or `incidence`.", nullable=False)

TRUE_RATES = Schema(
    "true_rates",
    "True prevalence and incidence by year. A year's prevalence is the share of its population whose illness "
    "began by its end. Incidence is onsets for each person-year at risk.",
    ("method", "measure", "year", "area"),
    (
        METHOD,
        MEASURE,
        count("year", "The year in which the twelve months start; null for the whole period."),
        AREA,
        MEAN,
        *INTERVAL,
        number("denominator", "Persons, or estimated person-years at risk."),
        *STATUS,
    ),
    release=Release("longitudinal.true_rates", "mean median lower upper denominator"),
)

TRUE_RATE_CHANGES = Schema(
    "true_rate_changes",
    "The region's true rate in each year, as a ratio to that of the year before.",
    ("method", "measure", "year"),
    (METHOD, MEASURE, count("year", "Null for the yearly ratio of a log-linear trend."), *INTERVAL, *STATUS),
    release=Release("longitudinal.changes", "median lower upper", needs="true_rates"),
)

STANDARDISED_INCIDENCE = Schema(
    "standardised_incidence",
    "True incidence over the whole period, directly standardised for age and sex.",
    ("method", "area"),
    (METHOD, AREA, MEAN, *INTERVAL, *STATUS),
    release=Release("longitudinal.standardised_incidence", "mean median lower upper", needs="true_rates"),
)

INCIDENCE_RATIOS = replace(
    PREVALENCE_RATIOS,
    name="incidence_ratios",
    description="How true incidence changes with each area covariate, with age, sex and the others held "
    "fixed.",
)

HIDDEN_STATES = Schema(
    "hidden_states",
    "What a whole year in each hidden state looks like, in the structure nearest to the estimate.",
    ("state", "sign"),
    (
        text("state", "The state.", nullable=False),
        text("sign", "A sign or a rival of the condition file.", nullable=False),
        flag("case", "Whether persons in the state count as cases."),
        number("share", "The state's share of all enrolled years."),
        number("probability", "The chance that the year shows the sign, at any grade."),
    ),
    release=Release("longitudinal.hidden_states", "case share probability", needs="true_rates"),
)

LONGITUDINAL = (TRUE_RATES, TRUE_RATE_CHANGES, STANDARDISED_INCIDENCE, INCIDENCE_RATIOS, HIDDEN_STATES)
SCHEMAS: tuple[Schema, ...] = (
    HEADLINE,
    PREVALENCE,
    ACCURACY,
    MODEL_FIT,
    DEPENDENCE,
    CHECKS,
    ASSUMED_DEPENDENCE,
)
SCHEMAS += (*DERIVED, *LONGITUDINAL)
