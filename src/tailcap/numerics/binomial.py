"""Binomial variates inside kernels. Each depends on its own seed alone."""

import math

import numpy as np

from tailcap.numerics.elementary import exp, hazard
from tailcap.numerics.jit import kernel
from tailcap.numerics.streams import uniform_at

_FEW = 10.0  # successes on average; rejection holds from here on


@kernel
def binomial(trials: float, probability: float, seed: np.uint64) -> float:
    """The number of successes. It is a float, as are the trials."""
    rarer = max(min(probability, 1.0 - probability), 0.0)
    found = _by_inversion(trials, rarer, seed) if trials * rarer < _FEW else _by_rejection(trials, rarer, seed)
    return found if probability <= 0.5 else trials - found


@kernel
def _by_inversion(n: float, p: float, seed: np.uint64) -> float:
    left, term, odds, k = uniform_at(seed, 0), exp(-n * hazard(p)), p / (1.0 - p), 0.0
    while left > term > 0 and k < n:
        left, k = left - term, k + 1
        term *= odds * (n - k + 1) / k
    return k


@kernel
def _by_rejection(n: float, p: float, seed: np.uint64) -> float:
    """Hörmann's (1993) transformed rejection with a squeeze, in his letters."""
    spread, odds, mode = math.sqrt(n * p * (1.0 - p)), p / (1.0 - p), np.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, turn = 0.0248 * b + 0.01 * p - 0.0873, 0
    while True:
        u, v = uniform_at(seed, turn) - 0.5, uniform_at(seed, turn + 1)
        edge, turn = 0.5 - abs(u), turn + 2
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if not 0 <= k <= n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return float(k)
        log_ratio = (
            (mode + 0.5) * math.log((mode + 1) / (odds * (n - mode + 1)))
            + (n + 1) * math.log((n - mode + 1) / (n - k + 1))
            + (k + 0.5) * math.log(odds * (n - k + 1) / (k + 1))
            + (_stirling_rest(mode) + _stirling_rest(n - mode) - _stirling_rest(k) - _stirling_rest(n - k))
        )
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)) <= log_ratio:
            return float(k)


@kernel
def _stirling_rest(k: float) -> float:
    """ln k! less Stirling's formula at k + 1."""
    square = (k + 1) ** 2
    return (1 / 12 - (1 / 360 - 1 / 1260 / square) / square) / (k + 1)
