# The threads, memory and time that a job asks for, from the size of its input.

import json
import math

MOST_THREADS = 4
# The most that a first attempt asks for: past it DuckDB spills to scratch.
DATABASE_MB = 3800


def file_mb(wildcards):
    return study.sources[wildcards.file].megabytes


def extract_mb(wildcards):
    return study.megabytes


def shard_mb(wildcards):
    return study.megabytes / study.value("compute.shards")


def unsplit_mb(wildcards):
    """For a step that reads the records of a single shard, and otherwise adds up the shards' counts."""
    return study.megabytes if study.value("compute.shards") == 1 else 0


def areas(wildcards):
    return study.areas


def batch_areas(wildcards):
    return min(study.areas, study.value("compute.areas_per_batch"))


def threads_for(size, per_thread):
    return lambda wildcards: min(MOST_THREADS, 1 + int(size(wildcards) / per_thread))


def reading_threads(wildcards):
    """On one machine, files side by side keep the cores busier than threads within a file do."""
    threads = threads_for(file_mb, per_thread=50)(wildcards)
    if threads == 1 or workflow.non_local_exec or workflow.remote_exec:
        return threads
    return min(threads, math.ceil(workflow.cores * file_mb(wildcards) / study.megabytes))


def growing(base, size, rate, most=float("inf")):
    """Doubled at each retry."""
    return lambda wildcards, attempt: int(min(most, base + rate * size(wildcards)) * 2 ** (attempt - 1))


def scanning(megabytes, most=DATABASE_MB):
    return {"mem_mb": growing(1500, megabytes, 2, most), "runtime": growing(10, megabytes, 0.01)}


def surveyed():
    """The numbers of `persons`, `areas` and `years`. Until the file is there, Snakemake puts off the request."""
    with open(rules.survey.output.extent) as file:
        size = json.load(file)
    period = study.value("period")
    years = period.get("last_years") or int(period["end"][:4]) - int(period["start"][:4]) + 1
    return size | {"years": min(years, size["years"])}


def following(megabytes):
    """Tables with a row a person, and counts by area and year, are held in memory beside DuckDB's."""

    def mem_mb(wildcards, input, attempt):
        size = surveyed()
        persons = size["persons"] / study.value("compute.shards")
        tables = 700 + 0.0007 * persons + (size["years"] + 1) * (0.0001 * persons + 0.003 * size["areas"])
        return max(scanning(megabytes)["mem_mb"](wildcards, attempt), int(tables) * 2 ** (attempt - 1))

    return scanning(megabytes) | {"mem_mb": mem_mb}


def counting():
    """The rates have a row for each area, year and algorithm."""

    def cells():
        from prevalens.cases.definitions.condition import load_condition

        size = surveyed()
        return (
            size["areas"] * (size["years"] + 1) * (3 + len(load_condition(study.study.condition).algorithms))
        )

    return {
        "mem_mb": lambda wildcards, input, attempt: int(1500 + 0.0008 * cells()) * 2 ** (attempt - 1),
        "runtime": lambda wildcards, input, attempt: int(10 + 0.001 * study.megabytes + cells() / 200_000)
        * 2 ** (attempt - 1),
    }


def sampling(areas):
    gpus = {"gpu": 1} if study.value("models.device") == "gpu" else {}
    return {"mem_mb": growing(2500, areas, 0.1), "runtime": growing(20, areas, 0.02), **gpus}


def summarising(areas):
    return {"mem_mb": growing(1500, areas, 0.3), "runtime": growing(10, areas, 0.01)}
