"""What ingest leaves for the survey: one Parquet file and one account for each table of a source."""

from pathlib import Path

from pydantic import BaseModel, TypeAdapter


class Problem(BaseModel):
    reason: str
    rows: int
    example: str | None = None
    """For bad rows, the first one, as a message that names no person."""


class Part(BaseModel):
    table: str
    stem: str
    """Of the files STEM.parquet, which has every row, and STEM-bad.csv, if any row is bad."""
    rows: int
    filled: dict[str, int]
    """For each stored column, the cells that are not empty."""
    problems: list[Problem]


_PARTS = TypeAdapter(list[Part])


def write_parts(parts: list[Part], folder: Path) -> None:
    (folder / "parts.json").write_bytes(_PARTS.dump_json(parts, indent=1))


def read_parts(folder: Path) -> list[Part]:
    return _PARTS.validate_json((folder / "parts.json").read_bytes())
