"""Numbers and users' text as the reports show them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median_low
from typing import Any, NamedTuple, TypeGuard

from tailcap.core.notes import UNCLASSIFIED, Note, once
from tailcap.report.table import Cell, Kind, Table

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_DECIMALS = re.compile(r"\.\d+")
_IN_PERCENT = ("percent", "share", "ratio")
_DIGITS = 4  # no model of a bank's losses is good for more
_MOST_PLACES = 12
_TINY = 1e-7  # below which a number has an exponent
_UNITS = ((1e10, 1e9, "billion"), (1e6, 1e6, "million"), (1e4, 1e3, "thousand"))
"""From which size on each is used, what it is worth, and its name."""
_LEAST_BILLIONS = 1e8  # nobody says "0.03 billion"
_MOST_MILLIONS = 1e12


def printable(text: str) -> str:
    """Control characters are spelled out, so that a name cannot steer a terminal or reverse a line."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(text: str, longest: int) -> str:
    """The middle is left out, since names that begin alike often differ at their ends."""
    tail = longest // 3
    return text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"


def heading(column: str) -> str:
    """A column's name as people write it, such as "Event type". Capitals that its name has are kept."""
    return column[:1].upper() + column[1:].replace("_", " ")


def by_severity(notes: Iterable[Note]) -> tuple[list[Note], list[Note]]:
    """The warnings and the other notes, each once. A note that was saved without a severity is among the others."""
    kept = once(notes)
    warnings = [note for note in kept if note.severity == "warning" and note.code != UNCLASSIFIED]
    return warnings, [note for note in kept if note not in warnings]


def currency_of(settings: Mapping[str, Any]) -> str | None:
    """That of all amounts, where a table of the project names it."""
    tables = [table for table in settings.values() if isinstance(table, Mapping)]
    named = next(filter(None, (table.get(key) for table in tables for key in ("currency", "home_currency"))), None)
    return printable(str(named or "").strip().upper()) or None


def percent(fraction: float) -> str:
    """A level as people say it: "99.9%"."""
    return f"{100 * fraction:.10g}%"


def decimals(value: float, digits: int) -> int:
    """The decimal places that show this many significant digits. -2 rounds to hundreds."""
    rounded = float(f"{value:.{digits - 1}e}")
    return min(digits - 1 - math.floor(math.log10(abs(rounded))), _MOST_PLACES) if value else 0


def _supported(error: float) -> int:
    """The decimal places up to a standard error's second digit, or its first if that is 3 or more."""
    first, exponent = f"{abs(error):e}".split("e")
    return min(int(first < "3") - int(exponent), _MOST_PLACES)


class Unit(NamedTuple):
    size: float = 1.0
    word: str = ""

    @classmethod
    def of(cls, largest: float) -> "Unit":
        return next((cls(size, word) for start, size, word in _UNITS if largest >= start), cls())

    def name(self, currency: str | None) -> str:
        """As it stands behind a title: ", in EUR million", or ", in millions" where no currency is known."""
        name = f"{currency} {self.word}".strip() if currency else self.word + ("s" if self.word else "")
        return f", in {name}" if name else ""


def amount(value: float, like: float | None = None, error: float | None = None, currency: str | None = None) -> str:
    """An amount in a sentence, in the unit and to four digits of `like`: "402.0 million".

    With a standard `error`, no more digits than that supports: "402 million" where it is 3 million.
    """
    size = abs(value if like is None else like)
    unit = Unit.of(size) if size >= 1e6 else Unit()  # nobody says "812.4 thousand"
    if unit.size > 1e6 and 0 < abs(value) < _LEAST_BILLIONS:
        unit = Unit.of(1e6)
    places = decimals(size / unit.size, _DIGITS)
    if value:
        places = max(places, decimals(value / unit.size, 1))
    if error:
        places = min(places, _supported(error / unit.size))
    return " ".join(filter(None, (currency, _fixed(value / unit.size, places), unit.word)))


def estimate(value: float, error: float | None, like: float | None = None, currency: str | None = None) -> str:
    """An amount with its standard error, if it has one: "402 million (standard error 3 million)"."""
    like = like or value or error
    return amount(value, like, error, currency) + (f" (standard error {amount(error, like, error)})" if error else "")


def formatted(table: Table, currency: str | None = None) -> tuple[str, list[list[str]]]:
    """The title, with the unit of the amounts, and the cells as text."""
    unit, places = unit_of(table), places_of(table)
    kinds = list(table.columns.values())
    rows = [
        [_text(cell, kind, unit, shown) for cell, kind, shown in zip(row, kinds, in_row, strict=True)]
        for row, in_row in zip(table.rows, places, strict=True)
    ]
    return table.title + unit.name(currency) * ("money" in kinds), rows


def digit_spaces(missing: str) -> str:
    """A `blank` for a browser: spaces as wide as a digit, and as a point."""
    return missing.translate({ord("0"): "\u2007", ord("."): "\u2008"})


def aligned(table: Table, rows: Sequence[Sequence[str]], blank: Callable[[str], str]) -> list[list[str]]:
    """Formatted cells, filled up so that the decimal points of a column stand under each other when set flush right.

    `blank` gives the space that stands in for such characters as ".00".
    """
    columns = [list(column) for column in zip(*rows, strict=True)]
    for column, kind in zip(columns, table.columns.values(), strict=False):
        if kind != "text":
            tails = [len(found[0]) if (found := _DECIMALS.search(cell)) else 0 for cell in column]
            longest = ".".ljust(max(tails), "0")[: max(tails)]
            column[:] = (cell and cell + blank(longest[tail:]) for cell, tail in zip(column, tails, strict=True))
    return [list(row) for row in zip(*columns, strict=True)]


def unit_of(table: Table) -> Unit:
    """Billions only where no amount would then be a small fraction. Standard errors may be."""
    largest = _largest(table)
    columns = [at for at, (name, kind) in enumerate(table.columns.items()) if kind == "money" and name[:1] != "±"]
    cells = (row[place] for row in table.rows for place in columns)
    if largest < _MOST_MILLIONS and any(is_number(cell) and 0 < abs(cell) < _LEAST_BILLIONS for cell in cells):
        largest = min(largest, _LEAST_BILLIONS)
    return Unit() if table.exact else Unit.of(largest)


def places_of(table: Table) -> list[list[int]]:
    """The decimal places of each cell, in its unit.

    Amounts share the places that give the largest four digits, and a small one gets its first. A figure with a
    standard error shows no more than that supports.
    """
    unit, kinds = unit_of(table), list(table.columns.values())
    largest = _largest(table) / unit.size
    common = 2 if table.exact else max(decimals(largest, _DIGITS), 0)
    errors = [place for place, heading in enumerate(table.columns) if place and heading.startswith("±")]
    columns = [
        [_scaled(cell, kind, unit) if is_number(cell := row[place]) else 0.0 for row in table.rows]
        for place, kind in enumerate(kinds)
    ]
    places = [[_places(x, kind, common, unit) for x in column] for column, kind in zip(columns, kinds, strict=True)]
    for place in errors:
        _limit(places[place - 1], places[place], columns[place - 1], columns[place])
    by_heading = dict(zip(table.columns, places, strict=True))
    for heading, error in table.noise.items():
        if error and heading in by_heading:
            most = max(_supported(_scaled(error, table.columns[heading], unit)), 0)
            by_heading[heading] = [min(each, most) for each in by_heading[heading]]
    for heading, other in table.alike.items():
        by_heading[heading] = list(map(min, by_heading[heading], by_heading[other]))
    return [list(row) for row in zip(*by_heading.values(), strict=True)]


def _limit(own: list[int], of_errors: list[int], values: Sequence[float], errors: Sequence[float]) -> None:
    """Cut the places of a column and of its errors. So that it reads evenly, few rows keep more than is typical."""
    if any(errors):
        even = max(median_low(map(_supported, filter(None, errors))), 0)
        for row, (value, error) in enumerate(zip(values, errors, strict=True)):
            supported = _supported(error) if error else _MOST_PLACES
            own[row] = min(own[row], supported, max(even, decimals(value, 2 if error else 3)))
            of_errors[row] = min(of_errors[row], supported, max(own[row], decimals(error, 1)))


def _places(value: float, kind: Kind, common: int, unit: Unit) -> int:
    if kind == "money":
        common = max(common, int(unit.size > 1 and abs(value) < 10 ** (_DIGITS - 1)))
        most = common + 3
        return max(common, min(decimals(value, 1), most)) if round(value, most) else common
    if kind == "percent":
        return min(max(decimals(value, 2), 1), 4) if abs(value) > 5e-5 else 1
    return max(decimals(value, _DIGITS), 0) if kind == "number" else {"share": 1, "ratio": 2}.get(kind, 0)


def _largest(table: Table) -> float:
    money = [place for place, kind in enumerate(table.columns.values()) if kind == "money"]
    return max((abs(cell) for row in table.rows for place in money if is_number(cell := row[place])), default=0.0)


def is_number(cell: Cell) -> TypeGuard[float]:
    return cell is not None and not isinstance(cell, str) and math.isfinite(cell)


def _scaled(value: float, kind: Kind, unit: Unit) -> float:
    return value / unit.size if kind == "money" else 100 * value if kind in _IN_PERCENT else value


def _fixed(value: float, places: int) -> str:
    return f"{round(value, places):z,.{max(places, 0)}f}"


def _text(cell: Cell, kind: Kind, unit: Unit, places: int) -> str:
    if isinstance(cell, str):
        return printable(cell)
    if not is_number(cell):
        return ""
    if kind == "number" and 0 < abs(cell) < _TINY and round(cell, places):
        return f"{cell:.{max(places - decimals(cell, 1), 0)}e}"
    return _fixed(_scaled(cell, kind, unit), places) + ("%" if kind in _IN_PERCENT else "")
