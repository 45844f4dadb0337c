"""Whatever a release offered is still there, unchanged.

`released-0.1.0.txt` is what `surface()` gave in that release, one promise a line. Never regenerate it. An
addition makes a new line and passes, unless it is required: that changes the line which lists the required.
"""

import argparse
import inspect
import json
import re
from pathlib import Path
from unittest.mock import patch

import pytest

import prevalens
from prevalens.cases.definitions.condition import Condition
from prevalens.cli import main
from prevalens.extract.layouts.layout import Layout
from prevalens.results.schemas import SHARED_SCHEMAS
from prevalens.study import Study

RELEASES = sorted(Path(__file__).parent.glob("released-*.txt"))


def surface():
    parts = [commands(), python_names(), rules(), columns()]
    for model in (Study, Layout, Condition):
        schema = model.model_json_schema()
        parts.append(keys(model.__name__.lower(), schema, schema["$defs"], seen=()))
    return {line for part in parts for line in part}


def commands():
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.return_value = argparse.Namespace(handler=lambda arguments: None)
        with patch("gc.set_threshold"):
            main([])
    for name, parser in parse.call_args.args[0]._subparsers._group_actions[0].choices.items():
        actions = [action for action in parser._actions if action.dest != "help"]
        yield f"command {name}: takes {sum(one.required and not one.option_strings for one in actions)}"
        yield f"command {name}: requires {sorted(f for a in actions if a.required for f in a.option_strings)}"
        for action in actions:
            kind = "switch" if action.nargs == 0 else "value"
            for flag in action.option_strings:
                yield f"command {name} {flag}: {kind} = {action.default}"
                yield from (f"command {name} {flag}: accepts {choice}" for choice in action.choices or ())


def python_names():
    for name in prevalens.__all__:
        value = getattr(prevalens, name)
        yield f"python {name}: {type(value).__name__}"
        if inspect.isfunction(value) or value is prevalens.Results:
            yield from parameters(name, value)


def parameters(name, function):
    found = inspect.signature(function).parameters.values()
    named = [one for one in found if one.kind is not one.VAR_KEYWORD]
    yield f"python {name}: requires {[one.name for one in named if one.default is one.empty]}"
    for place, one in enumerate(found):
        where = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.description
        default = "" if one.default is one.empty else f" = {one.default!r}"
        yield f"python {name}({one.name}): {where}{default}"


def rules():
    snakefile = Path(prevalens.SNAKEFILE)
    for file in (snakefile, *(snakefile.parent / "workflow").rglob("*.smk")):
        for name in re.findall(r"^\s*(?:rule|checkpoint) (\w+):", file.read_text(encoding="utf-8"), re.M):
            yield f"rule {name}"


def columns():
    """The shareable schemas hold every table and column of the exact ones."""
    for name, schema in SHARED_SCHEMAS.items():
        yield f"table {name}: key {list(schema.key)}{' and the clues' * schema.clue_columns}"
        yield from (f"table {name}.{column}: {dtype}" for column, dtype in schema.dtypes.items())


def keys(path, schema, definitions, seen):
    """From a JSON Schema. A section that holds itself, as a rule does, is not entered twice."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if name in seen:
            return
        schema, seen = definitions[name], (*seen, name)
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path}: accepts {choice}"
    if "properties" in schema:
        yield f"{path}: requires {schema.get('required', [])}"
    for key, part in schema.get("properties", {}).items():
        default = part.get("default")
        yield f"{path}.{key}" + ("" if isinstance(default, dict | None) else f" = {json.dumps(default)}")
        yield from keys(f"{path}.{key}", part, definitions, seen)
    for part in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from keys(path, part, definitions, seen)
    for part in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(part, dict):
            yield from keys(f"{path}.*", part, definitions, seen)


def broken(release):
    return sorted(set(release.read_text(encoding="utf-8").splitlines()) - surface())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_removed_or_changed(release):
    assert broken(release) == []


def test_a_new_optional_argument_passes_and_a_changed_or_required_one_fails(monkeypatch):
    def after(open_results):
        monkeypatch.setitem(vars(prevalens), "open_results", open_results)
        return broken(RELEASES[0])

    assert after(lambda path, draws=True: None) == []
    assert after(lambda path, draws: None) == ["python open_results: requires ['path']"]
    assert "python open_results(path): 0" in after(lambda folder: None)


def test_the_subpackage_does_not_hide_the_function_of_its_name():
    from prevalens.underdiagnosis.exposure.region import underdiagnosis

    assert prevalens.underdiagnosis is underdiagnosis
