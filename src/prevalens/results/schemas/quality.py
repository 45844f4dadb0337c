"""A run's inputs: what was read, what was set aside, and what changed since the last run."""

import polars as pl

from prevalens.results.schema import AREA, Column, Release, Schema, count, flag, number, text

TABLE = text("table", "The layout's name for the table.", nullable=False)

QUALITY = Schema(
    "quality",
    "What became of each file's rows, over all dates. Rows read equal rows used plus rows set aside.",
    ("file", "table", "outcome", "reason"),
    (
        text("file", "The file, within the extract; null for a count over the whole table."),
        TABLE,
        text(
            "outcome",
            "`read`, `used`, `set_aside`, or `noted`: something to know, which is not part of the sum.",
            nullable=False,
        ),
        text("reason", "Why rows were set aside or noted; null for `read` and `used`."),
        flag("bad", "Whether the rows could not be read, and so count towards the limit on bad rows."),
        count("rows", "Number of rows, or of months where the reason says so.", nullable=False),
    ),
    release=Release("rounded_counts.rounded", "rows bad"),
)

VOLUME = Schema(
    "volume",
    "Records by month, from the first to the last month that the extract covers.",
    ("table", "month"),
    (
        TABLE,
        Column("month", pl.Date, "The month's first day.", nullable=False),
        count("records", "Rows of known persons dated in the month, duplicates included.", nullable=False),
        flag("collapsed", "Under half of the table's usual month: a delivery may be missing."),
    ),
    release=Release("rounded_counts.rounded", "records collapsed"),
)

SCHEMAS: tuple[Schema, ...] = (
    QUALITY,
    VOLUME,
    Schema(
        "unmatched_drugs",
        "The commonest product codes and drug texts that matched nothing in the period.",
        ("drugs", "label"),
        (
            text("drugs", "The condition's list of drugs.", nullable=False),
            text(
                "label",
                "An unknown code, or a text that is not on the list and that five diagnosed persons had.",
                nullable=False,
            ),
            count("diagnosed_persons", "Persons with it who have the first clue.", nullable=False),
            count("fills", "Dispensings of it, to anyone.", nullable=False),
        ),
    ),
    Schema(
        "changes",
        "What moved since the last published run. The first run has no such file.",
        key=("kind", "name", "area"),
        columns=(
            text("kind", "`input`, `setting`, `version`, `count` or `estimate`.", nullable=False),
            text(
                "name",
                "The file, study key, package, algorithm (or `population`), or method.",
                nullable=False,
            ),
            AREA,
            text("change", "`added`, `removed` or `changed`.", nullable=False),
            number("before", "The earlier count or median prevalence; for an input, its size in bytes."),
            number("after", "The same in this run."),
            flag("jump", "The change is over `refresh.jump` and larger than chance would make it."),
        ),
        release=Release(
            "rounded_counts.changes", "change before after jump", needs="clues algorithms prevalence"
        ),
    ),
    Schema(
        "truth",
        "The true prevalence, for a simulated extract only.",
        key=("area",),
        columns=(AREA, number("prevalence", "Share of the population who have the condition.")),
        release=Release("estimates.truth", "prevalence", needs="clues"),
    ),
    Schema(
        "area_labels",
        "The areas' names, from the areas table or the boundaries.",
        key=("area",),
        columns=(text("area", "The area.", nullable=False), text("label", "Its name.", nullable=False)),
        release=Release("counts.unchanged", "label"),
    ),
)
