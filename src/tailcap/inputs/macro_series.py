"""The quarterly series and the trade weights of a GVAR."""

import os
import re
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import polars as pl

from tailcap.calibration.gvar.panel import Panel
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.keywords import TableKeywords
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info
from tailcap.inputs.matrix import labelled
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.headers import Column
from tailcap.tables.table import Table, read_source

_KEYS = (
    Column("country", "text", ("land,economy,region,iso,country code",), required=True),
    Column("quarter", "date", ("quartal,date,datum,period,time",), required=True),
)
_MEANINGS = {
    "y": "ln(real GDP)",
    "Dp": "the quarter's change of ln(prices)",
    "r": "ln(1 + yearly rate) / 4",
    "ep": "ln(price of the dollar) − ln(prices)",
    "e": "ln(price of the dollar)",
}


def read_macro_series(
    series: str | os.PathLike[str] | Any,
    weights: str | os.PathLike[str] | Any,
    *,
    start: str | None = None,
    end: str | None = None,
    variables: Sequence[str] | None = None,
    **settings: Unpack[TableKeywords],
) -> Panel:
    """Read the input of `fit_gvar` from files or data frames.

    `series` has one row for each country and quarter, and a column for each of the `variables`: by default those of y,
    Dp, r, ep and e that it has. `weights` is a labelled matrix with each country's trade partners in its row. `start`
    and `end` are quarters such as "1980Q1". `settings` are those of every table, and apply to `series`.
    """
    spelled = {name.casefold(): name for name in _MEANINGS}
    names = list(dict.fromkeys(spelled.get(name.casefold(), name) for name in variables or _MEANINGS))
    table = read_source(series, (*_KEYS, *(Column(name, required=bool(variables)) for name in names)), settings)
    if not (names := [name for name in names if name in table]):
        raise InputError(Problem(f"has none of the columns {quoted(_MEANINGS)}. Name its variables.", table.source))
    owner, dates = table.texts("country", required=True), table.dates("quarter")
    numbers = {name: table.numbers(name, required=False) for name in names}
    table.check()
    quarter = dates.astype("datetime64[M]").astype(np.int64) // 3 + 4 * 1970
    first, last = _quarter(start, int(quarter.min())), _quarter(end, int(quarter.max()))
    inside = (first <= quarter) & (quarter <= last)
    if not inside.any():
        span = f"{_name(quarter.min())} to {_name(quarter.max())}"
        raise InputError(Problem(f"has no quarter from {_name(first)} to {_name(last)}, only {span}.", table.source))
    repeated = pl.DataFrame({"country": owner, "quarter": quarter}).is_duplicated().to_numpy()
    table.complain("quarter", repeated & inside, "occurs more than once for its country. The series must be quarterly.")
    table.check()

    columns = {}
    for country in owner.unique(maintain_order=True):
        own = (owner == country).to_numpy() & inside
        for name in (name for name in names if not np.isnan(numbers[name][(owner == country).to_numpy()]).all()):
            columns[country, name] = np.full(last - first + 1, np.nan)
            columns[country, name][quarter[own] - first] = numbers[name][own]
    if problems := [Problem(fault, table.source) for item in columns.items() if (fault := _fault(*item, first))]:
        raise InputError(*problems)
    countries = tuple(dict.fromkeys(country for country, _ in columns))
    if len(countries) < 2:
        raise InputError(Problem("a GVAR needs the series of two countries or more.", table.source))
    trade, notes = _trade(read_source(weights, (), {"totals": False}), countries)
    if absent := [f"{name} for {country}" for country in countries for name in names if (country, name) not in columns]:
        notes.append(info("series-absent", f"{table.source} has no {', '.join(absent)}; the model goes without."))
    if unused := table.others:
        notes.append(
            info("series-left-out", f"{table.source}: the columns {quoted(unused)} are not among the variables.")
        )
    quarters = tuple(map(_name, range(first, last + 1)))
    return Panel(tuple(columns), np.column_stack(list(columns.values())), quarters, trade, (*table.notes, *notes))


def _quarter(text: str | None, default: int) -> int:
    if text is None:
        return default
    if not (match := re.fullmatch(r"(\d{4})[ :/-]?[Qq]([1-4])", str(text).strip())):
        raise InputError(f'"{text}" is not a quarter. Write it as 1980Q1.')
    return 4 * int(match[1]) + int(match[2]) - 1


def _name(quarter: int | np.integer[Any]) -> str:
    return f"{quarter // 4}Q{quarter % 4 + 1}"


def _fault(key: tuple[str, str], values: Floats, first: int) -> str | None:
    """Gaps, and series that are plainly in other units."""
    country, name = key
    gaps: Ints = np.flatnonzero(np.isnan(values))
    if len(gaps):
        return (
            f"{country} has no {name} in {quoted((_name(first + gap) for gap in gaps), 4)}. Fill the gaps, choose "
            "another start or end, or leave the variable out."
        )
    typical = np.abs(values if name in ("r", "Dp") else np.diff(values))
    if name in _MEANINGS and len(typical) and np.median(typical) > (0.1 if name in ("y", "r", "Dp") else 0.25):
        return f"{name} of {country} must be {_MEANINGS[name]}, but looks like a level or a number in percent."
    return None


def _trade(table: Table, countries: tuple[str, ...]) -> tuple[Floats, list[Note]]:
    rows, columns, values = labelled(table, required=False)
    values, notes = np.nan_to_num(values), table.notes
    places = find_labels(countries, rows), find_labels(countries, columns)
    if missing := [country for country, *found in zip(countries, *places, strict=True) if None in found]:
        raise InputError(Problem(f"needs a row and a column for {quoted(missing)}.", table.source))
    if (values < 0).any():
        raise InputError(Problem("trade weights must not be negative.", table.source))
    weights, totals = values[np.ix_(*np.array(places))], values.sum(axis=1)[np.array(places[0])]
    by_column, by_row = (np.ptp(sums) < 0.01 * sums.max() for sums in (values.sum(axis=0), values.sum(axis=1)))
    if by_column and not by_row:
        weights, totals = weights.T, values.sum(axis=0)[np.array(places[1])]
        message = "the columns add up alike and the rows do not, so a column holds the partners."
        notes.append(info("trade-by-column", message).about(table.source))
    if np.diag(weights).any():
        raise InputError(Problem("the diagonal must be 0 or empty: no country trades with itself.", table.source))
    if alone := [country for country, row in zip(countries, weights, strict=True) if not row.any()]:
        raise InputError(Problem(f"{quoted(alone)} must trade with another country of the model.", table.source))
    if (covered := weights.sum(axis=1) / totals).min() < 0.999:
        share = f"The model's countries account for {covered.min():.0%} to {covered.max():.0%} of each one's trade."
        notes.append(info("trade-scaled", f"{share} The weights were scaled to add up to 1."))
    return weights, notes
