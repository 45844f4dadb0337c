"""The clue table of a simulated city, as an analyst would write it in pandas.

    python -m benchmarks.extract.with_pandas EXTRACT CLUES.csv

It knows only this extract's columns and drugs, and checks nothing.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

START, END = pd.Timestamp("2004-01-01"), pd.Timestamp("2006-12-31")
DAY = pd.Timedelta(days=1)
SCHIZOPHRENIA = "295|F20|F21|F232|F25"
PSYCHIATRIC = "29|30|31|F"
MINIMUM_MG = {
    "clozapine": 300,
    "haloperidol": 4,
    "loxapine": 20,
    "olanzapine": 7.5,
    "quetiapine": 150,
    "risperidone": 2,
}


def read(folder, table, dates=()):
    frame = pd.concat([pd.read_csv(path, dtype=str) for path in sorted(folder.rglob(f"{table}*.csv"))])
    for column in dates:
        frame[column] = pd.to_datetime(frame[column], format="%Y-%m-%d", errors="coerce")
    return frame.reset_index(drop=True)


def tidy(codes):
    return codes.fillna("").str.strip().str.upper().str.replace(".", "")


def population(folder):
    persons = read(folder, "persons", ["birth_date", "death_date"])
    persons = persons[(END.year - persons.birth_date.dt.year).between(18, 120)]
    spans = read(folder, "enrolment", ["start_date", "end_date"]).merge(persons, on="person_id")
    spans["start"] = spans.start_date.clip(lower=START)
    spans["end"] = spans[["end_date", "death_date"]].min(axis=1).fillna(END).clip(upper=END)
    spans = spans[spans.start <= spans.end].sort_values(["person_id", "start"])
    counted_to = spans.groupby("person_id").end.cummax().groupby(spans.person_id).shift()
    spans["start"] = pd.concat([spans.start, counted_to + DAY], axis=1).max(axis=1)
    spans["days"] = ((spans.end - spans.start).dt.days + 1).clip(lower=0)
    spans["covered"] = spans.days * (spans.drug_cover == "1")
    spans["area"] = spans.area.fillna("(unknown)")
    lived = spans.groupby(["person_id", "area"], as_index=False).agg(days=("days", "sum"), end=("end", "max"))
    persons = spans.groupby("person_id")[["days", "covered"]].sum()
    persons["area"] = lived.sort_values(["days", "end"]).groupby("person_id").area.last()
    return persons[persons.days >= 180]


def diagnosed(folder):
    claims = read(folder, "claims", ["date"])
    claims = claims[claims.date.between(START, END)]
    return claims.person_id[tidy(claims.diagnosis).str.match(SCHIZOPHRENIA)]


def hospitalised(folder):
    stays = read(folder, "stays", ["admit_date"])
    stays = stays[stays.admit_date.between(START, END)]
    psychiatric = tidy(stays.diagnosis_1).str.match(PSYCHIATRIC) | (tidy(stays.procedure_1) == "9427")
    return stays.person_id[psychiatric | tidy(stays.diagnosis_2).str.match(SCHIZOPHRENIA)]


def medicated(folder):
    products = read(folder, "products")
    products["minimum"] = products.ingredient.str.lower().str.split().str[0].map(MINIMUM_MG)
    fills = read(folder, "dispensings", ["date"]).merge(products.dropna(subset="minimum"), on="product")
    fills = fills[fills.date.between(START, END)].drop_duplicates()
    fills = fills.astype({"quantity": float, "days_supply": int, "strength_mg": float})
    net = fills.groupby(["person_id", "product", "date"]).quantity.transform("sum")
    fills = fills[net > 0].sort_values("date")
    fills.loc[fills.ingredient.str.contains("decanoate"), "days_supply"] = 28
    fills["dose"] = fills.strength_mg * fills.quantity / fills.days_supply / fills.minimum
    fills["day"] = (fills.date - START).dt.days

    dose = defaultdict(lambda: np.zeros((END - START).days + 1))
    runs_out = defaultdict(int)
    for fill in fills[["person_id", "product", "day", "days_supply", "dose"]].itertuples():
        start = max(fill.day, runs_out[fill.person_id, fill.product])
        runs_out[fill.person_id, fill.product] = start + fill.days_supply
        dose[fill.person_id][start : start + fill.days_supply] += fill.dose
    return [person for person, daily in dose.items() if (daily >= 1).sum() >= 60]


def clue_table(folder):
    persons = population(folder)
    persons["diagnosis"] = persons.index.isin(diagnosed(folder))
    persons["medication"] = pd.array(persons.index.isin(medicated(folder)), dtype="boolean")
    persons.loc[2 * persons.covered < persons.days, "medication"] = pd.NA
    persons["hospital"] = persons.index.isin(hospitalised(folder))
    cells = persons.groupby(["area", "diagnosis", "medication", "hospital"], dropna=False)
    return cells.size().reset_index(name="n")


if __name__ == "__main__":
    clue_table(Path(sys.argv[1])).to_csv(sys.argv[2], index=False)
