"""The base of all settings. A table of the project file and a model's keyword arguments share one definition."""

import ast
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ValidationError,
    WithJsonSchema,
    create_model,
    model_validator,
)

from tailcap.core.errors import InputError, Problem, suggestion

Unit = Literal["percent", "amount", "years", "number", "file"]


@dataclasses.dataclass(frozen=True)
class Label:
    """What people call a setting, for its field in the app, the errors shown there, and the reference.

    Write `hurdle: Annotated[Fraction, Label("Hurdle rate")]`. The docstring below the setting is its help. A setting
    without a label is called by its key.

    Attributes:
        text: A few words, without the unit.
        unit: A "percent" is a fraction in the project file, and is typed in percent. An "amount" is in the currency of
            the results. A "file" is uploaded. Default: "file" for a table or a `path`, "percent" for a number that
            cannot exceed 1, and else a plain "number".
        choices: The names of a setting's keywords, in their order. For a switch, those of true and false.
    """

    text: str
    unit: Unit | None = None
    choices: tuple[str, ...] = ()

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        declared = {"label": self.text, "unit": self.unit, "choices": list(self.choices)}
        return {**handler(core_schema), **{key: value for key, value in declared.items() if value}}


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _level(value: float) -> float:
    if not 0 < value < 1:
        hint = f"; for {value:g}% write {value / 100:.10g}" if 1 < value < 100 else ""
        raise ValueError(f"a level is a fraction between 0 and 1{hint}")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_a_switch)]
Correlation = Annotated[float, Field(ge=-1, le=1), BeforeValidator(_not_a_switch)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_switch)]
ConfidenceLevel = Annotated[
    Number, AfterValidator(_level), WithJsonSchema({"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1})
]

OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value)
"""Lets a single value stand for a list of one."""

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class Settings(BaseModel):
    """Frozen, with no unknown keys and no NaN. A key's docstring is its help, and a `Label` gives its name."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        """A key's docstring is its description. Pydantic would read them on import, and slow down every command."""
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for key, text in _docstrings(cls):
            if key in properties:
                properties[key].setdefault("description", text)
        _name_bounds(properties)
        return schema

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: Any) -> Any:
        """Keywords count in any case, and a number in quotes is that number and not the name of a file."""
        if not isinstance(values, dict):
            return values
        known = cls.model_fields
        return {
            key: _understood(value, known[key].annotation) if key in known else value for key, value in values.items()
        }

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str | None = None) -> Self:
        """Validate `values`, or raise an `InputError` that lists what is wrong with each key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(*(Problem(message, source) for message in _explain(cls, error))) from None

    def changed(self) -> set[str]:
        """The keys that differ from their defaults. Those that a result records are all given, but not all changed."""
        fields = type(self).model_fields
        return {key for key, value in self if value != fields[key].get_default(call_default_factory=True)}


def settings_of(arguments: Any, name: str | None = None, **kinds: Any) -> type[Settings]:
    """The fields of a public dataclass as settings, so that each is declared once.

    The last entry of a field's `Annotated` is its description, and a `Label` may stand before it. `kinds` gives some
    fields another type, or with None leaves them out.
    """
    declared: dict[str, Any] = {
        each.name: (
            Annotated[(kind, *labels)] if (labels := _labels(each.type)) else kind,
            Field(... if each.default is dataclasses.MISSING else each.default, description=get_args(each.type)[-1]),
        )
        for each in dataclasses.fields(arguments)
        if (kind := kinds.get(each.name, each.type)) is not None
    }
    summary = arguments.__doc__.partition("\n")[0]
    return create_model(name or arguments.__name__, __base__=Settings, __doc__=summary, **declared)


def _labels(annotation: Any) -> list[Label]:
    return [each for each in get_args(annotation) if isinstance(each, Label)]


def _docstrings(table: type[Settings]) -> Iterator[tuple[str, str]]:
    """The keys that have a docstring, with its text. A table's own come before those that it inherits."""
    for each in table.__mro__[: table.__mro__.index(Settings)]:
        try:
            definition: Any = ast.parse(textwrap.dedent(inspect.getsource(each))).body[0]
        except OSError:  # made by `create_model`
            continue
        for pair in itertools.pairwise(definition.body):
            match pair:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))) if key in table.model_fields:
                    yield table.model_fields[key].alias or key, inspect.cleandoc(text)


def _name_bounds(schema: Any) -> None:
    """Pydantic leaves a bound that follows a validator under its own name, which no editor understands."""
    if isinstance(schema, dict):
        for own, standard in _BOUNDS.items():
            if own in schema:
                schema[standard] = schema.pop(own)
    if isinstance(schema, dict | list):
        for inner in schema.values() if isinstance(schema, dict) else schema:
            _name_bounds(inner)


def _choices(annotation: Any) -> Iterator[Any]:
    """The types and keywords that a setting takes as a single value."""
    if get_origin(annotation) in (Union, UnionType, Literal):
        for argument in get_args(annotation):
            yield from _choices(argument)
    else:
        yield from _choices(get_args(annotation)[0]) if get_origin(annotation) is Annotated else (annotation,)


def _understood(value: Any, annotation: Any) -> Any:
    if not isinstance(value, str):
        return value
    choices = list(_choices(annotation))
    if float in choices and re.fullmatch(r"\s*-?\d*\.?\d+\s*", value):
        return float(value)
    keyword = value.strip().lower().replace("_", "-")
    return keyword if keyword in choices else value


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _explain(root: type[BaseModel], error: ValidationError) -> Iterator[str]:
    """One message for each key. Where a key takes several types, Pydantic reports on each; these are joined."""
    causes: dict[str, list[str]] = {}
    for detail in error.errors():
        table: type[BaseModel] | None = root
        path = []
        for step in detail["loc"]:
            if table is not None and step in table.model_fields:
                path.append(str(step))
                table = next(_tables(table.model_fields[str(step)].annotation), None)
            elif isinstance(step, int) and table is not None and path:
                path[-1] += f"[{step + 1}]"
        key, last = ".".join(path), str(detail["loc"][-1]) if detail["loc"] else ""
        cause = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
        cause = cause.partition(", unable to parse")[0]
        if detail["type"] in ("model_type", "dict_type"):
            cause = "should be a table"
        elif detail["type"] == "tuple_type":
            cause = f"should be a list of tables, each under [[{key}]]" if table is not None else "should be a list"
        if detail["type"] == "extra_forbidden" and table is not None:
            yield f'unknown key "{".".join([*path, last])}". {suggestion(last, table.model_fields)}'
        elif detail["type"] == "missing":
            yield f"{key} is required."
        else:
            subject = key if isinstance(detail["input"], Mapping) else f"{key} = {detail['input']!r}"
            causes.setdefault(subject, []).append(cause)
    for subject, listed in causes.items():
        yield f"{subject}{': ' if subject else ''}{', or '.join(dict.fromkeys(listed)).rstrip('.?')}" + (
            "?" if listed[-1].endswith("?") else "."
        )
