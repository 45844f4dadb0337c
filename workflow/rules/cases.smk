rule find_cases:
    """One row a person, with clues and algorithms, for one shard of the persons."""
    input:
        wiring.receipts("survey"),
    output:
        wiring.receipt("find_cases", "{part}"),
    log:
        wiring.log("find_cases", "{part}"),
    conda:
        "../envs/shell.yaml"
    threads: threads_for(wiring.shard_mb, per_thread=50)
    resources:
        mem_mb=growing(1500, wiring.shard_mb, 2, most=DATABASE_MB),
        runtime=growing(10, wiring.shard_mb, 0.01),
    shell:
        wiring.command("find_cases", "{wildcards.part}")


checkpoint tabulate:
    """Persons to counts. A checkpoint, because the number of areas sets the number of batches."""
    input:
        wiring.receipts("survey", "find_cases"),
    output:
        wiring.receipt("tabulate"),
    log:
        wiring.log("tabulate"),
    conda:
        "../envs/shell.yaml"
    threads: threads_for(wiring.extract_mb, per_thread=1000)
    resources:
        mem_mb=growing(1500, wiring.extract_mb, 2, most=DATABASE_MB),
        runtime=growing(10, wiring.extract_mb, 0.01),
    shell:
        wiring.command("tabulate")
