"""The simulator of histories beside published figures. Writes its table in docs/evidence/simulations.md."""

from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.docs import show_table
from prevalens.simulate.decade.care import BIPOLAR, PSYCHOSIS, SCHIZOPHRENIA
from prevalens.simulate.decade.extract import draw_decade
from prevalens.simulate.decade.lives import ADULT, LAST_YEAR, Setting, birth_years, onset_days, population


class Figure(NamedTuple):
    published: str
    written: str
    range: tuple[float, float] | None = None


PUBLISHED = {
    "Prevalence, by any stay": Figure("0.59% (Vanasse et al. 2012)", ".2%"),
    "Prevalence, by any stay or claim": Figure("1.46% (Vanasse et al. 2012)", ".2%"),
    "True prevalence": Figure("0.59–1.46% by algorithm (Vanasse et al. 2012)", ".2%", (0.0059, 0.0146)),
    "Sensitivity of any stay or claim": Figure("90–99% (Kurdyak et al. 2015)", ".0%", (0.9, 0.99)),
    "Its predictive value": Figure("38–71% (Kurdyak et al. 2015)", ".0%", (0.38, 0.71)),
    "Predictive value of a stay": Figure("55–81% (Kurdyak et al. 2015)", ".0%", (0.55, 0.81)),
    "A case's visits in a year": Figure("7.9 (doi 10.1176/appi.ps.52.6.786)", ".1f"),
    "Their standard deviation": Figure("21 (the same)", ".0f"),
    "Cases with none": Figure("Nearly a quarter (the same)", ".0%"),
    "Cases on antipsychotics": Figure(
        "51%; 24–77% by state (doi 10.1080/13696998.2022.2084234)", ".0%", (0.24, 0.77)
    ),
    "Users with psychosis or bipolar disorder on record": Figure(
        "36–62% (Marston et al. 2014)", ".0%", (0.36, 0.62)
    ),
}


def measured(city):
    """In the last year's population."""
    lives, (visits, stays, fills), (*_, first, end) = city.lives, city.care, city.setting.new_years
    adult = LAST_YEAR - birth_years(lives, city.setting) >= ADULT
    counted = population(lives, adult, first, end - 1)[0]

    def count(records, *conditions):
        return np.bincount(records.filter(*conditions)["person"].to_numpy(), minlength=len(lives))[counted]

    own, last_year = pl.col("code") == SCHIZOPHRENIA, pl.col("day") >= first
    case, admitted, treated = (
        np.isfinite(onset_days(lives))[counted],
        count(stays, own) > 0,
        count(fills, last_year) > 0,
    )
    coded, seen = admitted | (count(visits, own) > 0), count(visits, last_year)[case]
    psychotic = count(visits, pl.col("code").is_in([SCHIZOPHRENIA, BIPOLAR, PSYCHOSIS])) > 0
    figures = [
        *(admitted.mean(), coded.mean(), case.mean()),
        *(coded[case].mean(), case[coded].mean(), case[admitted].mean()),
        *(seen.mean(), seen.std(), (seen == 0).mean()),
        *(treated[case & lives.covered[counted]].mean(), psychotic[treated].mean()),
    ]
    return dict(zip(PUBLISHED, figures, strict=True))


if __name__ == "__main__":
    figures = measured(draw_decade(Setting(), 1_000_000, 24, seed=0))
    rows = [
        f"| {name} | {figures[name]:{figure.written}} | {figure.published} |"
        for name, figure in PUBLISHED.items()
    ]
    show_table(
        "evidence/simulations.md",
        "published",
        "\n".join(["| | Simulated | Published |", "|---|--:|---|", *rows]),
    )
