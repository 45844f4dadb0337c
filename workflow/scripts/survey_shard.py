from prevalens.extract.split import narrow
from prevalens.extract.survey_shard import survey_shard, take_inventory
from prevalens.running.job import Job


def main(job: Job) -> None:
    inventory = take_inventory(job.study, job.by_part("ingest"), job.out)
    narrow(inventory, job.by_part("split_rows"), job.inputs.get("find_superseded", []), *job.share)
    survey_shard(job.study, inventory, job.limits)
