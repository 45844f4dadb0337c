"""Age groups, cut to the ages of the population."""

import polars as pl

from prevalens.study import Study


def age_groups(study: Study) -> dict[str, range]:
    youngest, oldest = study.population.min_age, study.population.max_age
    starts = [youngest, *(age for age in study.rates.age_groups if youngest < age <= oldest)]
    ends = [*(start - 1 for start in starts[1:]), oldest]
    return {
        f"{start}+" if end >= 120 else f"{start}-{end}": range(start, end + 1)
        for start, end in zip(starts, ends, strict=True)
    }


def age_group(study: Study) -> pl.Expr:
    groups = age_groups(study)
    position = pl.sum_horizontal(pl.col("age") >= ages.start for ages in groups.values()) - 1
    return pl.lit(pl.Series(list(groups), dtype=pl.Enum(list(groups)))).gather(position).alias("age_group")
