COUNTS = [rules.tabulate.output.clues, rules.tabulate.output.strata, rules.tabulate.output.standard]


rule fit_region:
    """The three stages, for the region as one table."""
    input:
        counts=COUNTS,
        validation=validation_counts,
    output:
        prevalence=STEPS / "fit_region/all/results/prevalence.parquet",
    log:
        LOGS / "fit_region/all.log",
    threads: 1
    resources:
        **sampling(areas),
    params:
        settings=study.settings("priors", "models", "seed"),
        code=study.code("fit_region"),
    shell:
        run_script("fit_region")


rule fit_areas:
    """The three stages for each area alone, one batch of areas at a time."""
    input:
        counts=COUNTS,
        validation=validation_counts,
    output:
        prevalence=STEPS / "fit_areas/{batch}/results/prevalence.parquet",
    log:
        LOGS / "fit_areas/{batch}.log",
    threads: threads_for(batch_areas, per_thread=250)
    resources:
        **sampling(batch_areas),
    params:
        settings=study.settings("priors", "models", "seed", "compute.areas_per_batch"),
        code=study.code("fit_areas"),
    shell:
        run_script("fit_areas")


rule fit_pooled:
    """One model of all the areas together."""
    input:
        counts=COUNTS,
        validation=validation_counts,
    output:
        prevalence=STEPS / "fit_pooled/{method}/results/prevalence.parquet",
    log:
        LOGS / "fit_pooled/{method}.log",
    threads: 1
    resources:
        **sampling(areas),
    params:
        settings=study.settings("priors", "models", "seed", "pooling", "areas", "extract.encoding"),
        code=study.code("fit_pooled"),
    shell:
        run_script("fit_pooled")


rule fit_histories:
    """The method `longitudinal`: prevalence and incidence by year, from each person's years of records."""
    input:
        cases=CASES,
        counts=COUNTS,
        validation=validation_counts,
    output:
        prevalence=STEPS / "fit_histories/all/results/prevalence.parquet",
    log:
        LOGS / "fit_histories/all.log",
    threads: threads_for(extract_mb, per_thread=200)
    resources:
        **sampling(areas),
    params:
        settings=study.settings(
            "priors", "models", "seed", "pooling", "areas", "extract.encoding", "validation"
        ),
        code=study.code("fit_histories"),
    shell:
        run_script("fit_histories")


rule conclude:
    """Checks the fits against the data and each other, and picks the headline."""
    input:
        counts=COUNTS,
        validation=validation_counts,
        region=rules.fit_region.output.prevalence,
        areas=each_batch(rules.fit_areas.output.prevalence),
        pooled=expand(rules.fit_pooled.output.prevalence, method=study.parts("fit_pooled")),
        histories=rules.fit_histories.output.prevalence,
    output:
        prevalence=STEPS / "conclude/all/results/prevalence.parquet",
    log:
        LOGS / "conclude/all.log",
    threads: 1
    resources:
        **summarising(areas),
    params:
        settings=study.settings("priors", "models", "seed"),
        code=study.code("conclude"),
    shell:
        run_script("conclude")
