from prevalens.extract.split import split_rows
from prevalens.running.job import Job


def main(job: Job) -> None:
    split_rows(job.folder("ingest"), len(job.snapshot.parts("survey_shard")), job.out, job.limits)
