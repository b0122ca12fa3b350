"""Tables of returns: one row for each period, one column for each sector, and perhaps trading profit."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info
from tailcap.inputs.matrix import is_remark
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.files import Files
from tailcap.tables.headers import POWERS, Column, split_unit
from tailcap.tables.options import File
from tailcap.tables.table import Table, read_table

DATE = Column("date", "date", ("month, day, week, quarter, year, period, time, datum, monat",))
PROFIT = Column(
    "profit",
    synonyms=(
        "trading profit, pnl, p&l, profit and loss, trading pnl, trading p&l, trading result, handelsergebnis",
        "trading, market, market profit, market pnl, market p&l, mkt, mkt-rf",
    ),
)
LOSS = Column("loss", synonyms=("losses, trading loss, market loss, total loss, portfolio loss, annual loss, verlust",))

_MISSING_CODES = (-99.99, -999.0)

Days = NDArray[np.datetime64]
Span = tuple[np.datetime64 | None, np.datetime64 | None]


@dataclass(frozen=True, eq=False)
class ReturnTable:
    """An empty cell is NaN."""

    source: str
    sectors: dict[str, Floats]
    profit: Floats | None
    dates: Days | None
    notes: tuple[Note, ...]

    def with_profit(self, other: "ReturnTable") -> "ReturnTable":
        """The periods that both tables have, with the other's trading profit."""
        if self.profit is not None:
            raise InputError(Problem(f"holds trading profit, and so does {other.source}. Give it once.", self.source))
        mine, theirs = (table.dated("to match the two files") for table in (self, other))
        months = [days.astype("datetime64[M]") for days in (mine, theirs)]
        monthly = all(len(np.unique(each)) == len(each) for each in months)  # one may name the month, one its last day
        keys = (months[0], months[1]) if monthly else (mine, theirs)
        dates, here, there = np.intersect1d(*keys, return_indices=True)
        if not len(dates) or other.profit is None:
            raise InputError(f"{self.source} and {other.source} have no date in common.")
        steps = [np.median(np.diff(np.sort(days)).astype(float)) for days in (mine, theirs) if len(days) > 1]
        if steps and max(steps) > 1.5 * min(steps):
            raise InputError(
                f"The periods of {self.source} are about {steps[0]:g} days long, and those of {other.source} "
                f"{steps[1]:g}. Give returns and profit for the same periods."
            )
        message = f"{counted(len(dates), 'date')} are in both files, which have {len(mine):,} and {len(theirs):,}."
        note = info("series-shortened", message)
        return replace(self._rows(here), profit=other.profit[there], notes=(*self.notes, *other.notes, note))

    def between(self, first: np.datetime64 | None, last: np.datetime64 | None) -> "ReturnTable":
        if first is None and last is None:
            return self
        dates = self.dated("to choose a period")
        inside = (dates >= (dates.min() if first is None else first)) & (
            dates <= (dates.max() if last is None else last)
        )
        if not inside.any():
            raise InputError(Problem(f"has no returns then, only from {dates.min()} to {dates.max()}.", self.source))
        note = info(
            "series-shortened", f"Only the periods from {dates[inside].min()} to {dates[inside].max()} are used."
        )
        return replace(self._rows(np.flatnonzero(inside)), notes=(*self.notes, note))

    def dated(self, purpose: str) -> Days:
        if self.dates is None:
            raise InputError(Problem(f'needs dates {purpose}. Give their column the header "date".', self.source))
        return self.dates

    def _rows(self, rows: NDArray[np.intp]) -> "ReturnTable":
        return replace(
            self,
            sectors={name: values[rows] for name, values in self.sectors.items()},
            profit=None if self.profit is None else self.profit[rows],
            dates=None if self.dates is None else self.dates[rows],
        )


def period_days(text: str | None, option: str) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """The first and the last day of a year, month or day."""
    if text is None:
        return None, None
    try:
        period = np.datetime64(text if re.fullmatch(r"\d{4}(-\d\d){0,2}", text) else "?")
    except ValueError:
        raise InputError(f'{option} takes a date such as 2006, 2006-03 or 2006-03-31, not "{text}".') from None
    one = np.ones((), f"timedelta64[{np.datetime_data(period.dtype)[0]}]")
    return period.astype("datetime64[D]"), (period + one).astype("datetime64[D]") - np.timedelta64(1, "D")


def read_returns(
    file: File, key: str, files: Files, sectors: tuple[str, ...] | None = None, span: Span = (None, None)
) -> ReturnTable:
    """Read every column, or only these `sectors` and trading profit, which is then required.

    A code for a missing value is no fault outside the `span` that will be used.
    """
    table = read_table(file, (DATE, PROFIT, LOSS), key=key, files=files)
    headers = table.others
    date: str | int | None = "date" if "date" in table else None
    if date is None and (not table.headers[0] or table.headers[0] in headers) and table.holds_dates(0):
        date, headers = 0, [header for header in headers if header != table.headers[0]]
    headers = [header for header in headers if not is_remark(table, table.headers.index(header))]
    labels = tuple(split_unit(name)[0] if split_unit(name)[1] in POWERS else name for name in headers)
    chosen = dict(zip(labels, headers, strict=True)) if sectors is None else _columns(table, sectors, labels, headers)

    dates, used = None if date is None else table.dates(date), np.ones(len(table), np.bool_)
    for bound, inside in zip(span, (np.greater_equal, np.less_equal), strict=True):
        used &= True if dates is None or bound is None else inside(dates, bound)
    profit = None
    spare = [header for header in headers if header not in chosen.values()]
    if (name := profit_or_loss(table)) is not None:
        profit = _series(table, name, used) * (1 if name == "profit" else -1)
        if name == "loss":
            table.notes.append(
                info("profit-column", f"{table.source}: trading profit is the loss with its sign turned.")
            )
    elif sectors is not None and len(spare) == 1:
        profit = _series(table, spare[0], used)
        table.notes.append(info("profit-column", f'{table.source}: trading profit is taken to be column "{spare[0]}".'))
    elif sectors is not None:
        remedy = f"Name it in {table.setting('columns')}.profit." if key else "Name it with --profit."
        raise InputError(Problem(f"has no column of trading profit among {quoted(headers)}. {remedy}", table.source))

    if date is not None and dates is not None:
        repeated = table.texts(date).is_duplicated().to_numpy() & ~np.isnat(dates)
        table.complain(date, repeated, "is listed more than once. Give one row for each period.")
    series = {label: _series(table, header, used) for label, header in chosen.items()}
    table.check()
    return ReturnTable(table.source, series, profit, dates, tuple(table.notes))


def profit_or_loss(table: Table) -> str | None:
    """Which of the two columns the table has."""
    if "profit" in table and "loss" in table:
        headers = quoted(table.understood.get(name, name) for name in ("profit", "loss"))
        remedy = f'Set {table.setting("columns")}.profit = "" or .loss = "" to leave one unused.'
        raise InputError(Problem(f"has both a profit and a loss column: {headers}. {remedy}", table.source))
    return next((name for name in ("profit", "loss") if name in table), None)


def _columns(table: Table, sectors: tuple[str, ...], labels: tuple[str, ...], headers: list[str]) -> dict[str, str]:
    """The header of each sector. A book without sectors takes the only series that there is."""
    if sectors == ("all",) and "all" not in labels:
        if len(headers) != 1 or profit_or_loss(table) is None:
            message = 'the credit risk has one factor, so give one column of returns and one named "profit".'
            raise InputError(Problem(message, table.source))
        return {"all": headers[0]}
    index = find_labels(sectors, labels)
    if missing := [name for name, place in zip(sectors, index, strict=True) if place is None]:
        raise InputError(Problem(f"has no returns for {quoted(missing)}, only for {quoted(labels)}.", table.source))
    return {name: headers[place] for name, place in zip(sectors, index, strict=True) if place is not None}


def _series(table: Table, name: str, used: Bools) -> Floats:
    values = table.numbers(name, required=False)
    written = table.as_written(name) if name in (*table.understood, *table.headers) else values
    if (coded := np.isin(written, _MISSING_CODES)).any() and np.nanmedian(np.r_[np.abs(written[~coded]), 0]) < 20:
        choice = table.remedy("It is one", missing=np.unique(written[coded]).tolist())
        table.complain(name, coded & used, "looks like a code for a missing value.", [choice])
    return values
