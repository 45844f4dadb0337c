"""Applies a cohort's criteria in turn, and counts who is left out."""

import polars as pl

from prevalens.errors import InputError


def select_cohort(
    name: str, persons: pl.DataFrame, criteria: dict[str, pl.Expr]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns the cohort and its rows of `cohort_attrition`."""
    if "female" in persons.columns:
        criteria = criteria | {"Sex known": pl.col("female").is_not_null()}
    steps = []
    for step, (criterion, met) in enumerate({"In the study population": pl.lit(True), **criteria}.items()):
        before, persons = len(persons), persons.filter(met)
        if persons.is_empty():
            raise InputError(
                f'Nobody is left in the {name} cohort after the step "{criterion}". '
                f"Check the period against the extract's dates, or remove the {name} section."
            )
        steps.append((name, step, criterion, before - len(persons), len(persons)))
    return persons, pl.DataFrame(
        steps, schema=["cohort", "step", "criterion", "removed", "remaining"], orient="row"
    )
