"""A bank: its parts on one space of factors. It is all that is known before simulating, and it never changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailcap.aggregation.heavy_tails import no_capital, without_mean
from tailcap.aggregation.links import Space
from tailcap.aggregation.pairing import CreditMarket
from tailcap.aggregation.settings import AggregationTerms
from tailcap.core.errors import InputError
from tailcap.core.holding import Holding
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note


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
    fixed: Mapping[str, float] = field(default_factory=dict)
    """The values of those named factors that are not random."""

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
        if self.fixed:
            names, directions = self.space.factors[:2]
            rows = directions[[names.index(name) for name in self.fixed]]
            total = total.holding(rows, np.array(list(self.fixed.values())))
        return total

    @property
    def income(self) -> float:
        """What the total is net of."""
        return sum(self.scales.get(name, 1) * holding.income for name, holding in self.holdings.items())

    def changed(self, holdings: Mapping[str, Holding]) -> "Bank":
        return replace(self, holdings={**self.holdings, **holdings})

    def until(self, date: float) -> "Bank":
        """With the losses up to an earlier date."""
        return self.changed({name: holding.until(date) for name, holding in self.holdings.items()})
