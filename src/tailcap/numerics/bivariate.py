"""The bivariate normal distribution function, with a small relative error however deep the tail."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from tailcap.numerics.arrays import Floats
from tailcap.numerics.elementary import exp, normal_cdf
from tailcap.numerics.jit import kernel, summing_kernel

_NODES, _WEIGHTS = (np.ascontiguousarray(part) for part in leggauss(16))
_FAR = 40.0  # stands in for an infinite limit


def bivariate_normal_cdf(h: ArrayLike, k: ArrayLike, correlation: ArrayLike) -> Floats:
    """P(X ≤ h, Y ≤ k) for standard normal X and Y. The arguments broadcast; limits may be infinite.

    The derivative in the correlation is the density (Plackett 1954). It is integrated upwards from a correlation
    of 0 or −1, where the answer is known, so every term is positive and nothing cancels.
    """
    arguments = np.broadcast_arrays(np.clip(h, -_FAR, _FAR), np.clip(k, -_FAR, _FAR), np.clip(correlation, -1, 1))
    flat = [np.array(argument, np.float64).ravel() for argument in arguments]
    out = np.empty(arguments[0].shape)
    fill_bivariate_normal_cdf(flat[0], flat[1], flat[2], out.reshape(-1))
    return out


@kernel
def fill_bivariate_normal_cdf(h: Floats, k: Floats, correlation: Floats, out: Floats) -> None:
    for i in range(len(h)):
        low, high, rho = min(h[i], k[i]), max(h[i], k[i]), correlation[i]
        if abs(rho) > 1 - 1e-14:  # the last bits of a computed 1 would move the result by their square root
            rho = math.copysign(1.0, rho)
        apart, together = (high - low) ** 2 / 8, (high + low) ** 2 / 8
        x = math.sqrt((1 - abs(rho)) / (1 + abs(rho)))
        if rho == 1:
            out[i] = normal_cdf(low)
        elif rho >= 0:
            out[i] = normal_cdf(low) * normal_cdf(high) + _density_integral(apart, together, x, 1.0)
        else:
            out[i] = max(normal_cdf(low) - normal_cdf(-high), 0.0) + _density_integral(together, apart, 0.0, x)


@summing_kernel
def _density_integral(a: float, b: float, lower: float, upper: float) -> float:
    """∫ exp(−(1 + x²)(a/x² + b)) / (π (1 + x²)) dx, the density integrated over x = √((1 − |ρ|) / (1 + |ρ|)).

    Panels run down from `upper`, each short enough for the exponent to change by little more than 10.
    """
    total = 0.0
    while upper > max(lower, 1e-17) and a / upper**2 + b < 745:
        slope = 2 * max(a / upper**2, b * upper**2)
        start = max(lower, upper * max(0.5, slope / (slope + 8)))
        middle, half = (upper + start) / 2, (upper - start) / 2
        panel = 0.0
        for j in range(len(_NODES)):
            square = (middle + half * _NODES[j]) ** 2
            panel += _WEIGHTS[j] * exp(-(1 + square) * (a / square + b)) / (1 + square)
        total += panel * half
        if panel * half < 1e-17 * total:
            break
        upper = start
    return total / math.pi
