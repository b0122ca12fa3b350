"""The `diversification-factor` model."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypedDict, Unpack

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.arguments import takes_book
from tailcap.core.basel import BASEL_LEVEL, basel_consistent_correlation, basel_correlation
from tailcap.core.book import Book
from tailcap.core.calibrated import Calibrated, recalled
from tailcap.core.dependence import Dependence
from tailcap.core.errors import NotApplicableError
from tailcap.core.factor_model import FactorModel
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Request, Result, Tail
from tailcap.core.sectors import SECTOR_CORRELATION, built_in_index
from tailcap.core.settings import Number, Whole
from tailcap.credit.concentration.portfolios import ES_LEVEL, ES_TAIL
from tailcap.credit.concentration.refit import Portfolios, diversification_terms, list_of, refit_diversification_factor
from tailcap.credit.concentration.validity import amounts_at_risk, gaussian_factors, require_sectors, with_warnings
from tailcap.credit.guarantees.legs import on_equivalent_loans
from tailcap.credit.honoured import CORRELATIONS, HONOURED
from tailcap.credit.one_factor import stressed_pd
from tailcap.numerics.arrays import inner, sum_by

PUBLISHED = {"simulation": (1.4626, -1.4475, -0.0382, 0.3289), "pykhtin": (1.4598, -1.4168, -0.0213, 0.2421)}
"""Hibbeln (2010), equations (5.41) and (5.42), by the model that they were fitted to."""

_Coefficients = Annotated[tuple[Number, ...], list_of(4)]


class DiversificationFactorSettings(Calibrated):
    """Where the coefficients of the diversification factor come from."""

    coefficients: Literal["pykhtin", "simulation"] | _Coefficients | None = None
    """The published set that was fitted to this model (default: pykhtin), or four numbers of your own."""
    refit: Literal["pykhtin", "simulation"] | None = None
    """Estimate them anew for the book's own correlations, with this model as the truth."""
    portfolios: Portfolios | None = None
    """Random portfolios of the refit. Default: 50,000 by pykhtin, 1,000 by simulation."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Of the refit."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.coefficients is not None and self.refit is not None:
            raise ValueError("give either coefficients or refit")
        if self.portfolios is not None and self.refit is None:
            raise ValueError('portfolios has an effect only with refit = "pykhtin" or "simulation"')
        return self


class FactorDetails(TypedDict):
    factor: float
    capital_hhi: float
    average_correlation: float
    coefficients: list[float]


class DiversificationKeywords(TypedDict, total=False):
    """The keys of `[diversification_factor]`."""

    coefficients: Literal["pykhtin", "simulation"] | Sequence[float] | None
    refit: Literal["pykhtin", "simulation"] | None
    portfolios: int | None
    seed: int
    warnings: Sequence[Any]


@takes_book
@HONOURED["diversification-factor"]
@on_equivalent_loans
def diversification_factor(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **settings: Unpack[DiversificationKeywords],
) -> Result[FactorDetails]:
    """The capital of `asrf`, times a factor for the concentration and the correlation of the book's sectors.

    The model is that of Cespedes et al. (2006), as recalibrated by Hibbeln (2010), equations (5.35) to (5.42). The
    factor is fitted to ES at 99.72%, which stands for VaR at 99.9%. Other levels use the same factor, and each ES is
    the VaR with a tail 2.8 times as thin. The published coefficients hold for the built-in sector matrix and
    Basel-consistent asset correlations; for others, refit them. It does not see large names.

    `settings` are the keys of the project file's `[diversification_factor]` table. `book`, `dependence`, `levels`,
    `measure` and `progress` are as for `simulation`.
    """
    request = Request(levels, measure)
    options = DiversificationFactorSettings.parse(settings)
    factors = gaussian_factors(book, (dependence or Dependence()).without_countries())
    require_sectors(book)
    loading = np.sqrt(basel_correlation(book.pd, book.asset_class, book.turnover))
    amount, expected = book.default_loss, book.expected_loss
    capital = sum_by(book.sector, amount * (stressed_pd(book.pd, loading, BASEL_LEVEL) - book.pd), len(book.sectors))
    if capital.min() < 0 or not capital.any():
        raise NotApplicableError("this model needs a positive Basel capital in each sector, and some PDs are too low.")

    notes = [*factors.notes, *recalled(options.warnings, "the diversification factor")]
    if options.refit:
        fit = refit_diversification_factor(
            book, dependence, method=options.refit, portfolios=options.portfolios, seed=options.seed, progress=progress
        )
        coefficients = fit.coefficients
        notes += fit.notes
    elif isinstance(options.coefficients, tuple):
        coefficients = options.coefficients
    else:
        coefficients = PUBLISHED[options.coefficients or "pykhtin"]
        notes += _foreign_correlations(book, factors)
    hhi, correlation, terms = diversification_terms(capital, factors.directions)
    factor = inner(np.array(coefficients), terms)
    if set(request.levels) - {BASEL_LEVEL if request.measure == "var" else ES_LEVEL}:
        notes.append(
            info(
                "factor-at-other-levels",
                "diversification-factor: it is fitted to VaR at 99.9% and ES at 99.72%; other levels use the same "
                "factor.",
            )
        )

    def scaled(tail: float) -> float:
        return expected + factor * (inner(amount, stressed_pd(book.pd, loading, 1 - tail)) - expected)

    result = request.result(
        expected,
        None,
        [Tail(var=scaled(1 - level), es=scaled(max((1 - level) / ES_TAIL, 1e-16))) for level in request.levels],
        notes=tuple(notes),
        unused=frozenset() if options.refit else CORRELATIONS,
        details=FactorDetails(
            factor=factor, capital_hhi=hhi, average_correlation=correlation, coefficients=list(coefficients)
        ),
    )
    return with_warnings(result, "diversification-factor", book)


def _foreign_correlations(book: Book, factors: FactorModel) -> list[Note]:
    """A note unless the book has the correlations for which the published coefficients were fitted."""
    index = [place for place in built_in_index(book.sectors) if place is not None]
    own_matrix = len(index) < len(book.sectors) or not np.allclose(
        factors.directions @ factors.directions.T, SECTOR_CORRELATION[np.ix_(index, index)], atol=0.005
    )
    consistent = basel_consistent_correlation(book.pd, np.zeros(len(book), np.int64), book.turnover)
    weight = amounts_at_risk(book)
    own_assets = inner(weight, np.abs(factors.loading**2 - consistent)) > 0.005 * weight.sum()
    found = {"the built-in sector matrix": own_matrix, "Basel-consistent corporate asset correlations": own_assets}
    if not any(found.values()):
        return []
    return [
        warning(
            "foreign-coefficients",
            f"diversification-factor: the published coefficients assume {' and '.join(filter(found.get, found))}, "
            'which this book does not have. Set diversification_factor.refit = "pykhtin" to fit them to its own.',
        )
    ]
