from prevalens.cases.cohorts.build import select_cohorts
from prevalens.running.job import Job


def main(job: Job) -> None:
    shard, _ = job.share
    select_cohorts(
        job.study, job.period, job.folder("survey"), job.inputs["find_cases"], shard, job.out, job.limits
    )
