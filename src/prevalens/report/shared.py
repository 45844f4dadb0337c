"""The shareable results, as the report's sections read them. They are given nothing else."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from prevalens.disclosure.suppression import clue_names
from prevalens.report.wording import plain
from prevalens.results.schema import UNKNOWN_AREA, Row
from prevalens.results.schemas import SHARED_SCHEMAS
from prevalens.results.store import Results

if TYPE_CHECKING:
    from prevalens.report.charts.maps import Canvas

PROSE = ("note", "reason", "finding", "treatment", "definition", "criterion")


def is_usable(row: Row | None) -> bool:
    return row is not None and row.get("status", "ok") == "ok" and row["median"] is not None


@dataclass(frozen=True)
class Shared:
    results: Results
    outlines: dict[str, Any]
    _canvases: dict[bool, "Canvas"] = field(default_factory=dict)

    @cached_property
    def _tables(self) -> dict[str, pl.DataFrame]:
        tables = dict(self.results.tables)
        for name, table in tables.items():
            for column in (column for column in PROSE if table.schema.get(column) == pl.String):
                texts = {text: plain(text) for text in table[column].drop_nulls().unique()}
                tables[name] = tables[name].with_columns(pl.col(column).replace(texts))
        return tables

    def table(self, name: str, **equal: Any) -> pl.DataFrame:
        """Empty if the run has no such table. `equal` picks rows by value, null included."""
        table = self._tables.get(name, pl.DataFrame(schema=SHARED_SCHEMAS[name].dtypes))
        return table.filter(True, *(pl.col(column).eq_missing(value) for column, value in equal.items()))

    def rows(self, name: str, **equal: Any) -> list[Row]:
        return self.table(name, **equal).to_dicts()

    def row(self, name: str, **equal: Any) -> Row | None:
        return next(iter(self.table(name, **equal).head(1).to_dicts()), None)

    def groups(self, name: str, column: str) -> dict[Any, pl.DataFrame]:
        """A table's rows by their value of `column`, in order."""
        return {value: rows for (value,), rows in self.table(name).group_by(column, maintain_order=True)}

    def areas(self, name: str, **equal: Any) -> pl.DataFrame:
        return self.table(name, **equal).drop_nulls("area")

    @cached_property
    def labels(self) -> dict[str, str]:
        """Where several areas have one name, as counties do, each keeps its code."""
        labels = dict(self.table("area_labels").select("area", "label").rows())
        times = Counter(labels.values())
        return {area: label if times[label] == 1 else f"{label} ({area})" for area, label in labels.items()}

    def label(self, area: str) -> str:
        return self.labels.get(area, area)

    def canvas(self, *, full: bool = False) -> "Canvas":
        from prevalens.report.charts.maps import Canvas

        if full not in self._canvases:
            self._canvases[full] = Canvas(self.outlines, self.label, full=full)
        return self._canvases[full]

    @property
    def manifest(self) -> dict[str, Any]:
        return self.results.manifest

    @property
    def definitions(self) -> dict[str, Any]:
        return self.manifest.get("definitions") or {}

    @property
    def condition(self) -> str:
        """As it stands inside a sentence."""
        title: str = self.definitions.get("condition") or "the condition"
        first = title.split()[0]
        return title[0].lower() + title[1:] if first[1:].islower() and first.isalpha() else title

    @property
    def clue(self) -> str:
        """The clue behind the recorded prevalence."""
        return self.manifest.get("clue") or "first"

    @property
    def charts(self) -> str:
        return "simulated charts" if self.truth else "reviewed charts"

    @cached_property
    def clues(self) -> list[str]:
        """Those observed in anyone."""
        table = self.table("overlap")
        return [name for name in clue_names(table) if table[name].count()]

    @cached_property
    def area_count(self) -> int:
        return len(set(self.areas("clues")["area"]) - {UNKNOWN_AREA})

    @cached_property
    def headline(self) -> Row | None:
        return self.row("headline") or self.row("prevalence", area=None, headline=True)

    @property
    def corrected(self) -> Row | None:
        """The headline, if it is an estimate of true prevalence that can be used."""
        headline = self.headline
        return headline if headline and is_usable(headline) and headline["method"] != "crude" else None

    def recorded_rates(self, **equal: Any) -> pl.DataFrame:
        """Prevalence at all ages, by the case definitions that are not flagged."""
        rates = self.table("rates", measure="prevalence", age_group=None, sex=None, **equal)
        unflagged = self.table("algorithms", area=None, status="ok")
        return rates.join(unflagged, on="algorithm", how="semi", maintain_order="left")

    @cached_property
    def truth(self) -> dict[str | None, float]:
        return dict(self.table("truth").drop_nulls("prevalence").select("area", "prevalence").rows())

    @cached_property
    def persons(self) -> int | None:
        steps, cells = self.table("attrition")["remaining"], self.table("overlap")["n"]
        if len(steps):
            return None if steps[-1] is None else int(steps[-1])
        return int(cells.sum()) if len(cells) and not cells.has_nulls() else None
