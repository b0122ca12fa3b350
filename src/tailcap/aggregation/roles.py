"""The two roles that parts can have in the inter-risk correlation of Böcker and Hillebrand (2008)."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from tailcap.aggregation.marginals import StudentT
from tailcap.aggregation.market_link import MarketLink
from tailcap.aggregation.scored import KnownLoss
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.factor_model import FactorModel
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.notes import info
from tailcap.core.result import Allocation
from tailcap.credit.simulation.events import Events
from tailcap.numerics.arrays import Floats


class BookTotals(NamedTuple):
    positions: int
    obligors: int
    exposure: float
    expected_loss: float

    def share(self, amount: float) -> float | None:
        """Of the exposure, unless short positions leave none."""
        return amount / self.exposure if self.exposure > 0 else None


class DefaultLoss(Holding):
    """A loss from default events on a factor model. Its factors are the economy's, and go by their own names."""

    book: Book
    dependence: Dependence
    model: FactorModel
    """Of the positions of the `book`."""
    is_whole = True
    """Whether the bank bears all that the `events` cost."""

    @property
    @abstractmethod
    def events(self) -> Events: ...

    @property
    @abstractmethod
    def totals(self) -> BookTotals:
        """Each loan of a pool has an obligor, and the expected loss is after guarantees and up to the horizon."""

    def whole(self) -> "DefaultLoss":
        """As if the bank bore all that the `events` cost. Its expected loss then needs no simulation."""
        return self

    @abstractmethod
    def allocation(self, shares: Shares, std: Floats | None = None) -> Allocation:
        """`std` holds each event's contribution to the standard deviation."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearLoss(KnownLoss):
    """A trading loss that is linear in the factors of credit. It is normal until it stands `beside` these."""

    link: MarketLink

    def beside(self, credit: DefaultLoss | None) -> Self:
        shocked = credit is not None and not credit.events.is_certain
        freedom = self.link.freedom(credit.events.factors.degrees_of_freedom if credit and shocked else math.inf)
        if math.isinf(freedom):
            return self
        marginal = StudentT(self.marginal.mean, self.marginal.std, freedom)
        shock = "the book's shock" if self.link.shock == "common" else "a shock of its own"
        message = (
            f"The market loss is Student t with {freedom:g} degrees of freedom and {shock}. market.std is its "
            f"standard deviation; its scale is {marginal.scale / marginal.std:.4g} times that."
        )
        return replace(self, marginal=marginal, shocked=shocked, notes=(*self.notes, info("market-student-t", message)))

    def unlinked(self) -> Self:
        return replace(self, link=replace(self.link, factor_correlation=None))
