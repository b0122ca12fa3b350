"""A bank: its parts on one space of factors. It is all that is known before simulating, and it never changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailcap.aggregation.heavy_tails import no_capital, without_mean
from tailcap.aggregation.links import Space
from tailcap.aggregation.pairing import CreditMarket
from tailcap.aggregation.roles import DefaultLoss
from tailcap.aggregation.settings import AggregationTerms
from tailcap.core.errors import InputError
from tailcap.core.holding import Holding
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note
from tailcap.credit.simulation.events import Events
from tailcap.credit.years.economy import Economy
from tailcap.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Bank:
    """Get one from `linked_bank`. Its methods give other banks with the same links, as a stress needs them."""

    holdings: Mapping[str, Holding]
    """The parts in the total."""
    horizon: float
    space: Space
    matrix: CorrelationMatrix
    """Of the parts' losses."""
    score_matrix: CorrelationMatrix
    stated: tuple[str, ...]
    """The parts between which `aggregation.correlation` decides."""
    credit_market: CreditMarket
    terms: AggregationTerms
    of_other_horizons: tuple[str, ...]
    """The parts that the total leaves out for that reason."""
    notes: tuple[Note, ...]
    scales: Mapping[str, float] = field(default_factory=dict)
    """Of the whole losses of some parts."""
    fixed: Mapping[str, Floats | float] = field(default_factory=dict)
    """The values of those named factors that are not random: one, or one for each of their rows `by_year`."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.holdings)

    @cached_property
    def total(self) -> Sum:
        """The sum of the parts. One that two banks share is the same object in both."""
        if heavy := without_mean(self.holdings):
            raise InputError(f"{no_capital(heavy)} `tailcap run` gives VaR.")
        total = self.space.total
        for name, holding in self.holdings.items():
            if holding.part is not total[name].part:
                total = total.replacing(name, {name: holding.part})
        for name, scale in self.scales.items():
            total = total.scaling(name, scale)
        return self.given_fixed(total)

    def given_fixed(self, loss: Sum) -> Sum:
        """A loss on the bank's factors, once those that are `fixed` are known."""
        if not self.fixed:
            return loss
        rows = [self.by_year(name) for name in self.fixed]
        values = [np.broadcast_to(value, len(own)) for value, own in zip(self.fixed.values(), rows, strict=True)]
        return loss.holding(np.vstack(rows), np.concatenate(values))

    @property
    def _events(self) -> Events | None:
        return next((each.events for each in self.holdings.values() if isinstance(each, DefaultLoss)), None)

    @property
    def economy(self) -> Economy | None:
        return self._events.economy if self._events else None

    def by_year(self, factor: str) -> Floats:
        """The rows of a named factor over the total's: one for each year if it is the book's and the economy moves."""
        row = self.space.factors.directions[self.space.factors.names.index(factor)]
        if self._events is None or self.economy is None:
            return row[None]
        width = self._events.dimension // self.economy.years
        if np.abs(row[width:]).max() > 1e-9:
            return row[None]
        rows = self.economy.by_year(row[None, :width])[:, 0]
        return np.pad(rows, ((0, 0), (0, len(row) - rows.shape[1])))

    @property
    def income(self) -> float:
        """What the total is net of."""
        return sum(self.scales.get(name, 1) * holding.income for name, holding in self.holdings.items())

    def changed(self, holdings: Mapping[str, Holding]) -> "Bank":
        return replace(self, holdings={**self.holdings, **holdings})

    def until(self, date: float) -> "Bank":
        """With the losses up to an earlier date."""
        return self.changed({name: holding.until(date) for name, holding in self.holdings.items()})
