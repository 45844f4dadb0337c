import shutil

from prevalens.extract.area_labels import open_area_table, read_area_labels
from prevalens.extract.truth import read_truth
from prevalens.results.store import combine
from prevalens.running.job import Job
from prevalens.running.publish import publish


def main(job: Job) -> None:
    study, found = job.study, job.results_of(*job.inputs, draws=True)
    labels = read_area_labels(
        study.areas, open_area_table(study.areas, study.extract.encoding), found["clues"]["area"]
    )
    results = combine([found, read_truth(study), labels])
    shutil.copy(publish(job, results) / "manifest.json", job.out)
