"""Counts of persons, in the population and in the cohorts of the underdiagnosis analyses."""

from prevalens.results.schema import AREA, STATUS, Release, Schema, count, number, text

_ALGORITHM = text("algorithm", "The case definition, as the condition file names it.", nullable=False)
_MEASURE = text("measure", "`prevalence` (a proportion) or `incidence` (per person-year).", nullable=False)
_YEAR = count("year", "The year, counted from the period's first day; null for the whole period.")
ATTRITION = (
    count("step", "The order of the steps, from 0.", nullable=False),
    text("criterion", "What a person must meet to remain.", nullable=False),
    count("removed", "Persons left out at this step."),
    count("remaining", "Persons who remain after it."),
)
_COHORT = text("cohort", "`underdiagnosis` or `screening`.", nullable=False)
_CHARACTERISTIC = text(
    "characteristic",
    "`age`, `female`, `race`, `ethnicity`, `physical_conditions` or `admitted`.",
    nullable=False,
)
_LEVEL = text("level", "The category of `race` or `ethnicity`; otherwise null.")

SCHEMAS: tuple[Schema, ...] = (
    Schema(
        "clues",
        "Persons by area and pattern of clues over the whole period, zero cells included.",
        key=("area",),
        columns=(
            text("area", "The area; null only where a ready table had none."),
            count("n", "Persons.", nullable=False),
        ),
        clue_columns=True,
        release=Release("counts.exact", "n"),
    ),
    Schema(
        "algorithms",
        "Recorded cases under each case definition, over the whole period.",
        key=("algorithm", "area"),
        columns=(
            _ALGORITHM,
            AREA,
            count("cases", "Persons who meet the definition; null where it is unavailable."),
            count("population", "Persons to whom the definition can be applied."),
            *STATUS,
        ),
        release=Release("counts.exact", "cases population"),
    ),
    Schema(
        "attrition",
        "Who was left out of the population at which step.",
        key=("step",),
        columns=ATTRITION,
        release=Release("counts.attrition", "criterion removed remaining"),
    ),
    Schema(
        "rates",
        "Recorded prevalence and incidence: by year for each area, and also by age and sex for the region.",
        key=("measure", "algorithm", "year", "area", "age_group", "sex"),
        columns=(
            _MEASURE,
            _ALGORITHM,
            _YEAR,
            AREA,
            text("age_group", "Age on the last day of the year or period; null for all ages."),
            text("sex", "`F`, `M` or `unknown`; null for all."),
            count("cases", "Cases, or new cases."),
            count("population", "Persons in the denominator; null for incidence."),
            number("person_years", "Time at risk; null for prevalence."),
            number("rate", "Cases over population, or new cases over person-years."),
            number("lower", "Lower end of the 95% interval: Wilson, or exact Poisson for incidence."),
            number("upper", "Upper end of that interval."),
        ),
        release=Release(
            "rounded_counts.rates", "cases population person_years rate lower upper", needs="algorithms"
        ),
    ),
    Schema(
        "standardised_rates",
        "Recorded prevalence and incidence, directly standardised for age and sex.",
        key=("measure", "algorithm", "year", "area"),
        columns=(
            _MEASURE,
            _ALGORITHM,
            _YEAR,
            AREA,
            text("standard", "The standard population.", nullable=False),
            count("cases", "Cases, or new cases, behind the rate."),
            number("rate", "The standardised rate."),
            number("lower", "Lower end of the 95% gamma interval of Fay and Feuer."),
            number("upper", "Upper end of that interval."),
            *STATUS,
        ),
        release=Release(
            "rounded_counts.standardised_rates", "standard cases rate lower upper", needs="algorithms"
        ),
    ),
    Schema(
        "trigger_codes",
        "The codes and drugs that set each clue. A person can have several.",
        key=("clue", "kind", "code"),
        columns=(
            text("clue", "The clue.", nullable=False),
            text("kind", "`diagnosis`, `procedure` or `drug`.", nullable=False),
            text("code", "The code without its dot, or the ingredient.", nullable=False),
            count("persons", "Persons with the clue who have this code."),
        ),
        release=Release("rounded_counts.rounded", "persons"),
    ),
    Schema(
        "shared_records",
        "Persons with one record that counts towards two clues, which makes those clues dependent.",
        key=("clue", "other_clue"),
        columns=(
            text("clue", "One clue.", nullable=False),
            text("other_clue", "The other.", nullable=False),
            count("persons", "Persons who have both clues and such a record."),
        ),
        release=Release("rounded_counts.rounded", "persons"),
    ),
    Schema(
        "case_quality",
        "Records and charts that case finding treated by a stated rule.",
        key=("subject", "finding"),
        columns=(
            text("subject", "`diagnoses`, `charts`, `persons`, or the name of a drug list.", nullable=False),
            text("finding", "What was found.", nullable=False),
            count("n", "How many records, charts or persons."),
            text("treatment", "What was done with them.", nullable=False),
        ),
        release=Release("rounded_counts.rounded", "n treatment"),
    ),
    Schema(
        "cohort_attrition",
        "Who of the study population was left out of each cohort, at which step.",
        key=("cohort", "step"),
        columns=(_COHORT, *ATTRITION),
        release=Release("counts.cohort_attrition", "criterion removed remaining"),
    ),
    Schema(
        "cohort_definitions",
        "How each cohort's terms were defined for this extract.",
        key=("cohort", "term"),
        columns=(
            _COHORT,
            text("term", "What is defined.", nullable=False),
            text("definition", "The definition, in words.", nullable=False),
        ),
        release=Release("counts.unchanged", "definition"),
    ),
    Schema(
        "cohort_characteristics",
        "Table 1 of the underdiagnosis cohort, by recorded illness.",
        key=("characteristic", "level", "illness"),
        columns=(
            _CHARACTERISTIC,
            _LEVEL,
            text("illness", "The first recorded illness in the hierarchy, or `none`; null for everyone."),
            count("persons", "Persons with this illness."),
            count("n", "Those of them who have the characteristic; null for a measurement."),
            number("share", "`n` over `persons`."),
            number("mean", "Mean of a measurement."),
            number("sd", "Its standard deviation."),
            number("median", "Its median."),
            number("lower_quartile", "Its first quartile."),
            number("upper_quartile", "Its third quartile."),
        ),
        release=Release(
            "rounded_counts.cohort_characteristics",
            "persons n share mean sd median lower_quartile upper_quartile",
        ),
    ),
    Schema(
        "cohort_tests",
        "Whether each characteristic in Table 1 differs between the recorded illnesses.",
        key=("characteristic", "level"),
        columns=(
            _CHARACTERISTIC,
            text("level", "One category against the rest; null for the characteristic as a whole."),
            text("test", "`chi_square` or `kruskal_wallis`.", nullable=False),
            number(
                "statistic", "Pearson's statistic with no continuity correction, or H corrected for ties."
            ),
            count("degrees_of_freedom", "Of the chi-square distribution that gives the p-value."),
            number("p_value", "The p-value."),
            *STATUS,
        ),
        release=Release(
            "rounded_counts.cohort_tests",
            "test statistic degrees_of_freedom p_value",
            needs="cohort_characteristics",
        ),
    ),
)
