"""Market risk alone: the macro factors move, and every borrower has the reference payment ability."""

import math

import numpy as np

from tailcap.core.montecarlo.part import Outcome, Scenarios
from tailcap.numerics.arrays import Floats, inner, sum_by
from tailcap.risks.fx_loans.aiming import MacroLoss
from tailcap.risks.fx_loans.factors import Factors
from tailcap.risks.fx_loans.loans import State, Terms
from tailcap.risks.fx_loans.nodes import expected_shortfalls


class MarketLoss(MacroLoss):
    """Borrowers can pay `cover` × amount × GDP, or without a `cover` whatever they owe."""

    block_size = 2048

    def __init__(self, terms: Terms, factors: Factors, cover: float | None, level: float, unpaid: float = 0.0) -> None:
        super().__init__(terms, factors, unpaid)
        self._cover, count = cover, len(self.income)
        self.income_std = math.sqrt(max(float(self.income @ factors.covariance[-count:, -count:] @ self.income), 0))
        self._ladders = []
        for currency in range(count if cover else 0):
            own = terms.currency == currency
            spread, kind = np.unique(terms.spread[own], return_inverse=True)
            amount = sum_by(kind, terms.amount[own])
            from_here = [np.r_[np.cumsum(values[::-1])[::-1], 0] for values in (amount, amount * spread)]
            self._ladders.append((spread, amount, *from_here))
        self.expected_loss = self._expected_shortfall() - unpaid
        self.aim(level)

    def loss(self, state: State) -> Floats:
        return self.income_loss(state) + self._unpaid(state) + self.offset

    def shortfall(self, factors: Floats) -> Floats:
        return self._unpaid(self.state(factors))

    def _unpaid(self, state: State) -> Floats:
        """The loans in default are those whose spread is above what the borrower can afford."""
        loss = np.zeros(len(state.gdp))
        for (spread, _, amounts, incomes), rate, fx in zip(self._ladders, state.rate, state.fx, strict=False):
            affordable = (self._cover or 0) * state.gdp / fx - 1 - rate
            first = np.searchsorted(spread, affordable)
            loss += fx * (incomes[first] - affordable * amounts[first])
        return loss

    def _expected_shortfall(self) -> float:
        total = 0.0
        for currency, (spread, amount, _, _) in enumerate(self._ladders):
            nodes, cover = self.factors.nodes(currency, spread), np.full(len(spread), self._cover, np.float64)
            total += inner(amount, expected_shortfalls(nodes, cover, np.zeros(len(spread)), spread))
        return total

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return Outcome(self.loss(self.state(scenarios.factors))[None], self.event_ratio(scenarios.factors))
