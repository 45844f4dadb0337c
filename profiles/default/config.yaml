# Snakemake applies this to every run, on top of any other profile.

# prevalens holds its own lock, which a killed run does not leave behind.
nolock: true
# A job's folder appears whole or not at all.
ignore-incomplete: true
# Output names carry a digest of inputs, settings and code, so other triggers have nothing to add.
rerun-triggers: [mtime]
scheduler: greedy
