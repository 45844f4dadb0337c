rule ingest:
    """One raw file to Parquet. The file is in `params` by its checksum, as dates say nothing of a delivery."""
    output:
        rows=STEPS / "ingest/{file}/0.parquet",
        account=STEPS / "ingest/{file}/parts.json",
    log:
        LOGS / "ingest/{file}.log",
    priority: file_mb
    group:
        lambda wildcards: "small_files" if file_mb(wildcards) < 50 else None
    threads: reading_threads
    resources:
        **scanning(file_mb),
    params:
        settings=lambda wildcards: study.settings(
            f"extract.path.{wildcards.file}",
            "extract.layout",
            "extract.encoding",
            "extract.date_format",
            "extract.latest_year",
            "extract.decimal_mark",
            "extract.numeric_codes",
        ),
        code=study.code("ingest"),
    shell:
        run_script("ingest")


INGESTED = expand(rules.ingest.output, file=study.parts("ingest"))
IS_SPLIT = bool(study.parts("survey_shard"))


rule split_rows:
    """With several shards: one file's rows again, grouped so that each shard reads only its own."""
    input:
        rules.ingest.output,
    output:
        account=STEPS / "split_rows/{file}/parts.json",
    log:
        LOGS / "split_rows/{file}.log",
    group:
        lambda wildcards: "small_files" if file_mb(wildcards) < 50 else None
    threads: 1
    resources:
        **scanning(file_mb, most=2000),
    params:
        settings=study.settings("compute.shards"),
        code=study.code("split_rows"),
    shell:
        run_script("split_rows")


SPLIT = expand(rules.split_rows.output, file=study.parts("split_rows"))


rule find_superseded:
    """With several shards and deliveries: the claims that are delivered again, for one shard of their ids."""
    input:
        records=INGESTED + SPLIT,
    output:
        listed=STEPS / "find_superseded/{shard}/superseded.parquet",
    log:
        LOGS / "find_superseded/{shard}.log",
    threads: 1
    resources:
        **scanning(shard_mb, most=1500),
    params:
        settings=study.settings("extract", "compute.shards"),
        code=study.code("find_superseded"),
    shell:
        run_script("find_superseded")


SUPERSEDED = expand(rules.find_superseded.output, shard=study.parts("find_superseded"))


rule survey_shard:
    """With several shards: what spans files, for one shard of the persons."""
    input:
        records=INGESTED + SPLIT + SUPERSEDED,
    output:
        account=STEPS / "survey_shard/{shard}/shard.json",
        persons=STEPS / "survey_shard/{shard}/persons.parquet",
        enrolment=STEPS / "survey_shard/{shard}/enrolment.parquet",
    log:
        LOGS / "survey_shard/{shard}.log",
    threads: threads_for(shard_mb, per_thread=50)
    resources:
        **scanning(shard_mb),
    params:
        settings=study.settings("extract", "compute.shards"),
        code=study.code("survey_shard"),
    shell:
        run_script("survey_shard")


SURVEYED = expand(rules.survey_shard.output, shard=study.parts("survey_shard"))


rule survey:
    """What spans files: superseded claims, persons, products, and the counts of data quality.

    With several shards it only adds up and checks their counts.
    """
    input:
        records=INGESTED + SURVEYED,
    output:
        [] if IS_SPLIT else [STEPS / f"survey/all/{name}.parquet" for name in ("persons", "enrolment")],
        survey=STEPS / "survey/all/survey.json",
        extent=STEPS / "survey/all/size.json",
        products=STEPS / "survey/all/products.parquet",
        quality=STEPS / "survey/all/results/quality.parquet",
        volume=STEPS / "survey/all/results/volume.parquet",
    log:
        LOGS / "survey/all.log",
    threads: threads_for(unsplit_mb, per_thread=50)
    resources:
        **scanning(unsplit_mb),
    params:
        settings=study.settings("extract", "drugs", "compute.shards"),
        code=study.code("survey"),
    shell:
        run_script("survey")


# The canonical tables are views of these files.
EXTRACT = [*rules.survey.output, *INGESTED, *SPLIT, *SUPERSEDED, *SURVEYED]
