"""The `granularity` model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, TypedDict, Unpack

import numpy as np
from pydantic import Field

from tailcap.core.arguments import takes_book
from tailcap.core.basel import basel_correlation
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import NotApplicableError
from tailcap.core.factor_model import FactorModel
from tailcap.core.notes import Note, info
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Request, Result, Tail
from tailcap.core.settings import Fraction, Number, Settings
from tailcap.credit.concentration import gordy
from tailcap.credit.concentration.expansion import ExpansionDetails, allocate, describe, expand
from tailcap.credit.concentration.loans import Loans
from tailcap.credit.concentration.validity import gaussian_factors, with_warnings
from tailcap.credit.guarantees.legs import on_equivalent_loans
from tailcap.credit.honoured import CORRELATIONS, HONOURED
from tailcap.credit.irb import irb
from tailcap.credit.one_factor import stressed_pd
from tailcap.credit.variance import loss_covariances, std_contributions
from tailcap.numerics.arrays import Floats, share

_PARTS = ("one_factor", "granularity_adjustment")
_GORDY_FORMS: tuple[Literal["full", "simplified"], ...] = ("full", "simplified")


class GranularitySettings(Settings):
    """The adjustment for large names in a one-factor model."""

    method: Literal["vasicek", "full", "simplified"] = "vasicek"
    """The first-order adjustment in Vasicek's model, or Gordy and Lütkebohmert's full or simplified one."""
    lgd_variance_ratio: Fraction | None = None
    """Take each LGD's variance as this share of LGD × (1 − LGD), not from lgd_sd. Supervisors use 0.25."""
    factor_precision: Annotated[Number, Field(ge=0.01, le=1000)] = 0.25
    """Gordy and Lütkebohmert's ξ: one over the variance of their gamma factor."""
    maturity_adjustment: bool = False
    """Let the capital that enters their formulas include the IRB maturity adjustment."""


class GranularityKeywords(TypedDict, total=False):
    """The keys of `[granularity]`."""

    method: Literal["vasicek", "full", "simplified"]
    lgd_variance_ratio: float | None
    factor_precision: float
    maturity_adjustment: bool


@takes_book
@HONOURED["granularity"]
@on_equivalent_loans
def granularity(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    **settings: Unpack[GranularityKeywords],
) -> Result[ExpansionDetails]:
    """The loss of an infinitely fine book with one factor, plus an adjustment for the size of its names.

    Method "vasicek" is the first-order adjustment of VaR and ES (Martin and Wilde 2002; Hibbeln 2010, equations 5.11
    and 5.32 with one factor). "full" and "simplified" are those of Gordy and Lütkebohmert (2013), for VaR at the Basel
    correlation. `details["levels"]` holds the parts of the chosen one, and under "adjustments" what each of the three
    adds to VaR.

    Sectors are ignored: "vasicek" takes the asset correlations of `dependence` if that has one factor, and else
    Basel's, so that it adds to `asrf`. All three overstate the risk of a book with a few dozen names.

    `settings` are the keys of the project file's `[granularity]` table. `book`, `levels` and `measure` are as for
    `simulation`.
    """
    request = Request(levels, measure)
    options = GranularitySettings.parse(settings)
    if options.method != "vasicek" and request.measure == "es":
        raise NotApplicableError('Gordy and Lütkebohmert give no ES. Set granularity.method = "vasicek" for that.')
    given = gaussian_factors(book, dependence)
    loading = np.sqrt(basel_correlation(book.pd, book.asset_class, book.turnover))
    factors = FactorModel(loading, np.zeros(len(book), np.int64), np.ones((1, 1)))
    notes: list[Note] = []
    unused = CORRELATIONS
    if options.method == "vasicek" and given.directions.shape[1] == 1 and (given.directions > 0).all():
        factors, notes, unused = replace(factors, loading=given.loading), list(given.notes), frozenset()
    rated = book
    if (ratio := options.lgd_variance_ratio) is not None:
        rated = replace(book, lgd_sd=np.sqrt(ratio * book.lgd * (1 - book.lgd)))
        notes.append(
            info(
                "lgd-variance-ratio",
                f"granularity: each LGD has the variance {ratio:g} × LGD × (1 − LGD), whatever lgd_sd says.",
            )
        )

    totals, parts = expand(Loans.of(rated, factors), request.levels)
    std, std_parts = std_contributions(loss_covariances(rated, factors))
    details = describe(request, totals, _PARTS)
    allocation = allocate(book, std_parts, parts, request.measure, _PARTS)
    figures = [Tail(var=split.var.sum(), es=split.es.sum()) for split in totals]

    maturity = _maturity_factor(book) if options.maturity_adjustment else 1.0
    for place, level in enumerate(request.levels):
        stressed = book.default_loss * stressed_pd(book.pd, loading, level)
        capital, delta = (
            maturity * (stressed - book.expected_losses),
            gordy.gamma_stress(options.factor_precision, level),
        )
        added = {form: gordy.adjustment(rated, capital, delta, form) for form in _GORDY_FORMS}
        adjustments = {"vasicek": float(totals[place].var[2])} | {form: float(x.sum()) for form, x in added.items()}
        details[place]["adjustments"] = adjustments
        if options.method != "vasicek":
            chosen = dict(zip(_PARTS, (stressed, added[options.method]), strict=True))
            var = stressed + added[options.method]
            details[place] |= {"var": {name: float(x.sum()) for name, x in chosen.items()}, "es": None}
            figures[place] = Tail(var=var.sum(), es=None)
            allocation = Allocation(book, book.expected_losses, std_parts, var, extra=chosen)

    result = request.result(
        book.expected_loss,
        std,
        figures,
        notes=tuple(notes),
        details=ExpansionDetails(method=options.method, levels=details),
        allocation=allocation,
        unused=unused,
    )
    named = details[-1][request.measure] or {}
    return with_warnings(result, "granularity", rated, named["granularity_adjustment"])


def _maturity_factor(book: Book) -> Floats:
    """Each position's IRB capital over what it would be at a maturity of one year."""
    own, short = (
        irb(replace(book, maturity=maturity)).contributions()["capital"].to_numpy()
        for maturity in (book.maturity, np.ones(len(book)))
    )
    return share(own, short)
