"""Repricing cash flows, and the deposits without maturity that are spread into such."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.parts import (
    Book,
    Bools,
    Column,
    Files,
    Floats,
    InputError,
    InputTable,
    Ints,
    Note,
    Problem,
    amounts,
    counted,
    info,
    labels_of,
    read_table,
    warning,
)
from tailcap.risks.interest.settings import InterestSettings

LONGEST_TIME = 100.0
_COLUMNS = (
    Column("amount", "amount", ("cash flow,cashflow,net cash flow,flow,gap,betrag,zahlung", "notional"), True),
    Column("time", "years", ("years,time to repricing,repricing time,midpoint", "tenor,maturity,laufzeit")),
    Column("date", "date", ("repricing date,payment date,cash flow date,maturity date,datum",)),
    Column("currency", "text", ("ccy,currency code,währung",)),
    Column("core_share", "fraction", ("core,core proportion,bodensatz",)),
    Column("core_term", "years", ("term",)),
    Column("id", "text", ("position id,contract id,deal id",)),
)
_SLICES = 40  # in which the core of a deposit runs off
_HIGHEST_CORE, _LONGEST_TERM = 0.9, 10  # Basel's widest caps: 90%, with a mean of five years
_BANDS = {0.25: "up to 3m", 1: "3m to 1y", 3: "1y to 3y", 5: "3y to 5y", 10: "5y to 10y", np.inf: "over 10y"}


class Flows(NamedTuple):
    """A row of the file is a position. It has one flow or, as a deposit without maturity, several."""

    position: Ints
    time: Floats
    amount: Floats
    """In the position's own currency."""
    positions: Book
    notes: tuple[Note, ...]


def read_flows(settings: InterestSettings, files: Files, as_of: datetime.date | None) -> Flows:
    table = read_table(settings, _COLUMNS, key="interest", files=files)
    amount, time = amounts(table, "amount"), _times(table, as_of)
    table.check()
    is_deposit = np.isnan(time)
    core, term = _deposits(table, settings, amount, is_deposit)
    table.check()
    if not amount.any():
        raise InputError(Problem("every amount is 0.", table.source))

    labels = labels_of(table, "id", "currency")
    if "currency" in labels:
        labels["currency"] = labels["currency"].str.to_uppercase()
    band = np.where(is_deposit, len(_BANDS), np.searchsorted(list(_BANDS), time))
    labels.setdefault("band", pl.Series([*_BANDS.values(), "no maturity"]).gather(band))
    deposits = np.flatnonzero(is_deposit)
    notes = (note.about(table.source) for note in _notes(amount, amount[deposits], core, term))
    now = amount.copy()
    now[deposits] *= 1 - core
    return Flows(
        np.r_[np.arange(len(table)), np.repeat(deposits, _SLICES)],
        np.r_[np.nan_to_num(time), np.outer(term, (np.arange(_SLICES) + 0.5) / _SLICES).ravel()],
        np.r_[now, np.repeat(amount[deposits] * core / _SLICES, _SLICES)],
        Book.without_exposure(labels, table.source, table.rows),
        (*table.notes, *notes),
    )


def _times(table: InputTable, as_of: datetime.date | None) -> Floats:
    """In years, and NaN where a row has none. A time wins over a date."""
    if "time" not in table and "date" not in table:
        raise InputError(Problem('has neither a time nor a date. Set interest.columns.time = "...".', table.source))
    dated = "time" if "time" in table and table.holds_dates("time") else "date"
    time = table.numbers("time", required=False) if "time" in table and dated != "time" else np.full(len(table), np.nan)
    table.complain("time", time > LONGEST_TIME, "is too long for a number of years. Is it in days or months?")
    if dated in table and np.isnan(time).any() and not np.isnat(dates := table.dates(dated, required=False)).all():
        if as_of is None:
            raise InputError(Problem("has dates. Set interest.as_of to the reporting date.", table.source))
        years = (dates - np.datetime64(as_of)) / np.timedelta64(365, "D")
        table.complain(dated, np.isnan(time) & (years < 0), f"lies before the reporting date, {as_of}.")
        table.complain(dated, np.isnan(time) & (years > LONGEST_TIME), "lies too far ahead to be meant.")
        time = np.where(np.isnan(time), years, time)
    return time


def _deposits(
    table: InputTable, settings: InterestSettings, amount: Floats, is_deposit: Bools
) -> tuple[Floats, Floats]:
    """The core share and the term of the rows without a time."""
    missing = np.full(len(table), np.nan)
    core = table.numbers("core_share", required=False) if "core_share" in table else missing
    term = table.numbers("core_term", required=False) if "core_term" in table else missing
    when = "time" if "time" in table else "date"
    remedy = "Fill it in or, for a deposit without maturity, give core_share and core_term."
    table.complain(when, is_deposit & np.isnan(core + term), f"has no value. {remedy}")
    message = "is positive, but the row is a deposit without maturity, which the bank owes. Are the signs swapped?"
    table.complain("amount", is_deposit & ~np.isnan(core + term) & (amount > 0), message)
    table.complain("core_term", is_deposit & (term > LONGEST_TIME), "is too long for a number of years.")
    if "core_share" not in settings.defaults:
        message = "is for deposits without maturity, but the row has a time. Empty one of them."
        table.complain("core_share", ~is_deposit & (core > 0), message)
    return core[is_deposit], term[is_deposit]


def _notes(amount: Floats, deposits: Floats, core: Floats, term: Floats) -> Iterator[Note]:
    if len(deposits):
        message = (
            f"Deposits are the {-deposits.sum():,.0f} in {counted(len(deposits), 'row')} without a time. Their core, "
            f"{-(deposits * core).sum():,.0f}, runs off evenly over its term, and the rest reprices at once."
        )
        yield info("deposits-spread", message)
    if (core > _HIGHEST_CORE).any() or (term > _LONGEST_TERM).any():
        message = "a core share above 90%, or a term above 10 years, exceeds Basel's caps for any deposit."
        yield warning("deposits-beyond-caps", message)
    if amount.min() >= 0 or amount.max() <= 0:
        message = "all amounts have one sign. What the bank receives is positive, and what it pays is negative."
        yield warning("signs-doubtful", message)
