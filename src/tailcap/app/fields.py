"""One field of a form: how its value is shown, and how what is typed into it is read."""

import datetime
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import polars as pl

from tailcap.core.errors import InputError, Problem
from tailcap.tables.dates import parse_dates
from tailcap.tables.numbers import Written

Kind = Literal["text", "number", "amount", "whole", "percent", "years", "date", "switch", "rows", "either"]
"""What a single value is. "either" is a number or a text."""
Shape = Literal["one", "list", "pairs", "pairs of lists"]

ELSEWHERE = "(see the project file)"
"""Stands for a value that no field can show, such as a matrix."""

_MULTIPLES = {"k": 3, "thousand": 3, "tsd": 3, "m": 6, "mn": 6, "mio": 6, "million": 6, "bn": 9, "mrd": 9, "billion": 9}
_MULTIPLE = re.compile(rf"(.*\d)\s*({'|'.join(_MULTIPLES)})\.?", re.IGNORECASE)
_ROWS = re.compile(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?")
_MOST_ROWS = 10_000
_BOUNDS = {
    "minimum": ("at least", operator.ge),
    "exclusiveMinimum": ("above", operator.gt),
    "maximum": ("at most", operator.le),
    "exclusiveMaximum": ("below", operator.lt),
}
_LARGEST = 1e100


class Field(NamedTuple):
    key: str
    name: str
    kind: Kind = "text"
    hint: str = ""
    choices: Mapping[str, str] | None = None
    """The label of each value, where there are only these."""
    shapes: Sequence[Shape] = ("one",)
    bounds: Mapping[str, float] = {}
    """Of each number, under the names that JSON Schema has for them."""
    words: Sequence[str] = ()
    """Keywords that may stand in the place of a number."""
    file: bool = False
    """Whether the name of an upload may stand in it."""
    default: Any = None
    suggestions: Sequence[str] | None = None

    @property
    def label(self) -> str:
        return self.name + {"percent": ", in %", "years": ", in years"}.get(self.kind, "")

    def shown(self, value: Any) -> str:
        """The text that `read` takes back to this value."""
        if isinstance(value, Mapping):
            if self.file and "path" in value:
                return str(value["path"])
            if not self._takes_pairs or any(isinstance(inner, Mapping) for inner in value.values()):
                return ELSEWHERE
            between = " or " if self.kind == "text" else ", "
            return "; ".join(f"{name} = {self._joined(inner, between)}" for name, inner in value.items())
        has_commas = isinstance(value, list) and any("," in each for each in value if isinstance(each, str))
        return self._joined(value, "; " if has_commas or self.file or self.kind == "amount" else ", ")

    def _joined(self, value: Any, between: str) -> str:
        values = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(each, list | tuple | Mapping) for each in values):
            return ELSEWHERE
        return between.join(map(self._one_shown, values))

    def _one_shown(self, value: Any) -> str:
        if not isinstance(value, int | float) or isinstance(value, bool):
            return "" if value is None else str(value)
        number = Decimal(repr(value)).scaleb(2 if self.kind == "percent" else 0).normalize()
        if self.kind == "amount":
            return f"{number:,f}" if abs(number) >= 1e6 else f"{number:f}{'0' if number.as_tuple()[2] == -3 else ''}"
        return f"{number:f}%" if self._looks_like_a_fraction(number) else f"{number:f}"

    def in_words(self, value: Any) -> str:
        """For a sentence: with its unit, or under the name of its choice."""
        text = self.shown(value)
        if self.choices is not None:
            return self.choices.get("" if value == self.default else text, text)
        return re.sub(r"(?<=\d)(?=[,;]|$)", "%", text) if self.kind == "percent" else text

    @property
    def _takes_pairs(self) -> bool:
        return "pairs" in self.shapes or "pairs of lists" in self.shapes

    def read(self, text: str) -> Any:
        """None for an empty field. A percentage becomes a fraction."""
        if not (text := text.strip()):
            return None
        if self.kind == "rows":
            return self._rows(text)
        if text.lower() in self.words:
            return text.lower()
        if (
            self.file
            and "list" not in self.shapes
            and "=" not in text
            and (self.kind == "text" or re.search(r"\.[a-z]\w+$", text, re.IGNORECASE))
        ):
            return text
        if self._takes_pairs and ("=" in text or not {"one", "list"} & {*self.shapes}):
            return self._pairs(text)
        if "list" not in self.shapes:
            return self._one(text)
        values = self._list(text)
        return values[0] if len(values) == 1 and "one" in self.shapes else values

    def _refused(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")

    def _pairs(self, text: str) -> dict[str, Any]:
        pairs = [[part.strip() for part in each.partition("=")] for each in text.split(";") if each.strip()]
        if not all(map(all, pairs)):
            raise self._refused('write each as "name = value", with ; between them.')
        if "pairs of lists" not in self.shapes:
            return {name: self._one(value) for name, _, value in pairs}
        if self.kind != "text":
            return {name: self._list(value) for name, _, value in pairs}
        return {
            name: [value] if f"{name} = {value}" in (self.suggestions or ()) else re.split(r"\s+or\s+", value)
            for name, _, value in pairs
        }

    def _list(self, text: str) -> list[Any]:
        if self.kind == "text":
            return [each.strip() for each in text.split(";" if ";" in text or self.file else ",") if each.strip()]
        items = [each for each in re.split(r";" if ";" in text else r",\s+", text) if each.strip()]
        if ";" not in text and any(each.count(",") == 1 and "." not in each for each in items):
            raise self._refused(f'"{text}" could be one number or two. Write them like 99, 99.9.')
        return [self._one(each.strip()) for each in items]

    def _rows(self, text: str) -> list[int]:
        spans = [_ROWS.fullmatch(each.strip()) for each in text.split(",") if each.strip()]
        bounds = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
        if len(bounds) < len(spans) or not all(0 <= last - first < _MOST_ROWS for first, last in bounds):
            raise self._refused(f"write them as 7, 12-15, with at most {_MOST_ROWS:,} in a span.")
        return [row for first, last in bounds for row in range(first, last + 1)]

    def _one(self, text: str) -> Any:
        match self.kind:
            case "text":
                return text
            case "switch":
                return text == "True"
            case "date":
                return self._date(text).isoformat()
            case "either" if not re.fullmatch(r"[-+]?[\d.,]+\s*%?", text):
                return text
        number = self._number(text)
        value = float(number.scaleb(-2 if self.kind == "percent" else 0))
        if not all(_BOUNDS[name][1](value, bound) for name, bound in self.bounds.items()):
            limits = (
                f"{_BOUNDS[name][0]} {self.in_words(self.bounds[name])}" for name in _BOUNDS if name in self.bounds
            )
            raise self._refused(f"it must be {' and '.join(limits)}, and not {text}.")
        if self._looks_like_a_fraction(number) and not text.lower().endswith(("%", "bp", "bps")):
            as_percent = f"{number.scaleb(2).normalize():f}"
            raise self._refused(
                f"is {text} a fraction? Then type {as_percent}. If you do mean {text}%, type the % too."
            )
        if self.kind == "whole" and value != int(value):
            raise self._refused(f"it must be a whole number, and not {text}.")
        return int(value) if self.kind == "whole" else value

    def _looks_like_a_fraction(self, typed: Decimal) -> bool:
        """Where the default is below 1%, so are the usual values."""
        usually_small = isinstance(self.default, float) and 0 < self.default < 0.01
        return self.kind == "percent" and 0 < abs(typed) < 1 and not usually_small

    def _number(self, text: str) -> Decimal:
        """As a table's cell is read, and with a multiple such as "m". It is in the field's unit."""
        digits, multiple = found.groups() if (found := _MULTIPLE.fullmatch(text)) else (text, None)
        written = Written.of(pl.Series([digits]))
        readings = {mark: value for mark in ".," if (value := written.values(mark)[0]) is not None}
        power = written.power[0]
        if not readings or written.currencies or abs(max(readings.values())) > _LARGEST:
            raise self._refused(f'"{text}" is not a number. Write it like {"420m" if self.kind == "amount" else 2.5}.')
        if power and self.kind in ("amount", "whole"):
            raise self._refused(f'"{text}" is a share. Give the number itself.')
        if len({*readings.values()}) > 1 and ("," in digits or (self.kind == "amount" and not multiple)):
            whole, decimal = re.sub("[.,]", "", digits), digits.replace(",", ".") + "0"
            raise self._refused(f'"{digits}" could mean two things. Write {whole} or {decimal}.')
        if power and self.kind == "percent":
            power += 2
        return Decimal(repr(next(iter(readings.values())))).scaleb(power + _MULTIPLES.get(str(multiple).lower(), 0))

    def _date(self, text: str) -> datetime.date:
        dates, ambiguous = parse_dates(pl.Series([text]), None)
        has_day = len(re.findall(r"[^\W_]+", text)) >= 3 or re.fullmatch(r"\d{8}", text)
        if dates[0] is None or not has_day:
            raise self._refused(f'"{text}" is not a date. Write it like 2025-12-31 or 31.12.2025.')
        if ambiguous[0]:
            raise self._refused(f'in "{text}", day and month could be either way round. Write it like 2025-12-31.')
        return dates[0]


def read_fields(fields: Iterable[Field], typed: Mapping[str, str]) -> dict[str, Any]:
    """The value of each field that was sent, or else the problems of all."""
    values, problems = {}, list[Problem]()
    for field in fields:
        try:
            if typed.get(field.key, ELSEWHERE) != ELSEWHERE:
                values[field.key] = field.read(typed[field.key])
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return values


def filled(fields: Iterable[Field], typed: Mapping[str, str]) -> dict[str, Any]:
    return {key: value for key, value in read_fields(fields, typed).items() if value is not None}


def same(*values: str) -> dict[str, str]:
    """Choices that are their own labels."""
    return {value: value for value in values}
