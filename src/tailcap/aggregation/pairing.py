"""Credit and market: which of the ways to give their correlation decides, and the copula's parameter for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tailcap.aggregation import links
from tailcap.aggregation.correlation import WORST_CASE, InterRiskCorrelation, book_correlation, estimated_correlation
from tailcap.aggregation.links import Entry
from tailcap.aggregation.market_link import MarketLink, profit_loadings
from tailcap.aggregation.matrices import SETTING, GivenCorrelations
from tailcap.aggregation.roles import DefaultLoss, LinearLoss
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.sensitivity import CreditSensitivity
from tailcap.aggregation.settings import CREDIT, MARKET, AggregationTerms
from tailcap.core.errors import InputError
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Holding
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.names import label_key
from tailcap.core.notes import Note, info, warning

_NO_MOMENTS = (
    "No moment-matched distribution has the shape of a loss of which tranches are sold. Remove aggregation."
    "credit_distribution."
)
_BEFORE_SALE = info(
    "correlation-before-sale",
    "The square-root formula and the copula take the book's correlations with other risks from before the sale of "
    "tranches. Joint simulation needs none.",
)


def is_credit(holding: Holding) -> bool:
    """Whether it is a book's loss, or a distribution that stands for one."""
    return isinstance(holding, DefaultLoss) or (isinstance(holding, KnownLoss) and bool(holding.exposure))


@dataclass(frozen=True, eq=False)
class CreditMarket:
    """As much of the two as a bank has."""

    names: tuple[str, ...] = ()
    """Of the parts that the `link` describes: credit, and the market if there is one."""
    sensitivity: CreditSensitivity | None = None
    """Where the credit loss is that of a book, and has to be simulated."""
    link: InterRiskCorrelation | None = None
    """Where the credit loss has a factor model."""
    market: MarketLink | None = None
    correlation: float | None = None
    """As the square-root formula takes it."""
    copula_parameter: float | None = None

    @classmethod
    def of(
        cls, holdings: Mapping[str, Holding], terms: AggregationTerms, may_simulate: bool, notes: list[Note]
    ) -> "CreditMarket":
        """Credit is the first of the `holdings`, if it is among them."""
        market = next((each.link for each in holdings.values() if isinstance(each, LinearLoss)), None)
        (name, first), sensitivity, link = next(iter(holdings.items())), None, None
        if isinstance(first, DefaultLoss) and not first.events.is_certain:
            sensitivity = CreditSensitivity(first.events, may_simulate)
            link = book_correlation(sensitivity, market or MarketLink())
            notes += sensitivity.notes
            if not first.is_whole and len(holdings) > 1:
                if terms.credit_distribution == "moment-matched":
                    raise InputError(_NO_MOMENTS)
                notes.append(_BEFORE_SALE)
        elif isinstance(first, DefaultLoss) and len(holdings) > 1:
            message = "The loss of the book is certain, so its correlation with every other risk counts as 0."
            notes.append(info("certain-loss", message))
        elif isinstance(first, KnownLoss) and first.exposure:
            link = estimated_correlation(first.marginal, first.exposure, market or MarketLink())
        if link is None:
            return cls(market=market)
        notes += (note for note in link.notes if note.code != WORST_CASE.code)
        return cls((name, MARKET) if market else (name,), sensitivity, link, market)

    @property
    def linked(self) -> bool:
        """Whether there is a market loss on the factors of credit."""
        return self.link is not None and self.market is not None

    @property
    def shares_shock(self) -> bool:
        return self.market is not None and self.market.shock == "common"

    def with_entries(self, entries: list[Entry]) -> tuple["CreditMarket", list[Entry]]:
        """It takes those of `aggregation.factor_correlation` that are between the two, and leaves the others."""
        if self.link is None or self.market is None:
            return self, entries
        market, link, entries = _from_entries(self.market, self.link, self.names[0], entries)
        return replace(self, market=market, link=link), entries

    def with_stated(
        self, given: GivenCorrelations, flat: bool, notes: list[Note]
    ) -> tuple["CreditMarket", float | None]:
        """With what `aggregation.correlation` says of the two, and their entry in that matrix."""
        if self.link is None or self.market is None:
            return self, None
        link, between = _stated(self.link, self.market, given[self.names[0], MARKET], flat, notes)
        return replace(self, link=link), between

    def with_matrix(self, matrix: CorrelationMatrix, terms: AggregationTerms, notes: list[Note]) -> "CreditMarket":
        """With their entry in the matrix of all parts, and the copula's parameter that follows from it."""
        keys = [label_key(name) for name in matrix.labels]
        both = CREDIT in keys and MARKET in keys
        correlation = float(matrix.values[keys.index(CREDIT), keys.index(MARKET)]) if both else None
        parameter = _copula_parameter(terms, self.link, self.linked, correlation, notes)
        return replace(self, correlation=correlation, copula_parameter=parameter)


def _from_entries(
    market: MarketLink, link: InterRiskCorrelation, credit: str, entries: list[Entry]
) -> tuple[MarketLink, InterRiskCorrelation, list[Entry]]:
    """Entries between the market and the factors of credit stand for `market.factor_correlation`. The rest are left."""
    own = [entry for entry in entries if {entry.first.owner, entry.second.owner} == {credit, MARKET}]
    if not own:
        return market, link, entries
    if market.factor_correlation is not None:
        raise InputError(f"{links.SETTING} links the market to the book, and so does [market]. Give one of the two.")
    given = {(first if first.owner == credit else second).name: value for first, second, value in own}
    rows = dict(zip(*link.factors[:2], strict=True))
    named = NamedFactors(tuple(given), np.array([rows.get(name, link.worst_loadings) for name in given]))
    loadings = profit_loadings(named, given, links.SETTING)
    link = replace(link, loadings=loadings, correlation=link.bound * float(link.worst_loadings @ loadings))
    return (
        replace(market, factor_correlation=link.factor_correlation),
        link,
        [each for each in entries if each not in own],
    )


def _stated(
    link: InterRiskCorrelation, market: MarketLink, stated: float, flat: bool, notes: list[Note]
) -> tuple[InterRiskCorrelation, float]:
    """A value for this very pair wins over the factor model, and that over one number for all pairs."""
    if market.factor_correlation is None:
        if math.isnan(stated):
            notes.append(WORST_CASE)
            return link, link.correlation
        message = f"The correlation of {stated:.4g} between credit and market is that of {SETTING}. "
        if abs(stated) > link.bound:
            message += f"No trading book can have more than {link.bound:.4g}, so joint simulation stops at that."
        else:
            message += "Joint simulation gives trading profit the smallest factor loadings that lead to it."
        notes.append((warning if abs(stated) > link.bound else info)("stated-correlation", message))
        return link.with_correlation(stated), stated
    if math.isnan(stated) or flat:
        if flat:
            message = f"{SETTING} is not used between credit and market, where the factor model decides."
            notes.append(info("unused-correlation", message))
        return link, link.correlation
    message = (
        f"The square-root formula and the copula use the correlation of {stated:.4g} between credit and "
        f"market from {SETTING}. Joint simulation uses the factor model, which gives {link.correlation:.4g}."
    )
    notes.append(info("stated-correlation", message))
    return link, stated


def _copula_parameter(
    terms: AggregationTerms,
    link: InterRiskCorrelation | None,
    linked: bool,
    correlation: float | None,
    notes: list[Note],
) -> float | None:
    """`correlation` is the linear one between credit and market."""
    if terms.credit_distribution == "moment-matched" and not (link and link.moments):
        raise InputError(
            'aggregation.credit_distribution = "moment-matched" needs a book whose variance comes from its '
            f'defaults, or a risk named "{CREDIT}" with an exposure.'
        )
    if link is None or not linked or correlation is None:
        if terms.copula_parameter != "moment":
            raise InputError(
                f'aggregation.copula_parameter needs [market], and a [book] or a risk named "{CREDIT}" with an '
                f"exposure. Between other risks the copula takes {SETTING}."
            )
        return correlation
    if not isinstance(terms.copula_parameter, str):
        return terms.copula_parameter
    bound = link.loose_bound
    if terms.copula_parameter == "moment":
        if link.moments:
            bound = link.moments.bound
        else:
            message = "No large portfolio has this book's moments, so the copula uses the direct estimator."
            notes.append(info("copula-parameter", message))
    estimate = correlation / bound if bound else float(np.sign(correlation))
    if abs(estimate) > 1 + 1e-9:
        message = f"The estimate of the copula parameter is {estimate:.4g}; it was cut off at ±1."
        notes.append(info("copula-parameter", message))
    return float(np.clip(estimate, -1, 1))
