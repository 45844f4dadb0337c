# One machine. Add `--resources mem_mb=16000` to cap the memory of all jobs together.
cores: all
# Each retry doubles the job's memory.
retries: 1
