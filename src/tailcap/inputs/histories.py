"""The time series of the bond calibrations: yields, spreads and factors."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tailcap.calibration.history import History, places_of
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.notes import info, warning
from tailcap.numerics.arrays import Floats
from tailcap.tables.headers import POWERS, Column, split_unit
from tailcap.tables.table import Table

RateUnit = Literal["percent", "bp", "fraction"]

DATE = Column("date", "date", ("observation date,datum,stichtag", "period,month,quarter,day,time", "year,jahr"))

_SCALES = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
_SMALLEST_SERIES = 1e-3
_TENOR = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[\s_-]*(d|w|m|y|j|$)", re.IGNORECASE)
_UNIT_FIRST = re.compile(r"^([dwmyj])[\s_]?(\d+)$", re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12}


def dates_of(table: Table) -> tuple[str | int, NDArray[np.datetime64]]:
    """The column that is called a date, or else the first."""
    column: str | int = "date" if "date" in table else 0
    return column, table.dates(column)


def series_of(table: Table) -> list[str]:
    headers = [header for header in table.others if "date" in table or header != table.headers[0]]
    if not headers:
        raise InputError(Problem("needs a column of dates, and columns of numbers beside it.", table.source))
    return headers


def unique_dates(table: Table) -> NDArray[np.datetime64]:
    column, dates = dates_of(table)
    _, place, count = np.unique(dates, return_inverse=True, return_counts=True)
    table.complain(column, (count[place] > 1) & ~np.isnat(dates), "occurs more than once. Keep one row for each date.")
    return dates


def rate_history(table: Table, unit: RateUnit | None, only: Sequence[str] = ()) -> History:
    """Yields or spreads as fractions, from a date and a column for each series. Empty series are left out."""
    dates = unique_dates(table)
    headers = series_of(table)
    if only:
        headers = [headers[place] for place in places_of(only, headers, table.source)]
    columns = {header: table.numbers(header, required=False) for header in headers}
    table.check()
    if empty := [header for header, values in columns.items() if np.isnan(values).all()]:
        table.notes.append(info("series-left-out", f"{table.source}: {quoted(empty)} has no values and is left out."))
    columns = {header: values for header, values in columns.items() if header not in empty}
    if not columns:
        raise InputError(Problem("holds no values.", table.source))

    stated = {header: table.unit(header) for header in columns}
    bare = [header for header in columns if stated[header] not in POWERS]
    if bare:
        scale = rate_scale(table, np.concatenate([columns[header] for header in bare]), unit)
        columns |= {header: scale * columns[header] for header in bare}
        if tiny := [header for header in bare if 0 < np.nanmax(np.abs(columns[header])) < _SMALLEST_SERIES]:
            message = f"{quoted(tiny)} stays below 10 bp. Is it in another unit than the rest?"
            table.notes.append(warning("series-unit-doubtful", message).about(table.source))
    for header, values in columns.items():
        table.complain(header, np.abs(values) > 1, "is above 100% a year. Check the value, and --unit.")
    table.check()
    names = [split_unit(header)[0] if stated[header] in POWERS else header for header in columns]
    return History.of(dates, names, np.column_stack(list(columns.values())), table.source, table.notes)


def rate_scale(table: Table, values: Floats, unit: RateUnit | None) -> float:
    """What turns rates that state no unit into fractions."""
    return _SCALES[unit or _guess_unit(table, values)]


def _guess_unit(table: Table, values: Floats) -> RateUnit:
    typical, largest = np.nanmedian(np.abs(values)), np.nanmax(np.abs(values))
    is_command = table.setting("percent") == "percent"
    remedy = "Set --unit to percent, bp or fraction." if is_command else 'State it in the headers, as in "10y (%)".'
    odd_fractions = largest < 1 and (typical > 0.15 or largest > 0.5 or np.nanmin(values) < -0.03)
    if odd_fractions or (largest > 50 and typical < 30) or 20 < typical <= largest <= 50:
        message = f"the unit of values around {typical:.3g} is unclear. {remedy}"
        raise InputError(Problem(message, table.source))
    unit: RateUnit = "fraction" if largest < 1 else "percent" if largest <= 50 else "bp"
    message = f'values around {typical:.3g} were read in the unit "{unit}".{" See --unit." if is_command else ""}'
    table.notes.append(info("series-unit", message).about(table.source))
    return unit


def tenors_of(yields: History) -> Floats:
    """In years, from names such as "3m", "10 Yr", "DGS6MO", "M3" or "0.5"."""
    found = [_TENOR.search(_UNIT_FIRST.sub(r"\2\1", name)) for name in yields.names]
    tenors = np.array([float(m[1].replace(",", ".")) * _YEARS.get(m[2].lower(), 1) if m else 0.0 for m in found])
    if unclear := [name for name, tenor in zip(yields.names, tenors, strict=True) if not 0 < tenor <= 100]:
        raise yields.problem(
            f'{quoted(unclear)} names no maturity. Use headers such as "3m" and "10y", or choose with --maturities.'
        )
    if twice := [name for name, tenor in zip(yields.names, tenors, strict=True) if (tenors == tenor).sum() > 1]:
        raise yields.problem(f"{quoted(twice)} read as the same maturity. Rename them, or choose with --maturities.")
    return tenors


def factor_history(table: Table, name: str) -> History:
    """One factor: the column of this name, or the only one beside the dates."""
    headers = series_of(table)
    header = headers[0 if len(headers) == 1 else places_of([name], headers, table.source)[0]]
    dates, values = unique_dates(table), table.numbers(header, required=False)
    table.check()
    history = History.of(dates, [name], values[:, None], table.source, table.notes)
    if np.isnan(values).all():
        raise history.problem(f"{name} has no values.")
    mean, std = np.nanmean(values), np.nanstd(values)
    if not std or (abs(mean) < 0.75 and 0.4 < std < 1.6) or (name == "cycle" and std < 0.4 and abs(mean) < std):
        return history
    message = f"{name} had the mean {mean:.3g} and the deviation {std:.3g}, and was standardised."
    note = info("factor-standardised", message).about(table.source)
    return replace(history, values=(history.values - mean) / std, notes=(*history.notes, note))
