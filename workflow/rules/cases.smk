rule find_cases:
    """One row a person, with clues and algorithms, for one shard of the persons."""
    input:
        extract=EXTRACT,
    output:
        persons=STEPS / "find_cases/{shard}/persons.parquet",
        rates=STEPS / "find_cases/{shard}/rates.parquet",
        attrition=STEPS / "find_cases/{shard}/attrition.parquet",
        findings=STEPS / "find_cases/{shard}/findings.parquet",
    log:
        LOGS / "find_cases/{shard}.log",
    threads: threads_for(shard_mb, per_thread=50)
    resources:
        **following(shard_mb),
    params:
        settings=study.settings(
            "period",
            "condition",
            "population",
            "rates.age_groups",
            "rates.washout_days",
            "models.longitudinal",
            "compute.shards",
        ),
        code=study.code("find_cases"),
    shell:
        run_script("find_cases")


CASES = expand(rules.find_cases.output, shard=study.parts("find_cases"))


checkpoint tabulate:
    """Persons to counts. A checkpoint, because the number of areas sets the number of batches."""
    input:
        extract=EXTRACT,
        cases=CASES,
    output:
        clues=STEPS / "tabulate/all/results/clues.parquet",
        attrition=STEPS / "tabulate/all/results/attrition.parquet",
        strata=STEPS / "tabulate/all/strata.parquet",
        standard=STEPS / "tabulate/all/standard.parquet",
        yearly=STEPS / "tabulate/all/yearly.parquet",
        notes=STEPS / "tabulate/all/notes.json",
        areas=STEPS / "tabulate/all/areas.json",
    log:
        LOGS / "tabulate/all.log",
    threads: 1
    resources:
        **counting(),
    params:
        settings=study.settings(
            "period", "condition", "population", "rates", "validation", "extract.encoding"
        ),
        code=study.code("tabulate"),
    shell:
        run_script("tabulate")
