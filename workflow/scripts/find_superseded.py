from prevalens.extract.split import list_superseded
from prevalens.extract.survey_shard import take_inventory
from prevalens.running.job import Job


def main(job: Job) -> None:
    inventory = take_inventory(job.study, job.by_part("ingest"), job.out)
    list_superseded(inventory, job.by_part("split_rows"), *job.share)
