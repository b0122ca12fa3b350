"""Tables of macro variables or loss rates: a column for each variable, a row for each, or a row for each value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.calibration.history import History, places_of
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.names import find_labels
from tailcap.inputs.histories import RateUnit, rate_scale
from tailcap.numerics.arrays import Floats
from tailcap.tables.dates import parse_dates
from tailcap.tables.files import Files
from tailcap.tables.headers import POWERS, Column, Unit, split_unit
from tailcap.tables.options import File
from tailcap.tables.table import Table, read_table

_COLUMNS = (
    Column("date", "date", ("observation date,datum,stichtag", "period,quarter,month,time period,time", "year,jahr")),
    Column("variable", "text", ("indicator,series,variable name,indicator name,series name",)),
    Column("value", "number", ("obs value,wert",)),
)
_Days = NDArray[np.datetime64]


class _Series(NamedTuple):
    name: str
    dates: _Days
    values: Floats
    """Without the unit: 5 for "5%"."""
    unit: Unit | None


def read_variables(file: File, names: Sequence[str], key: str, files: Files) -> History:
    """The named variables as they are written, so that "4.1%" in one file is the 4.1 of another."""
    table = read_table(file, _COLUMNS, key=key, files=files)
    return _history(table, list({each.name: each for each in _series(table, names)}.values()))


def read_rates(file: File, names: Sequence[str], unit: RateUnit | None, files: Files) -> History:
    """Default or loss rates as fractions. Without `names`, the table must hold one series."""
    table = read_table(file, _COLUMNS, files=files)
    found = _series(table, names)
    bare = [each.values for each in found if each.unit not in POWERS]
    scale = rate_scale(table, np.concatenate(bare), unit) if bare else 1.0
    found = [x._replace(values=x.values * (10.0 ** POWERS[x.unit] if x.unit in POWERS else scale)) for x in found]
    if too_high := [each.name for each in found if (each.values >= 1).any()]:
        raise InputError(Problem(f"{quoted(too_high)} reaches 100%. Check the values, and --unit.", table.source))
    return _history(table, found)


def months_of(period: str, setting: str) -> tuple[int, int]:
    """The first and the last month of a year, quarter or month, counted from January 1970."""
    text = period.strip()
    day = parse_dates(pl.Series([text]), None)[0].to_numpy()[0]
    if np.isnat(day):
        raise InputError(f'{setting} takes a period such as 2020, 2020Q1 or 2020-03, not "{period}".')
    first = int(day.astype("datetime64[M]").astype(np.int64))
    return first, first + (11 if len(text) == 4 else 2 if "q" in text.lower() else 0)


def _series(table: Table, wanted: Sequence[str]) -> list[_Series]:
    periods = parse_dates(pl.Series(table.headers, dtype=pl.String), None)[0].to_numpy()
    if "date" not in table and not np.isnat(periods).all():
        found = _from_rows(table, wanted, periods)
    elif "variable" in table and "value" in table:
        found = _from_records(table, wanted)
    else:
        found = _from_columns(table, wanted)
    table.check()
    for name, dates, values, _ in found:
        if np.isnan(values).all():
            raise InputError(Problem(f'"{name}" has no values.', table.source))
        days, counts = np.unique(dates, return_counts=True)
        if counts.max() > 1:
            message = (
                f'"{name}" has {counts.max()} values for {days[counts.argmax()]}. If the table holds several '
                f"scenarios or countries, choose one with {table.setting('where')}."
            )
            raise InputError(Problem(message, table.source))
    return found


def _from_columns(table: Table, wanted: Sequence[str]) -> list[_Series]:
    date: str | int = "date" if "date" in table else 0
    headers = [header for place, header in enumerate(table.headers) if header and place != date]
    headers = [header for header in headers if header != table.understood.get("date")]
    chosen, dates = _chosen(wanted, headers, table.source), table.dates(date)
    return [_Series(_plain(header), dates, *_written(table, table.headers.index(header))) for header in chosen]


def _from_records(table: Table, wanted: Sequence[str]) -> list[_Series]:
    labels, dates = table.texts("variable", required=True), table.dates("date" if "date" in table else 0)
    values, unit = _written(table, "value")
    table.check()
    chosen = _chosen(wanted, labels.unique(maintain_order=True).to_list(), table.source)
    rows = {label: (labels == label).to_numpy() for label in chosen}
    return [_Series(_plain(x), dates[own], values[own], unit or split_unit(x)[1]) for x, own in rows.items()]


def _from_rows(table: Table, wanted: Sequence[str], periods: _Days) -> list[_Series]:
    """The names stand in the column of text that holds most of those wanted."""
    dated = np.flatnonzero(~np.isnat(periods)).tolist()
    texts = [table.texts(place).fill_null("").to_list() for place in range(len(periods)) if place not in dated]
    if not texts:
        raise InputError(Problem("has periods in its header, but no column that names the rows.", table.source))
    labels = min(texts, key=lambda own: find_labels(tuple(map(_plain, wanted)), tuple(map(_plain, own))).count(None))
    columns, units = zip(*(_written(table, place) for place in dated), strict=True)
    values, found = np.column_stack(columns), []
    for label in _chosen(wanted, [label for label in dict.fromkeys(labels) if label], table.source):
        own = values[np.array(labels) == label]
        unit = next(filter(None, units), split_unit(label)[1])
        found.append(_Series(_plain(label), np.tile(periods[dated], len(own)), own.ravel(), unit))
    return found


def _chosen(wanted: Sequence[str], labels: Sequence[str], source: str) -> list[str]:
    if not wanted and len(labels) != 1:
        raise InputError(Problem(f"holds the series {quoted(labels)}. Choose with --series.", source))
    plain = [_plain(label) for label in labels]
    return [labels[places_of([_plain(name)], plain, source)[0]] for name in wanted or labels]


def _plain(label: str) -> str:
    name, unit = split_unit(label)
    return name if unit in POWERS and name else label


def _written(table: Table, column: str | int) -> tuple[Floats, Unit | None]:
    values, unit = table.numbers(column, required=False), table.unit(column)
    return ((values / 10.0 ** POWERS[unit]).round(12), unit) if unit in POWERS else (values, None)


def _history(table: Table, found: Sequence[_Series]) -> History:
    """Periods without any value are left out, so that the others decide the frequency."""
    dates = np.unique(np.concatenate([each.dates[~np.isnan(each.values)] for each in found]))
    values = np.full((len(dates), len(found)), np.nan)
    for column, each in zip(values.T, found, strict=True):
        known = ~np.isnan(each.values)
        column[np.searchsorted(dates, each.dates[known])] = each.values[known]
    history = History.of(dates, [each.name for each in found], values, table.source)
    return replace(history.resampled(1, "mean"), notes=tuple(table.notes))
