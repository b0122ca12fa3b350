"""The normal quantile for use inside kernels: branch-free, and right to an absolute 1e-11."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri_exp

from tailcap.numerics.arrays import Floats
from tailcap.numerics.elementary import log
from tailcap.numerics.jit import inlined

_LOW, _HIGH = 1420.0**-0.25, (2 * math.log(2)) ** -0.25
_MIDDLE, _STRETCH = (_LOW + _HIGH) / 2, 2 / (_HIGH - _LOW)


def _fit() -> tuple[float, ...]:
    """Coefficients of Φ⁻¹(p) / t as a polynomial in 1 / √t, mapped to [−1, 1], where t = √(−2 ln p) and p ≤ ½."""

    def ratio(x: Floats) -> Floats:
        t = (_MIDDLE + x / _STRETCH) ** -2
        return ndtri_exp(-(t**2) / 2) / t

    return tuple(np.asarray(Chebyshev.interpolate(ratio, 19).convert(kind=Polynomial).coef, np.float64)[::-1].tolist())


_COEFFICIENTS = _fit()


@inlined
def normal_quantile(probability: float) -> float:
    """Φ⁻¹(p); about ∓37.5 at 0 and 1."""
    t = np.sqrt(-2.0 * log(max(min(probability, 1.0 - probability), 0.0)))
    x = (1.0 / np.sqrt(t) - _MIDDLE) * _STRETCH
    square = x * x
    odd, even = _COEFFICIENTS[0], _COEFFICIENTS[1]
    for k in range(1, len(_COEFFICIENTS) // 2):
        odd, even = odd * square + _COEFFICIENTS[2 * k], even * square + _COEFFICIENTS[2 * k + 1]
    lower = t * (even + x * odd)
    return lower if probability < 0.5 else -lower
