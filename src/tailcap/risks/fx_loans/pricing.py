"""Each loan's σ and spread, from its PD and the target profit: Breuer et al. (2008), equations (11) and (12)."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.core.errors import SHOWN_VALUES, InputError, Problem
from tailcap.numerics.arrays import Bools, Floats, label_rows
from tailcap.numerics.elementary import normal_quantile
from tailcap.numerics.jit import kernel
from tailcap.risks.fx_loans.factors import Factors
from tailcap.risks.fx_loans.loans import Loans, Terms
from tailcap.risks.fx_loans.nodes import Nodes, expectations

_SMALLEST_SIGMA = 1e-9


class Pricing(NamedTuple):
    terms: Terms
    expected_shortfall: Floats
    """What each borrower fails to pay on average, in the home currency."""
    lowest_pd: Floats
    """The PD that the macro factors cause alone, at σ = 0. It is 1 if no spread earns the target profit."""


def price(loans: Loans, factors: Factors, target_profit: float | None) -> Pricing:
    """Calibrate the loans, each distinct one once. A PD that is out of reach is an `InputError`."""
    if target_profit is None and np.isnan(loans.spread).any():
        message = "some loans have no spread. Give each of them one, or set fx_loans.target_profit."
        raise InputError(Problem(message, loans.source, rows=np.unique(loans.rows[np.isnan(loans.spread)]).tolist()))
    cover = loans.payment_ability / loans.amount
    kind, first = label_rows([loans.currency, cover, loans.pd, np.nan_to_num(loans.spread, nan=-1)])
    solved = np.empty((4, len(first)))
    for currency in range(len(loans.currencies)):
        own = loans.currency[first] == currency
        spread, target = loans.spread[first[own]], float(target_profit or 0)
        nodes = factors.nodes(currency, np.nan_to_num(spread, nan=target))
        weight, growth, _, _, fx, gdp, _ = nodes
        means = (float(np.sum(weight * values)) for values in (fx, growth * fx, gdp))
        solved[:, own] = _solve(nodes, cover[first[own]], loans.pd[first[own]], spread, target, *means)
    sigma, spread, shortfall, lowest = solved.take(kind, axis=1)
    pricing = Pricing(Terms(loans.amount, loans.currency, cover, sigma, spread), shortfall * loans.amount, lowest)
    _check(loans, pricing)
    return pricing


def _check(loans: Loans, pricing: Pricing) -> None:
    """Raise an `InputError` that lists the loans that could not be calibrated."""

    def problem(where: Bools, message: str, detail: str) -> Problem:
        rows, first = np.unique(loans.rows[where], return_index=True)
        values = [
            detail.format(
                currency=loans.currencies[loans.currency[i]],
                cover=pricing.terms.cover[i],
                pd=100 * loans.pd[i],
                lowest=100 * pricing.lowest_pd[i],
            )
            for i in np.flatnonzero(where)[first[:SHOWN_VALUES]]
        ]
        return Problem(message, loans.source, rows=rows.tolist(), values=values)

    failed, hopeless = np.isnan(pricing.terms.sigma), pricing.lowest_pd > 1 - 1e-6
    problems = []
    if (failed & ~hopeless).any():
        message = (
            "the rating is unattainable: moves of the exchange rate, the interest rate and GDP alone make the borrower "
            "default more often. Raise the PD above the lowest attainable one, or raise the payment ability."
        )
        detail = (
            "{currency}, payment ability {cover:.4g} × amount, PD {pd:.4g}%: the lowest attainable PD is {lowest:.4g}%"
        )
        problems.append(problem(failed & ~hopeless, message, detail))
    if hopeless.any():
        message = (
            "the payment ability does not cover the loan with its interest and profit, so no PD is attainable. It is "
            "all that the borrower could pay today, as an amount in the home currency."
        )
        problems.append(problem(hopeless, message, "{currency}, payment ability {cover:.4g} × amount"))
    if problems:
        raise InputError(*problems)


@kernel
def _solve(
    nodes: Nodes, cover: Floats, pd: Floats, given: Floats, target: float, fx: float, funding: float, gdp: float
) -> Floats:
    """Rows σ, spread, expected shortfall and lowest PD. `fx`, `funding` = (1 + rate) fx and `gdp` are means.

    At each σ tried the spread is the one that earns the target. The PD then rises with σ, nearly in a straight line
    on the probit scale, so secant steps find it; where they leave the bracket, it is halved.
    """
    out = np.full((4, len(cover)), np.nan)
    for i in range(len(cover)):
        free = math.isnan(given[i])
        out[3, i] = 1.0
        if free and cover[i] * gdp - funding <= target:
            continue
        spread, out[3, i], shortfall = _earn(nodes, cover[i], 0.0, target / fx if free else given[i], free, target, fx)
        if out[3, i] >= pd[i]:
            continue
        wanted = normal_quantile(pd[i])
        distance = max(math.log(cover[i] * gdp / (funding + spread * fx)), 1e-3)
        sigma = wanted + math.sqrt(wanted * wanted + 2 * distance)  # right if the macro factors stood still
        low, high, previous, previous_miss = 0.0, math.inf, 0.0, normal_quantile(out[3, i]) - wanted
        for step in range(200):
            spread, reached, shortfall = _earn(nodes, cover[i], sigma, spread, free, target, fx)
            miss = normal_quantile(reached) - wanted
            low, high = (sigma, high) if miss < 0 else (low, sigma)
            if abs(miss) < 1e-9 or high - low < 1e-13 or high < _SMALLEST_SIGMA:
                break
            following = sigma - miss * (sigma - previous) / (miss - previous_miss)
            if not low < following < min(high, 2 * sigma) or (step > 12 and step % 2):
                following = min((low + high) / 2, 2 * sigma)
            previous, previous_miss, sigma = sigma, miss, following
        out[0, i], out[1, i], out[2, i] = sigma, spread, shortfall
    return out


@kernel
def _earn(
    nodes: Nodes, cover: float, sigma: float, spread: float, free: bool, target: float, fx: float
) -> tuple[float, float, float]:
    """The spread that earns the target, unless it is not `free`; then the PD and the expected shortfall.

    The profit is concave in the spread, so Newton's method approaches it from below after its first step.
    """
    pd = shortfall = 0.0
    for _ in range(200):
        pd, shortfall, slope = expectations(nodes, cover, sigma, spread)
        gap = target + shortfall - spread * fx
        if not free or abs(gap) < 1e-12 * (1 + spread):
            break
        spread = max(spread + gap / max(fx - slope, 1e-12), target / fx)
    return spread, pd, shortfall
