"""One driver for each currency's loans: a default threshold is at most that at the anchor plus drift / σ."""

import math

import numpy as np

from tailcap.core.obligors import OwnNoise
from tailcap.credit.simulation.crossings import Crossings
from tailcap.numerics.arrays import Floats, Ints, label_rows, sum_by
from tailcap.risks.fx_loans.factors import Factors
from tailcap.risks.fx_loans.loans import State, Terms, default_threshold

_ANCHOR = 1.5  # standard deviations of stress, between the body and the tail
_FEW_LOANS = 500
_FEW_DEFAULTS = 50
_HIGHEST_BOOST = 20
_BUCKET_COST, _TEST_COST = 0.5, 0.15  # of a bucket and of a shared name in a scenario, in defaults
_LEAST_STD = 1e-12


class Burden:
    """ln(obligation / GDP) of each currency's loans, measured from a somewhat stressed scenario, the anchor."""

    def __init__(self, terms: Terms, factors: Factors) -> None:
        gdp, rate, fx = factors.reference
        count = len(rate)
        gradient = np.hstack([np.full((count, 1), -1 / gdp[0]), np.diag(1 / (1 + rate[:, 0])), np.diag(1 / fx[:, 0])])
        self.std = np.sqrt(np.maximum(np.einsum("ci,ij,cj->c", gradient, factors.covariance, gradient), 0))
        self._reference = factors.reference
        self._anchor = self.stressed(_ANCHOR)
        self._spreads = np.array([np.full(count, terms.spread.max()), np.zeros(count)])
        np.minimum.at(self._spreads[0], terms.currency, terms.spread)
        np.maximum.at(self._spreads[1], terms.currency, terms.spread)

    def stressed(self, deviations: float) -> State:
        """A scenario in which every currency's burden is this many standard deviations high."""
        return self._reference._replace(fx=self._reference.fx * np.exp(deviations * self.std)[:, None])

    def drivers(self, state: State) -> Floats:
        """The drift: the largest rise from the anchor among each currency's loans, in standard deviations."""
        gdp, rate, fx = self._anchor
        lowest, highest = ((state.rate - rate) / (1 + rate + spread[:, None]) for spread in self._spreads)
        drift = np.log(np.maximum(1 + np.maximum(lowest, highest), 1e-300) * (state.fx / fx) * (gdp / state.gdp))
        return drift / np.maximum(self.std, _LEAST_STD)[:, None]

    def _thresholds(self, terms: Terms) -> tuple[Floats, Floats]:
        """At the anchor, and their rise with the driver."""
        owed, ability = terms.positions(self._anchor)
        rise = np.maximum(self.std, _LEAST_STD)[terms.currency] / terms.sigma
        return default_threshold(owed[:, 0], ability[:, 0], terms.sigma), rise

    def crossings(self, terms: Terms, noise: OwnNoise) -> Crossings:
        threshold, rise = self._thresholds(terms)
        return Crossings(threshold, -rise, terms.currency, noise=noise, kinds=_size_classes(terms))

    def _candidates(self, crossings: Crossings, deviations: float) -> Floats:
        return crossings.expected_candidates((deviations - _ANCHOR) * (self.std > _LEAST_STD))

    def work(self, crossings: Crossings) -> float:
        """That of a scenario, in defaults."""
        looked_at = np.mean([self._candidates(crossings, deviations).sum() for deviations in (0, 2, 3)])
        return float(looked_at + np.sum(_BUCKET_COST + _TEST_COST * crossings.tested * np.diff(crossings.start)))

    def boosts(self, terms: Terms, crossings: Crossings, level: float) -> Floats:
        """Twists in proportion to each bucket's loss given default, together as unlikely as half the way to the level.

        They are 1, for no twist, where defaults are too many or too rare for the borrowers' own shocks to matter.
        """
        expected, first = self._candidates(crossings, 0.5) * ~crossings.tested, crossings.start[:-1]
        if not 10 * (1 - level) < expected.sum() < _FEW_DEFAULTS:
            return np.ones(len(expected))
        size = np.add.reduceat((terms.amount * terms.sigma)[crossings.order], first) / np.diff(crossings.start)
        highest = np.maximum.reduceat(self._thresholds(terms)[0][crossings.order], first)
        size *= ~crossings.tested / (1 + np.maximum(-highest, 0))
        boosts = 1 / np.maximum(1 - np.outer(np.geomspace(0.01, 10, 200), size / size.max()), 1 / _HIGHEST_BOOST)
        entropy = np.sum(expected * (boosts - 1) ** 2, axis=1)
        return boosts[np.argmin(np.abs(entropy + 0.5 * math.log1p(-level)))]

    def representatives(self, terms: Terms) -> tuple[Terms, Floats]:
        """A few average loans that stand for all, and for each the sum of the squares of the amounts in it."""
        threshold, rise = self._thresholds(terms)
        row = np.floor(np.arcsinh(np.clip(threshold, -99, 99) / 4) * 4)
        column = np.floor(np.minimum(np.arcsinh(rise), 5) * 2)
        cell, first = label_rows([terms.currency, column, row, _size_classes(terms)])
        amount = sum_by(cell, terms.amount)
        cover, sigma, spread = (sum_by(cell, terms.amount * values) / amount for values in terms[2:])
        return Terms(amount, terms.currency[first], cover, sigma, spread), sum_by(cell, terms.amount**2)


def _size_classes(terms: Terms) -> Ints:
    """Few loans are twisted by their size."""
    return np.floor(1.5 * np.log(terms.amount)).astype(np.int64) * (len(terms.amount) <= _FEW_LOANS)
