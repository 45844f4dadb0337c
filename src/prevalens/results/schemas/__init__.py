"""The declared schema of every results table."""

from prevalens.results.schemas import counts, estimates, missed, pooled, quality, runs

SCHEMAS = {
    schema.name: schema
    for module in (estimates, pooled, counts, missed, quality, runs)
    for schema in module.SCHEMAS
}
