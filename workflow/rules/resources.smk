# The threads, memory and time that a job asks for, from the size of its input.

import json
import math

MOST_THREADS = 4
# The most that a first attempt asks for: past it DuckDB spills to scratch.
DATABASE_MB = 3800
MB_A_PERSON, MB_AN_AREA = 0.001, 0.04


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
    """The numbers of `persons` and `areas`. Until the file is there, Snakemake puts off the request."""
    with open(rules.survey.output.extent) as file:
        return json.load(file)


def following(megabytes):
    """Tables with a row a person are held in memory, beside what DuckDB takes."""

    def mem_mb(wildcards, input, attempt):
        size = surveyed()
        tables = 700 + MB_A_PERSON * size["persons"] / study.value("compute.shards") + 0.01 * size["areas"]
        return max(scanning(megabytes)["mem_mb"](wildcards, attempt), int(tables) * 2 ** (attempt - 1))

    return scanning(megabytes) | {"mem_mb": mem_mb}


def counting():
    def mem_mb(wildcards, input, attempt):
        return int(1500 + MB_AN_AREA * surveyed()["areas"]) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": growing(10, extract_mb, 0.001)}


def sampling(areas):
    gpus = {"gpu": 1} if study.value("models.device") == "gpu" else {}
    return {"mem_mb": growing(2000, areas, 1), "runtime": growing(20, areas, 0.02), **gpus}


def summarising(areas):
    return {"mem_mb": growing(1500, areas, 1), "runtime": growing(10, areas, 0.01)}
