"""The three underdiagnosis analyses."""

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

SCENARIO = text(
    "scenario",
    "`classical` takes the record as true; any other names the priors on prevalence and sensitivity.",
    nullable=False,
)
TERM = text(
    "term", "The column's name; `column: value` for a category, against the commonest.", nullable=False
)
LAMBDA = number(
    "lambda", "Assumed log odds ratio of being tested, cases against others; null for comparators."
)
CASE = text("case", "The assumption on misclassification, `I` to `V`.", nullable=False)
PERIOD = text("period", "The period. Rows are in time order.", nullable=False)
PAIR = (
    text("from_period", "The earlier period.", nullable=False),
    text("to_period", "The later period.", nullable=False),
)
BOUNDS = (
    number("bound_lower", "Lower end of the identified set at the observed shares."),
    number("bound_upper", "Upper end of the identified set at the observed shares."),
)
HIGHEST_DENSITY = (
    MEAN,
    number("median", "Posterior median."),
    number("lower", "Lower end of the 95% highest-density interval."),
    number("upper", "Upper end of the 95% highest-density interval."),
)
SAMPLED = (*INTERVAL, *CONVERGENCE, *STATUS)
P_INCREASE = number("p_increase", "Posterior probability that true prevalence rose.")

SCHEMAS: tuple[Schema, ...] = (
    Schema(
        "associations",
        "Odds ratios of the outcome, with and without a correction for underdiagnosis. "
        "Each area is fitted alone, and has the exposure's row only.",
        ("scenario", "area", "term"),
        (
            SCENARIO,
            AREA,
            TERM,
            *INTERVAL,
            flag("exposure", "Whether the term is the underdiagnosed condition."),
            *CONVERGENCE,
            *STATUS,
        ),
        release=Release("underdiagnosis.odds_ratios", "median lower upper exposure", needs="exposure_counts"),
    ),
    Schema(
        "pooled_associations",
        "The exposure's odds ratio when areas share a hierarchical effect.",
        ("scenario", "area", "measure"),
        (
            SCENARIO,
            AREA,
            text(
                "measure",
                "`odds_ratio` (the typical area's where `area` is null), "
                "or `spread`: the standard deviation of the log odds ratio between areas.",
                nullable=False,
            ),
            *SAMPLED,
        ),
        release=Release("underdiagnosis.pooled_odds_ratios", "median lower upper", needs="exposure_counts"),
    ),
    Schema(
        "exposure_predictors",
        "Odds ratios of truly having the underdiagnosed condition, where it is given covariates.",
        ("scenario", "term"),
        (SCENARIO, TERM, *SAMPLED),
        release=Release("underdiagnosis.odds_ratios", "median lower upper", needs="exposure_counts"),
    ),
    Schema(
        "missed_cases",
        "The cohort's true cases that carry no record of the condition.",
        ("scenario", "area", "measure"),
        (
            SCENARIO,
            AREA,
            text(
                "measure",
                "`missed` (a number of persons), `share_missed` (of true cases) or `prevalence` (true).",
                nullable=False,
            ),
            *SAMPLED,
        ),
        release=Release("underdiagnosis.missed_cases", "median lower upper", needs="exposure_counts"),
    ),
    Schema(
        "screening",
        "Prevalence (a proportion) and the outcome's coefficients (log odds ratios) "
        "when only some persons are tested.",
        ("method", "lambda", "term"),
        (METHOD, LAMBDA, text("term", "`prevalence`, or a covariate.", nullable=False), *SAMPLED),
        release=Release("underdiagnosis.screening", "median lower upper", needs="screening_counts"),
    ),
    Schema(
        "testing_predictors",
        "The selection model's coefficients (log odds ratios) of being tested.",
        ("lambda", "term"),
        (LAMBDA, TERM, *SAMPLED),
        release=Release("underdiagnosis.screening", "median lower upper", needs="screening_counts"),
    ),
    Schema(
        "screening_tipping",
        "For each coefficient, the nearest λ on either side of 0 at which its conclusion changes.",
        ("term",),
        (
            TERM,
            text(
                "conclusion",
                "At the λ nearest 0: `higher` or `lower` odds, or `unclear` if the 95% interval holds 0.",
            ),
            number("lambda_below", "Where it changes as λ falls; null if it holds to the end of the grid."),
            text("conclusion_below", "What it changes to there."),
            number("lambda_above", "Where it changes as λ rises; null if it holds to the end of the grid."),
            text("conclusion_above", "What it changes to there."),
            *STATUS,
        ),
        release=Release(
            "underdiagnosis.screening_tipping",
            "conclusion lambda_below conclusion_below lambda_above conclusion_above",
            needs="screening",
        ),
    ),
    Schema(
        "screening_areas",
        "Each area's prevalence among tested and untested together, against λ.",
        ("area", "lambda"),
        (AREA, LAMBDA, *SAMPLED),
        release=Release("underdiagnosis.screening", "median lower upper", needs="screening_counts"),
    ),
    Schema(
        "trend_bounds",
        "The identified set, at the observed shares, of the region's change in true prevalence.",
        ("case", "from_period", "to_period"),
        (
            CASE,
            *PAIR,
            number("lower", "The smallest change that the assumption allows."),
            number("upper", "The largest change that the assumption allows."),
            *STATUS,
        ),
        release=Release("underdiagnosis.trend", "lower upper", needs="trend_counts"),
    ),
    Schema(
        "trend_prevalence",
        "True prevalence in each period: bounds and posterior.",
        ("case", "area", "period"),
        (
            CASE,
            AREA,
            PERIOD,
            number("recorded", "The observed share, weighted if there are weights."),
            *BOUNDS,
            *HIGHEST_DENSITY,
            *STATUS,
        ),
        release=Release(
            "underdiagnosis.trend",
            "recorded bound_lower bound_upper mean median lower upper",
            needs="trend_counts",
        ),
    ),
    Schema(
        "trend_changes",
        "The change in true prevalence between each pair of periods: bounds and posterior.",
        ("case", "area", "from_period", "to_period"),
        (CASE, AREA, *PAIR, *BOUNDS, *HIGHEST_DENSITY, P_INCREASE, *STATUS),
        release=Release(
            "underdiagnosis.trend",
            "bound_lower bound_upper mean median lower upper p_increase",
            needs="trend_counts",
        ),
    ),
    Schema(
        "trend_contrasts",
        "The change in average true prevalence from one run of periods to another.",
        ("case", "area", "from_periods", "to_periods"),
        (
            CASE,
            AREA,
            text("from_periods", "The first run, as `first..last`.", nullable=False),
            text("to_periods", "The second run.", nullable=False),
            *HIGHEST_DENSITY,
            P_INCREASE,
            *STATUS,
        ),
        release=Release("underdiagnosis.trend", "mean median lower upper p_increase", needs="trend_counts"),
    ),
    Schema(
        "scenarios",
        "The Beta priors of each scenario.",
        ("scenario", "quantity"),
        (
            SCENARIO,
            text("quantity", "`prevalence`, `sensitivity` or `specificity`.", nullable=False),
            number("a", "The first parameter."),
            number("b", "The second parameter."),
        ),
        release=Release("underdiagnosis.scenarios", "a b"),
    ),
    Schema(
        "exposure_counts",
        "The persons behind the odds ratios; zero cells included.",
        ("area", "recorded", "outcome"),
        (
            AREA,
            flag("recorded", "Whether the condition is on record."),
            flag("outcome", "Whether the outcome occurred."),
            count("n", "Persons."),
        ),
        release=Release("counts.exact", "n"),
    ),
    Schema(
        "screening_counts",
        "The persons behind the selection model.",
        ("area",),
        (
            AREA,
            count("n", "Persons, tested or not."),
            count("tested", "Persons tested."),
            count("positives", "Persons who tested positive."),
        ),
        release=Release("counts.exact", "n tested positives"),
    ),
    Schema(
        "trend_counts",
        "The persons behind the trend bounds, unweighted.",
        ("area", "period"),
        (AREA, PERIOD, count("positives", "Persons recorded as positive."), count("n", "Persons.")),
        release=Release("counts.exact", "positives n"),
    ),
    Schema(
        "left_out",
        "The rows of a ready table that were used, and those left out for a missing value.",
        ("analysis", "reason"),
        (
            text("analysis", "`underdiagnosis`, `screening` or `trend`.", nullable=False),
            text(
                "reason", "`used`, or `missing COLUMN` for the first value that a row lacks.", nullable=False
            ),
            count("rows", "Rows of the table."),
            count("persons", "The persons whom they stand for."),
        ),
        release=Release("counts.left_out", "rows persons"),
    ),
)
