"""Bonds as strips of zeros, gathered on a few tenors.

The value of a zero is a smooth function of its tenor. Polynomial interpolation therefore lets the cash flows of any
number of dates stand on a few dozen tenors, and one scenario needs only these to be priced.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from tailcap.calibration.vasicek import Vasicek
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.numerics.linear import product
from tailcap.risks.bonds.portfolio import Portfolio

_SAME_TIME = 1e-9
_SHORT = 0.25  # years; tenors are spaced evenly below it, and geometrically above


class Flows(NamedTuple):
    """Payments, bond after bond."""

    bond: Ints
    time: Floats
    amount: Floats


class Gathered(NamedTuple):
    """For any smooth f, the sum of amount × f(time) over bond b's payments is `amounts[b] @ f(tenors)`."""

    tenors: Floats
    amounts: Floats


class Strips(NamedTuple):
    flows: Flows
    """Every promised payment, discounted to today at its bond's own spread."""
    paid: Flows
    """Those due by the horizon, reinvested until then at today's forward rates."""
    early: Gathered
    """The same, gathered."""
    late: Gathered
    """The others, discounted to the horizon at their bonds' own spreads. Their tenors count from the horizon."""

    @classmethod
    def of(cls, portfolio: Portfolio, curve: Vasicek, horizon: float) -> "Strips":
        bond, time, amount = cash_flows(portfolio)
        spread = 0.0 if portfolio.spread is None else portfolio.spread[bond]
        flows = Flows(bond, time, amount * np.exp(-spread * time))
        due = time <= horizon + _SAME_TIME
        growth = curve.discount(time[due]) / curve.discount(np.array(horizon))
        paid = Flows(bond[due], np.minimum(time[due], horizon), amount[due] * growth)
        late = Flows(bond[~due], time[~due] - horizon, (amount * np.exp(-spread * np.maximum(time - horizon, 0)))[~due])
        return cls(flows, paid, gather(paid, len(portfolio)), gather(late, len(portfolio)))


def cash_flows(portfolio: Portfolio) -> Flows:
    """Full coupons, counted back from the maturity, and the notional."""
    periods = np.ceil(portfolio.maturity * portfolio.frequency - _SAME_TIME)
    count = np.where(portfolio.coupon > 0, np.maximum(periods, 1), 1).astype(np.int64)
    bond = np.repeat(np.arange(len(portfolio)), count)
    to_come = np.cumsum(count)[bond] - 1 - np.arange(len(bond))
    time = portfolio.maturity[bond] - to_come / portfolio.frequency[bond]
    share = (portfolio.coupon / portfolio.frequency)[bond] + (to_come == 0)
    return Flows(bond, time, portfolio.notional[bond] * share)


def accrued_interest(portfolio: Portfolio) -> Floats:
    """The part of the next coupon that has been earned."""
    periods = portfolio.maturity * portfolio.frequency
    elapsed = np.maximum(np.ceil(periods - _SAME_TIME), 1) - periods
    return portfolio.notional * portfolio.coupon / portfolio.frequency * np.maximum(elapsed, 0)


def gather(flows: Flows, bonds: int) -> Gathered:
    """Keep the dates where they are few. Else take Chebyshev nodes in the logarithm of the tenor.

    exp(−λ t) is then right to 1e-8 of the amount for any hazard or rate λ up to 10.
    """
    times, date = np.unique(flows.time, return_inverse=True)
    span = math.log1p(times.max(initial=0) / _SHORT)
    count = 10 + math.ceil(6 * span)
    if len(times) <= count:
        amounts = sum_by(flows.bond * len(times) + date, flows.amount, bonds * len(times))
        return Gathered(times, amounts.reshape(bonds, len(times)))

    nodes = chebpts1(count)
    basis = chebvander(2 * np.log1p(times / _SHORT) / span - 1, count - 1).T
    moments = np.column_stack([sum_by(flows.bond, flows.amount * row[date], bonds) for row in basis])
    moments[:, 0] /= 2
    amounts = product(moments, chebvander(nodes, count - 1).T.astype(np.float64)) * (2 / count)
    return Gathered(_SHORT * np.expm1((nodes + 1) / 2 * span), amounts)
