"""What-if: a trade is priced by a simulation of its own, or on the scenarios that a pricer has kept."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import polars as pl

from tailcap.analysis.changes import total_beside
from tailcap.analysis.deals import DealFile, Deals, Desk
from tailcap.analysis.inputs import Inputs, open_inputs, read_inputs
from tailcap.analysis.kept import Kept
from tailcap.analysis.marginal import Effect, effect
from tailcap.analysis.prices import Deal, EachDeal, WhatIf, priced
from tailcap.analysis.steering.deals import has_limits, limits_after
from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError, counted, suggestion
from tailcap.core.holding import Holding, Trade
from tailcap.core.keys import rough
from tailcap.core.keywords import SimulationKeywords
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note, info
from tailcap.core.result import Measure, Progress
from tailcap.inputs.project import open_project
from tailcap.inputs.steering import CapitalSettings
from tailcap.numerics.arrays import Bools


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
    **settings: Unpack[SimulationKeywords],
) -> WhatIf:
    """The change in expected loss and simulated capital from adding deals, removing positions, or both.

    `book` is a `Book`, or a project as its file or its tables; then the figures are those of its total, `add` may be
    files, and `part` says which part they enter. `remove` holds ids, or names of obligors. The break-even spread covers
    the change in expected loss and earns the `hurdle` rate on the change in capital; it leaves out funding and
    operating costs. `hurdle`, `level` and `measure` default to the project's, or to 10% and 99.9% VaR. `settings` are
    the keys of the project file's `[simulation]` table. `dependence` and `progress` are as for `simulation`.
    """
    inputs = _inputs_of(book, dependence, add, level, measure, settings, progress)
    return Pricer(inputs, prepared=False).what_if(add=add, remove=remove, part=part, hurdle=hurdle)


def _inputs_of(
    book: Any,
    dependence: Dependence | None,
    add: Any,
    level: float | None,
    measure: Measure | None,
    settings: Mapping[str, Any],
    progress: Progress | None,
) -> Inputs:
    """From a project, or from a `Book` with its dependence."""
    run = {key: value for key, value in (("levels", level), ("measure", measure)) if value is not None}
    changes = {"run": run, "simulation": settings}
    if isinstance(book, Mapping) or (isinstance(book, str | os.PathLike) and str(book).lower().endswith(".toml")):
        if dependence is not None:
            raise InputError("A project has its own dependence. Set it there.")
        return open_inputs(book, changes, progress)
    return read_inputs(*open_project(changes), progress, _objects(book, dependence, add))


@takes_book
def _objects(book: Any, dependence: Dependence | None = None, add: Any = None) -> dict[str, Any]:
    return {"book": book, "dependence": dependence}


class Pricer:
    """Prices trades on one bank. Get one from `tailcap.pricer`."""

    def __init__(self, inputs: Inputs, *, prepared: bool = True) -> None:
        """Unless it is `prepared`, it keeps no scenarios and simulates the bank for each trade."""
        self._inputs, self._kept = inputs, Kept.of(inputs) if prepared else None
        self._desks: dict[str, Desk] = {}
        self._notes = [*inputs.notes("What-if"), *inputs.on_simulating("What-if")]

    def what_if(
        self,
        *,
        add: Deals | None = None,
        remove: str | Sequence[str] = (),
        part: str | None = None,
        hurdle: float | None = None,
    ) -> WhatIf:
        """Like `tailcap.what_if`, to 3% of the change. A trade that is too large for that is simulated in full.

        `add` may also be the cells of one deal, such as `{"obligor": "Alder", "exposure": 5e6, "pd": 0.01}`.
        """
        inputs, terms = self._inputs, self._inputs.project.capital or CapitalSettings()
        hurdle = (terms if hurdle is None else CapitalSettings.parse({"hurdle": hurdle})).hurdle
        names = [str(name) for name in ([remove] if np.isscalar(remove) else remove)]
        add = None if isinstance(add, Sequence | Mapping) and not add else add
        if add is None and not names:
            raise InputError("Nothing changes: give deals to add, or positions to remove.")
        (name, book), notes = _traded_part(inputs, part), [*inputs.request().notes, *self._notes]
        desk, stays = self._desk(name), ~_named(book, names, notes)
        trade = desk.nearby(stays, add) if self._kept and not _needs_all_positions(inputs) else None
        if trade and (found := self._on_kept(name, trade, inputs.total)):
            return priced(inputs, name, trade, found, hurdle, [*notes, *trade.notes, *found.notes])

        tried, trade = trade is not None, desk.trade(stays, add)
        before = inputs.changed({name: trade.before}) if trade.has_new_factors else inputs
        after = before.changed({name: trade.after}) if trade.after else None
        if after and any(after.holdings[other] is not each for other, each in before.holdings.items() if other != name):
            before = after.changed({name: before.holdings[name]})  # a deal's name is another part's, which must know it
        total = total_beside(before, after) if after else before.total
        if total.dimension != before.total.dimension:  # other factors, which the links cannot follow
            total = before.total
        found = (None if tried else self._on_kept(name, trade, total)) or effect(
            inputs, name, trade, before.total, total
        )
        limits, large, breaches = limits_after(before, after, name, stays)
        notes += (*trade.notes, *found.notes, *breaches)
        return priced(inputs, name, trade, found, hurdle, notes, limits=tuple(limits), large_exposures=tuple(large))

    def each(self, deals: Deals, *, part: str | None = None, hurdle: float | None = None) -> EachDeal:
        """Every row of `deals` on its own, as if it were the only one."""
        rows, progress = list(self._desk(_traded_part(self._inputs, part)[0]).singly(deals)), self._inputs.progress
        found = list[Deal]()
        for done, (row, deal) in enumerate(rows, 1):
            one = self.what_if(add=deal, part=part, hurdle=hurdle)
            name, obligor = (row.labels[key][0] if key in row.labels else None for key in ("id", "obligor"))
            found.append(Deal(**vars(one), id=name or f"row {row.rows[0]}", obligor=obligor))
            if progress:
                progress("Pricing", done / len(rows))
        return EachDeal.of(found)

    @cached_property
    def _clients(self) -> dict[str, set[str]]:
        return {name: _clients(each) for name, each in self._inputs.bank.holdings.items()}

    def _desk(self, part: str) -> Desk:
        if part not in self._desks:
            self._desks[part] = (self._inputs.origins[part].type.desk or Desk)(part, self._inputs)
        return self._desks[part]

    def _on_kept(self, name: str, trade: Trade, after: Sum) -> Effect | None:
        """A name that another part holds too would not default with it there."""
        if self._kept is None or trade.has_new_factors:
            return None
        elsewhere = set[str]().union(*(names for other, names in self._clients.items() if other != name))
        sides = (trade.before, trade.touched_before), (trade.after, trade.touched_after)
        if elsewhere and any(elsewhere & _clients(*side) for side in sides):
            return None
        return self._kept.effect(name, trade, after)


def pricer(
    book: Book | DealFile | Mapping[str, Any],
    dependence: Dependence | None = None,
    *,
    level: float | None = None,
    measure: Measure | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SimulationKeywords],
) -> Pricer:
    """Simulate a bank once, so that its `what_if` prices deals at once.

    `book`, `dependence`, `level`, `measure`, `progress` and `settings` are as for `tailcap.what_if`.
    """
    return Pricer(_inputs_of(book, dependence, None, level, measure, settings, progress))


def _needs_all_positions(inputs: Inputs) -> bool:
    """Limits do, and so do the links that keep a stated correlation between losses."""
    return has_limits(inputs) or getattr(inputs.project.aggregation, "correlation", None) is not None


def _clients(holding: Holding | None, chosen: Bools | None = None) -> set[str]:
    """The keys of the names whose default the chosen positions depend on. Default: all."""
    if holding is None or holding.positions is None or (names := holding.obligor_names) is None:
        return set()
    if chosen is not None:
        both = names[: len(chosen)], holding.positions.labels.get("guarantor")
        names = pl.concat([each.filter(chosen) for each in both if each is not None])
    return set(rough(names).drop_nulls())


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
