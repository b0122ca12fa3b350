"""The inter-risk correlation of a homogeneous book, and the moment estimator that carries it over to any other.

Equation numbers are those of Böcker and Hillebrand (2008).
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import ndtr, poch

from tailcap.aggregation.bisection import smallest
from tailcap.aggregation.marginals import Discrete
from tailcap.aggregation.market_link import MarketLink
from tailcap.aggregation.settings import Freedom, Size
from tailcap.core.distribution import scenario_distribution
from tailcap.core.errors import InputError
from tailcap.core.settings import Correlation, Fraction, Number, Settings, Whole
from tailcap.numerics.arrays import Floats
from tailcap.numerics.mehler import Events, covariance_with_sum
from tailcap.numerics.shock import latent_quantile, scale_quadrature


def shock_discount(market_freedom: float) -> float:
    """E[W] / √E[W²] of the market's shock W: what heavy tails leave of a correlation (corollary 3.5)."""
    if math.isinf(market_freedom):
        return 1.0
    return math.sqrt(market_freedom / 2 - 1) / float(poch((market_freedom - 1) / 2, 0.5))


def default_sensitivity(pd: Floats, credit_freedom: float, market_freedom: float, common: bool) -> Floats:
    """The covariance of a default with the standardised market loss, for each unit of r.

    r is the correlation between the obligor's latent variable and trading profit, both before their shocks. This is
    the factor that tells equations (3.2), (3.4) and (3.5) apart.
    """
    square = latent_quantile(pd, credit_freedom) ** 2
    exponent = square if math.isinf(credit_freedom) else (credit_freedom - common) * np.log1p(square / credit_freedom)
    return np.exp(-exponent / 2) * ((pd > 0) & (pd < 1)) * (shock_discount(market_freedom) / math.sqrt(2 * math.pi))


def _default_covariance(pd: float, asset_correlation: float, freedom: float) -> float:
    """p₁₂ − p², without the cancellation."""
    threshold, one = latent_quantile(np.array([pd]), freedom), np.ones(1)
    total = 0.0
    for scale, weight in zip(*scale_quadrature(freedom, min(pd, 1 - pd)), strict=True):
        twins = Events(scale * threshold, one * math.sqrt(asset_correlation), np.zeros(1, np.int64), one[None])
        shift = 0.0 if math.isinf(freedom) else ndtr(scale * threshold[0]) - pd
        total += weight * (covariance_with_sum(twins, one)[0] + shift**2)
    return float(total)


class _Homogeneous(Settings):
    pd: Annotated[Number, Field(ge=1e-12, le=1 - 1e-12)]
    asset_correlation: Fraction
    factor_correlation: Correlation
    obligors: Annotated[Whole, Field(ge=1)] | None
    credit_degrees_of_freedom: Annotated[Number, Field(ge=1, le=1e6)] | None
    market_degrees_of_freedom: Freedom | None
    shock: Literal["independent", "common"]


def homogeneous_correlation(
    pd: float,
    asset_correlation: float,
    factor_correlation: float = 1.0,
    *,
    obligors: int | None = None,
    credit_degrees_of_freedom: float | None = None,
    market_degrees_of_freedom: float | None = None,
    shock: Literal["independent", "common"] = "independent",
) -> float:
    """The correlation between the market loss and that of equal loans on one factor (equations 4.7 to 4.10).

    `factor_correlation` is that of trading profit with the factor; the default of 1 gives the upper bound. Without
    `obligors` the book is infinitely large. Without degrees of freedom, credit or market has no shock. Each loan has
    this `pd` and `asset_correlation`. `credit_degrees_of_freedom` and `market_degrees_of_freedom` are those of the two
    shocks, and `shock` says whether they are one.
    """
    given = _Homogeneous.parse(
        {
            "pd": pd,
            "asset_correlation": asset_correlation,
            "factor_correlation": factor_correlation,
            "obligors": obligors,
            "credit_degrees_of_freedom": credit_degrees_of_freedom,
            "market_degrees_of_freedom": market_degrees_of_freedom,
            "shock": shock,
        }
    )
    credit = given.credit_degrees_of_freedom or math.inf
    market = MarketLink(None, given.market_degrees_of_freedom, given.shock).freedom(credit)
    variance = _default_covariance(given.pd, given.asset_correlation, credit)
    if given.obligors:
        variance += (given.pd * (1 - given.pd) - variance) / given.obligors
    if variance <= 0:
        raise InputError("An infinitely large book with asset_correlation = 0 has a certain loss, and no correlation.")
    sensitivity = float(default_sensitivity(np.array([given.pd]), credit, market, shock == "common")[0])
    return given.factor_correlation * math.sqrt(given.asset_correlation / variance) * sensitivity


@dataclass(frozen=True)
class MomentEstimate:
    """The large homogeneous book that has a given exposure, expected loss and standard deviation."""

    exposure: float
    pd: float
    """Expected loss over exposure, so it includes the LGD."""
    asset_correlation: float
    bound: float
    """The estimate of the largest correlation with a normal market loss."""


class _Moments(Settings):
    exposure: Size
    expected_loss: Size
    std: Size


def moment_estimate(
    exposure: float,
    *,
    expected_loss: float | None = None,
    std: float | None = None,
    losses: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> MomentEstimate:
    """Estimate the bound on the inter-risk correlation from any credit loss distribution (equations 4.11 to 4.13).

    Give its `expected_loss` and `std`, or simulated `losses` with their optional `weights`. The estimate puts all
    variance down to one factor, so it is too high for a book with large names, and it is no proven bound. `exposure` is
    that of the whole book.
    """
    if losses is not None and expected_loss is None and std is None:
        sample = Discrete(scenario_distribution(losses, weights, "The moment estimator"))
        expected_loss, std = sample.mean, sample.std
    elif losses is not None or weights is not None or expected_loss is None or std is None:
        raise InputError("The moment estimator needs either expected_loss and std, or losses.")
    given = _Moments.parse({"exposure": exposure, "expected_loss": expected_loss, "std": std}, "The moment estimator")
    pd, variance = given.expected_loss / given.exposure, (given.std / given.exposure) ** 2
    if variance > pd * (1 - pd) * (1 + 1e-9):
        raise InputError(
            f"No loans with an exposure of {given.exposure:,.6g} have an expected loss of {given.expected_loss:,.6g} "
            f"and a standard deviation of {given.std:,.6g}. Give the exposure in the same unit as the losses."
        )

    loading = math.sqrt(smallest(lambda rho: _default_covariance(pd, rho, math.inf) >= variance, 1e-100, 1))
    density = float(default_sensitivity(np.array([pd]), math.inf, math.inf, common=False)[0])
    return MomentEstimate(given.exposure, pd, loading**2, min(loading * density / math.sqrt(variance), 1.0))
