"""The rates that the usual algorithms give, with a person a case from the day that they first qualify."""

from dataclasses import replace

import numpy as np
import polars as pl

from prevalens.simulate.decade.care import SCHIZOPHRENIA
from prevalens.simulate.decade.lives import Onsets, true_rates

TWO_YEARS = 730


def usual_rates(city):
    visits, stays = (table.filter(code=SCHIZOPHRENIA).select("person", "day") for table in city.care[:2])
    second = visits.unique().sort("person", "day").filter(pl.col("day").diff().over("person") <= TWO_YEARS)
    return {
        "Any code so far": _rates(city, pl.concat([visits, stays]), washout=0),
        "One stay or two claims in two years": _rates(city, pl.concat([second, stays]), washout=TWO_YEARS),
    }


def _rates(city, qualifying, washout):
    person, day = qualifying.group_by("person").agg(pl.min("day")).to_numpy().T
    lives = replace(city.lives, onsets={"schizophrenia": Onsets(person, day)})
    first = lives.first + washout
    at_risk = replace(lives, first=first, moves=np.maximum(lives.moves, first))
    rates = (
        true_rates(persons, city.geography.names, city.setting).filter(measure=measure)
        for measure, persons in (("prevalence", lives), ("incidence", at_risk))
    )
    return pl.concat(rates).rename({"rate": "median"})
