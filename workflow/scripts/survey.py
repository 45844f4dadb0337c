from prevalens.extract.survey import survey_extract
from prevalens.running.job import Job
from prevalens.running.outputs import keeping_bad_rows


def main(job: Job) -> None:
    with keeping_bad_rows(job.out, job.snapshot):
        survey_extract(job.study, job.by_part("ingest"), job.out, job.limits, job.inputs.get("survey_shard"))
