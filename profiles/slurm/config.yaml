# Copy this folder and fill in what your cluster needs. The rules set their own memory, time and threads.
executor: slurm
jobs: 50
# The most cores that one group of small files asks for.
cores: 4
local-cores: 1
# Each retry doubles the job's memory and time.
retries: 2
latency-wait: 60
group-components:
  small_files: 24
slurm-init-seconds-before-status-checks: 10

# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
#   # DuckDB spills here; by default it is each job's $TMPDIR.
#   tmpdir: "'/local/scratch'"

# On a cluster with no accounting database:
# slurm-status-command: squeue
