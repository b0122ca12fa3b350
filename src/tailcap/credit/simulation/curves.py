"""Conditional PDs in single precision, for many scenarios at once. They are right to 2e-6, or to a relative 1e-5."""

from typing import Any, NamedTuple

import numpy as np

from tailcap.credit.simulation.buckets import NEAR
from tailcap.credit.simulation.layout import Ladders
from tailcap.numerics.arrays import Floats, Index, Singles
from tailcap.numerics.elementary import normal_cdf, normal_pdf, single_normal_cdf, single_normal_root
from tailcap.numerics.jit import inlined, on_demand

_WORTH_EXPANDING = 8  # obligors
_FAR = 1e18  # its square is within single precision
_ALMOST_ONE = np.float32(1 - 2**-24)
SCRATCH = 5
"""The row after the Taylor coefficients."""


class Curve(NamedTuple):
    """The PDs of a bucket as a function of the intercept and the slopes."""

    drivers: Singles
    """The scale, and then the drivers."""
    row: int
    """That of the bucket's first driver."""
    slope: Floats
    unit: np.float32
    """What stands for a PD of 1."""
    rows: Singles
    """The Taylor coefficients of Φ at the middle of the bucket, and scratch."""
    middle: tuple[float, float]
    """The intercept and the slope there."""
    largest: tuple[float, float]
    """Of the scale and the driver. Infinite where there is no expansion."""


@inlined
def curve_of(
    ladders: Ladders, bucket: int, drivers: Singles, sizes: Floats, unit: int, rows: Singles, count: int
) -> Curve:
    """For the first `count` scenarios. No entry in a row of `drivers` is larger than its entry in `sizes`."""
    buckets, largest = ladders.buckets, (np.inf, np.inf)
    middle = buckets.intercept[bucket, 0] / 2 + buckets.intercept[bucket, 1] / 2, buckets.slope[bucket, 0]
    row, many = 1 + buckets.driver[bucket], buckets.start[bucket + 1] - buckets.start[bucket] >= _WORTH_EXPANDING
    if many and buckets.slope.shape[1] == 1 and not buckets.exact[bucket]:
        _expand(middle[0], middle[1], drivers[0], drivers[row], np.float32(unit), rows, count)
        largest = sizes[0], sizes[row]
    return Curve(drivers, row, ladders.obligors.slope, np.float32(unit), rows, middle, largest)


@on_demand
def _expand(
    intercept: float, slope: float, scale: Singles, driver: Singles, unit: np.float32, rows: Singles, count: int
) -> None:
    for s in range(count):
        rows[SCRATCH, s] = min(max(intercept * scale[s] - slope * driver[s], -9.0), 9.0)
    for s in range(count):
        rows[0, s] = unit * normal_cdf(np.float64(rows[SCRATCH, s]))
    for s in range(count):
        rows[1, s] = unit * normal_pdf(np.float64(rows[SCRATCH, s]))
    for s in range(count):
        x, half, one = rows[SCRATCH, s], rows[1, s] * np.float32(1 / 2), np.float32(1)
        rows[2, s], rows[3, s] = -x * half, (x * x - one) * half * np.float32(1 / 3)
        rows[4, s] = x * (np.float32(3) - x * x) * half * np.float32(1 / 12)


@inlined
def fill_pds(curve: Curve, intercept: float, i: Index, out: Any, place: Index, count: int) -> None:
    """Write the PD of obligor i at this intercept to the first scenarios of `out[place]`. It is below `unit`."""
    drivers, row, slope, rows, top = curve.drivers, curve.row, curve.slope, curve.rows, curve.unit * _ALMOST_ONE
    shift, tilt = np.float32(intercept - curve.middle[0]), np.float32(slope[i, 0] - curve.middle[1])
    if abs(shift) * curve.largest[0] + abs(tilt) * curve.largest[1] < NEAR:
        for s in range(count):
            d = shift * drivers[0, s] - tilt * drivers[row, s]
            square, low = d * d, rows[0, s] + d * rows[1, s]
            pd = low + square * (rows[2, s] + d * rows[3, s] + square * rows[4, s])
            out[place, s] = min(abs(pd), top)
        return
    fill_normal_cdf(0.0, min(max(intercept, -_FAR), _FAR), slope, i, row, drivers, rows, count)
    for s in range(count):
        out[place, s] = min(curve.unit * rows[SCRATCH, s], top)


@on_demand
def fill_normal_cdf(
    constant: float, intercept: float, slope: Floats, i: Index, row: int, drivers: Singles, rows: Singles, count: int
) -> None:
    """Write Φ(constant + intercept × scale − slope[i] · drivers) to the scratch row, taking four drivers in a pass."""
    first, own, last = np.float32(intercept), np.float32(slope[i, 0]), slope.shape[1] - 1
    for s in range(count):
        rows[SCRATCH, s] = np.float32(constant) + first * drivers[0, s] - own * drivers[row, s]
    for k in range(1, last + 1, 4):
        u, v, w = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b = np.float32(slope[i, k]), np.float32(slope[i, u] * (u == k + 1))
        c, d = np.float32(slope[i, v] * (v == k + 2)), np.float32(slope[i, w] * (w == k + 3))
        for s in range(count):
            pairs = a * drivers[row + k, s] + b * drivers[row + u, s], c * drivers[row + v, s] + d * drivers[row + w, s]
            rows[SCRATCH, s] -= pairs[0] + pairs[1]
    for s in range(count):
        rows[SCRATCH, s] = single_normal_root(rows[SCRATCH, s])
    for s in range(count):
        rows[SCRATCH, s] = single_normal_cdf(rows[SCRATCH, s])
