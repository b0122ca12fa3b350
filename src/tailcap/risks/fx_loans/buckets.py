"""Loans sorted into buckets, each with a bound on its conditional PDs that takes one evaluation a scenario."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcap.numerics.arrays import Floats, Ints, run_starts, sum_by
from tailcap.risks.fx_loans.factors import Factors
from tailcap.risks.fx_loans.loans import State, Terms, default_threshold

_ANCHOR = 1.5  # standard deviations of stress, between the body and the tail
_FEW_LOANS = 500
_FEW_DEFAULTS = 50
_HIGHEST_BOOST = 20
_BUCKET_COST = 0.5  # of a bucket in a scenario, in defaults


class Buckets(NamedTuple):
    """A loan's default threshold is at most `threshold` + drift / σ, with σ between the two given."""

    order: Ints
    """The loans, bucket after bucket."""
    start: Ints
    currency: Ints
    bounds: Floats
    """Rows: the highest threshold at no drift, the lowest 1 / σ and the highest."""

    def candidates(self, drift: Floats) -> Floats:
        """How many loans of each bucket the simulation looks at, for this drift of each currency."""
        own = drift[self.currency]
        bound = self.bounds[0] + np.maximum(self.bounds[1] * own, self.bounds[2] * own)
        return np.diff(self.start) * ndtr(bound)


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

    def drift(self, state: State) -> Floats:
        """The largest rise from the anchor among each currency's loans; shape (currencies, scenarios)."""
        gdp, rate, fx = self._anchor
        lowest, highest = ((state.rate - rate) / (1 + rate + spread[:, None]) for spread in self._spreads)
        return np.log(np.maximum(1 + np.maximum(lowest, highest), 1e-300) * (state.fx / fx) * (gdp / state.gdp))

    def buckets(self, terms: Terms, width: float) -> Buckets:
        """Cells of a grid over the threshold at the anchor and ln σ."""
        owed, ability = terms.positions(self._anchor)
        threshold, slope = default_threshold(owed[:, 0], ability[:, 0], terms.sigma), 1 / terms.sigma
        reach = np.maximum(self.std, 1e-300)[terms.currency] * slope
        row = np.floor(np.arcsinh(np.clip(threshold, -99, 99) / 4) * 4 / width)
        column = np.floor(np.minimum(np.arcsinh(reach), 5) * 2 / width)
        size = np.floor(1.5 * np.log(terms.amount)) * (len(slope) <= _FEW_LOANS)  # these are twisted by their size
        cell = ((terms.currency * 4096 + column) * 4096 + row) * 4096 + size
        order = np.argsort(cell, kind="stable")
        first = np.flatnonzero(run_starts(cell[order]))
        extremes = (np.maximum, threshold), (np.minimum, slope), (np.maximum, slope)
        bounds = np.array([extreme.reduceat(values[order], first) for extreme, values in extremes])
        return Buckets(order, np.r_[first, len(order)], terms.currency[order[first]].astype(np.int64), bounds)

    def cheapest_buckets(self, terms: Terms) -> tuple[Buckets, float]:
        """The grid with the least work in a scenario, and that work in defaults."""
        best, least = self.buckets(terms, 2.0), math.inf
        for width in (1.0, 0.5, 0.25, 0.125, 0.0625):
            buckets = self.buckets(terms, width)
            looked_at = float(np.mean([buckets.candidates((x - _ANCHOR) * self.std).sum() for x in (0, 2, 3)]))
            work = looked_at + _BUCKET_COST * len(buckets.currency)
            if work >= least:
                break
            best, least = buckets, work
        return best, least

    def boosts(self, terms: Terms, buckets: Buckets, level: float) -> Floats:
        """Twists in proportion to each bucket's loss given default, together as unlikely as half the way to the level.

        They are 1, for no twist, where defaults are too many or too rare for the borrowers' own shocks to matter.
        """
        expected = buckets.candidates((0.5 - _ANCHOR) * self.std)
        if not 10 * (1 - level) < expected.sum() < _FEW_DEFAULTS:
            return np.ones(len(expected))
        size = np.add.reduceat((terms.amount * terms.sigma)[buckets.order], buckets.start[:-1]) / np.diff(buckets.start)
        size /= 1 + np.maximum(-buckets.bounds[0], 0)
        boosts = 1 / np.maximum(1 - np.outer(np.geomspace(0.01, 10, 200), size / size.max()), 1 / _HIGHEST_BOOST)
        entropy = np.sum(expected * (boosts - 1) ** 2, axis=1)
        return boosts[np.argmin(np.abs(entropy + 0.5 * math.log1p(-level)))]

    def representatives(self, terms: Terms) -> tuple[Terms, Floats]:
        """A few average loans that stand for all, and for each the sum of the squares of the amounts in it."""
        buckets = self.buckets(terms, 1.0)
        terms = terms.take(buckets.order)
        bucket = np.repeat(np.arange(len(buckets.currency)), np.diff(buckets.start))
        amount = sum_by(bucket, terms.amount)
        cover, sigma, spread = (sum_by(bucket, terms.amount * column) / amount for column in terms[2:])
        return Terms(amount, buckets.currency, cover, sigma, spread), sum_by(bucket, terms.amount**2)
