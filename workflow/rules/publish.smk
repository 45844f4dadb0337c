rule publish:
    """Gathers the tables, writes the report, and switches results/latest."""
    input:
        lambda _: wiring.after(
            checkpoints.tabulate,
            "survey",
            "conclude",
            "build_cohorts",
            "fit_exposure",
            "fit_exposure_areas",
            "fit_screening",
            "bound_trend",
        ),
    output:
        wiring.receipt("publish"),
    log:
        wiring.log("publish"),
    localrule: True
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=growing(1500, wiring.areas, 0.5),
        runtime=growing(10, wiring.areas, 0.01),
    shell:
        wiring.command("publish")
