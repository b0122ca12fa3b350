"""The correlation between the losses of any loan book and the trading book, and its bounds, in linear time."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.aggregation.homogeneous import MomentEstimate, moment_estimate, shock_discount
from tailcap.aggregation.marginals import LargePortfolio, Marginal
from tailcap.aggregation.market_link import ONE_FACTOR, MarketLink, profit_loadings, unnamed_countries
from tailcap.aggregation.sensitivity import CreditSensitivity
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError, quoted
from tailcap.core.factor_model import FactorModel
from tailcap.core.factors import NamedFactors
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats, sum_by


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InterRiskCorrelation(Tabular):
    """The linear correlation between credit and market losses. Equations are those of Böcker and Hillebrand (2008)."""

    model: str
    """"normal", "hybrid", "independent-shock" or "common-shock"."""
    correlation: float
    bound: float
    """The largest correlation that any trading book can have. The worst case attains it."""
    loose_bound: float
    """Equation (3.3): as if trading profit followed every obligor's own factor at once. It may exceed 1."""
    moments: MomentEstimate | None
    """None only where no large homogeneous book has the same mean and variance."""
    loadings: Floats
    """Of trading profit, on the model's independent factors."""
    worst_loadings: Floats
    factors: NamedFactors
    notes: tuple[Note, ...] = ()

    @property
    def factor_correlation(self) -> dict[str, float]:
        """Of trading profit with each sector factor."""
        return self.factors.correlations(self.loadings)

    @property
    def worst_factor_correlation(self) -> dict[str, float]:
        """The `factor_correlation` that attains the bound."""
        return self.factors.correlations(self.worst_loadings)

    @property
    def explained_variance(self) -> float:
        """The share of the variance of trading profit that the factors explain."""
        return min(float(self.loadings @ self.loadings), 1.0)

    @property
    def copula_estimates(self) -> dict[str, float | None]:
        """The Gaussian copula's parameter by equations (5.3) and (5.4). The first may lie beyond ±1."""
        return {
            "moment": self.correlation / self.moments.bound if self.moments else None,
            "direct": self.correlation / self.loose_bound if self.loose_bound else 0.0,
        }

    def with_correlation(self, correlation: float) -> "InterRiskCorrelation":
        """With the smallest loadings that give this correlation, or come nearest to it."""
        part = float(np.clip(correlation / self.bound, -1, 1)) if self.bound else 0.0
        return replace(self, correlation=part * self.bound, loadings=part * self.worst_loadings)

    def to_frame(self) -> pl.DataFrame:
        """One row for each figure."""
        figures = {
            "correlation": self.correlation,
            "bound": self.bound,
            "loose_bound": self.loose_bound,
            "moment_bound": self.moments and self.moments.bound,
            **{f"copula_{name}": value for name, value in self.copula_estimates.items()},
            "explained_variance": self.explained_variance,
        }
        return pl.DataFrame({"figure": list(figures), "value": list(figures.values())})

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "correlation": self.correlation,
            "correlation_bound": self.bound,
            "loose_bound": self.loose_bound,
            "moment_estimate": self.moments and asdict(self.moments),
            "copula_estimates": self.copula_estimates,
            "explained_variance": self.explained_variance,
            "factor_correlation": self.factor_correlation,
            "worst_factor_correlation": self.worst_factor_correlation,
        }


def book_correlation(credit: CreditSensitivity, market: MarketLink) -> InterRiskCorrelation:
    """For a book whose loss is not certain."""
    events, factors = credit.events, credit.factors
    book = events.positions
    freedom = market.freedom(factors.degrees_of_freedom)
    sensitivities = credit.sensitivities(freedom, market.shock == "common")
    by_group = sum_by(credit.groups.ravel(), sensitivities.ravel(), len(factors.directions))
    gradient = (by_group[:, None] * factors.directions).sum(axis=0) / credit.std
    alive = book.pd < 1
    try:
        moments = moment_estimate(
            float((book.exposure * np.where(alive, 1, book.guaranteed)).sum()),
            expected_loss=events.expected_loss
            - float((book.expected_losses * (1 - book.guaranteed)).sum(where=~alive)),
            std=credit.std,
        )
    except InputError:  # the random LGDs of defaulted loans can make most of the variance
        moments = None
    loose = float(by_group.sum()) / credit.std
    named, given = NamedFactors.of(book, factors), market.factor_correlation
    if named.countries and isinstance(given, float | int):  # one number is for each obligor's own blend of the two
        blends = NamedFactors(("sector and country",) * len(factors.directions), factors.directions)
        market = replace(market, factor_correlation=named.correlations(profit_loadings(blends, given)))
    return _link(market, _model(market, factors), gradient, loose, moments, named)


def estimated_correlation(credit: Marginal, exposure: float, market: MarketLink) -> InterRiskCorrelation:
    """For a credit loss that is known only by its distribution: that of the moment-matched large portfolio."""
    moments = moment_estimate(exposure, expected_loss=credit.mean, std=credit.std)
    freedom = market.freedom(math.inf)
    bound = moments.bound * shock_discount(freedom)
    link = _link(market, "normal" if math.isinf(freedom) else "hybrid", np.array([bound]), bound, moments, ONE_FACTOR)
    note = (
        "Without the loans themselves, the inter-risk correlation and its bound are moment estimates: those of a "
        f"large one-factor book with a loss rate of {moments.pd:.3%} and an asset correlation of "
        f"{moments.asset_correlation:.2%}."
    )
    return replace(link, notes=(*link.notes, info("moment-estimate", note)))


def moment_matched(moments: MomentEstimate, mean: float, std: float) -> Marginal:
    """The distribution of the large portfolio. What it lacks of `mean` is the loss on defaulted loans."""
    certain = mean - moments.exposure * moments.pd
    return LargePortfolio(moments.exposure, moments.pd, moments.asset_correlation, std, certain)


WORST_CASE = warning(
    "worst-case-market",
    "Trading profit's correlation with the credit factors is not given, so the worst case is used: the inter-risk "
    "correlation is at its bound. Set market.factor_correlation or market.returns.",
)


def _link(
    market: MarketLink, model: str, gradient: Floats, loose: float, moments: MomentEstimate | None, named: NamedFactors
) -> InterRiskCorrelation:
    bound = float(np.linalg.norm(gradient))
    worst = gradient / bound if bound else named.directions[0]
    given = market.factor_correlation
    loadings = worst if given is None else profit_loadings(named, given)
    notes = [WORST_CASE] if given is None else []
    if isinstance(given, Mapping) and (left_out := unnamed_countries(named, given)):
        message = (
            f"market.factor_correlation has no value for the countries {quoted(left_out)}. Trading profit is taken as "
            "independent of them, given the other factors, which lowers the total."
        )
        notes.append(warning("countries-unlinked", message))
    return InterRiskCorrelation(
        model=model,
        correlation=bound if given is None else float(np.clip(gradient @ loadings, -bound, bound)),
        bound=bound,
        loose_bound=max(loose, bound),
        moments=moments,
        loadings=loadings,
        worst_loadings=worst,
        factors=named,
        notes=tuple(notes),
    )


def _model(market: MarketLink, factors: FactorModel) -> str:
    if factors.gaussian:
        return "hybrid" if market.degrees_of_freedom else "normal"
    return f"{market.shock}-shock"
