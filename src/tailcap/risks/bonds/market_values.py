"""Bonds at market: each bond's own spread, at which its value today is the market's.

The own spread discounts all of a bond's payments, on top of the riskless curve and of its cohort's spread. It stays as
it is until the horizon, so the bond earns it, and moves with its cohort's spread from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tailcap.calibration.vasicek import Vasicek
from tailcap.core.errors import counted, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats, inner, share, sum_by
from tailcap.risks.bonds.grades import Grade
from tailcap.risks.bonds.portfolio import Portfolio
from tailcap.risks.bonds.strips import Flows, cash_flows
from tailcap.risks.bonds.valuation import present_values

_FAR_VALUE = 0.02  # of the market value: more than prices of different days or vendors differ by
_WIDE_SPREAD = 0.05  # about the gap between investment grade and B
_NEWTON_STEPS = 100


def at_market(portfolio: Portfolio, grades: Sequence[Grade], curve: Vasicek) -> Portfolio:
    """With the own spreads that its market values imply, where they are to be used. A bond without one gets 0."""
    if portfolio.quotes is None or not portfolio.quotes.used:
        return portfolio
    flows, target = cash_flows(portfolio), portfolio.quotes.values
    values = present_values(portfolio, flows, grades, curve)
    known, spread = (target > 0) & (sum_by(flows.bond, values) > 0), np.zeros(len(portfolio))
    for _ in range(_NEWTON_STEPS):  # the logarithm of the value is convex in the spread, so the steps converge
        value, duration = _value_and_duration(flows, values, spread)
        gap = np.log(value[known] / target[known])
        if np.abs(gap).max(initial=0) < 1e-14:
            break
        spread[known] += gap / duration[known]
    return replace(portfolio, spread=spread)


def _value_and_duration(flows: Flows, values: Floats, spread: Floats) -> tuple[Floats, Floats]:
    discounted = values * np.exp(-spread[flows.bond] * flows.time)
    value = sum_by(flows.bond, discounted)
    return value, share(sum_by(flows.bond, discounted * flows.time), value)


def market_notes(portfolio: Portfolio, grades: Sequence[Grade], curve: Vasicek) -> Iterator[Note]:
    """How the model's values relate to the market's. `portfolio` has been through `at_market`."""
    if (quotes := portfolio.quotes) is None:
        return
    flows, known = cash_flows(portfolio), quotes.values > 0
    ours, market = sum_by(flows.bond, present_values(portfolio, flows, grades, curve))[known], quotes.values[known]
    totals = f"{ours.sum():,.0f}, {ours.sum() / market.sum() - 1:+.1%} against {market.sum():,.0f} by {quotes.origin}"
    if portfolio.spread is None:
        gap = np.abs(ours - market).sum() / market.sum()
        message = (
            f"The model values the bonds at {totals}, and a bond's value is {gap:.1%} off on average. To value them "
            f"at market, set {quotes.setting}."
        )
        yield (warning if gap > _FAR_VALUE else info)("bonds-off-market", message)
        return
    yield info(
        "bonds-at-market",
        f"Each bond has its own spread, which makes its value today the market's. On average it is "
        f"{1e4 * inner(market, portfolio.spread[known]) / market.sum():+,.0f} bp on top of the cohort's; without it "
        f"the value would be {totals}.",
    )
    if missing := np.count_nonzero(~known & (portfolio.notional > 0)):
        message = f"{counted(int(missing), 'bond')} without a value in {quotes.origin} kept the model's value."
        yield warning("bonds-without-market-value", message)
    if (wide := (np.abs(portfolio.spread) > _WIDE_SPREAD)[known] & (np.abs(ours / market - 1) > _FAR_VALUE)).any():
        names = portfolio.labels["id"].filter(known).filter(wide)
        yield warning(
            "bonds-wide-spread",
            f"The own spread is beyond ±{1e4 * _WIDE_SPREAD:.0f} bp for {counted(len(names), 'bond')}, "
            f"{market[wide].sum() / market.sum():.1%} of the value: {quoted(names, 3)}. A bond earns that spread but "
            "defaults with its cohort's PD. Check its rating, coupon, currency and price, and the riskless curve.",
        )
