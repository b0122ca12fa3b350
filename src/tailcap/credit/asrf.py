"""The asymptotic single risk factor model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from tailcap.core.arguments import takes_book
from tailcap.core.basel import basel_correlation
from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel, with_guarantors
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Request, Result, Tail
from tailcap.credit.guarantees.double_default import expected_losses
from tailcap.credit.guarantees.variance import guaranteed_covariances
from tailcap.credit.honoured import HONOURED
from tailcap.credit.one_factor import default_threshold, hedged_beyond, stressed_pd, tail_pd
from tailcap.credit.variance import std_contributions
from tailcap.numerics.arrays import Floats
from tailcap.numerics.mehler import Events, covariance_with_sum
from tailcap.numerics.trivariate import trivariate_normal_cdf


@takes_book
@HONOURED["asrf"]
def asrf(book: Book, *, levels: Sequence[float] = DEFAULT_LEVELS, measure: Measure = "var") -> Result:
    """The loss of an infinitely fine book with one factor at the Basel correlation (Gordy 2003).

    It has no maturity adjustment and no floors, which makes it the like-for-like base for concentration add-ons.
    It sees neither large names nor sectors, and ignores the book's own asset correlations. All figures and
    contributions are exact. Given the factor, an obligor and its guarantor default independently.

    `book`, `levels` and `measure` are as for `simulation`.
    """
    request = Request(levels, measure)
    loading = np.sqrt(basel_correlation(book.basel_pd, book.asset_class, book.turnover))
    factors = with_guarantors(FactorModel(loading, np.zeros(len(book), np.int64), np.ones((1, 1))), book, _corporate)
    amount, expected = book.default_loss, expected_losses(book, factors)
    if book.has_guarantees:
        covariances = guaranteed_covariances(book, factors, fine=True)
    else:
        covariances = amount * covariance_with_sum(
            Events(default_threshold(book.pd), loading, factors.group, factors.directions), amount
        )
    std, std_parts = (None, None) if covariances is None else std_contributions(covariances)
    figures = []
    for level in request.levels:
        var, es = (amount * pd for pd in _loss_probabilities(book, factors, level))
        figures.append(Tail(var=var.sum(), es=es.sum()))
    allocation = Allocation(book, expected, std_parts, var, es)
    notes = tuple(hedged_beyond(book, request.highest))
    return request.result(float(expected.sum()), std, figures, notes=notes, allocation=allocation)


def _corporate(pd: Floats) -> Floats:
    return basel_correlation(pd, np.zeros(len(pd), np.int64), np.full(len(pd), np.nan))


def _loss_probabilities(book: Book, factors: FactorModel, level: float) -> tuple[Floats, Floats]:
    """The share of each position that is in default without cover: at the factor's quantile, and beyond it."""
    at, beyond = stressed_pd(book.pd, factors.loading, level), tail_pd(book.pd, factors.loading, level)
    if book.has_guarantees:
        rows = np.flatnonzero(book.guaranteed)
        covered, pd = book.guaranteed[rows], book.guarantor_pd[rows]
        own, theirs = factors.loading[rows], factors.of_guarantors(book).loading[rows]
        both = trivariate_normal_cdf((ndtri(book.pd[rows]), ndtri(pd), -ndtri(level)), (own * theirs, own, theirs))
        at[rows] *= 1 - covered + covered * stressed_pd(pd, theirs, level)
        beyond[rows] += covered * (both / (1 - level) - beyond[rows])
    return at, beyond
