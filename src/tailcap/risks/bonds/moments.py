"""The mean and standard deviation of the loss, and each bond's part in them, by quadrature over the factors."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from tailcap.calibration.links import factor_nodes
from tailcap.numerics.arrays import Floats, inner, share, sum_by
from tailcap.numerics.linear import product
from tailcap.risks.bonds.valuation import Valuation, chunks

_NEGLIGIBLE_WEIGHT = 1e-19
_ROUNDING = 1e-13


class LossMoments(NamedTuple):
    mean: float
    std: float
    """Exactly 0 where the loss is certain."""
    mean_parts: Floats | None = None
    std_parts: Floats | None = None


def loss_moments(valuation: Valuation, *, granular: bool, by_bond: bool) -> LossMoments:
    """`granular` counts the variance that the single issuers add to that of the factors."""
    factors, weights = _nodes(valuation)
    losses = valuation.mean_loss(factors)
    mean = inner(weights, losses)
    own = _own_covariances(valuation, factors, weights) if granular and valuation.physical else np.zeros(1)
    std = math.sqrt(max(inner(weights, (losses - mean) ** 2) + own.sum(), 0))
    if std < _ROUNDING * valuation.portfolio.notional.sum():
        std = 0.0
    if not by_bond:
        return LossMoments(mean, std)
    covariances = valuation.by_bond(factors, weights * (losses - mean)) + own
    return LossMoments(mean, std, valuation.by_bond(factors, weights), share(covariances, std))


def _nodes(valuation: Valuation) -> tuple[Floats, Floats]:
    links = valuation.physical + valuation.risk_neutral
    axes = [factor_nodes(max(abs(link.cycle) for link in links))]
    if valuation.dimension > 1:
        axes.append(factor_nodes(max(valuation.rate_slopes[0], *(abs(link.rate) for link in links))))
    if valuation.dimension > 2:  # the slope moves only prices, which are exponential in it: a few nodes are exact
        slope, weights = hermegauss(4 + math.ceil(10 * valuation.rate_slopes[1]))
        axes.append((slope, weights / weights.sum()))
    grid = np.meshgrid(*(nodes for nodes, _ in axes), indexing="ij")
    weights = reduce(np.multiply.outer, (w for _, w in axes))
    kept = weights > _NEGLIGIBLE_WEIGHT
    return np.array(grid)[:, kept], weights[kept]


def _own_covariances(valuation: Valuation, factors: Floats, weights: Floats) -> Floats:
    """The mean covariance, given the factors, of each bond's loss with that of all bonds of its issuer.

    A claim is a payment before the horizon, or all of a bond's later ones. One issuer's claims are lost in a fixed
    order, so two are both lost with the smaller of their probabilities, and running sums replace the double sum.
    """
    portfolio, paid = valuation.portfolio, valuation.strips.paid
    bonds = len(portfolio)
    bond, time = np.r_[np.arange(bonds), paid.bond], np.r_[np.full(bonds, valuation.horizon), paid.time]
    order = np.lexsort((time, portfolio.issuer[bond]))
    bond, time = bond[order], time[order]
    issuer, grade = portfolio.issuer[bond], portfolio.cohort[bond]
    first, last = np.searchsorted(issuer, issuer), np.searchsorted(issuer, issuer, side="right") - 1
    mixed = (grade != grade[first]).any()

    total = np.zeros(len(bond))
    for part in chunks(len(weights), len(bond) + valuation.width):
        state = valuation.state(factors[:, part])
        amounts = np.empty((len(bond), state.risky.shape[1]))
        amounts[bonds:] = (portfolio.lgd[paid.bond] * paid.amount)[:, None]
        for index, prices in enumerate(state.risky):
            members = np.flatnonzero(portfolio.cohort == index)
            amounts[members] = product(valuation.late_at_risk[members], prices.T)
        amount, pd = amounts[order], -np.expm1(-time[:, None] * state.hazard[grade])
        if mixed:
            rank = np.argsort(2 * issuer[:, None] + pd, axis=0, kind="stable")
            amount, pd = np.take_along_axis(amount, rank, 0), np.take_along_axis(pd, rank, 0)
        # Cov(c, d) = a_c a_d p_c (1 − p_d) where p_c ≤ p_d.
        lost, kept = amount * pd, amount * (1 - pd)
        lost_so_far, kept_so_far = lost.cumsum(axis=0), kept.cumsum(axis=0)
        covariance = kept * (lost_so_far - lost_so_far[first] + lost[first]) + lost * (kept_so_far[last] - kept_so_far)
        if mixed:
            np.put_along_axis(covariance, rank, covariance.copy(), 0)
        total += np.einsum("cs,s->c", covariance, weights[part])
    return sum_by(bond, total) / (1.0 if portfolio.pieces is None else portfolio.pieces)
