"""The `pykhtin` model."""

from collections.abc import Iterator, Sequence

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import NotApplicableError
from tailcap.core.notes import Note, warning
from tailcap.core.result import DEFAULT_LEVELS, Measure, Request, Result, Tail
from tailcap.credit.concentration.expansion import ExpansionDetails, allocate, describe, expand
from tailcap.credit.concentration.loans import Loans
from tailcap.credit.concentration.validity import gaussian_factors, with_warnings
from tailcap.credit.guarantees.legs import on_equivalent_loans
from tailcap.credit.honoured import HONOURED
from tailcap.credit.variance import loss_covariances, std_contributions

_MOST_DIRECTIONS = 2000  # the work grows with the square of their number
_LARGE_ADJUSTMENT = 0.25  # of the capital that it adjusts


@takes_book
@HONOURED["pykhtin"]
@on_equivalent_loans
def pykhtin(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
) -> Result[ExpansionDetails]:
    """Approximate VaR and ES of the multi-factor Merton model by Pykhtin's (2004) adjustment.

    The formulas are those of Hibbeln (2010), equations (5.9) to (5.33), with LGD variance, at obligor level and in
    time linear in the size of the book. `details["levels"]` splits each figure into the comparable one-factor model's
    and the adjustments for sectors and for granularity. The Euler contributions are analytic, add up exactly, and
    have the same three parts. Expected loss and standard deviation are exact.

    It needs the Gaussian copula. It is an expansion in the risk that one factor leaves unexplained, and loses its
    accuracy with few large names or nearly independent sectors; the notes then say so.

    `book`, `dependence`, `levels` and `measure` are as for `simulation`.
    """
    request = Request(levels, measure)
    factors = gaussian_factors(book, dependence)
    if len(factors.directions) > _MOST_DIRECTIONS:
        raise NotApplicableError(
            f"this model takes general loadings in up to {_MOST_DIRECTIONS:,} directions, "
            f"and the book has {len(factors.directions):,}."
        )
    loans = Loans.of(book, factors)
    totals, parts = expand(loans, request.levels)
    std, std_parts = std_contributions(loss_covariances(book, factors))
    one_factor, sectors, names = totals[-1].of(request.measure)
    result = request.result(
        book.expected_loss,
        std,
        [Tail(var=split.var.sum(), es=split.es.sum()) for split in totals],
        notes=(*factors.notes, *sector_warning(sectors, one_factor - book.expected_loss)),
        details=ExpansionDetails(levels=describe(request, totals)),
        allocation=allocate(book, std_parts, parts, request.measure),
    )
    return with_warnings(result, "pykhtin", book, names)


def sector_warning(adjustment: float, capital: float) -> Iterator[Note]:
    """A note if the sector adjustment is no small correction to the one-factor `capital`."""
    if abs(adjustment) > _LARGE_ADJUSTMENT * abs(capital):
        yield (
            warning(
                "large-sector-adjustment",
                "pykhtin: one factor describes these sectors poorly. The sector adjustment is more than a quarter of "
                "the capital that it adjusts, so the approximation is unreliable.",
            )
        )
