"""The largest and the smallest VaR that a sum can have, whatever the dependence between its parts.

VaR is not subadditive, so the sum of the parts' VaRs is not the worst case. The bounds come from the rearrangement
algorithm of Embrechts, Puccetti and Rüschendorf (2013): each part's quantiles are a column, and each column in turn
is put in the opposite order to the sum of the others, which evens out the rows' sums.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tailcap.aggregation.marginals import Marginal
from tailcap.numerics.arrays import Floats

_TAIL_ROWS = 2**14
_BODY_ROWS = 2**17  # the body's top has to resolve probabilities as small as 1 − level
_SETTLED = 1e-6
_MOST_SWEEPS = 100


class Bounds(NamedTuple):
    """On the total's VaR at this level. The expected loss is not taken off."""

    level: float
    worst_var: float
    best_var: float

    @classmethod
    def of(cls, parts: Sequence[Marginal], level: float) -> "Bounds":
        return cls(level, worst_var(parts, level), best_var(parts, level))


def worst_var(parts: Sequence[Marginal], level: float) -> float:
    """The parts' tails beyond the level fall together, arranged so that their smallest sum is as large as it can be."""
    return _highest_floor(_quantiles(parts, level, 1 - level, _TAIL_ROWS))


def best_var(parts: Sequence[Marginal], level: float) -> float:
    """The parts' losses up to the level fall together, arranged so that their largest sum is as small as it can be."""
    return -_highest_floor(-_quantiles(parts, level, -level, _BODY_ROWS))


def _quantiles(parts: Sequence[Marginal], level: float, width: float, rows: int) -> Floats:
    """For each part, the middles of equally likely cells from `level` to `level + width`, but VaR for the first."""
    scores = -ndtri(1 - level - width * (np.arange(1, rows) + 0.5) / rows)
    return np.array([np.r_[part.var(level), part.at(scores)] for part in parts])


def _highest_floor(ascending: Floats) -> float:
    """The smallest sum of one entry from each part, once the entries are rearranged to raise it."""
    arranged = np.random.default_rng(0).permuted(ascending, axis=1)  # from equal orders it can get stuck
    floor = -np.inf
    for _ in range(_MOST_SWEEPS):
        total = arranged.sum(axis=0)
        for own, values in zip(arranged, ascending, strict=True):
            total -= own
            own[np.argsort(total)] = values[::-1]
            total += own
        before, floor = floor, float(arranged.sum(axis=0).min())
        if floor - before <= _SETTLED * abs(floor):
            break
    return floor
