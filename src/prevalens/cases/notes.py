"""What a reader must be told about each clue and algorithm, as this extract allowed it to be applied."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from prevalens.cases.availability import ALGORITHM, Plan, rules_by_column
from prevalens.cases.condition import Condition
from prevalens.cases.findings import share_without_dose
from prevalens.cases.wording import describe

MOST_WITHOUT_DOSE = 0.1


@dataclass(frozen=True)
class Notes:
    condition: Condition
    plan: Plan
    findings: pl.DataFrame
    uses: pl.DataFrame
    period_warning: str | None

    def caveat(self, column: str) -> str | None:
        """Why the result is missing, or may be too low."""
        if column in self.plan.unavailable:
            return self.plan.unavailable[column]
        rule = self.plan.rules[column]
        caveats = [
            f"No record with its codes has {test}: check that the layout maps the extract's values."
            for test in self.uses.filter(column=column, n=0)["filter"]
        ]
        dosed_lists = sorted({part.drug for part in rule.walk() if part.drug and part.treated_days})
        caveats += [
            f"Over a tenth of the dispensings of {drugs} have no usable dose, so it misses treated persons."
            for drugs in dosed_lists
            if share_without_dose(self.findings, drugs) > MOST_WITHOUT_DOSE
        ]
        if rule != rules_by_column(self.condition)[column]:
            caveats.append("Optional parts that the extract cannot support were left out.")
        return " ".join(filter(None, [self.period_warning, *caveats])) or None

    def definition(self, column: str) -> str:
        if column in self.plan.unavailable:
            return f"Unavailable. {self.caveat(column)}"
        return f"{describe(self.plan.rules[column], self.condition)} {self.caveat(column) or ''}".strip()

    def as_json(self) -> dict[str, Any]:
        return {
            "condition": self.condition.title,
            "clues": {name: self.definition(name) for name in self.condition.clues},
            "algorithms": {name: self.definition(ALGORITHM + name) for name in self.condition.algorithms},
            "citations": list(self.condition.citations),
            "yearly_clue": next(iter(self.plan.clues), None),
        }
