"""The declared schema of every results table."""

from prevalens.results.schemas import cohorts, counts, estimates, missed, pooled, quality, runs

SCHEMAS = {
    schema.name: schema
    for module in (estimates, pooled, counts, cohorts, missed, quality, runs)
    for schema in module.SCHEMAS
}
