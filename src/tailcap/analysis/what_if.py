"""What a deal does to capital, and what it must earn."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from tailcap.analysis.changes import total_beside
from tailcap.analysis.deals import DealFile, Deals, traded
from tailcap.analysis.inputs import Inputs, open_inputs, read_inputs
from tailcap.analysis.marginal import Effect, effect
from tailcap.analysis.steering.deals import ExposureAfter, UsageAfter, limits_after
from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError, counted, quoted, suggestion
from tailcap.core.holding import Holding, Trade
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Measure, Progress
from tailcap.inputs.project import open_project
from tailcap.inputs.steering import CapitalSettings
from tailcap.numerics.arrays import Bools
from tailcap.tables.frames import is_frame


@dataclass(frozen=True)
class Movement:
    """A figure before and after. Exact figures have no standard errors."""

    before: float
    after: float
    change: float
    before_se: float | None = None
    change_se: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WhatIf(Record, Tabular):
    """The bank before and after. `break_even_spread` is a yearly fraction of the change in exposure."""

    level: float
    measure: Measure
    horizon: float = 1.0
    """Of the capital, in years."""
    exposure: Movement
    expected_loss: Movement
    var: Movement
    es: Movement
    capital: Movement
    hurdle: float
    break_even_spread: float | None
    break_even_spread_se: float | None
    scenarios: int
    part: str
    """The one that is traded. `exposure` is its own."""
    parts: tuple[str, ...]
    """Those of the total, to which the other figures refer."""
    limits: tuple[UsageAfter, ...] = ()
    large_exposures: tuple[ExposureAfter, ...] = ()
    """Both hold what the trade touches or pushes over a limit, as it stands afterwards."""
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each figure."""
        rows = [{"figure": name} | asdict(value) for name, value in vars(self).items() if isinstance(value, Movement)]
        return pl.DataFrame(rows)


def what_if(
    book: Book | DealFile | Mapping[str, Any],
    dependence: Dependence | None = None,
    *,
    add: Book | DealFile | Sequence[DealFile] | None = None,
    remove: str | Sequence[str] = (),
    part: str | None = None,
    hurdle: float | None = None,
    level: float | None = None,
    measure: Measure | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> WhatIf:
    """The change in expected loss and simulated capital from adding deals, removing positions, or both.

    `book` is a `Book`, or a project as its file or its tables; then the figures are those of its total, `add` may be
    files, and `part` says which part they enter. `remove` holds ids, or names of obligors. The break-even spread covers
    the change in expected loss and earns the `hurdle` rate on the change in capital; it leaves out funding and
    operating costs. `hurdle`, `level` and `measure` default to the project's, or to 10% and 99.9% VaR. `settings` are
    the keys of the project file's `[simulation]` table.
    """
    run = {key: value for key, value in (("levels", level), ("measure", measure)) if value is not None}
    return try_deals(
        inputs_for_deals(book, dependence, add, {"run": run, "simulation": settings}, progress),
        add,
        remove,
        part,
        hurdle,
    )


def inputs_for_deals(
    book: Any, dependence: Dependence | None, add: Any, changes: Mapping[str, Any], progress: Progress | None
) -> Inputs:
    """From a project, or from a `Book` with its dependence."""
    if isinstance(book, Mapping) or (isinstance(book, str | os.PathLike) and str(book).lower().endswith(".toml")):
        if dependence is not None:
            raise InputError("A project has its own dependence. Set it there.")
        return open_inputs(book, changes, progress)
    return read_inputs(*open_project(changes), progress, _objects(book, dependence, add))


@takes_book
def _objects(book: Any, dependence: Dependence | None = None, add: Any = None) -> dict[str, Any]:
    return {"book": book, "dependence": dependence}


def try_deals(
    inputs: Inputs,
    add: Deals | None,
    remove: str | Sequence[str] = (),
    part: str | None = None,
    hurdle: float | None = None,
) -> WhatIf:
    """At the project's highest level."""
    terms = inputs.project.capital or CapitalSettings()
    hurdle = (terms if hurdle is None else CapitalSettings.parse({"hurdle": hurdle})).hurdle
    names = [str(name) for name in ([remove] if np.isscalar(remove) else remove)]
    add = cast(Any, [add]) if is_frame(add) else add
    if not add and not names:
        raise InputError("Nothing changes: give deals to add, or positions to remove.")
    name, book = _traded_part(inputs, part)
    notes = [*inputs.request().notes, *inputs.notes("What-if")]
    stays = ~_named(book, names, notes)
    trade = traded(inputs, name, stays, add or None)
    before = inputs.changed({name: trade.before}) if trade.has_new_factors else inputs
    after = before.changed({name: trade.after}) if trade.after else None
    if after and any(after.holdings[part] is not each for part, each in before.holdings.items() if part != name):
        before = after.changed({name: before.holdings[name]})  # a deal's name is another part's, which must know it
    total = total_beside(before, after) if after else before.total
    if total.dimension != before.total.dimension:  # other positions have other factors, which the links cannot follow
        total = before.total
    found = effect(inputs, name, trade, before.total, total)
    limits, large, breaches = limits_after(before, after, name, stays)
    notes += (*trade.notes, *_on_the_ids(book, stays, trade.after), *found.notes, *breaches)
    return _priced(inputs, name, trade, found, hurdle, notes, limits=tuple(limits), large_exposures=tuple(large))


def _priced(
    inputs: Inputs, name: str, trade: Trade, found: Effect, hurdle: float, notes: Sequence[Note], **limits: Any
) -> WhatIf:
    old, new = _Earning.of(trade.before, trade.touched_before), _Earning.of(trade.after, trade.touched_after)
    exposure = _moved(old.whole_exposure, new.exposure - old.exposure)
    expected = _moved(*found.expected_loss)
    var = _moved(found.before.var, found.change.var, found.before.var_se, found.change.var_se)
    es = _moved(found.before.es, found.change.es, found.before.es_se, found.change.es_se)
    chosen = var if inputs.measure == "var" else es
    capital = _moved(
        chosen.before - expected.before,
        chosen.change - expected.change,
        math.hypot(chosen.before_se or 0.0, expected.before_se or 0.0),
        math.hypot(chosen.change_se or 0.0, expected.change_se or 0.0),
    )
    if (error := capital.change_se or 0.0) > 0.1 * abs(chosen.change):
        message = "The change is not much larger than its standard error. Set simulation.scenarios to run more."
        notes = [*notes, warning("change-within-noise", message)]
    yearly = expected.change / trade.before.horizon + new.for_short_lives - old.for_short_lives
    priced = abs(exposure.change) > 1e-9 * (old.gross_exposure + new.gross_exposure)
    return WhatIf(
        level=inputs.levels[-1],
        measure=inputs.measure,
        horizon=inputs.horizon,
        exposure=exposure,
        expected_loss=expected,
        var=var,
        es=es,
        capital=capital,
        hurdle=hurdle,
        break_even_spread=(yearly + hurdle * capital.change) / exposure.change if priced else None,
        break_even_spread_se=hurdle * error / abs(exposure.change) if priced else None,
        scenarios=found.scenarios,
        part=name,
        parts=inputs.bank.names,
        **limits,
        notes=once(notes),
    )


class _Earning(NamedTuple):
    """What the break-even spread needs to know of a holding, and of its touched positions."""

    whole_exposure: float = 0.0
    exposure: float = 0.0
    gross_exposure: float = 0.0
    for_short_lives: float = 0.0
    """The further expected loss for each year, since some positions end before the horizon."""

    @classmethod
    def of(cls, holding: Holding | None, touched: Bools) -> "_Earning":
        if holding is None or holding.positions is None:
            return cls()
        exposure, faster = holding.positions.exposure, 1 / holding.life - 1 / holding.horizon
        further = float((holding.expected_losses * faster)[touched].sum()) if np.any(faster) else 0.0
        return cls(
            float(exposure.sum()), float(exposure[touched].sum()), float(np.abs(exposure[touched]).sum()), further
        )


def _moved(before: float, change: float, *errors: float | None) -> Movement:
    return Movement(float(before), float(before + change), float(change), *errors)


def _traded_part(inputs: Inputs, part: str | None) -> tuple[str, Book]:
    """By default the first that has positions, which is the book where there is one."""
    books = {name: book for name, each in inputs.bank.holdings.items() if (book := each.positions) is not None}
    if not books:
        raise InputError("what-if needs a part with positions in the total, such as a [book].")
    try:
        name = inputs.positions.named_parts(part and (part,), tuple(books))[0]
    except InputError:
        raise InputError(f'The total has no part "{part}" with positions. {suggestion(str(part), books)}') from None
    return name, books[name]


def _on_the_ids(book: Book, stays: Bools, after: Holding | None) -> Iterator[Note]:
    if after and after.positions is not None and "id" in book.labels and "id" in after.positions.labels:
        ids, kept = after.positions.labels["id"], np.count_nonzero(stays)
        if len(doubled := ids[kept:].filter(ids[kept:].is_in(ids[:kept].implode()))):
            message = f"The book has the ids {quoted(doubled, 3)} already. The deals are added beside them."
            yield warning("deal-ids-known", message)


def _named(book: Book, names: Sequence[str], notes: list[Note]) -> Bools:
    found = np.zeros(len(book), np.bool_)
    for name in names:
        by_id, by_obligor = (
            (book.column(key) == name.strip()).fill_null(False).to_numpy() for key in ("id", "obligor")
        )
        if not (by_id.any() or by_obligor.any()):
            raise InputError(f'{book.source} has no position and no obligor "{name}".')
        if not by_id.any():
            message = f'"{name}" is an obligor: removing it takes out {counted(by_obligor.sum(), "position")}.'
            notes.append(info("obligor-removed", message))
        found |= by_id if by_id.any() else by_obligor
    return found
