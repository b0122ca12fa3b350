"""Expectations over one currency's macro factors, as a short sum of closed forms.

Every law is written as a mixture. In each of its nodes the interest rate is fixed, and the exchange rate and GDP are
jointly lognormal. A borrower's shortfall is then an option to exchange one lognormal amount for another.
"""

import math

import numpy as np
from scipy.special import ndtri

from tailcap.numerics.arrays import Floats, run_starts, sum_by
from tailcap.numerics.elementary import log, normal_cdf
from tailcap.numerics.jit import kernel, summing_kernel

Nodes = Floats
"""Seven rows: probability, 1 + rate, mean and variance of ln(fx / gdp), E fx, E gdp, ln(E fx / E gdp)."""

_BINS = 160
_EXACT_WORK = 2_000_000  # loans × scenarios


def _nodes(weight: Floats, rate: Floats, mean: Floats, variance: Floats, fx: Floats, gdp: Floats) -> Nodes:
    return np.array([weight, 1 + rate, mean, variance, fx, gdp, np.log(fx / gdp)])


def lognormal_nodes(log_mean: Floats, loadings: Floats, rate_shift: float) -> Nodes:
    """For the logarithms of GDP, rate + shift and the exchange rate, in this order, as rows of `loadings`.

    The trapezoid rule over the rate's normal converges faster than any power of its step, once that is finer than
    the distance over which the conditional PD changes.
    """
    rate_std = float(np.linalg.norm(loadings[1]))
    along = loadings @ loadings[1] / rate_std if rate_std else np.zeros(3)
    rest = loadings - np.outer(along, loadings[1] / (rate_std or 1))
    variance = float(np.sum((rest[2] - rest[0]) ** 2))

    stressed = math.exp(log_mean[1] + 4.5 * rate_std)
    slope = rate_std * stressed / (1 + stressed - rate_shift) + abs(along[2] - along[0])
    step = float(np.clip(math.sqrt(variance) / slope, 0.02, 0.25)) if slope else math.inf
    z = np.linspace(-7.25, 8.5, 16 * math.ceil(1 / step)) if slope else np.zeros(1)
    density = np.exp(-(z**2) / 2)
    gdp, rate, fx = log_mean[:, None] + np.outer(along, z)
    convexity = np.sum(rest**2, axis=1) / 2
    return _nodes(
        density / density.sum(),
        np.exp(rate) - rate_shift,
        fx - gdp,
        np.full(len(z), variance),
        np.exp(fx + convexity[2]),
        np.exp(gdp + convexity[0]),
    )


def is_pooled(scenarios: int, loans: int) -> bool:
    return scenarios > _BINS and scenarios * loans > _EXACT_WORK


def scenario_nodes(weight: Floats, gdp: Floats, rate: Floats, fx: Floats, spreads: Floats) -> Nodes:
    """One node for each scenario. If that is too much work for loans with these `spreads`, neighbours are pooled.

    A pool holds scenarios with nearly the same ratio of obligation to GDP, and keeps the mean and the variance of its
    logarithm. Pools are narrow both in this ratio and in the normal score of its rank, which resolves the tails.
    """
    if not is_pooled(len(weight), len(spreads)):
        return _nodes(weight, rate, np.log(fx / gdp), np.zeros(len(weight)), fx, gdp)
    spread = float(np.median(spreads))
    burden = np.log((1 + rate + spread) * fx / gdp)
    order = np.argsort(burden, kind="stable")
    weight, gdp, rate, fx, burden = (column[order] for column in (weight, gdp, rate, fx, burden))
    score = ndtri(np.clip((np.cumsum(weight) - weight / 2) / weight.sum(), 1e-9, 1 - 1e-9))
    place = sum((scale - scale[0]) / (scale[-1] - scale[0] or 1) for scale in (burden, score))
    pool = np.cumsum(run_starts(np.minimum(np.floor(place * _BINS / 2), _BINS - 1))) - 1
    total = sum_by(pool, weight)

    def mean(values: Floats) -> Floats:
        return sum_by(pool, weight * values) / total

    pooled_rate, centre = mean(rate * fx) / mean(fx), mean(burden)
    variance = mean((burden - centre[pool]) ** 2)
    return _nodes(total, pooled_rate, centre - np.log(1 + pooled_rate + spread), variance, mean(fx), mean(gdp))


@summing_kernel
def expectations(nodes: Nodes, cover: float, sigma: float, spread: float) -> tuple[float, float, float]:
    """A unit loan's PD, its expected shortfall of payment (Margrabe 1978), and the slope of that in the spread."""
    weight, growth, mean, variance = nodes[0], nodes[1], nodes[2], nodes[3]
    fx, gdp, forward = nodes[4], nodes[5], nodes[6]
    pd = shortfall = slope = 0.0
    for j in range(len(weight)):
        leverage = log((growth[j] + spread) / cover)
        deviation = np.sqrt(variance[j] + sigma * sigma + 1e-30)
        pd += weight[j] * normal_cdf((leverage + mean[j] + sigma * sigma / 2) / deviation)
        distance = (leverage + forward[j]) / deviation + deviation / 2
        unpaid = weight[j] * fx[j] * normal_cdf(distance)
        shortfall += unpaid * (growth[j] + spread) - weight[j] * cover * gdp[j] * normal_cdf(distance - deviation)
        slope += unpaid
    return pd, max(shortfall, 0.0), slope


@kernel
def expected_shortfalls(nodes: Nodes, cover: Floats, sigma: Floats, spread: Floats) -> Floats:
    """What each unit loan fails to pay, on average."""
    out = np.empty(len(cover))
    for i in range(len(cover)):
        out[i] = expectations(nodes, cover[i], sigma[i], spread[i])[1]
    return out
