"""Where the simulation looks for the tail of a loss that the macro factors drive.

A book of good loans loses its spread income in an ordinary bad year, and far more in a much rarer one, when the
borrowers default together. Sampling aimed at the confidence level would find the first cause and could miss the second
without any sign in its standard error. So the runner's rare events are shifts of the factors to those remote points
that add most to the expected shortfall of payments. Where defaults are few, so that the borrowers' own shocks make the
tail, further events twist their shocks as well.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import ndtri

from tailcap.core.montecarlo.part import Part, Scenarios
from tailcap.numerics.arrays import Floats, share, sum_by
from tailcap.numerics.linear import product
from tailcap.risks.fx_loans.factors import Factors, LognormalFactors
from tailcap.risks.fx_loans.loans import State, Terms

_MOST_SHIFTS = 12
_STEPS = np.arange(0, 5, 0.125)


class MacroLoss(Part):
    """The borrowers' shortfalls, plus what the spread income loses against the reference scenario.

    The bank refinances each loan in the loan's currency, so only the spreads are an open position. The first factors
    are the macro normals; any others are own shocks of single borrowers. `unpaid` is the shortfall in the reference
    scenario, which is no loss.
    """

    def __init__(self, terms: Terms, factors: Factors, unpaid: float) -> None:
        self.terms, self.factors, self.dimension = terms, factors, factors.dimension
        self.offset = self.baseline = -unpaid
        self._expected_fx = factors.reference.fx
        self.income = sum_by(terms.currency, terms.amount * terms.spread, len(self._expected_fx))

    @abstractmethod
    def shortfall(self, factors: Floats) -> Floats:
        """A cheap stand-in for the borrowers' shortfalls, given the factors."""

    def state(self, factors: Floats) -> State:
        return State.of(self.factors.values_at(factors[: self.factors.dimension]))

    def income_loss(self, state: State) -> Floats:
        """Its mean is 0."""
        return np.sum(self.income[:, None] * (self._expected_fx - state.fx), axis=0)

    def candidate_directions(self) -> Floats:
        """Each own shock, the fall of the spread income, and for each currency a fan of directions.

        The fan runs from a dearer currency to a higher rate, because a lognormal rate bends the edge of the tail.
        """
        size = self.factors.dimension
        macro = np.array([[1.0], [-1.0]])
        if isinstance(self.factors, LognormalFactors) and size > 1:
            gdp, rate, fx = State.of(self.factors.loadings)
            fans = [(1 - part) * _unit(fx - gdp) + part * _unit(rate) for part in (0, 0.3, 0.5, 0.7, 1)]
            macro = _unit(np.vstack([*fans, -np.sum(self.income[:, None] * fx, axis=0)]))
        padded = np.pad(macro[macro.any(axis=1)], ((0, 0), (0, self.dimension - size)))
        return np.vstack([padded, -np.eye(self.dimension)[size:]])

    def mean(self, factors: Floats) -> Floats:
        return self.income_loss(self.state(factors)) + self.shortfall(factors) + self.offset

    def aim(self, level: float, twist: bool = False) -> None:
        """Along each candidate direction, find the point beyond the level's distance with most shortfall × density."""
        distances = max(float(ndtri(level)), 1.0) + _STEPS
        points = self.candidate_directions()[:, None] * distances[:, None]
        rise = self.shortfall(points.reshape(-1, self.dimension).T) - self.shortfall(np.zeros((self.dimension, 1)))
        matter = np.maximum(rise.reshape(len(points), -1), 0) * np.exp(-(distances**2) / 2)
        weights = np.sqrt(share(matter.max(axis=1), matter.max())).round(6)
        chosen = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), _MOST_SHIFTS)]
        self._shifts = points[chosen, matter.argmax(axis=1)[chosen]]
        self._shares = weights[chosen] / weights[chosen].sum()
        self._twisted = np.zeros(len(chosen))
        if twist:  # in an ordinary year, and part of the way to the first few points
            shifts = np.vstack([np.zeros(self.dimension), 0.45 * self._shifts[:4]])
            shares = np.r_[self._shares, np.full(len(shifts), 3 / len(shifts))]
            self._shifts, self._shares = np.vstack([self._shifts, shifts]), shares / shares.sum()
            self._twisted = np.r_[self._twisted, np.ones(len(shifts))]
        self.has_rare_events = bool(len(self._shares))

    def twisted(self, scenarios: Scenarios) -> Floats:
        """1 where the borrowers' own shocks are twisted, and else 0."""
        return np.r_[self._twisted, 0][scenarios.forced]

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        chosen = np.searchsorted(np.cumsum(self._shares)[:-1], uniforms)
        return Scenarios(generator.standard_normal((self.dimension, len(chosen))) + self._shifts.T[:, chosen], chosen)

    def event_ratio(self, factors: Floats, log_twist: Floats | float = 0.0) -> Floats:
        """The density of the mixture of events over the true one. `log_twist` is the logarithm of the twist's."""
        exponents = product(self._shifts, factors) - np.sum(self._shifts**2, axis=1, keepdims=True) / 2
        return np.sum(
            self._shares[:, None] * np.exp(np.minimum(exponents + self._twisted[:, None] * log_twist, 200)), axis=0
        )


def _unit(rows: Floats) -> Floats:
    return share(rows, np.linalg.norm(rows, axis=1, keepdims=True))
