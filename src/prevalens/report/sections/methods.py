"""What a paper needs: this run's methods in words to paste, their sources, and the RECORD checklist."""

from collections.abc import Iterable, Iterator

from prevalens.prevalence.methods import METHODS, with_option
from prevalens.report.page import Block, Quotation, References, Table
from prevalens.report.shared import Shared, is_usable
from prevalens.report.wording import (
    disclosure_rule,
    listed,
    long_date,
    method_name,
    plain,
    plural,
    sentence_case,
    signed,
    words,
)
from prevalens.results.doubts import doubts_in
from prevalens.results.verdict import sentences

CITATIONS = {
    "prevalence": (
        "Laliberté V, Joseph L, Gold I (2015). A Bayesian approach to latent class modeling for estimating"
        " the prevalence of schizophrenia using administrative databases. Front Psychiatry 6:99."
    ),
    "associations": (
        "Stock EM, Stamey JD, Zeber JE, Thompson AW, Copeland LA (2018). A Bayesian approach to modeling risk"
        " of hospital admissions associated with schizophrenia accounting for underdiagnosis of the disorder"
        " in administrative records. Comput Psychiatr 2:1–10."
    ),
    "screening": (
        "Accounting for misclassification bias of binary outcomes due to underscreening: a sensitivity"
        " analysis (2017). BMC Med Res Methodol. doi:10.1186/s12874-017-0447-9."
    ),
    "trend_prevalence": (
        "van Hasselt M, Bollinger CR, Bray JW (2022). A Bayesian approach to account for misclassification in"
        " prevalence and trend estimation. J Appl Econom 37(2):351–67. doi:10.1002/jae.2879."
    ),
}
DEPENDENCE = {
    "none": "took the clues to be independent given the true status",
    "covariance": "allowed pairwise covariances between the clues",
    "random_effect": "let the clues depend on each other through a normal random effect",
}
RECORD = (
    "Benchimol EI, Smeeth L, Guttmann A, et al. (2015). The REporting of studies Conducted using"
    " Observational Routinely-collected health Data (RECORD) statement. PLoS Med."
    " doi:10.1371/journal.pmed.1001885."
)
RECORD_ITEMS = {
    "1.1": ("Kind of data, in the title or abstract", "Name the databases."),
    "1.2": ("Place and time, in the title or abstract", "Name the region."),
    "1.3": (
        "Any linkage, in the title or abstract",
        "Say whether databases were linked to make the extract.",
    ),
    "6.1": ("How the population was chosen", "Add how the extract was drawn."),
    "6.2": ("Validation of the codes", "Cite validation studies, and say how any charts were read."),
    "6.3": ("A diagram of any linkage", "Consider one, with the persons at each stage."),
    "7.1": ("All codes and algorithms", "Attach the lists of drugs, and any cohort's code groups."),
    "12.1": ("The authors' access to the source population", "Say how much of it you could see."),
    "12.2": ("Data cleaning", "Add any cleaning done before the extract was read."),
    "12.3": ("Level, method and quality of linkage", "Describe any earlier linkage, and how it was checked."),
    "13.1": ("Persons left at each step", ""),
    "19.1": (
        "Limits of data gathered for other ends",
        "Discuss these, with confounding, missing data and changes in eligibility.",
    ),
    "22.1": (
        "Where to find the protocol, data and code",
        "Publish the study and condition files, and say how to apply for the data.",
    ),
}
"""The topic of each, and what is left to the authors."""


def methods(shared: Shared) -> Iterator[Block]:
    rule = disclosure_rule(shared.manifest)
    software = f"We used {_version(shared)}, and fitted the models to exact counts. {rule}"
    main = [*_population(shared), *_clues(shared), *_prevalence(shared)]
    further = [*_exposure(shared), *_screening(shared), *_trend(shared)]
    paragraphs = [[*main, software], further] if main else [[*further, software]]
    supplement = (
        " Add “Definitions” as a supplement, for the codes." if shared.definitions.get("clues") else ""
    )
    yield f"To paste into a paper and edit: one click selects a paragraph.{supplement}"
    yield Quotation([" ".join(sentences) for sentences in paragraphs if sentences])


def _version(shared: Shared) -> str:
    return f"prevalens {shared.manifest.get('versions', {}).get('prevalens', '')}".strip()


def definitions(shared: Shared) -> Iterator[Block]:
    for kind, caption, corner in (
        ("clues", f"The clues to {shared.condition}", "Clue"),
        ("algorithms", "The definitions of a recorded case", "Definition"),
    ):
        rows = [[sentence_case(name), plain(text)] for name, text in shared.definitions.get(kind, {}).items()]
        yield Table(caption, [corner, "Who has it" if kind == "clues" else "Who counts"], rows)
    yield Table(
        "How the cohorts were defined",
        ["Cohort", "Term", "Definition"],
        [
            [sentence_case(row["cohort"]), words(row["term"]), words(row["definition"])]
            for row in shared.rows("cohort_definitions")
        ],
    )


def references(shared: Shared) -> Iterator[Block]:
    cited = [citation for name, citation in CITATIONS.items() if shared.table(name).height]
    cited += [RECORD] * ("period" in shared.manifest)
    if sources := sorted({*cited, *shared.definitions.get("citations", [])}, key=str.casefold):
        yield References(sources)


def _population(shared: Shared) -> Iterator[str]:
    period, rules = shared.manifest.get("period"), shared.manifest.get("study", {}).get("population")
    if period and rules:
        persons = (f"{shared.persons:,} " if shared.persons else "") + ("simulated " if shared.truth else "")
        yield (
            f"From administrative health records, we studied {persons}persons who were enrolled and alive for"
            f" at least {plural(rules['min_enrolled_days'], 'day')} between {long_date(period['start'])} and"
            f" {long_date(period['end'])}, and aged {rules['min_age']} to {rules['max_age']} on the last day."
        )
        if shared.area_count > 1:
            yield f"Of {shared.area_count:,} areas, each person was placed in the one lived in longest."


def _clues(shared: Shared) -> Iterator[str]:
    if clues := [words(clue) for clue in shared.clues]:
        yield f"The records gave imperfect indicators (“clues”) of {shared.condition}: {listed(clues)}."
    if counted := shared.table("algorithms", area=None, status="ok").height:
        yield f"We also counted recorded cases under {plural(counted, 'case definition')}."


def _prevalence(shared: Shared) -> Iterator[str]:
    fitted = set(shared.table("prevalence", area=None).drop_nulls("median")["method"])
    if not fitted:
        return
    models = {
        name: METHODS[name].description.format(clue=words(shared.clue), charts=shared.charts)
        + " (Laliberté et al. 2015)" * (name in ("one_clue", "latent_class"))
        for name in METHODS
        if name in fitted
    }
    headline, study = shared.headline, shared.manifest.get("study", {})
    if headline and is_usable(headline):
        yield (
            f"We estimated prevalence as {models.pop('crude')}."
            if headline["method"] == "crude"
            else f"We estimated prevalence with {models.pop(headline['method'])}."
        )
        if models:
            yield f"We compared it with {_series(models.values())}."
    else:
        yield (
            f"We computed {_series(models.values())}. No single estimate of true"
            " prevalence could be reported."
        )
    if fitted & set(with_option("dependence")) and (dependence := study.get("models", {}).get("dependence")):
        yield f"The latent class models {DEPENDENCE[dependence]}."
    if fitted & set(with_option("covariates")):
        yield from _pooling(shared)
    if shared.table("accuracy", method="validation").height:
        yield "Sensitivity and specificity were also measured in known cases and controls."
    if shared.table("prevalence")["rhat"].count():
        yield (
            "Bayesian estimates are posterior medians with 95% equal-tailed intervals; convergence was judged"
            " by R-hat and effective draws."
        )
    contradicted = shared.table("prevalence", area=None, status="contradicted").height
    if contradicted:
        yield f"The model checks contradicted {contradicted} of the {plural(len(fitted), 'estimate')}."
    yield from (plain(doubt.finding) for doubt in doubts_in(shared.manifest))


def _series(phrases: Iterable[str]) -> str:
    *first, last = phrases
    return "; ".join([*first, f"and {last}" if first else last])


def _pooling(shared: Shared) -> Iterator[str]:
    pooling = shared.manifest.get("study", {}).get("pooling", {})
    parts = [words(term) for term in shared.table("prevalence_ratios")["term"].unique(maintain_order=True)]
    parts += ["a BYM2 spatial effect"] * bool(pooling.get("spatial"))
    parts += ["age and sex"] * bool(pooling.get("strata"))
    if parts:
        yield f"The hierarchical models included {listed(parts)}."


def _exposure(shared: Shared) -> Iterator[str]:
    terms = shared.table("associations", area=None)
    if not terms.height:
        return
    covariates = [words(term) for term in terms.filter(exposure=False)["term"].unique(maintain_order=True)]
    adjusted = f", adjusted for {listed(covariates)}" if covariates else ""
    yield (
        f"Odds ratios came from a logistic regression{adjusted}: first taking the record as true, then in a"
        " Bayesian model that treats true status as unobserved (Stock et al. 2018)."
    )
    priors = shared.table("scenarios").drop_nulls(["a", "b"])
    scenarios = [
        f"“{name}”: "
        + ", ".join(f"{row['quantity']} Beta({row['a']:g}, {row['b']:g})" for row in some.to_dicts())
        for (name,), some in priors.group_by("scenario", maintain_order=True)
    ]
    if scenarios:
        yield f"The scenarios' priors were {'; '.join(scenarios)}."
    if unfit := terms.filter(exposure=True, status="contradicted")["scenario"].to_list():
        yield f"The data contradicted the priors of {listed(f'“{name}”' for name in unfit)}."


def _screening(shared: Shared) -> Iterator[str]:
    if lambdas := sorted(shared.table("screening")["lambda"].drop_nulls()):
        reach = " to ".join(dict.fromkeys(signed(end) for end in (lambdas[0], lambdas[-1])))
        yield (
            "We allowed for incomplete testing with a Bayesian selection model, fixing the log odds ratio of"
            f" being tested, cases against others, at {reach} (BMC Med Res Methodol 2017)."
        )


def _trend(shared: Shared) -> Iterator[str]:
    if cases := shared.table("trend_prevalence")["case"].unique(maintain_order=True).to_list():
        yield (
            f"We bounded true prevalence and its trend under assumption{'s' if len(cases) > 1 else ''}"
            f" {listed(cases)} of van Hasselt et al. (2022), with 95% highest-density intervals. That model"
            " takes the periods to be independent samples."
        )


def record_items(shared: Shared) -> Iterator[Block]:
    """What a run can tell of each item of the RECORD checklist (Benchimol et al. 2015)."""
    if not (period := shared.manifest.get("period")):
        return
    tables = [words(name) for name in shared.table("quality_totals")["table"].unique(maintain_order=True)]
    kind = "Simulated" if shared.truth else "Administrative"
    data = f"{kind} health records{': ' + listed(tables) if tables else ''}."
    areas = f", in {shared.area_count:,} areas" if shared.area_count > 1 else ""
    when = f"{long_date(period['start'])} to {long_date(period['end'])}{areas}."
    known = {
        "1.1": data,
        "1.2": when,
        "6.1": " ".join(_population(shared)),
        "6.2": _validation(shared),
        "7.1": _codes(shared),
        "12.2": _cleaning(shared),
        "12.3": "The extract's tables were joined by person, on the identifier that they came with.",
        "13.1": _selection(shared),
        "19.1": _limits(shared),
        "22.1": f"The code is {_version(shared)}, and the tables are in the shareable folder.",
    }
    yield (
        "RECORD adds 13 items to STROBE for studies of routinely collected health data (Benchimol et al."
        " 2015). The topics are in our words: send the journal the checklist itself."
    )
    rows = [[f"{n} {topic}", known.get(n) or "–", left or "–"] for n, (topic, left) in RECORD_ITEMS.items()]
    yield Table("", ["Item", "From this run", "Left to you"], rows)


def _validation(shared: Shared) -> str:
    used = shared.row("case_quality", subject="charts", finding="used")
    if used is None:
        return "No charts were used."
    number = f"About {used['n']:,}" if used["n"] else "A few"
    return f"{number} {shared.charts} were used. See “Accuracy of the clues”."


def _codes(shared: Shared) -> str:
    clues, algorithms = (len(shared.definitions.get(kind, ())) for kind in ("clues", "algorithms"))
    return f"“Definitions” has {plural(clues, 'clue')} and {plural(algorithms, 'case definition')}."


def _cleaning(shared: Shared) -> str:
    reasons = shared.table("quality_totals", outcome="set_aside")["reason"].drop_nulls()
    if reasons.is_empty():
        return "No row was set aside. See “Data quality”."
    why = "; ".join(reasons.unique(maintain_order=True))
    return f"Rows were set aside, for these reasons: {why}. “Data quality” has the counts."


def _selection(shared: Shared) -> str:
    remaining = shared.table("attrition")["remaining"]
    first = remaining[0] if len(remaining) and shared.persons else None
    ends = f"Of {first:,} persons in the extract, {shared.persons:,} were studied. " if first else ""
    return f"{ends}“Who was counted” has each step."


def _limits(shared: Shared) -> str:
    corrected = shared.corrected
    said = [
        f"Misclassification was allowed for, by the method “{method_name(corrected['method'])}”."
        if corrected
        else "Misclassification could not be reliably allowed for."
    ]
    said += sentences(corrected["note"] if corrected else None)
    said += sentences(plain(shared.definitions.get("caution") or ""))
    return " ".join(said + [plain(doubt.finding) for doubt in doubts_in(shared.manifest)])
