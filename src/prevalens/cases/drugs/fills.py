"""Dispensings and injections, each with its share of the minimum dose, and the days that they cover."""

import re
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from prevalens.cases.definitions.codes import procedure_pattern
from prevalens.cases.drugs.drug_list import Drug, DrugList, identify, name_pattern
from prevalens.cases.drugs.reversals import with_prescriptions_filled, with_reversals
from prevalens.cases.spans import LENGTH, Window
from prevalens.extract.canonical.views import Available, Scan
from prevalens.extract.database import Connection, literal, literals

MAX_DAYS_SUPPLY = 365
MOST_IN_A_PATTERN = 2000

USED = "usable"
REVERSAL = "reversal"
CANCELLED = "reversed"
ORPHAN = "reversal with no fill"
DUPLICATE = "delivered twice"
BAD_DAYS = f"days of supply missing, under 1 or over {MAX_DAYS_SUPPLY}"
NO_STRENGTH = "unknown strength"
NO_QUANTITY = "quantity missing or zero"
DEPOT_AMOUNT_UNKNOWN = "depot injection of unknown amount"
BILLED = "depot injection billed as a procedure"
CONTAINERS = "quantity too small to be in mL"
PRESCRIBED = "prescription with no dispensing"
FILLED = "prescription that was dispensed"
TREATMENTS = {
    USED: "Counted at its daily dose.",
    DEPOT_AMOUNT_UNKNOWN: "Counted as therapeutic for its dosing interval.",
    BILLED: "Counted as therapeutic for its dosing interval.",
    CONTAINERS: "Read as a number of kits or bottles.",
    PRESCRIBED: "Counted as dispensed, with the refills that its end date allows.",
    FILLED: "The dispensing is counted instead.",
    DUPLICATE: "Counted once.",
    REVERSAL: "Cancels the latest earlier fill of that product and quantity, or part of a larger one.",
    CANCELLED: "Not counted.",
    ORPHAN: "Not counted.",
    BAD_DAYS: "Counts as a dispensing, but adds no treated days.",
    NO_STRENGTH: "Counts as a dispensing, but adds no treated days.",
    NO_QUANTITY: "Counts as a dispensing, but adds no treated days.",
}
MEASURED = [USED, CONTAINERS, PRESCRIBED]
DOSED = [*MEASURED, DEPOT_AMOUNT_UNKNOWN, BILLED]
UNDOSED = [BAD_DAYS, NO_STRENGTH, NO_QUANTITY]
_FINDING = pl.Enum(list(TREATMENTS))

_PRODUCTS = """
    SELECT product, coalesce(ingredient, name) AS ingredient, strength_mg, container_ml,
           concat_ws(' ', name, form, route) AS details
    FROM products
    WHERE regexp_matches(lower(strip_accents(coalesce(ingredient, name))), $names)
    ORDER BY ALL
"""
_BY_TEXT = "regexp_extract(lower(strip_accents(drug)), {}) <> ''"
_BY_CODE = "regexp_extract(product, {}) <> ''"
_DISPENSINGS = """
    SELECT person, (date - DATE '1970-01-01')::INTEGER AS day, product, drug, quantity, days_supply,
           concat_ws(' ', strength, route) AS details, dose_mg * coalesce(doses_per_day, 1) AS ordered_mg,
           claim_id, prescribed
    FROM {listed} JOIN numbered USING (person_hash)
"""
_ANY_NAMED = """
    SELECT 1 FROM dispensings
    WHERE date BETWEEN $first AND $last AND (drug IS NOT NULL OR product IN (SELECT product FROM products))
    LIMIT 1
"""
_LABELS = ["product", "drug", "details"]
_DRUG_COLUMNS = {
    "code": pl.String,
    "depot": pl.String,
    "strength_mg": pl.Float64,
    "container_ml": pl.Float64,
    "threshold_mg": pl.Float64,
    "interval_days": pl.Int32,
}
_COLUMNS = ["person", "day", "record", "code", "depot", "strength_mg", "days", "share", "queues", "finding"]


def read_fills(
    connection: Connection, available: Available, drugs: DrugList, procedures: pl.DataFrame, scan: Scan
) -> pl.DataFrame:
    """One row a record. `code` is the ingredient, and `finding` says how the record is treated."""
    products = listed_products(connection, drugs)
    rows = _listed_dispensings(connection, available, drugs, list(products), scan)
    # OMOP files an injection that was billed as a procedure among the drugs.
    is_billed = pl.col("product").str.contains(procedure_pattern(drugs.procedures)).fill_null(False)
    billed = rows.filter(is_billed).select(
        "person", "day", record=pl.struct("day", "product").hash(), code="product"
    )
    injections = _billed_depots(pl.concat([procedures.select(billed.columns), billed]), drugs)
    rows = rows.filter(~is_billed)
    labelled = rows.join(_identify_labels(rows, products, drugs), on=_LABELS, nulls_equal=True)
    fills = _with_doses(with_prescriptions_filled(with_reversals(labelled)))
    return pl.concat([fills, *injections], how="vertical_relaxed")


def names_any_drug(connection: Connection, window: Window) -> bool:
    """Whether any dispensing of the window says what it is, by its text or through the products table."""
    return bool(connection.execute(_ANY_NAMED, window.dates).fetchall())


def listed_products(connection: Connection, drugs: DrugList) -> dict[str, Drug]:
    products: dict[str, Drug] = {}
    rows = connection.execute(_PRODUCTS, {"names": name_pattern(drugs)}).fetchall()
    for product, ingredient, strength_mg, container_ml, details in rows:
        if product not in products and (drug := identify(drugs, ingredient, details)):
            products[product] = (
                replace(drug, strength_mg=strength_mg, container_ml=container_ml) if strength_mg else drug
            )
    return products


def _listed_dispensings(
    connection: Connection, available: Available, drugs: DrugList, products: list[str], scan: Scan
) -> pl.DataFrame:
    tests = []
    if products and available.has("dispensings", "product"):
        tests.append(_by_product(products))
    if available.has("dispensings", "drug"):
        tests.append(_BY_TEXT.format(literal(name_pattern(drugs))))
    if drugs.procedures and available.has("dispensings", "product"):
        tests.append(_BY_CODE.format(literal(procedure_pattern(drugs.procedures))))
    wanted = " OR ".join(tests) or "false"
    listed = scan("dispensings", f"SELECT * EXCLUDE (person_id) FROM dispensings WHERE {wanted}")
    rows: pl.DataFrame = connection.sql(_DISPENSINGS.format(listed=listed)).pl()
    return rows


def _by_product(products: list[str]) -> str:
    """A pattern is tested within the Parquet scan, once for each distinct code. A long list needs a join."""
    if len(products) > MOST_IN_A_PATTERN:
        return f"product IN (SELECT unnest({literals(products)}))"
    return _BY_CODE.format(literal(f"^(?:{'|'.join(map(re.escape, products))})$"))


def _identify_labels(rows: pl.DataFrame, products: dict[str, Drug], drugs: DrugList) -> pl.DataFrame:
    """Reads each distinct label once. The products table is believed before the text."""
    identified = []
    for product, text, details in rows.select(_LABELS).unique().iter_rows():
        written = identify(drugs, text, details) if text else None
        if drug := products.get(product, written):
            dosed = drug if drug.strength_mg or not written else written
            depot = drugs.depots[drug.depot] if drug.depot else None
            # A dose through the skin cannot be compared with one by mouth.
            threshold = None if drug.is_patch else (depot or drugs.ingredients[drug.ingredient]).threshold_mg
            facts = (drug.ingredient, drug.depot, dosed.strength_mg, dosed.container_ml, threshold)
            identified.append((product, text, details, *facts, depot.interval_days if depot else None))
    return pl.DataFrame(identified, dict.fromkeys(_LABELS, pl.String) | _DRUG_COLUMNS, orient="row")


def _with_doses(rows: pl.DataFrame) -> pl.DataFrame:
    supply, interval, threshold = pl.col("days_supply"), pl.col("interval_days"), pl.col("threshold_mg")
    is_depot, is_order = interval.is_not_null(), pl.col("ordered_mg").is_not_null()
    supplied = pl.when(supply.is_between(1, MAX_DAYS_SUPPLY)).then(supply).round().cast(pl.Int32)
    injections = pl.max_horizontal(supplied // interval, 1)
    quantity, container = pl.col("quantity"), pl.col("container_ml")
    # Nobody is handed part of a kit or a bottle, so fewer millilitres than that are a number of them.
    in_containers = (quantity % 1 == 0) & (quantity < container * injections) & (container > 1)
    units = pl.when(in_containers).then(quantity * container).otherwise(quantity)
    amount = pl.when(quantity > 0, pl.col("strength_mg") > 0).then(units * pl.col("strength_mg"))
    dose = pl.when(is_depot).then(amount / injections).otherwise(pl.coalesce("ordered_mg", amount / supplied))
    has_dose = dose.is_not_null() | threshold.is_null()
    finding = _first_that_holds(
        {
            DUPLICATE: pl.col("repeat"),
            ORPHAN: pl.col("orphan"),
            REVERSAL: pl.col("reverses"),
            CANCELLED: pl.col("closed"),
            FILLED: pl.col("filled"),
            NO_QUANTITY: quantity == 0,
            DEPOT_AMOUNT_UNKNOWN: is_depot & dose.is_null() & threshold.is_not_null(),
            BAD_DAYS: ~is_depot & supplied.is_null(),
            PRESCRIBED: has_dose & pl.col("prescribed"),
            CONTAINERS: has_dose & in_containers,
            USED: has_dose,
            NO_STRENGTH: quantity.is_not_null(),
        },
        otherwise=NO_QUANTITY,
    )
    dosed = rows.lazy().with_columns(
        days=pl.coalesce(injections * interval, supplied),
        share=(dose / threshold).fill_null(1.0),
        # A hospital order runs between its own dates; only what is taken home can be saved for later.
        queues=~is_order,
        finding=finding,
        record=pl.struct(
            "day", "product", "code", "strength_mg", "quantity", "days_supply", "claim_id"
        ).hash(),
    )
    # Lazily, the dose is worked out once for all that use it.
    return dosed.select(_COLUMNS).collect()


def _first_that_holds(findings: dict[str, pl.Expr], otherwise: str) -> pl.Expr:
    tests = (pl.when(test).then(pl.lit(finding, _FINDING)) for finding, test in findings.items())
    return pl.coalesce(*tests, pl.lit(otherwise, _FINDING))


def _billed_depots(procedures: pl.DataFrame, drugs: DrugList) -> Iterable[pl.DataFrame]:
    """Billed units are too often missing or 1 to give a dose, and depots are given only for maintenance."""
    for name, depot in drugs.depots.items():
        billed = procedures.filter(pl.col("code").str.contains(procedure_pattern(depot.procedures)))
        yield (
            billed.group_by("person", "day")
            .agg(pl.min("record"))
            .with_columns(
                code=pl.lit(depot.ingredient),
                depot=pl.lit(name),
                strength_mg=None,
                days=depot.interval_days,
                share=1.0,
                queues=False,
                finding=pl.lit(BILLED, _FINDING),
            )
            .select(_COLUMNS)
        )


# Shares are summed as integers, so that the order of the rows cannot matter. The slack lets three
# thirds, each rounded down, reach one.
_WHOLE = 10**9
_SLACK = 100
_SAME_PRODUCT = ["person", "code", "depot", "strength_mg", "queues"]


def supply_spans(fills: pl.DataFrame) -> pl.DataFrame:
    """An early refill of the same product starts when the last one ends."""
    supplied_before = pl.col("days").cum_sum() - pl.col("days")
    queued = (supplied_before + (pl.col("day") - supplied_before).cum_max()).over(_SAME_PRODUCT)
    return (
        fills.filter(pl.col("finding").is_in(DOSED))
        .sort("person", "day", "days", "share")
        .with_columns(first=pl.when("queues").then(queued).otherwise("day"))
        .select("person", "share", "first", last=pl.col("first") + pl.col("days") - 1)
    )


def treated_spans(fills: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The spans in which the drugs on hand, each as a share of its minimum dose, add up to one."""
    spans = window.clip(supply_spans(window.holds(fills)))
    share = (pl.col("share").clip(0, 1) * _WHOLE).cast(pl.Int64)
    starts = spans.select("person", "first", change=share)
    stops = spans.select("person", first=pl.col("last") + 1, change=-share)
    # Each person's changes sum to zero, so one running total serves everyone.
    return (
        pl.concat([starts, stops])
        .sort("person", "first")
        .with_columns(dose=pl.col("change").cum_sum(), last=pl.col("first").shift(-1) - 1)
        .filter(pl.col("dose") >= _WHOLE - _SLACK, LENGTH > 0)
        .select("person", "first", "last")
    )


def day_treated_for(days: int, fills: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The `day` on which each person completes that many treated days."""
    total = pl.col("total")
    return (
        treated_spans(fills, window)
        .with_columns(total=LENGTH.cum_sum().over("person"))
        .filter(total >= days, total - LENGTH < days)
        .select("person", day=(pl.col("last") - (total - days)).cast(pl.Int32))
    )
