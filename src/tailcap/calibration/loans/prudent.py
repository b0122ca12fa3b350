"""Upper bounds on the PDs of grades with few defaults: Pluto and Tasche (2011)."""

import math

import numpy as np
from scipy.special import betaincc, ndtr, ndtri

from tailcap.calibration.mixed_binomial import FEW_DEFAULTS
from tailcap.numerics.arrays import Floats, sum_by

_CYCLE = np.linspace(-7, 7, 561)
_WEIGHTS = np.exp(-(_CYCLE**2) / 2) / np.exp(-(_CYCLE**2) / 2).sum()
_POINTS = 512
_DAMPING = np.exp(-10 * np.arange(2 * _POINTS) / _POINTS)  # so that nothing wraps around in Fourier's transform


def prudent_pds(obligors: Floats, defaults: Floats, correlation: float, confidence: float) -> Floats:
    """For counts of the shape (years, grades), with the best grade first.

    A grade's PD is no higher than those of the worse ones, so a bound for them together is one for it. It is pooled
    with them for as long as the pool has few defaults. Further on, their rates would swamp its own.
    """
    total = defaults.sum(axis=0)
    bounds = np.empty(len(total))
    for first in range(len(total)):
        pooled = slice(first, first + max(int(np.count_nonzero(total[first:].cumsum() < FEW_DEFAULTS)), 1))
        bounds[first] = upper_bound(obligors[:, pooled].sum(axis=1), total[pooled].sum(), correlation, confidence)
    return bounds


def upper_bound(obligors: Floats, defaults: float, correlation: float, confidence: float) -> float:
    """The PD at which years with so many `obligors` bring more than these `defaults` with this probability.

    Each year has its own cycle. Given these, the defaults are binomial at the years' average rate. The distribution of
    the number that is then expected comes by convolution, up to where so few defaults are out of the question.
    """
    from scipy.optimize import brentq

    trials = float(obligors.sum())
    if defaults >= trials:
        return 1.0
    expected = np.linspace(0, min(defaults + 8 * math.sqrt(defaults + 1) + 12, trials), _POINTS)
    so_few = betaincc(defaults + 1, trials - defaults, expected / trials)

    def excess(threshold: float) -> float:
        rate = ndtr((threshold + math.sqrt(correlation) * _CYCLE) / math.sqrt(1 - correlation))
        place = np.minimum(np.outer(obligors, rate / expected[1]), _POINTS)
        below = place.astype(np.int64)
        above = (_WEIGHTS * (place - below)).ravel()
        cell, size = (below + len(_DAMPING) * np.arange(len(obligors))[:, None]).ravel(), len(obligors) * len(_DAMPING)
        years = sum_by(cell, np.tile(_WEIGHTS, len(obligors)) - above, size) + sum_by(cell + 1, above, size)
        mass = np.fft.irfft(np.fft.rfft(years.reshape(len(obligors), -1) * _DAMPING).prod(axis=0)) / _DAMPING
        return float(mass[:_POINTS] @ so_few) - (1 - confidence)

    low = high = float(ndtri((defaults + 0.5) / (trials + 1)))
    while excess(low) < 0:
        low, high = low - 0.3, low
    while excess(high := high + 0.3) > 0:
        low = high
    return float(ndtr(brentq(excess, low, high, xtol=1e-5)))
