"""Currency loans as a risk type of the bank: their integrated loss."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailcap.aggregation.register import SharingNames
from tailcap.core.book import Book
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Worsening, stacked_labels
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.montecarlo.part import Aim
from tailcap.core.notes import Note, warning
from tailcap.core.result import Allocation
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.risks.fx_loans.factors import Factors, LognormalFactors
from tailcap.risks.fx_loans.integrated import IntegratedLoss
from tailcap.risks.fx_loans.loans import Loans
from tailcap.risks.fx_loans.model import as_book, loan_allocation, unpaid_at_reference
from tailcap.risks.fx_loans.pricing import Pricing, price
from tailcap.risks.fx_loans.settings import FxModelSettings

_HIGHEST_PD = 0.49  # the model ends at a half
_COLUMNS = ("amount", "currency", "payment_ability", "pd", "spread", "rows")


@dataclass(frozen=True, eq=False)
class CurrencyLoans(SharingNames):
    loans: Loans
    macro: Factors
    """As they were given, also for currencies that no loan has."""
    settings: FxModelSettings
    aim: Aim
    chosen_macro: Factors | None = None
    """Those of the loans from which these were made, so that the factors keep their meaning."""

    stresses = ("pd_scale", "downgrade")

    @property
    def notes(self) -> tuple[Note, ...]:  # type: ignore[override]
        _ = self._pricing  # an unattainable PD is an error of the input
        return (*self.loans.notes, *self.macro.notes)

    @cached_property
    def _macro(self) -> Factors:
        return self.chosen_macro or self.macro.for_book(self.settings.home_currency, self.loans.currencies)

    @cached_property
    def _pricing(self) -> Pricing:
        return price(self.loans, self._macro, self.settings.target_profit)

    @cached_property
    def _unpaid(self) -> Floats:
        return unpaid_at_reference(self._pricing.terms, self._macro, self.settings.reference_payment_ability)

    @cached_property
    def part(self) -> IntegratedLoss:
        terms, shortfall, _ = self._pricing
        return IntegratedLoss(terms, self._macro, self.aim.level, shortfall, float(self._unpaid.sum()), self.noise)

    @property
    def factors(self) -> NamedFactors:
        """A table of scenarios has no factors of its own names. One that the loans do not depend on stands apart."""
        macro = self._macro
        if not isinstance(macro, LognormalFactors):
            return super().factors
        size = np.linalg.norm(macro.loadings, axis=1)
        moving = [name for name, each in zip(macro.names, size, strict=True) if each]
        idle = [name for name in self.macro.names if name not in moving]
        rows = np.zeros((len(moving) + len(idle), self.part.dimension + len(idle)))
        rows[: len(moving), : macro.dimension] = macro.loadings[size > 0] / size[size > 0, None]
        rows[len(moving) :, self.part.dimension :] = np.eye(len(idle))
        return NamedFactors((*moving, *idle), rows)

    @property
    def shared_factors(self) -> int:
        return self._macro.dimension

    @cached_property
    def positions(self) -> Book:
        return as_book(self.loans)

    def allocation(self, shares: Shares) -> Allocation:
        return loan_allocation(self.positions, self._pricing.expected_shortfall, self._unpaid, shares)

    def stressed(self, worsening: Worsening) -> Self:
        """The borrowers' own risk grows until they have the higher PD. Their spreads stay."""
        pd = self.loans.pd
        if worsening.downgrade and (self.loans.scale is None or "rating" not in self.loans.labels):
            worsening.notes.append(warning("stress-not-applied", "the loans have no ratings to downgrade."))
        elif worsening.downgrade and self.loans.scale:
            pd = worsening.downgraded_pds(self.positions, self.loans.scale)[0]
        pd = worsening.scaled(pd, 1.0 if worsening.pd_scale is None else worsening.pd_scale, _HIGHEST_PD, "PD")
        pd = np.minimum(pd, np.maximum(self.loans.pd, _HIGHEST_PD))
        if np.array_equal(pd, self.loans.pd):
            return self
        return self._with(replace(self.loans, pd=pd, spread=self._pricing.terms.spread))

    def joined(self, deals: Self) -> Self:
        own, new = self.loans, deals.loans
        currencies = tuple(dict.fromkeys((*own.currencies, *new.currencies)))
        currency: Ints = np.array([currencies.index(name) for name in new.currencies])[new.currency]
        new = replace(new, currency=currency)
        columns = {name: np.r_[getattr(own, name), getattr(new, name)] for name in _COLUMNS}
        labels = stacked_labels((self.positions.labels, len(own)), (deals.positions.labels, len(new)))
        return replace(self, loans=replace(own, **columns, currencies=currencies, labels=labels))

    def only(self, chosen: Bools) -> Self:
        columns = {name: getattr(self.loans, name)[chosen] for name in _COLUMNS}
        labels = {name: text.filter(chosen) for name, text in self.positions.labels.items()}
        return self._with(replace(self.loans, **columns, labels=labels))

    def _with(self, loans: Loans) -> Self:
        return replace(self, loans=loans, chosen_macro=self.part.factors)
