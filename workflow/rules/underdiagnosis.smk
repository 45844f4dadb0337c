COHORTS = {"exposure": study.value("underdiagnosis"), "screening": study.value("screening")}
COHORT_SETTINGS = study.settings(
    "period",
    "condition",
    "underdiagnosis.baseline",
    "underdiagnosis.illnesses",
    "underdiagnosis.comorbidities",
    "screening.tested",
    "screening.outcome",
)


rule select_cohorts:
    """With several shards: one shard's members of the cohorts, as counts."""
    input:
        extract=EXTRACT,
        cases=CASES,
    output:
        [
            STEPS / f"select_cohorts/{{shard}}/{name}_by_area.parquet"
            for name in ("underdiagnosis", "screening")
            if study.value(name)
        ],
    log:
        LOGS / "select_cohorts/{shard}.log",
    threads: threads_for(shard_mb, per_thread=50)
    resources:
        **following(shard_mb),
    params:
        settings=COHORT_SETTINGS,
        code=study.code("select_cohorts"),
    shell:
        run_script("select_cohorts")


rule build_cohorts:
    """The cohorts of the exposure and screening analyses, as counts."""
    input:
        extract=EXTRACT,
        cases=CASES,
        selected=expand(rules.select_cohorts.output, shard=study.parts("select_cohorts")),
    output:
        cohorts=[STEPS / f"build_cohorts/all/{name}.parquet" for name, section in COHORTS.items() if section],
        attrition=STEPS / "build_cohorts/all/results/cohort_attrition.parquet",
    log:
        LOGS / "build_cohorts/all.log",
    threads: threads_for(unsplit_mb, per_thread=50)
    resources:
        **following(unsplit_mb),
    params:
        settings=COHORT_SETTINGS,
        code=study.code("build_cohorts"),
    shell:
        run_script("build_cohorts")


rule fit_exposure:
    """The effect of the true condition on admission, for the region and pooled."""
    input:
        cohort=STEPS / "build_cohorts/all/exposure.parquet",
        prevalence=rules.conclude.output.prevalence,
    output:
        associations=STEPS / "fit_exposure/all/results/associations.parquet",
    log:
        LOGS / "fit_exposure/all.log",
    threads: threads_for(areas, per_thread=250)
    resources:
        **sampling(areas),
    params:
        settings=study.settings("underdiagnosis", "condition", "models.device", "seed"),
        code=study.code("fit_exposure"),
    shell:
        run_script("fit_exposure")


rule fit_exposure_areas:
    """The same effect for each area alone, one batch of areas at a time."""
    input:
        cohort=STEPS / "build_cohorts/all/exposure.parquet",
        prevalence=rules.conclude.output.prevalence,
    output:
        associations=STEPS / "fit_exposure_areas/{batch}/results/associations.parquet",
    log:
        LOGS / "fit_exposure_areas/{batch}.log",
    threads: threads_for(batch_areas, per_thread=250)
    resources:
        **sampling(batch_areas),
    params:
        settings=study.settings(
            "underdiagnosis", "condition", "models.device", "seed", "compute.areas_per_batch"
        ),
        code=study.code("fit_exposure_areas"),
    shell:
        run_script("fit_exposure_areas")


rule fit_screening:
    """The selection model over its grid of λ."""
    input:
        cohort=STEPS / "build_cohorts/all/screening.parquet",
    output:
        screening=STEPS / "fit_screening/all/results/screening.parquet",
    log:
        LOGS / "fit_screening/all.log",
    threads: threads_for(areas, per_thread=250)
    resources:
        **sampling(areas),
    params:
        settings=study.settings("screening", "models.device", "seed"),
        code=study.code("fit_screening"),
    shell:
        run_script("fit_screening")


rule bound_trend:
    """Bounds on yearly prevalence and its change."""
    input:
        yearly=rules.tabulate.output.yearly,
        clues=rules.tabulate.output.clues,
        notes=rules.tabulate.output.notes,
        prevalence=rules.conclude.output.prevalence,
    output:
        prevalence=STEPS / "bound_trend/all/results/trend_prevalence.parquet",
    log:
        LOGS / "bound_trend/all.log",
    localrule: True
    threads: 1
    resources:
        **summarising(areas),
    params:
        settings=study.settings("trend", "seed"),
        code=study.code("bound_trend"),
    shell:
        run_script("bound_trend")
