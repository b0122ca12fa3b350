"""The forms of a project, from the schema of its settings. So every table has one, also that of a plugin."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from tailcap.app import bank
from tailcap.app.fields import Field, Kind, Shape
from tailcap.app.keys import steps
from tailcap.inputs.book_columns import BOOK_COLUMNS, OPT_INS

Schema = Mapping[str, Any]

COLUMNS = {
    column.name: column
    for column in (*BOOK_COLUMNS, *(column for each in OPT_INS for column in (each.column, *each.companions)))
}
"""Those of a loan book."""

_FILE = "TableSettings"
_WITHOUT_A_FIELD = {"database", "query", "scheduler", "unconfirmed", "warnings", "risk_neutral_warnings"}
"""The app takes the first three only from the project that it was started with, and programs write the others."""
_CAPITALS = {each.lower(): each for each in ("PD", "PDs", "LGD", "RWA", "IRB", "CET1", "GDP", "GVAR", "FX", "VaR")}
_SPELLED_OUT = {
    "creditrisk_plus": "CreditRisk+",
    "lgd_sd": "LGD's standard deviation",
    "pd_sd": "PD's standard deviation",
    "ccf": "Conversion factor",
    "elbe": "Best estimate of loss",
    "count": "Loans in the pool",
}
_USUAL_LABELS = {"path": "File", "where": "Only where", "parts": "Only these parts", "as_of": "Reporting date"}
_COLUMN_KINDS: dict[str, Kind] = {
    "fraction": "percent",
    "amount": "amount",
    "text": "text",
    "date": "date",
    "years": "years",
}
_KINDS: dict[str, Kind] = {"number": "number", "integer": "whole", "boolean": "switch", "string": "text"}
_BOUNDS = ("minimum", "exclusiveMinimum", "maximum", "exclusiveMaximum")


class Form(NamedTuple):
    """One table of the project."""

    key: str
    title: str
    help: str
    fields: list[Field]
    reading: list[Field]
    """Those that every file has, to say how it is read."""
    inner: list["Form"]
    repeated: bool
    by_name: bool = False
    """Whether the project holds its entries under their names, and not as a list."""

    def all_fields(self) -> Iterator[Field]:
        yield from (*self.fields, *self.reading)
        for each in self.inner:
            yield from each.all_fields()


def name_of(key: str) -> str:
    """Of a column, or of a setting that has no label."""
    name = _SPELLED_OUT.get(key) or " ".join(_CAPITALS.get(word, word) for word in key.split("_"))
    return name[:1].upper() + name[1:]


@cache
def project() -> Form:
    return of_schema(bank.schema())


def of_schema(schema: Schema) -> Form:
    return _form("", {}, schema, schema["$defs"], repeated=False)


def form(key: str) -> Form:
    found = project()
    for step in key.split("."):
        found = next(each for each in found.inner if each.key.rpartition(".")[2] == step)
    return found


def field(key: str) -> Field | None:
    """That of a dotted key. It may lead into a list, into a table of pairs, or to how a file is read."""
    table, way, path = project(), steps(key), ""
    while way:
        step, *way = way
        path = f"{path}.{step}".removeprefix(".")
        if own := next((each for each in (*table.fields, *table.reading) if _last(each.key) == step), None):
            return _within(own._replace(key=path), ".".join(map(str, way)))
        if (inner := next((each for each in table.inner if _last(each.key) == step), None)) is None:
            return None
        table = inner
        if table.by_name and len(way) > 1:
            path += f".{way.pop(0)}"
        elif table.repeated and not table.by_name:
            place = way.pop(0) if way and isinstance(way[0], int) else 0
            path += f"[{int(place) + 1}]"
    return None


def fields(*keys: str) -> list[Field]:
    """Those that there are. A key that begins with "lookup" is of a lookup that is about to be joined."""
    found = ((key, field(f"book.{key}" if key.startswith("lookup.") else key)) for key in keys)
    return [each._replace(key=key) if key.startswith("lookup.") else each for key, each in found if each]


def column_field(name: str) -> Field:
    """For a value of one of the book's columns."""
    kind = _COLUMN_KINDS.get(COLUMNS[name].kind, "number") if name in COLUMNS else "text"
    bounds = {"minimum": 0, "maximum": 1} if kind == "percent" and name not in ("margin", "loading") else {}
    return Field(name, name_of(name), kind, bounds=bounds)


def _within(outer: Field, rest: str) -> Field | None:
    key = f"{outer.key}.{rest}"
    if not rest:
        return outer
    if outer.file and (reading := field(f"book.{rest}")) and rest.partition(".")[0] in map(_last, _file_keys()):
        return reading._replace(key=key)
    match _last(outer.key):
        case "defaults":
            own = column_field(rest)
            return own._replace(key=key, name=f"{own.name} where there is none", words=("placeholder",))
        case "columns":
            return Field(key, name_of(rest))
    if not {"pairs", "pairs of lists"} & {*outer.shapes}:
        return None
    shapes: tuple[Shape] = ("list",) if "pairs of lists" in outer.shapes else ("one",)
    return outer._replace(key=key, name=f"{outer.name}: {rest}", shapes=shapes, file=False, hint="", default=None)


def _file_keys() -> list[str]:
    return ["path", *(each.key for each in form("book").reading)]


def _last(key: str) -> str:
    return key.rpartition(".")[2]


def _alternatives(schema: Schema) -> Iterator[Schema]:
    """What a setting may be, apart from unset. Bounds that stand beside the alternatives hold for each."""
    if inner := schema.get("anyOf") or schema.get("oneOf"):
        bounds = {name: schema[name] for name in _BOUNDS if name in schema}
        for each in inner:
            yield from _alternatives({**bounds, **each})
    elif schema.get("type") != "null":
        yield schema


def _target(schema: Schema) -> str:
    return str(schema.get("$ref", "")).rpartition("/")[2]


def _form(key: str, declared: Schema, table: Schema, tables: Schema, repeated: bool) -> Form:
    """`declared` is the setting that holds the `table`."""
    of_files = tables[_FILE]["properties"].keys()
    shared = of_files - {"path"} if table["properties"].keys() >= of_files else set()
    title, help_ = declared.get("label") or name_of(_last(key)), _help(table)
    made = Form(key, title, help_, [], [], [], repeated)
    for name, setting in table["properties"].items():
        if name in _WITHOUT_A_FIELD:
            continue
        inner_key, (first, *others) = f"{key}.{name}".removeprefix("."), _alternatives(setting)
        by_name = isinstance(first.get("additionalProperties"), Mapping)
        target = _target(first["additionalProperties"] if by_name else first.get("items", first))
        if not others and target != _FILE and "properties" in tables.get(target, {}):
            inner = _form(inner_key, setting, tables[target], tables, repeated=by_name or "items" in first)
            names = [Field(f"{inner_key}.name", "Name", hint=_help(setting))] if by_name else []
            made.inner.append(inner._replace(fields=[*names, *inner.fields], by_name=by_name))
        elif found := _field(inner_key, setting, required=name in table.get("required", ())):
            (made.reading if name in shared else made.fields).append(found)
    labels = {f"`{_last(each.key)}`": f"“{each.name}”" for each in made.fields}
    made.fields[:] = (
        each._replace(hint=re.sub(r"`\w+`", lambda word: labels.get(word[0], word[0]), each.hint))
        for each in sorted(made.fields, key=lambda each: _last(each.key) not in ("name", "path"))
    )
    return made


def _help(schema: Schema) -> str:
    return " ".join(schema.get("description", "").partition("\n\n")[0].split())


def _in_percent(hint: str) -> str:
    """A setting's help is written for the project file, which holds fractions."""
    hint = hint.replace(", as fractions", "").replace("fraction", "share")
    return re.sub(r"(?<![\d.])0\.\d+(?![\d%])", lambda fraction: f"{100 * float(fraction[0]):g}%", hint)


def _values(setting: Schema) -> Iterator[tuple[Shape, Schema]]:
    """The shapes that can be typed into one line, each with the schema of its single values."""
    for outer in _alternatives(setting):
        if outer.get("type") == "array":
            items: Schema = outer.get("items") or next(iter(outer.get("prefixItems", ())), {})
            yield from (("list", each) for each in _alternatives(items))
        elif isinstance(inner := outer.get("additionalProperties"), Mapping):
            for shape, each in _values(inner):
                if shape in ("one", "list"):
                    yield "pairs" if shape == "one" else "pairs of lists", each
        else:
            yield "one", outer


def _field(key: str, setting: Schema, required: bool) -> Field | None:
    """None for a setting that is only ever a matrix or the like."""
    name, unit, default = _last(key), setting.get("unit"), setting.get("default")
    file = unit == "file" or name == "path" or any(_target(each) == _FILE for each in _alternatives(setting))
    values = [(shape, each) for shape, each in _values(setting) if each.get("type") in _KINDS]
    if not values:
        return None
    keywords = [
        str(word) for _, each in values for word in each.get("enum", [each["const"]] if "const" in each else ())
    ]
    free = [each for _, each in values if "enum" not in each and "const" not in each]
    kinds = {_KINDS[each["type"]] for each in free}
    main = next((each for each in free if each["type"] != "string"), free[0] if free else values[0][1])
    kind, bounds = _KINDS[main["type"]], {bound: main[bound] for bound in _BOUNDS if bound in main}
    if name in ("skip_rows", "keep_rows"):
        kind = "rows"
    elif "text" in kinds and len(kinds) > 1 and not file:
        kind, bounds = "either" if kinds == {"text", "number"} else "text", {}
    elif main.get("format") == "date":
        kind = "date"
    elif unit in ("percent", "amount") or (unit == "years" and kind == "number"):
        kind = unit
    elif kind == "number" and unit is None and min(bounds.get("maximum", 2), bounds.get("exclusiveMaximum", 2)) <= 1:
        kind = "percent"
    hint = _help(setting).removeprefix("Relative to the project file.")
    hint = re.sub(r"\{ (.*?) \}", lambda table: table[1].replace('"', "").replace(",", ";"), hint)  # as it is typed
    shapes = tuple(dict.fromkeys(shape for shape, _ in values))
    label = setting.get("label") or _USUAL_LABELS.get(name) or name_of(name)
    made = Field(
        key,
        label,
        kind,
        _in_percent(hint) if kind == "percent" else hint,
        shapes=shapes,
        bounds=bounds,
        file=file,
        default=default,
    )
    if shapes == ("one",) and (kind == "switch" or not free):
        options = ["True", "False"] if kind == "switch" else keywords
        names = setting.get("choices") or (["Yes", "No"] if kind == "switch" else map(name_of, options))
        choices = {"" if each == str(default) else each: text for each, text in zip(options, names, strict=True)}
        return made._replace(choices=choices if required or "" in choices else {"": "(not set)"} | choices)
    return made._replace(words=keywords if free else (), suggestions=keywords or None)
