"""The numbers in a table's `defaults`, which may be written as a cell is: "45%"."""

import math

import polars as pl

from tailcap.core.doubts import Doubt
from tailcap.core.errors import Problem
from tailcap.tables.numbers import Written, shift_decimal
from tailcap.tables.wanted import Wanted


def default_number(wanted: Wanted, name: str, kind: str, problems: list[Problem]) -> float | None:
    """None if there is no default. A faulty one is NaN, and joins the `problems` once."""
    if (given := wanted.settings.defaults.get(name)) is None:
        return None
    value: float | None
    if isinstance(given, str):
        written = Written.of(pl.Series([given]))
        value = shift_decimal(written.values("."), written.power)[0]
    else:
        value = given
    setting = f"{wanted.setting('defaults')}.{name}"
    if value is None:
        problem = Problem(f'{setting} = "{given}" is not a number.')
    elif value > 1 and kind == "fraction":
        choices = [wanted.remedy(f"It is {value:g}%", defaults={name: value / 100})] if value <= 100 else []
        problem = Doubt(f"{setting} must not exceed 1.", remedies=choices, code=setting)
    else:
        return float(value)
    if problem not in problems:
        problems.append(problem)
    return math.nan
