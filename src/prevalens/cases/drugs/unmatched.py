"""The dispensings that match no listed drug, and whether some of them look like treatment.

A catalogue may rightly hold the listed drugs alone, and unmatched fills are then expected. So an unknown code
is taken for treatment if five of the diagnosed have it, and 20 times as often as other persons. Any unknown
code is, if its holders would be over two thirds of the diagnosed with fills.
"""

import polars as pl

from prevalens.cases.definitions.codes import procedure_pattern
from prevalens.cases.drugs.drug_list import DrugList, name_pattern
from prevalens.cases.drugs.fills import listed_products
from prevalens.cases.spans import Window
from prevalens.extract.canonical.views import Scan
from prevalens.extract.database import Connection

# A code that the diagnosed get this many times as often as others is likely to treat the condition.
TIMES_AS_OFTEN = 20
# Fewer persons than this can share a drug by chance, and a text that fewer have could name one of them.
SEVERAL = 5
SHOWN = 30

_FILLS = """
SELECT product, drug, count(*) AS fills FROM dispensings
WHERE date BETWEEN '{first}' AND '{last}' GROUP BY ALL
"""
_LABELS = """
WITH fills AS NOT MATERIALIZED (
    SELECT person_hash, product, drug FROM dispensings WHERE date BETWEEN $first AND $last),
labels AS (SELECT product, drug, sum(fills)::BIGINT AS fills FROM {counted} GROUP BY ALL),
held AS (
    SELECT product, drug, count(*) AS diagnosed_fills, list(DISTINCT person_hash) AS persons
    FROM fills
    SEMI JOIN (FROM numbered SEMI JOIN diagnosed USING (person)) USING (person_hash)
    GROUP BY ALL)
SELECT labels.product, labels.drug, fills, coalesce(diagnosed_fills, 0) AS diagnosed_fills,
    coalesce(persons, []) AS persons,
    CASE WHEN labels.product IN (SELECT unnest($products::VARCHAR[]))
            OR regexp_matches(labels.product, $procedures)
            OR regexp_matches(lower(strip_accents(labels.drug)), $names) THEN 'listed'
        WHEN labels.product IN (SELECT product FROM products) THEN 'another product'
        WHEN labels.drug IS NOT NULL THEN 'another text' ELSE 'unknown' END AS kind
FROM labels LEFT JOIN held
    ON labels.product IS NOT DISTINCT FROM held.product AND labels.drug IS NOT DISTINCT FROM held.drug
"""
_TEXTS = dict.fromkeys(["drugs", "product", "drug", "kind"], pl.String())
LABELS = pl.Schema(
    _TEXTS | {"fills": pl.Int64(), "diagnosed_fills": pl.Int64(), "persons": pl.List(pl.UInt64)}
)


def count_labels(
    connection: Connection, lists: dict[str, DrugList], window: Window, diagnosed: pl.DataFrame, scan: Scan
) -> pl.DataFrame:
    """One shard's dispensings by code and text, with the diagnosed `persons` who had each."""
    connection.register("diagnosed", diagnosed.select("person").to_arrow())
    parts = [pl.DataFrame(schema=LABELS)]
    for name, drugs in lists.items():
        parameters = {
            "products": list(listed_products(connection, drugs)),
            "procedures": procedure_pattern(drugs.procedures),
            "names": name_pattern(drugs),
        }
        query = _LABELS.format(counted=scan("dispensings", _FILLS.format(**window.dates)))
        labels = connection.sql(query, params=window.dates | parameters).pl()
        parts.append(labels.with_columns(drugs=pl.lit(name)).select(*LABELS))
    return pl.concat(parts, how="vertical_relaxed")


def add_labels(shards: pl.LazyFrame) -> pl.DataFrame:
    persons = pl.col("persons").explode().drop_nulls()
    totals = shards.group_by("drugs", "product", "drug", "kind").agg(
        pl.sum("fills", "diagnosed_fills"), persons
    )
    return totals.collect()


def commonest_unmatched(labels: pl.DataFrame) -> pl.DataFrame:
    persons = pl.col("diagnosed_persons")
    return (
        labels.filter(pl.col("kind").is_in(["unknown", "another text"]))
        .group_by("drugs", is_code=pl.col("kind") == "unknown", label=pl.coalesce("drug", "product"))
        .agg(pl.sum("fills"), diagnosed_persons=pl.col("persons").explode().drop_nulls().n_unique())
        .filter(pl.col("label").is_not_null(), pl.col("is_code") | (persons >= SEVERAL))
        .sort("diagnosed_persons", "fills", "label", descending=[True, True, False])
        .filter(pl.int_range(pl.len()).over("drugs") < SHOWN)
        .unique(["drugs", "label"], keep="first", maintain_order=True)
        .drop("is_code")
    )


def share_unknown(labels: pl.DataFrame) -> float:
    """Of all fills. It is 0 where the catalogue holds mostly the listed drugs, as it may on purpose."""
    fills = dict(labels.group_by("kind").agg(pl.sum("fills")).iter_rows())
    is_general = fills.get("another product", 0) + fills.get("another text", 0) > fills.get("listed", 0)
    return float(fills.get("unknown", 0) / sum(fills.values())) if is_general else 0


def share_perhaps_missed(labels: pl.DataFrame, diagnosed: int, others: int) -> float:
    """Of the diagnosed who seem to be treated, those whose only likely drug has an unknown code."""
    treated, unknown = _holders(labels.filter(kind="listed")), labels.filter(kind="unknown")
    among_others = (pl.col("fills") - pl.col("diagnosed_fills")) / max(others, 1)
    likely = unknown.filter(
        pl.col("persons").list.len() >= SEVERAL,
        pl.col("diagnosed_fills") / max(diagnosed, 1) >= TIMES_AS_OFTEN * among_others,
    )
    missed = _holders(unknown) - treated
    # Treatment may be spread over many rare codes. Then most of the diagnosed have unknown fills only.
    if len(missed) <= 2 * len(treated):
        missed = _holders(likely) - treated
    return len(missed) / (len(missed) + len(treated)) if len(missed) >= SEVERAL else 0


def _holders(labels: pl.DataFrame) -> set[int]:
    return set(labels["persons"].explode().drop_nulls())
