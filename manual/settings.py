"""The reference of the settings, from the JSON Schema of the project file."""

import json
from collections.abc import Iterator
from typing import Any

from manual.markup import code, prose, table
from tailcap.inputs.project import Project

Schema = dict[str, Any]

_INTRODUCTION = """# Settings

Every key of a [project file](project.md). On the command line it is `--set table.key=value`, and in Python a keyword
argument. A table in double brackets may be repeated. Fractions are written as 0.45, not as 45.
In italics stands the name of a key's field in [the app](app.md)."""
_FILE = "TableSettings"
_NEVER_TYPED = "StoredWarning"
"""Only calibrations write this table."""
_FILE_SECTION = """## Any file

Wherever a setting takes a file, it takes a path or these keys: `rating_scale = { path = "scale.xlsx", sheet = 2 }`.
[Files as they come](files.md) says when they are needed."""
_HEADER = ["Key", "Takes", "Default", "Meaning"]
_NO_REAL_BOUND = 1e6
"""Bounds from this size only keep absurd values out, and would clutter the page."""


def _target(schema: Schema) -> str:
    return schema.get("$ref", "").rpartition("/")[2]


def _number(schema: Schema) -> str:
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}
    bounds = [f"{word} {schema[key]:g}" for key, word in words.items() if abs(schema.get(key, 1e99)) < _NO_REAL_BOUND]
    return " ".join(["whole number" if schema["type"] == "integer" else "number", *bounds])


def _takes(schema: Schema) -> str:
    """The values of a setting, in words."""
    if "anyOf" in schema:
        kinds = [_takes(each) for each in schema["anyOf"] if each.get("type") != "null"]
        if any(_target(each) == _FILE for each in schema["anyOf"]):
            kinds.remove("text")  # its path
        return " or ".join(dict.fromkeys(kinds))
    if "$ref" in schema:
        return "[file](#any-file)" if _target(schema) == _FILE else "table, below"
    if "enum" in schema or "const" in schema:
        return ", ".join(code(json.dumps(value)) for value in schema.get("enum", [schema.get("const")]))
    match schema.get("type"):
        case "number" | "integer":
            return _number(schema)
        case "array":
            items = schema.get("items", {})
            if "enum" in items:
                return f"list: {_takes(items)}"
            return "tables, below" if any(_inner_tables(items)) else "list"
        case "boolean":
            return "`true`, `false`"
        case "string":
            return schema.get("format", "text")
    return "table"


def _row(key: str, schema: Schema, required: bool) -> list[str]:
    default = schema.get("default")
    shown = "required" if required else "" if default in (None, [], {}) else code(json.dumps(default))
    label = f"*{schema['label']}.* " if "label" in schema else ""
    return [code(key), _takes(schema), shown, label + prose(schema.get("description", ""))]


def _inner_tables(schema: Schema, repeated: bool = False) -> Iterator[tuple[str, bool]]:
    if _target(schema) not in ("", _FILE, _NEVER_TYPED):
        yield _target(schema), repeated
    for each in schema.get("anyOf", ()):
        yield from _inner_tables(each, repeated)
    if "items" in schema:
        yield from _inner_tables(schema["items"], True)


def tables(root: Schema) -> Iterator[tuple[str, Schema]]:
    """Each table with its header as TOML writes it, followed by the tables inside it."""

    def inside(parent: Schema, prefix: str) -> Iterator[tuple[str, Schema]]:
        for key, schema in parent["properties"].items():
            for name, repeated in _inner_tables(schema):
                yield f"[[{prefix}{key}]]" if repeated else f"[{prefix}{key}]", root["$defs"][name]
                yield from inside(root["$defs"][name], f"{prefix}{key}.")

    return inside(root, "")


def page() -> str:
    root = Project.installed().model_json_schema()
    of_files = root["$defs"][_FILE]["properties"]
    blocks = [_INTRODUCTION]
    for header, definition in tables(root):
        keys, required = definition["properties"], definition.get("required", ())
        blocks.append(f"{'###' if '.' in header else '##'} `{header}`")
        blocks.append(prose(definition.get("description", "")))
        if keys.keys() >= of_files.keys():
            blocks[-1] += " It also takes the keys of [any file](#any-file)."
            keys = {key: schema for key, schema in keys.items() if key == "path" or key not in of_files}
        blocks.append(table(_HEADER, (_row(key, schema, key in required) for key, schema in keys.items())))
    blocks += [_FILE_SECTION, table(_HEADER, (_row(key, schema, False) for key, schema in of_files.items()))]
    return "\n\n".join(blocks)
