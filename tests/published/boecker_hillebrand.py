"""Böcker and Hillebrand (2008), Interaction of market and credit risk: an analysis of inter-risk correlation and
risk aggregation.
"""

import math

import numpy as np
from scipy.special import ndtri

from tailcap.aggregation.homogeneous import homogeneous_correlation, moment_estimate
from tailcap.interrisk import aggregate
from tailcap.numerics.bivariate import bivariate_normal_cdf
from tailcap.risks.further.risk import Risk
from tailcap.risks.market.terms import Market
from tests.published import Figure, comparison

# By PD and asset correlation: the correlation and its bound for ν = ∞, 4, 10 and 50.
_TABLE_4_1 = {
    (0.002, 0.05): ((0.81, 0.90), (0.17, 0.19), (0.22, 0.24), (0.46, 0.51)),
    (0.002, 0.10): ((0.51, 0.81), (0.16, 0.25), (0.19, 0.30), (0.36, 0.56)),
    (0.002, 0.15): ((0.38, 0.73), (0.15, 0.28), (0.17, 0.33), (0.29, 0.56)),
    (0.002, 0.20): ((0.30, 0.66), (0.14, 0.31), (0.15, 0.35), (0.24, 0.53)),
    (0.02, 0.05): ((0.85, 0.95), (0.27, 0.31), (0.37, 0.42), (0.62, 0.70)),
    (0.02, 0.10): ((0.57, 0.90), (0.25, 0.40), (0.33, 0.52), (0.48, 0.76)),
    (0.02, 0.15): ((0.44, 0.86), (0.24, 0.46), (0.29, 0.57), (0.39, 0.76)),
    (0.02, 0.20): ((0.37, 0.82), (0.22, 0.50), (0.27, 0.59), (0.33, 0.75)),
}
_LEVELS = (0.9, 0.99, 0.999, 0.9998)
_CREDIT = (0.16, 0.87, 1.91, 2.68)


@comparison(unit="")
def table_4_1():
    """Table 4.1: inter-risk correlation of a large portfolio at r = 0.2, and its bound

    The tolerance is half of the last printed digit.
    """
    for (pd, rho), row in _TABLE_4_1.items():
        for freedom, (correlation, bound) in zip((None, 4, 10, 50), row, strict=True):
            model = {"credit_degrees_of_freedom": freedom, "shock": "common"} if freedom else {}
            name = f"p = {pd}, ρ = {rho}, ν = {freedom or '∞'}"
            yield Figure(name, correlation, homogeneous_correlation(pd, rho, 0.2 / math.sqrt(rho), **model), 0.005)
            yield Figure(f"{name}, bound", bound, homogeneous_correlation(pd, rho, **model), 0.005)


@comparison(unit="")
def table_5_2():
    """Table 5.2: inter-risk correlation by copula parameter, for p = 0.002 and ρ = 15%

    The tolerance is half of the last printed digit.
    """
    for parameter, printed in zip((0, 0.2, 0.4, 0.6, 0.8, 1), (0, 0.15, 0.29, 0.44, 0.59, 0.73), strict=True):
        yield Figure(f"γ = {parameter}", printed, homogeneous_correlation(0.002, 0.15, parameter), 0.005)


@comparison
def moment_estimator():
    """Section 4.2: the moment estimator on the test portfolio

    The paper prints p as 0.54%. Within that rounding the asset correlation moves by 0.002, which is its tolerance.
    The others are half of the last digit; the copula parameter inherits that of the correlation of 0.22.
    """
    estimate = moment_estimate(92.41, expected_loss=0.0054 * 92.41, std=1)
    yield Figure("asset correlation", 0.2331, estimate.asset_correlation, 0.002)
    yield Figure("bound ψ", 0.69, estimate.bound, 0.005)
    yield Figure("copula parameter by (5.3)", 0.32, 0.22 / estimate.bound, 0.005 / 0.69)


@comparison(digit=0.01)
def table_5_3_formulas():
    """Table 5.3: market capital, the sum and the square-root formula, in billions

    The 7,124 loans are not public, so the credit loss is a distribution with the printed capital at each level, and
    the paper's row for joint simulation cannot be compared. The tolerance is half of the last digit of the result
    and of the credit row; in the square root the rounding of the correlation adds 0.003.
    """
    weights = np.array([0.8, 0.15, 0.045, 0.0045, 0.0005])
    lowest = -weights[1:] @ _CREDIT / weights[0]  # makes the expected loss 0
    credit = Risk("credit", losses=[lowest, *_CREDIT], weights=weights)
    result = aggregate(market=Market(0.18), risks=[credit], correlation=0.22, levels=_LEVELS, methods="square-root")
    for name, ours, printed, tolerance in (
        ("market", result.risks["market"], (0.23, 0.42, 0.56, 0.64), 0.005),
        ("sum", result.methods["sum"], (0.39, 1.29, 2.47, 3.32), 0.01),
        ("square root", result.methods["square-root"], (0.31, 1.04, 2.10, 2.89), 0.013),
    ):
        for row, value in zip(ours.levels, printed, strict=True):
            yield Figure(f"{name} at {row.level}", value, row.capital, tolerance)


@comparison(digit=0.01)
def table_5_3_copula():
    """Table 5.3: the Gaussian copula with the moment-matched credit loss, in billions

    The inputs are an exposure of about 18, p = 0.54%, ρ = 23.31%, σ = 0.18 and γ = 0.32. The tolerance of 3% is the
    rounding of that exposure. Numerical integration of these very inputs gives 0.311, 1.010, 2.155 and 3.167.
    """
    exposure, pd = 18, 0.0054
    std = exposure * math.sqrt(bivariate_normal_cdf(ndtri(pd), ndtri(pd), 0.2331) - pd**2)
    # Any loss with these two moments will do: the copula replaces it with the large portfolio's.
    mean = exposure * pd
    credit = Risk("credit", "lognormal", mean=mean, std=std, exposure=exposure)
    settings = {"methods": "copula", "credit_distribution": "moment-matched", "copula_parameter": 0.32}
    result = aggregate(market=Market(0.18), risks=[credit], levels=_LEVELS, scenarios=500_000, **settings)
    for row, printed in zip(result.methods["copula"].levels, (0.32, 1.03, 2.20, 3.16), strict=True):
        yield Figure(f"copula at {row.level}", printed, row.capital, 0.03 * printed)
