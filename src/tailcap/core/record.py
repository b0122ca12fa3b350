"""Results as plain typed data, which is saved to JSON and read back by its annotations alone.

A record is a frozen dataclass whose fields are its JSON keys. A field may hold numbers, text, literals, tuples,
mappings, arrays, data frames, correlation matrices, `TypedDict`s, named tuples and other dataclasses. Keys are only
ever added, so a new field needs a default: that is what a result saved without it gets.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import numpy as np
import polars as pl

from tailcap.core.errors import InputError
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note


class Key(NamedTuple):
    """In `Annotated[...]`: the field's JSON key, where that is not its name."""

    name: str | None


UNSAVED = Key(None)
"""In `Annotated[...]`: only a run has this field, and a loaded record has its default. No report may read it."""
WHOLE = Key("")
"""In `Annotated[...]`: the record is saved as this field alone, for a section that is a list or a table by name."""


class Record:
    """The base of results. A field called `notes` is saved under `diagnostics`, with codes and severities."""

    also_saved: ClassVar[tuple[str, ...]] = ()
    """Properties that are written beside the fields, and not read back."""

    def results(self) -> Mapping[str, Any]:
        """The `Result`s that it holds, by name."""
        return {}

    def completed(self) -> Self:
        """With what the first release did not save, as far as the contributions files allow."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """As it stands in the JSON."""
        return _saved_fields(self)

    @classmethod
    def from_dict(cls, content: Any) -> Self:
        return restored(cls, content)


class _Field(NamedTuple):
    name: str
    key: str | None
    kind: Any
    required: bool


@cache
def _fields(kind: Any) -> tuple[_Field, ...]:
    hints = get_type_hints(kind, include_extras=True)
    if dataclasses.is_dataclass(kind):
        missing = dataclasses.MISSING
        required = {each.name: each.default is each.default_factory is missing for each in dataclasses.fields(kind)}
    elif is_typeddict(kind):
        hints = get_type_hints(kind)
        required = {name: name in kind.__required_keys__ for name in hints}
    else:
        required = {name: name not in kind._field_defaults for name in kind._fields}
    fields = []
    for name, needed in required.items():
        marks = (mark.name for mark in getattr(hints[name], "__metadata__", ()) if isinstance(mark, Key))
        fields.append(_Field(name, next(marks, "diagnostics" if name == "notes" else name), hints[name], needed))
    return tuple(fields)


def _has_fields(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or is_typeddict(kind) or hasattr(kind, "_fields")


def saved(value: Any) -> Any:
    """As JSON can hold it: built-in types only, and None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, pl.DataFrame):
        value = value.to_dicts()
    elif hasattr(value, "to_dict") and not isinstance(value, str):
        value = value.to_dict()
    elif _has_fields(type(value)):
        return _saved_fields(value)
    if isinstance(value, Mapping):
        return {str(key): saved(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [saved(item) for item in value]
    return str(value) if isinstance(value, str) else value


def _saved_fields(record: Any) -> Any:
    content = {}
    for name, key, _, _ in _fields(record.__class__):
        if key == WHOLE.name:
            return saved(getattr(record, name))
        if key is not None:
            content[key] = diagnostics(record.notes) if name == "notes" else saved(getattr(record, name))
    return content | {name: saved(getattr(record, name)) for name in getattr(record, "also_saved", ())}


def diagnostics(notes: Any) -> list[dict[str, str]]:
    return [Note.of(note).to_dict() for note in notes]


def restored(kind: Any, content: Any, path: str = "", variables: Mapping[Any, Any] | None = None) -> Any:
    """The value of type `kind` that was saved as `content`. Keys that a later version added are passed over.

    `path` says where `content` stands, for the error if it has another shape. `variables` binds type variables.
    """
    origin, arguments = get_origin(kind) or kind, get_args(kind)

    def inner(kind: Any, content: Any, step: object = None) -> Any:
        return restored(kind, content, path if step is None else f"{path}.{step}".lstrip("."), variables)

    def expect(holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"{path or 'its content'} should be {what}.")

    if isinstance(kind, TypeVar):
        return inner((variables or {}).get(kind, Any), content)
    if kind is Any:
        return content
    if origin is Annotated:
        return inner(arguments[0], content)
    if origin in (Union, UnionType):
        if content is None and NoneType in arguments:
            return None
        *others, last = (argument for argument in arguments if argument is not NoneType)
        for other in others:
            try:
                return inner(other, content)
            except InputError:
                continue
        return inner(last, content)
    if origin is Literal:
        expect(content in arguments, f"one of {', '.join(map(str, arguments))}")
        return content
    if origin is float:
        expect(content is None or type(content) in (int, float), "a number")
        return math.nan if content is None else float(content)
    if origin in (int, bool, str):
        expect(type(content) is origin, {int: "a whole number", bool: "true or false", str: "text"}[origin])
        return content
    if origin in (Note, CorrelationMatrix, pl.DataFrame, np.ndarray):
        return _restored_table(origin, content, path)
    if _has_fields(origin):
        return _restored_fields(origin, content, path, _bound(kind))
    if issubclass(origin, Mapping):
        expect(isinstance(content, dict), "an object")
        return {key: inner(arguments[1], item, key) for key, item in content.items()}
    expect(isinstance(content, list), "a list")
    kinds = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(content)
    expect(len(kinds) == len(content), f"a list of {len(kinds)}")
    items = [inner(*pair, place) for place, pair in enumerate(zip(kinds, content, strict=True))]
    return items if origin is list else tuple(items)


def _bound(kind: Any) -> dict[Any, Any]:
    """What the type variables of a generic class, or of its bases, stand for."""
    return {
        variable: argument
        for each in (*getattr(kind, "__orig_bases__", ()), kind)
        for variable, argument in zip(getattr(get_origin(each), "__parameters__", ()), get_args(each), strict=False)
    }


def _restored_fields(kind: Any, content: Any, path: str, variables: Mapping[Any, Any]) -> Any:
    if whole := next((each for each in _fields(kind) if each.key == WHOLE.name), None):
        return kind(**{whole.name: restored(whole.kind, content, path, variables)})
    if not isinstance(content, dict):
        raise InputError(f"{path or 'its content'} should be an object.")
    values = {}
    for name, key, annotation, required in _fields(kind):
        place = f"{path}.{key}".lstrip(".")
        if key in content:
            values[name] = restored(tuple[Note, ...] if name == "notes" else annotation, content[key], place, variables)
        elif name == "notes":
            values[name] = ()
        elif required:
            raise InputError(f"{place} is missing.")
    return kind(**values)


class _Diagnostic(NamedTuple):
    code: str
    severity: Literal["info", "warning"]
    message: str


def _restored_table(kind: Any, content: Any, path: str) -> Any:
    if kind is Note:
        return Note(*restored(_Diagnostic, content, path))
    if kind is CorrelationMatrix:
        return CorrelationMatrix.from_mapping(restored(dict[str, dict[str, float]], content, path), path)
    try:
        if kind is np.ndarray:
            return np.array(content, np.float64)
        frame = pl.DataFrame(restored(list[dict[str, Any]], content, path), infer_schema_length=None)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        raise InputError(f"{path} should be a table with one kind of value in each column.") from None
    return frame.with_columns(pl.col(pl.Null).cast(pl.Float64))
