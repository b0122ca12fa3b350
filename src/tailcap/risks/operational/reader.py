"""Loss events, and for how long they were collected."""

import math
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
from tailcap.risks.operational.settings import OperationalSettings

_COLUMNS = (
    Column("date", "date", ("accounting date,booking date,datum", "event date,occurrence date,loss date"), True),
    Column("loss", "amount", ("net loss,loss amount,nettoschaden", "gross loss,amount,schaden,schadenhöhe,verlust")),
    Column("event_type", "text", ("event category,risk category,ereigniskategorie", "type,category")),
    Column("id", "text", ("event id,loss id,event number",)),
)
_YEAR = 365.25
_ENOUGH_YEARS = 5  # the least that Basel's loss data standards accept (OPE25)
_UNLIKELY = 1e-3


class Events(NamedTuple):
    losses: Floats
    years: float
    labels: dict[str, pl.Series]
    rows: Ints
    source: str
    notes: tuple[Note, ...]


def read_events(settings: OperationalSettings, files: Files) -> Events:
    table = read_table(settings, _COLUMNS, key="operational", files=files)
    column = _loss_column(table)
    dates, losses = table.dates("date"), amounts(table, column)
    if (losses < 0).mean() > 0.5:
        raise InputError(Problem("most losses are negative. Are the signs swapped? A loss is positive.", table.source))
    table.complain(column, losses < 0, "is negative. Net a recovery with the loss of its event.")
    if settings.largest_loss:
        table.complain(column, losses > settings.largest_loss, "exceeds operational.largest_loss.")
    labels = {name: text for name, text in labels_of(table, "id", "event_type").items() if name != column}
    if "id" in labels:
        repeated = (labels["id"].is_duplicated() & labels["id"].is_not_null()).to_numpy()
        table.complain("id", repeated, "occurs more than once. Add up the losses of one event in one row.")
    table.check()

    days = np.sort(dates)
    span = float((days[-1] - days[0]).astype(np.int64)) / _YEAR
    years = settings.years or span * (len(days) + 1) / max(len(days) - 1, 1)  # the mean wait, before and after
    if years < 0.9 or years < 0.99 * span:
        remedy = "operational.years is less." if years < 0.99 * span else "A frequency needs a year at least."
        raise InputError(Problem(f"its events span {span:.2g} years. {remedy}", table.source))
    kept = (losses > 0) & (losses >= (settings.collected_from or 0))
    if not kept.any():
        raise InputError(Problem("has no loss that reaches operational.collected_from. Check its unit.", table.source))
    message = (
        f"{counted(kept.sum(), 'event')} in {years:.3g} years are used"
        + (f", and {(~kept).sum():,} below the collection threshold are not" if not kept.all() else "")
        + f". Losses below {settings.collected_from or losses[kept].min():,.6g} are not modelled: they would add to "
        "the expected loss, and hardly to the capital."
    )
    rows = pl.DataFrame({" date": dates, " loss": losses} | labels).filter(kept)
    notes = [info("events-used", message), *_doubts(np.sort(dates[kept]), years, len(rows) - rows.n_unique())]
    labels = {name: text.filter(kept) for name, text in labels.items()}
    table.notes += (note.about(table.source) for note in notes)
    return Events(losses[kept], years, labels, table.rows[kept], table.source, tuple(table.notes))


def _loss_column(table: InputTable) -> str:
    if "loss" in table:
        return "loss"
    if len(table.others) != 1:
        raise InputError(Problem('has no column of losses. Set operational.columns.loss = "...".', table.source))
    table.notes.append(info("loss-column", f'{table.source}: the losses are taken to be column "{table.others[0]}".'))
    return table.others[0]


def _doubts(days: np.ndarray, years: float, repeats: int) -> Iterator[Note]:
    """Where the record does not look like that of a Poisson process that was watched throughout."""
    if years < _ENOUGH_YEARS - 0.1:
        yield warning("short-history", f"{years:.2g} years are a short history for rare losses. Give 5 or more.")
    if repeats > 0.02 * len(days):
        yield warning("repeated-events", f"{counted(repeats, 'row')} repeat another in every column, and count again.")
    waits = np.diff(days).astype(np.float64)
    usual = max(years * _YEAR / len(days), 3)  # events may be booked at the end of each month
    if len(waits) and waits.max() > max(usual * math.log(len(days) / _UNLIKELY), 100):
        message = (
            f"there is no event in the {waits.max():,.0f} days after {days[waits.argmax()]}. If none was collected "
            "then, the frequency is too low: leave the earlier events out."
        )
        yield warning("history-gaps", message)
    late = int((days > days[0] + (days[-1] - days[0]) // 2).sum())
    if late > 1.5 * (early := len(days) - late) and late - early > 3 * math.sqrt(len(days)):
        message = (
            f"the second half of the history has {late:,} events, and the first {early:,}. The frequency is their "
            "mean, and may be too low for today."
        )
        yield warning("frequency-rising", message)
