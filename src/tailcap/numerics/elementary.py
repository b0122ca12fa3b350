"""exp, log and the normal distribution for use inside kernels.

A call to the C library stops a loop from vectorising. These are branch-free polynomials instead: several times
faster, and right to a relative 1e-12 far into the tails.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, log_ndtr, ndtri_exp

from tailcap.numerics.arrays import Floats
from tailcap.numerics.jit import inlined, intrinsic, kernel

_LN2 = math.log(2)
_INTEGER_SHIFT = 2.0**52  # adding it leaves a small whole number in the low bits of a double
_SQRT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE_BITS = np.float64(1).view(np.uint64)
_SHIFT_BITS = np.float64(_INTEGER_SHIFT).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)

_MILLS_SCALE = 5.0
_NORMAL_RANGE = 37.5  # beyond it the normal tail is below the smallest double
_ROOTS = 1420.0**-0.25, (2 * _LN2) ** -0.25  # (−2 ln p)^(−1/4) at the smallest double, and at a half
_ROOT_MIDDLE, _ROOT_STRETCH = (_ROOTS[0] + _ROOTS[1]) / 2, 2 / (_ROOTS[1] - _ROOTS[0])


def _fit_normal_tail() -> tuple[float, ...]:
    """Coefficients of Φ(−x) exp(x²/2) / t as a polynomial in 2t − 1, where t = c / (c + x)."""

    def scaled_tail(u: Floats) -> Floats:
        t = (u + 1) / 2
        return erfcx(_MILLS_SCALE * (1 / t - 1) / math.sqrt(2)) / (2 * t)

    lowest = 2 * _MILLS_SCALE / (_MILLS_SCALE + _NORMAL_RANGE) - 1
    return tuple(np.real(Chebyshev.interpolate(scaled_tail, 17, [lowest, 1]).convert(kind=Polynomial).coef).tolist())


def _fit_single_tail() -> tuple[np.float32, ...]:
    """Coefficients of Φ(−x) to the power of −1/32, which is close to a polynomial."""
    root = Chebyshev.interpolate(lambda x: np.exp(-log_ndtr(-x) / 32), 9, [0, 7.5])
    return tuple(np.real(root.convert(kind=Polynomial).coef).astype(np.float32))


def _fit_quantile() -> tuple[float, ...]:
    """Coefficients of Φ⁻¹(p) / t as a polynomial in 1 / √t, mapped to [−1, 1], where t = √(−2 ln p) and p ≤ ½."""

    def ratio(x: Floats) -> Floats:
        t = (_ROOT_MIDDLE + x / _ROOT_STRETCH) ** -2
        return ndtri_exp(-(t**2) / 2) / t

    return tuple(np.real(Chebyshev.interpolate(ratio, 19).convert(kind=Polynomial).coef).tolist())


_EXP = tuple(1 / math.factorial(k) for k in range(12))
_ATANH = tuple(2 / (2 * k + 1) for k in range(8))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10))
_NORMAL_TAIL = _fit_normal_tail()
_SINGLE_TAIL = _fit_single_tail()
_QUANTILE = _fit_quantile()


def _reinterpretation(source: str, target: str) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        from numba import types

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return getattr(types, target)(getattr(types, source)), emit

    return intrinsic(typer)


bits_of = _reinterpretation("float64", "uint64")
float_of = _reinterpretation("uint64", "float64")


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on the even and the odd powers side by side, which halves the chain of dependent steps."""
    square = x * x
    even, odd = coefficients[-2], coefficients[-1]
    for k in range(len(coefficients) // 2 - 2, -1, -1):
        even = even * square + coefficients[2 * k]
        odd = odd * square + coefficients[2 * k + 1]
    return even + x * odd


@inlined
def exp(x: float) -> float:
    """exp(x) for x < 709; 0 where the result would be subnormal."""
    power = np.floor(x * (1 / _LN2) + 0.5)
    scale = float_of(bits_of(power + (_INTEGER_SHIFT + 1023)) << np.uint64(52))
    value = _polynomial(x - power * _LN2, _EXP) * scale
    return value if x > -708.0 else 0.0


@inlined
def log(x: float) -> float:
    """ln x for positive normal x; about −709 at 0."""
    shifted = bits_of(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    power = float_of((shifted >> np.uint64(52)) | _SHIFT_BITS) - (_INTEGER_SHIFT + 1023)
    mantissa = float_of((shifted & _MANTISSA) + _SQRT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LN2 + ratio * _polynomial(ratio * ratio, _ATANH)


@inlined
def hazard(probability: float) -> float:
    """−ln(1 − p), accurate for tiny p."""
    survival = 1.0 - probability
    return (probability - (1.0 - survival)) - log(survival)


@inlined
def normal_pdf(x: float) -> float:
    """φ(x)."""
    return exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


@inlined
def normal_cdf(x: float) -> float:
    """Φ(x)."""
    t = _MILLS_SCALE / (_MILLS_SCALE + abs(x))
    tail = exp(-0.5 * x * x) * t * _polynomial(2.0 * t - 1.0, _NORMAL_TAIL)
    return tail if x < 0.0 else 1.0 - tail


def normal_cdfs(x: Floats) -> Floats:
    """Φ of a large array, several times faster than SciPy's."""
    out = np.array(x, np.float64, order="C")
    _replace_by_normal_cdf(out.reshape(-1))
    return out


@kernel
def _replace_by_normal_cdf(x: Floats) -> None:
    for i in range(len(x)):
        x[i] = normal_cdf(x[i])


@inlined
def single_normal_root(x: np.float32) -> np.float32:
    """The first half of Φ(x) in single precision. As two loops the halves run faster than as one."""
    root = np.float32(1) / _polynomial(min(abs(x), np.float32(9)), _SINGLE_TAIL)  # type: ignore[arg-type]
    return root if x > np.float32(0) else -root


@inlined
def single_normal_cdf(root: np.float32) -> np.float32:
    """Φ(x) from `single_normal_root(x)`, to a relative 1e-5 or an absolute 1e-15."""
    tail = root
    for _ in range(5):
        tail *= tail
    return np.float32(1) - tail if root > np.float32(0) else tail


@inlined
def normal_quantile(probability: float) -> float:
    """Φ⁻¹(p) to an absolute 1e-11; about ∓37.5 at 0 and 1."""
    t = math.sqrt(-2.0 * log(max(min(probability, 1.0 - probability), 0.0)))
    lower = t * _polynomial((1.0 / math.sqrt(t) - _ROOT_MIDDLE) * _ROOT_STRETCH, _QUANTILE)
    return lower if probability < 0.5 else -lower


@inlined
def on_circle(turn: float) -> tuple[float, float]:
    """The cosine and sine of a turn between −1/2 and 1/2, from those of half the angle."""
    half = math.pi * turn
    sine, cosine = half * _polynomial(half * half, _SINE), _polynomial(half * half, _COSINE)
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
