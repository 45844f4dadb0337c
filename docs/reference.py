"""Writes the generated parts of the manual from the models of users' files and the results schemas."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import polars as pl
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from prevalens.cases.definitions.condition import Condition
from prevalens.extract.layouts.layout import KINDS, Layout
from prevalens.results.schema import Schema
from prevalens.results.schemas import SCHEMAS, SHARED_SCHEMAS
from prevalens.study import Study

DOCS = Path(__file__).parent / "reference"
MARKER = "<!-- The rest of this page is generated: make docs -->"
TYPES = {
    pl.String: "text",
    pl.Int64: "integer",
    pl.Float64: "number",
    pl.Boolean: "true or false",
    pl.Date: "date",
}
KEY_HEADER = "| Key | Default | Meaning |\n|---|---|---|"


def pages() -> dict[Path, str]:
    generated = {
        "study-file.md": _study_keys(),
        "file-keys.md": _file_keys(),
        "results.md": _results_tables(),
    }
    return {
        DOCS / name: "\n\n".join([(DOCS / name).read_text().partition(MARKER)[0] + MARKER, *parts]) + "\n"
        for name, parts in generated.items()
    }


def _study_keys() -> Iterator[str]:
    fields = Study.model_fields
    sections = {name: models for name, field in fields.items() if (models := _models_in(field.annotation))}
    plain = [_key_row(name, field) for name, field in fields.items() if name not in sections]
    yield "\n".join(["## Top level\n", KEY_HEADER, *plain])
    inherited = Study.__base__.model_fields if Study.__base__ else {}
    nested: dict[type[BaseModel], None] = {}
    for name in sorted(sections, key=lambda name: name in inherited):
        yield f"## `{name}`"
        for model in sections[name]:
            yield from _keys_of(model, nested)
    yield "## Values with keys of their own"
    yield from _nested_keys(nested)


def _file_keys() -> Iterator[str]:
    for model in (Condition, Layout):
        nested: dict[type[BaseModel], None] = {}
        yield f"## {model.__name__}"
        yield from _keys_of(model, nested)
        yield from _nested_keys(nested)
    yield "### Kinds of table"
    rows = (f"| {kind} | {', '.join(f.needed)} | {', '.join(f.others)} |" for kind, f in KINDS.items())
    yield "\n".join(["| Kind | Needed fields | Other fields |\n|---|---|---|", *rows])


def _nested_keys(nested: dict[type[BaseModel], None]) -> Iterator[str]:
    shown: set[type[BaseModel]] = set()
    while waiting := [model for model in nested if model not in shown]:
        shown.add(waiting[0])
        yield f"### {waiting[0].__name__}"
        yield from _keys_of(waiting[0], nested)


def _keys_of(model: type[BaseModel], nested: dict[type[BaseModel], None]) -> Iterator[str]:
    if model.__doc__:
        yield _one_line(model.__doc__)
    yield "\n".join([KEY_HEADER, *(_key_row(name, field) for name, field in model.model_fields.items())])
    for field in model.model_fields.values():
        nested |= dict.fromkeys(_models_in(field.annotation))


def _key_row(name: str, field: FieldInfo) -> str:
    links = [f"See [{model.__name__}](#{model.__name__.lower()})." for model in _models_in(field.annotation)]
    meaning = _one_line(" ".join([field.description or "", *links]))
    return f"| `{field.alias or name}` | {_default(field)} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default in (None, (), [], {}) or isinstance(default, BaseModel):
        return ""
    return "`" + json.dumps(to_jsonable_python(default)).replace('"', "") + "`"


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return list(dict.fromkeys(model for part in get_args(annotation) for model in _models_in(part)))


def _results_tables() -> Iterator[str]:
    yield "## Tables"
    yield ", ".join(f"[{name}](#{name})" for name in SCHEMAS)
    for schema in SCHEMAS.values():
        yield from _columns_of(schema)
    yield "## Tables found only in `shareable/`"
    for schema in SHARED_SCHEMAS.values():
        if schema.name not in SCHEMAS:
            yield from _columns_of(schema)


def _columns_of(schema: Schema) -> Iterator[str]:
    yield f"### {schema.name}"
    yield _one_line(schema.description)
    rows = ["| Column | Type | Meaning |\n|---|---|---|"]
    for column in schema.columns:
        name = f"**{column.name}**" if column.name in schema.key else column.name
        rows.append(f"| {name} | {TYPES[column.dtype]} | {_one_line(column.description)} |")
    if schema.clue_columns:
        rows.append(
            "| **one for each clue** | true or false | Whether the clue is present; null: not observed. |"
        )
    yield "\n".join(rows)


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
