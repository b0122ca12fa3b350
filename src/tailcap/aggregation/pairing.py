"""Credit and market: which of the ways to give their correlation decides, and the copula's parameter for them."""

import math
from dataclasses import replace

import numpy as np

from tailcap.aggregation import links
from tailcap.aggregation.correlation import WORST_CASE, InterRiskCorrelation
from tailcap.aggregation.links import Entry
from tailcap.aggregation.matrices import SETTING
from tailcap.aggregation.settings import CREDIT, MARKET, AggregationTerms
from tailcap.core.errors import InputError
from tailcap.core.factors import NamedFactors
from tailcap.core.notes import Note, info, warning
from tailcap.risks.market.terms import Market, profit_loadings


def from_entries(
    market: Market, link: InterRiskCorrelation, credit: str, entries: list[Entry]
) -> tuple[Market, InterRiskCorrelation, list[Entry]]:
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


def credit_market(
    link: InterRiskCorrelation, market: Market, stated: float, flat: bool, notes: list[Note]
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


def copula_parameter(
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
