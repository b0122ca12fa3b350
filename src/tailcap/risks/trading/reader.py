"""Daily profit by desk, from a column for each desk or a row for each day and desk."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.parts import (
    Column,
    Files,
    Floats,
    InputError,
    InputTable,
    Note,
    Problem,
    amounts,
    counted,
    distinct,
    info,
    labels_of,
    quoted,
    read_table,
    warning,
)
from tailcap.risks.trading.settings import TradingSettings

_COLUMNS = (
    Column("date", "date", ("day,business date,cob date,as of,scenario date,datum", "month,period"), required=True),
    Column("desk", "text", ("trading desk", "portfolio,book")),
    Column("profit", synonyms=("pnl,p&l,profit and loss,daily pnl,daily profit,trading profit,handelsergebnis",)),
    Column("loss", synonyms=("losses,daily loss,trading loss,verlust",)),
)
_TOTAL = re.compile(r"(?<![a-z])((sub)?total|sum|gesamt|summe)(?![a-z])", re.IGNORECASE)
_FEWEST_DAYS, _FEWEST_BLOCKS = 60, 4
_ENOUGH_DAYS, _ENOUGH_BLOCKS = 500, 20
_LONGEST_HOLIDAY = 5  # weekdays
_CUMULATIVE = 0.9  # correlation of a day with the next


class History(NamedTuple):
    dates: np.ndarray
    losses: Floats
    """Shape (days, desks), in the order of time."""
    labels: dict[str, pl.Series]
    """Of the desks."""
    source: str
    notes: tuple[Note, ...]


def read_history(settings: TradingSettings, files: Files) -> History:
    table = read_table(settings, _COLUMNS, key="trading", files=files)
    named = [name for name in ("profit", "loss") if name in table]
    if len(named) > 1:
        remedy = 'Set trading.columns.profit = "" or .loss = "" to leave one unused.'
        raise InputError(Problem(f"has both a profit and a loss column. {remedy}", table.source))
    dates, day = np.unique(table.dates("date"), return_inverse=True)
    if "desk" in table:
        values, labels = _by_row(table, day, named[0] if named else None)
    else:
        table.complain("date", np.bincount(day)[day] > 1, "occurs more than once. Give one row for each day.")
        values, labels = _by_column(table, named[0] if named else None)
        values = values[np.argsort(day)]
    table.check()

    known = ~np.isnan(values).all(axis=1)
    dates, values = dates[known], values[known]
    if (gaps := np.isnan(values)).any():
        message = (
            f"{table.source}: {quoted(labels['desk'].filter(gaps.sum(axis=0) > 0), 5)} has no figure on "
            f"{counted(gaps.any(axis=1).sum(), 'day')}. These count as 0, which understates the risk."
        )
        table.notes.append(warning("desk-gaps", message))
    losses = np.nan_to_num(values) * (1 if (settings.positive or "".join(named)) == "loss" else -1)
    _refuse_unusable(dates, losses.sum(axis=1), settings, table.source)
    doubts = _doubts(dates, losses.sum(axis=1), labels["desk"], settings)
    return History(dates, losses, labels, table.source, (*table.notes, *(note.about(table.source) for note in doubts)))


def _by_row(table: InputTable, day: np.ndarray, column: str | None) -> tuple[Floats, dict[str, pl.Series]]:
    """A further column is a label of the desks, if each desk has one value in it."""
    if column is None:
        raise InputError(Problem("has desks, but no column of profit. Set trading.columns.profit.", table.source))
    names, desk = distinct(table.texts("desk", required=True))
    cell = day * len(names) + desk
    table.complain("date", np.bincount(cell)[cell] > 1, "occurs more than once for one desk. Keep one row.")
    values = np.full((day.max() + 1, len(names)), np.nan)
    values[day, desk] = amounts(table, column, required=False)
    labels, first = {"desk": names}, np.unique(desk, return_index=True)[1]
    for header, text in labels_of(table).items():
        if text.equals(text.gather(first[desk])):
            labels[header] = text.gather(first)
        else:
            message = f'{table.source}: "{header}" is not used, since it changes within a desk.'
            table.notes.append(warning("unused-column", message))
    return _without_totals(table, values, labels)


def _by_column(table: InputTable, column: str | None) -> tuple[Floats, dict[str, pl.Series]]:
    """Beside a column that is called profit, others are desks only if they add up to it."""
    headers = [header for header in table.others if not np.isnan(table.as_written(header)).all()]
    if texts := [header for header in table.others if header not in headers]:
        table.notes.append(
            warning("unused-column", f"{table.source}: {quoted(texts, 5)} has no figures, and is no desk.")
        )
    if not (column or headers):
        raise InputError(Problem("needs a column of daily profit beside the dates.", table.source))
    values = np.array([amounts(table, header, required=False) for header in headers]).reshape(-1, len(table)).T
    if column is None:
        return _without_totals(table, values, {"desk": pl.Series(headers)})
    whole = amounts(table, column, required=False)
    if headers and _adds_up(values, whole):
        return values, {"desk": pl.Series(headers)}
    if headers:
        message = f'{quoted(headers, 5)} does not add up to "{table.understood[column]}", and is not used.'
        table.notes.append(warning("unused-column", message).about(table.source))
    return whole[:, None], {"desk": pl.Series(["trading"])}


def _adds_up(parts: Floats, whole: Floats) -> bool:
    """But for rounding."""
    return bool(np.nansum(np.abs(np.nansum(parts, axis=1) - whole)) <= 0.01 * np.nansum(np.abs(whole)))


def _without_totals(
    table: InputTable, values: Floats, labels: dict[str, pl.Series]
) -> tuple[Floats, dict[str, pl.Series]]:
    """A total is known by its name, or by being the sum of two or more others."""
    names = labels["desk"]
    is_total = np.array([bool(_TOTAL.search(name or "")) for name in names]) & (len(names) > 1)
    if not is_total.any() and len(names) > 2:
        is_total = np.array([_adds_up(values, 2 * own) for own in values.T])
        is_total &= is_total.sum() == 1
    if is_total.any():
        fits = any(_adds_up(values[:, ~is_total], own) for own in values.T[is_total])
        message = f"{table.source}: {quoted(names.filter(is_total))} is taken for a total, and left out."
        remedy = " The desks do not add up to it. If it is a desk, rename it."
        table.notes.append(info("total-column", message) if fits else warning("total-column", message + remedy))
    return values[:, ~is_total], {name: column.filter(~is_total) for name, column in labels.items()}


def _refuse_unusable(dates: np.ndarray, total: Floats, settings: TradingSettings, source: str) -> None:
    message = None
    if len(dates) > 1 and (step := np.median(np.diff(dates).astype(np.float64))) > 3:
        message = f"its dates lie about {step:g} days apart, and [trading] needs the profit of each day."
    elif len(dates) < (needed := max(_FEWEST_DAYS, _FEWEST_BLOCKS * min(settings.block, settings.days))):
        message = f"has {counted(len(dates), 'day')}, and needs at least {needed}. Give a longer history."
    elif not np.ptp(total):
        message = "the total profit is the same on every day, so there is no risk in it."
    elif total[1:].std() * total[:-1].std() and np.corrcoef(total[1:], total[:-1])[0, 1] > _CUMULATIVE:
        message = "each day is close to the one before, as a value or a profit to date is. Give each day's own profit."
    if message:
        raise InputError(Problem(message, source))


def _doubts(dates: np.ndarray, total: Floats, desks: pl.Series, settings: TradingSettings) -> Iterator[Note]:
    if len(dates) < (enough := max(_ENOUGH_DAYS, _ENOUGH_BLOCKS * min(settings.block, settings.days))):
        message = f"{len(dates)} days are a short history, which may hold no crisis. Give {enough:,} or more."
        yield warning("short-history", message)
    missing = np.busday_count(dates[:-1] + 1, dates[1:])
    if missing.max() > _LONGEST_HOLIDAY or missing.sum() > 0.1 * len(dates):
        message = (
            f"{counted(missing.sum(), 'weekday')} are missing, {missing.max():,} of them after "
            f"{dates[missing.argmax()]}. Blocks run across the gaps, and what happened in them is not in the risk."
        )
        yield warning("history-gaps", message)
    if settings.positive is None:
        remedy = 'Set trading.positive to "profit" or "loss", to say what a positive figure is.'
        if total.mean() > 3 * total.std() / np.sqrt(len(total)):
            message = f"the desks lose {total.mean():,.4g} on an average day. Are the signs swapped? {remedy}"
            yield warning("signs-doubtful", message)
        elif named := [name for name in desks if re.search(r"(?<!and )(?<![a-z&/])loss", name, re.IGNORECASE)]:
            yield warning("signs-doubtful", f"{quoted(named, 5)} is read as profit, whatever its name. {remedy}")
