"""Takes out of a sentence any number that could be a count of persons."""

import re

import polars as pl

BLANK = "[number withheld]"
_WHOLE_NUMBER = re.compile(r"(?<![\w.,])\d+(?:,\d{3})*(?![\w%]|[.,]\d)")
_PERCENTAGE = re.compile(r"(?<![\w.])(?!95%)\d+(?:\.\d+)?%")
_HARMLESS_BEFORE = re.compile(
    r"(?:stages?|January|February|March|April|May|June|July|August|September|October|November|December|stage"
    r" \d and|λ =|G²(?: =| is| of)?|ICD-)\s*[-−]?$",
    re.I,
)
_HARMLESS_AFTER = re.compile(
    r"\s(?:effective|degrees?|clues?|days?|years?|chains?|divergen|draws?|standard dev|parameters?|free )"
)


def without_counts(note: str, *, rounded: bool) -> str:
    """In a row that was rounded, a percentage in the note could be the exact figure."""

    def blank(number: re.Match[str]) -> str:
        before = _HARMLESS_BEFORE.search(note, 0, number.start())
        return number[0] if before or _HARMLESS_AFTER.match(note, number.end()) else BLANK

    note = _WHOLE_NUMBER.sub(blank, note)
    return _PERCENTAGE.sub(BLANK, note) if rounded else note


def scrub_notes(table: pl.DataFrame) -> pl.DataFrame:
    if "note" not in table.columns:
        return table
    notes = table["note"].drop_nulls().unique().to_list()
    exact, rounded = (
        pl.col("note").replace({note: without_counts(note, rounded=flag) for note in notes})
        for flag in (False, True)
    )
    return table.with_columns(note=pl.when(pl.col("disclosure").is_null()).then(exact).otherwise(rounded))
