"""The tranches of one pool on one version of the book. Each figure is simulated when it is first asked for."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailcap.core.guarantees import following_obligors
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.result import Progress
from tailcap.credit.simulation.loans import Loans
from tailcap.credit.tranches.losses import TrancheLosses, simulated_losses, simulated_relief
from tailcap.credit.tranches.pools import Pool, tranche_losses
from tailcap.credit.tranches.retained import Sale
from tailcap.credit.tranches.spreads import Earlier, Legs, fair_spreads, payment_dates
from tailcap.numerics.arrays import Bools, Floats, inner
from tailcap.risks.loans.risk import CreditRisk

_MOST_CELLS = 10_000_000  # events × dates², which is what the dates of one run take in memory


class Valuation:
    """A pool loses exposure × LGD on each default. A change of value through migration stays outside it."""

    def __init__(
        self, risk: CreditRisk, pool: Pool, options: SimulationSettings, progress: Progress | None = None
    ) -> None:
        self.pool, self.ends = pool, pool.ends(risk.book)
        self.sizes = self.ends[:, 1] - self.ends[:, 0]
        self._risk, self._options, self._progress = risk, options, progress
        self._inside = risk.events.write_offs(pool.members)
        self._events = risk.events.of_events(self._inside)
        self._loans = Loans([self._events], risk.aim)

    @property
    def expected_loss(self) -> float:
        """Of the pool."""
        return self._events.expected_loss

    @cached_property
    def losses(self) -> TrancheLosses:
        return simulated_losses(self._loans, self.ends, self._options, self._progress)

    @cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """The fair ones, and their errors."""
        dates, rates = payment_dates(self._risk.horizon), np.array([tranche.rate for tranche in self.pool.tranches])
        legs = Legs(dates, rates, self._unpaid(dates - np.diff(dates, prepend=0) / 2))
        together = max(math.isqrt(_MOST_CELLS // len(self._inside)), 1)
        runs = [np.arange(len(dates) - 1)[first:][:together] for first in range(0, len(dates) - 1, together)]
        earlier = (Earlier(places, *self._losses_by(dates[places])) for places in runs)
        return fair_spreads(legs, self.ends, self.losses, earlier, self._options, self._progress)

    def _unpaid(self, dates: Floats) -> Floats:
        """The share of each tranche that the pool's scheduled repayments leave, which go to the most senior first."""
        run_off, members = self._risk.timeline.run_off, np.flatnonzero(self.pool.members)
        if run_off is None:
            return np.ones((len(self.ends), len(dates)))
        run_off, exposure = run_off.take(members), self._risk.book.exposure[members]
        left = [
            inner(exposure, run_off.outstanding(np.minimum(date, run_off.maturity)) * (date < run_off.maturity))
            for date in dates
        ]
        return tranche_losses(self.ends, np.array(left)) / self.sizes[:, None]

    def _losses_by(self, dates: Floats) -> tuple[Loans, float]:
        """The pool's loss by each date, and the mean of their sum."""
        risk = _by_defaults(self._risk).only(self.pool.members)
        versions = [risk.until(date).events for date in dates]
        return Loans(versions, risk.aim), sum(events.expected_loss for events in versions)

    @property
    def premiums(self) -> Floats:
        """What the bank pays in a year for each tranche, while that has lost nothing."""
        return self.sizes * [
            tranche.sold and (self.spreads[0][place] if tranche.spread is None else tranche.spread)
            for place, tranche in enumerate(self.pool.tranches)
        ]

    def sale(self, counted: Bools | None = None) -> Sale:
        """Where only the `counted` positions are left, the tranches still end at the same amounts."""
        sale = Sale.of(self._inside, self.ends, self.losses).only(self.pool.sold)
        if counted is None:
            return sale
        left = self._events.of_positions(counted)
        if not (difference := self.expected_loss - left.expected_loss):
            return sale
        pools = Loans([self._events, left], self._risk.aim)
        relief = simulated_relief(pools, sale.ends, difference, self._options)
        return sale._replace(
            ceded=sale.ceded - relief.values, deviations=np.hstack([sale.deviations, relief.deviations])
        )


def _by_defaults(risk: CreditRisk) -> CreditRisk:
    """Without migration, but with its PDs."""
    if risk.revaluation is None:
        return risk
    pd = np.where(risk.book.pd < 1, risk.revaluation.below[:, -1], 1.0)
    return replace(risk, book=following_obligors(replace(risk.book, pd=pd)), revaluation=None)
