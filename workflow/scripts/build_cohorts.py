from prevalens.cases.cohorts.build import build_cohorts
from prevalens.running.job import Job


def main(job: Job) -> None:
    cases, selected = job.inputs["find_cases"], job.inputs.get("select_cohorts", [])
    build_cohorts(job.study, job.period, job.folder("survey"), cases, job.out, job.limits, selected)
