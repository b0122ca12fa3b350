"""From values by trade, date and scenario to each netting set's exposure in each scenario."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.parts import (
    Bools,
    Column,
    Floats,
    InputError,
    InputTable,
    Ints,
    Problem,
    amounts,
    counted,
    info,
    sum_by,
    warning,
)

COLUMNS = (
    Column("netting_set", "text", ("netting set id,netting id,netting agreement",)),
    Column("counterparty", "text", ("counterparty id,counter party,cpty,kontrahent", "obligor,client")),
    Column("id", "text", ("trade id,trade,deal id",)),
    Column("scenario", "text", ("sample,path,scenario id,szenario",), required=True),
    Column("value", "number", ("npv,mtm,market value,marktwert", "exposure"), required=True),
    Column("collateral", "number", ("collateral held,collateral balance",)),
    Column("time", "years"),
    Column("date", "date"),
    Column("date_index", "number"),
    Column("depth", "number"),
)
_OF_THE_ROWS = {column.name for column in COLUMNS} - {"counterparty"}
_FEW_SCENARIOS = 1000


class Cube(NamedTuple):
    exposures: Floats
    """After netting and collateral, averaged over the year; shape (netting sets, scenarios)."""
    values: Floats
    """Of all trades together at the end of the year, in each scenario."""
    names: pl.Series
    """Of the netting sets."""
    netting_set: Ints
    """Of each row. They are numbered in the order of the file."""


def read_cube(table: InputTable, as_of: datetime.date | None) -> Cube:
    """A trade without a netting set is one of its own, as is each row of the Open Source Risk Engine's net cube."""
    keys = [name for name in ("netting_set", "id", "counterparty") if name in table]
    if not keys:
        raise InputError(Problem('has no netting sets. Set derivatives.columns.netting_set = "...".', table.source))
    text = table.texts(keys[0])
    for name in keys[1:]:
        text = text.fill_null(table.texts(name)) if text.has_nulls() else text
    table.complain(keys[0], text.is_null().to_numpy(), "has no value. Fill it in.")
    value, scenarios = amounts(table, "value"), table.texts("scenario", required=True)
    held = np.nan_to_num(table.numbers("collateral", required=False)) if "collateral" in table else 0.0
    date, weights = _dates(table, as_of)
    used = weights[date] > 0
    if "depth" in table:
        used &= table.numbers("depth") == 0  # the others are flows and values at close-out
    table.check()

    names, netting_set = _numbered(text)
    rows = slice(None) if used.all() else np.flatnonzero(used)
    known, scenario = _numbered(scenarios if used.all() else scenarios.filter(used))
    date, weights = (np.cumsum(weights > 0) - 1)[date[rows]], weights[weights > 0]
    trade = _numbered(table.texts("id").fill_null(text))[1] if "id" in table else netting_set
    _refuse_ragged(table, used, trade[rows] * len(weights) + date, scenario, len(known))
    shape = len(names), len(weights), len(known)
    cell = (netting_set[rows] * shape[1] + date) * shape[2] + scenario
    netted = sum_by(cell, (value - held)[rows], int(np.prod(shape))).reshape(shape)
    exposures = np.einsum("ndk,d->nk", np.maximum(netted, 0, out=netted), weights)
    if not exposures.any():
        message = "no netting set is ever worth more than its collateral. Is what the counterparty owes positive?"
        raise InputError(Problem(message, table.source))
    if 1 < len(known) < _FEW_SCENARIOS:
        message = f"{len(known)} scenarios are few, and their sampling error is in no standard error. Give 1,000."
        table.notes.append(warning("few-scenarios-given", message).about(table.source))
    if "date_index" in table:
        message = "the Open Source Risk Engine deflates its values, and they are used as they are: in today's money."
        if "netting_set" in table and table.texts("netting_set").count():
            message += " A cube of trades holds no collateral; the net cube does."
        table.notes.append(info("ore-cube", message).about(table.source))
    last = date == date.max()
    return Cube(exposures, sum_by(scenario[last], value[rows][last], len(known)), names, netting_set)


def _numbered(text: pl.Series) -> tuple[pl.Series, Ints]:
    """Its distinct values, of which each fills many rows, and the place of each row's among them."""
    names = text.unique(maintain_order=True)
    return names, text.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)


def _dates(table: InputTable, as_of: datetime.date | None) -> tuple[Ints, Floats]:
    """Each row's date, and each date's share of the year: the time since the date before."""
    if "time" in table:
        years = table.numbers("time")
    elif "date" in table:
        dates = table.dates("date")
        table.check()
        if "date_index" in table and (is_today := table.numbers("date_index") == 0).any():
            as_of = dates[is_today][0]
        if as_of is None and dates.min() != dates.max():
            raise InputError(Problem("has several dates. Set derivatives.as_of to the reporting date.", table.source))
        years = (dates - np.datetime64(as_of or dates[0])) / np.timedelta64(365, "D")
        table.complain("date", years < 0, f"lies before the reporting date, {as_of}.")
    else:
        years = np.zeros(len(table))
    table.check()
    if not np.ptp(years):
        return np.zeros(len(table), np.int64), np.ones(1)
    times, date = np.unique(years, return_inverse=True)
    weights = np.diff(np.minimum(times, 1), prepend=0)
    message = f"exposures are averaged over {counted(np.count_nonzero(weights), 'date')} of the first year."
    table.notes.append(info("exposure-averaged", message).about(table.source))
    if times[-1] < 0.9:
        message = f"its last date is {times[-1]:.2g} years ahead, so later exposures, often larger, are missing."
        table.notes.append(warning("short-cube", message).about(table.source))
    return date, weights / weights.sum()


def _refuse_ragged(table: InputTable, used: Bools, series: Ints, scenario: Ints, scenarios: int) -> None:
    """On each date, a trade has every scenario once, or none. `series` numbers the pairs of trade and date."""

    def complain(faulty: Bools, message: str) -> None:
        where = used.copy()
        where[used] = faulty
        table.complain("scenario", where, message)
        table.check()

    counts = np.bincount(series)
    if counts.max() <= scenarios and (partial := (counts > 0) & (counts < scenarios)).any():
        complain(partial[series], f"belongs to a trade or netting set that lacks some of the {scenarios:,} scenarios.")
    cell = series * scenarios + scenario
    if (counts := np.bincount(cell)).max() > 1:
        complain(counts[cell] > 1, "occurs more than once. Give trades a column id, and dates a column date.")


def netting_sets(table: InputTable, cube: Cube) -> InputTable:
    """The first row of each. A further column is a label of the netting sets, where each has one value in it."""
    first = np.empty(len(cube.names), np.int64)
    first[cube.netting_set[::-1]] = np.arange(len(table))[::-1]
    emptied = {}
    for name in [*(name for name in table.understood if name not in _OF_THE_ROWS), *table.others]:
        text = table.texts(name)
        if (differs := text.ne_missing(text.gather(first[cube.netting_set])).to_numpy()).any():
            if name in table.understood:
                table.complain(name, differs, "differs within its netting set.")
                continue
            emptied[name] = pl.repeat(None, len(first), dtype=pl.String, eager=True)
            message = f'{table.source}: "{name}" is not used, since it changes within a netting set.'
            table.notes.append(warning("unused-column", message))
    table.check()
    return table.narrowed(first, netting_set=cube.names, **emptied)
