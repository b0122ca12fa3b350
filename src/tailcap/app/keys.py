"""A project's settings by dotted keys, such as "run.levels" or "book.lookup[2].sheet". Lists count from 1."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

Tables = Mapping[str, Any]

_OF_NAMES = ("columns", "defaults", "where", "aliases", "on", "exchange_rates")
"""Tables whose keys are the user's own names, which may have dots in them."""


def steps(key: str) -> list[str | int]:
    found: list[str | int] = []
    while key:
        if found and found[-1] in _OF_NAMES:
            return [*found, key]
        part, _, key = key.partition(".")
        entry = re.fullmatch(r"(.+)\[(\d+)\]", part)
        found += [entry[1], int(entry[2]) - 1] if entry else [part]
    return found


def entries(value: Any) -> list[Any]:
    """A single value may stand for a list of one."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def at(tables: Any, key: str) -> Any:
    for step in steps(key):
        tables = next(iter(entries(tables)[step:]), None) if isinstance(step, int) else _as_table(tables).get(step)
    return tables


def with_values(tables: Tables, values: Mapping[str, Any]) -> Tables:
    """None removes a setting."""
    for key, value in values.items():
        tables = _with_value(tables, steps(key), value) or {}
    return tables


def _with_value(table: Any, way: list[str | int], value: Any) -> Any:
    """A table that loses its last key goes too: an empty `[capital]` is not the same as none."""
    if not way:
        return value
    step, *rest = way
    if isinstance(step, int):
        changed = [
            _with_value(each, rest, value) if place == step else each for place, each in enumerate(entries(table))
        ]
        return [each for each in changed if each is not None] or None
    table = _as_table(table)
    table[step] = _with_value(table.get(step), rest, value)
    return {name: inner for name, inner in table.items() if inner is not None} or None


def _as_table(value: Any) -> dict[str, Any]:
    """A file may be named by its path alone."""
    return dict(value) if isinstance(value, Mapping) else {"path": value} if isinstance(value, str) else {}


def tables_in(settings: Any) -> Iterator[Tables]:
    """These settings, and every table inside them."""
    if isinstance(settings, Mapping):
        yield settings
        settings = list(settings.values())
    for inner in settings if isinstance(settings, list) else ():
        yield from tables_in(inner)


def with_texts(settings: Any, changed: Callable[[str], object]) -> Any:
    """The settings, with a function applied to each text in them."""
    if isinstance(settings, Mapping):
        return {key: with_texts(value, changed) for key, value in settings.items()}
    if isinstance(settings, list):
        return [with_texts(value, changed) for value in settings]
    return changed(settings) if isinstance(settings, str) else settings
