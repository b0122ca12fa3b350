"""Sorting obligors into buckets whose conditional PDs are close.

A walk pays once for each bucket and once for each candidate that the bucket's highest PD proposes. A bucket is halved
along its widest side for as long as that lowers the expected cost. Where it is cheaper still to test every obligor, the
bucket is swept instead. These choices affect only the speed.
"""

from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Bools, Floats, Ints, run_starts
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import kernel

LARGEST_BUCKET = 512
NEAR = 0.17
"""Within this distance of the middle of a bucket, five terms of Φ's Taylor series are off by 1.4e-6 at most."""

_DENSE_BUCKET = 16  # its list of defaults then stays in the cache
_FEW = 5  # so many obligors are swept for less than a second bucket would cost

# Relative costs in one scenario.
_BUCKET_COST = 2.5
_CANDIDATE_COST = 1.0
_THINNING_COST = 1.5
_SWEPT_BUCKET_COST = 1.0
_ALIKE_COST, _NEAR_COST, _FAR_COST = 0.02, 0.1, 0.2  # of sweeping one obligor, by how far it is from the middle
_SLOPE_COST = 0.01


class Bounds(NamedTuple):
    """What holds for all obligors of each bucket. `layout.Buckets` describes the fields."""

    driver: Ints
    intercept: Floats
    slope: Floats
    slope_spread: Floats
    exact: Bools


def bounds_of(intercept: Floats, slope: Floats, driver: Ints, start: Ints) -> Bounds:
    """Of obligors that stand bucket after bucket."""
    first = start[:-1]
    intercepts = np.column_stack([end.reduceat(intercept, first) for end in (np.minimum, np.maximum)])
    low, high = np.minimum.reduceat(slope, first), np.maximum.reduceat(slope, first)
    exact = (intercepts[:, 0] == intercepts[:, 1]) & (low == high).all(axis=1)
    return Bounds(driver[first], intercepts, (low + high) / 2, (high - low) / 2, exact)


def arrange(
    driver: Ints, features: Floats, kind: Ints, connection: Ints, *, may_sweep: bool = True
) -> tuple[Ints, Ints, Bools]:
    """The order of the obligors, where each bucket starts in it (the end included), and which buckets are swept.

    `features` has one row for each obligor: the probit of its PD in a typical scenario, then its slopes on the
    factors. Obligors of a `kind` above 0 are neither walked nor swept, and come last, kind after kind. Among them each
    `connection` has a bucket of its own. No other bucket mixes drivers.
    """
    sparse, rest = np.flatnonzero(kind == 0), np.flatnonzero(kind)
    sparse = sparse[np.argsort(driver[sparse].astype(np.int16), kind="stable")]
    ends, swept = np.zeros(len(kind) + 1, np.int64), np.zeros(len(kind), np.bool_)
    runs = np.flatnonzero(np.append(run_starts(driver[sparse]), True))
    ends[runs[:-1]] = runs[1:]
    if may_sweep and np.diff(runs).max(initial=0) <= _FEW:
        swept[runs[:-1]] = True
    else:
        _split(features[sparse], sparse, ends, swept, may_sweep)
    alone = connection[rest] < 0
    order = np.lexsort((driver[rest], connection[rest], kind[rest]))
    rest, alone = rest[order], alone[order]
    opens = run_starts(kind[rest], connection[rest], driver[rest] * alone)
    opens |= alone & (np.arange(len(rest)) % _DENSE_BUCKET == 0)
    starts = np.concatenate([np.flatnonzero(ends), len(sparse) + np.flatnonzero(opens), [len(kind)]])
    return np.concatenate([sparse, rest]), starts, swept[starts[:-1]]


@kernel
def _split(features: Floats, order: Ints, ends: Ints, swept: Bools, may_sweep: bool) -> None:
    """Rearrange `features` and `order` in place. A bucket's entries in `ends` and `swept` are at its first row."""
    start = 0
    while start < len(order):
        stop = ends[start]
        walk, sweep, side, cut = _survey(features, start, stop, may_sweep)
        middle = _partition(features, order, start, stop, side, cut)
        halve = start < middle < stop
        if stop - start > LARGEST_BUCKET:
            halve, middle = True, middle if halve else (start + stop) // 2
        elif halve:
            low, high = _survey(features, start, middle, may_sweep), _survey(features, middle, stop, may_sweep)
            halve = min(low[0], low[1]) + min(high[0], high[1]) < min(walk, sweep)
        if halve:
            ends[start], ends[middle] = middle, stop
        else:
            swept[start] = sweep < walk
            start = stop


@kernel
def _survey(features: Floats, start: int, stop: int, may_sweep: bool) -> tuple[float, float, int, float]:
    """The costs of walking and of sweeping these rows as one bucket, its widest side, and the middle of that side."""
    bound, distance, widest, side, cut = 0.0, 0.0, -1.0, 0, 0.0
    for column in range(features.shape[1]):
        low, high = np.inf, -np.inf
        for row in range(start, stop):
            low, high = min(low, features[row, column]), max(high, features[row, column])
        bound += high if column == 0 else (high - low) / 2
        distance += (high - low) * (0.5 if column == 0 else 2.0)  # a driver strays about 4 from its origin
        if high - low > widest:
            widest, side, cut = high - low, column, (low + high) / 2
    walk = normal_cdf(bound) * (_CANDIDATE_COST + (widest > 0) * _THINNING_COST)
    if not may_sweep:  # the cost goes on rising, so that halving pays even where both halves have a bound near 1
        walk, sweep = walk * (1 + max(bound, 0.0)), np.inf
    elif widest == 0:
        sweep = _ALIKE_COST
    elif features.shape[1] > 2:
        sweep = _FAR_COST + _SLOPE_COST * features.shape[1]
    else:  # it goes on rising, so that halving pays even where it takes several steps to get near
        sweep = _NEAR_COST if distance < NEAR else _FAR_COST * (distance / NEAR) ** 0.25
    return _BUCKET_COST + (stop - start) * walk, _SWEPT_BUCKET_COST + (stop - start) * sweep, side, cut


@kernel
def _partition(features: Floats, order: Ints, start: int, stop: int, side: int, cut: float) -> int:
    """Move the rows below `cut` to the front, and return where the others begin."""
    middle = start
    for row in range(start, stop):
        if features[row, side] < cut:
            order[row], order[middle] = order[middle], order[row]
            for column in range(features.shape[1]):
                features[row, column], features[middle, column] = features[middle, column], features[row, column]
            middle += 1
    return middle
