from prevalens.prevalence.methods import POOLED
from prevalens.simulate.city import write_city
from tests.running.slurm import private_slurm
from tests.running.studies import assert_same_results, latest, prevalens, write_study

# This cluster has two cores and no accounting database.
SMALL_CLUSTER = ["--cores", "2", "--slurm-status-command", "squeue", "--slurm-no-account"]
SMALL_CLUSTER += ["--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"]


def test_a_cluster_gives_the_same_results_as_one_machine(tmp_path):
    with private_slurm() as (inside, completed):
        write_city(tmp_path / "city", persons=30_000, areas=4, seed=1)
        studies = {}
        for place, compute in {"local": {}, "the clüster": {"shards": 2, "areas_per_batch": 3}}.items():
            (tmp_path / place).mkdir()
            extract = {"layout": "plain", "path": "../city/extract"}
            studies[place] = write_study(tmp_path / place, extract=extract, compute=compute)
        prevalens("run", studies["local"], "--cores", 1)
        arguments = ["--", "--profile", "profiles/slurm", *SMALL_CLUSTER]
        prevalens("run", studies["the clüster"], *arguments, prefix=inside, timeout=900)
        jobs = completed.read_text().splitlines()
    # One group of files, two shards surveyed and followed, their two sums, the region, two batches, the
    # pooled fits, the histories, the checks.
    assert [line.split("JobState=")[1].split()[0] for line in jobs] == ["COMPLETED"] * (12 + len(POOLED))
    assert_same_results(*map(latest, studies.values()))
