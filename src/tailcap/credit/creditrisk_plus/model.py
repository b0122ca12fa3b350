"""The `creditrisk-plus` model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import NotApplicableError
from tailcap.core.notes import Note, info
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Request, Result, Tail
from tailcap.credit.creditrisk_plus import diagnostics
from tailcap.credit.creditrisk_plus.contributions import covariances, tail_contributions
from tailcap.credit.creditrisk_plus.details import CreditRiskPlusDetails
from tailcap.credit.creditrisk_plus.discrete_lgd import portfolio_of
from tailcap.credit.creditrisk_plus.settings import CreditRiskPlusSettings
from tailcap.credit.creditrisk_plus.structures import fitted
from tailcap.credit.creditrisk_plus.unit import Solver
from tailcap.credit.creditrisk_plus.variances import target
from tailcap.credit.guarantees.legs import on_equivalent_loans
from tailcap.credit.honoured import HONOURED
from tailcap.credit.variance import std_contributions
from tailcap.tables.files import Files

_HIGHEST_LEVEL = 0.999999999


class CreditRiskPlusKeywords(TypedDict, total=False):
    """The keys of `[creditrisk_plus]`."""

    sectors: Literal["independent", "single", "variance-matched", "hidden-gamma", "compound-gamma"]
    sector_variance: float | Mapping[str, float] | None
    sector_covariance: Mapping[str, Mapping[str, float]] | None
    common_variance: float | None
    common_shape: float | None
    intensity: Literal["pd", "log-survival"]
    lgd_distribution: Sequence[Sequence[float]] | None
    loss_unit: float | None
    rounding: Literal["stochastic", "up", "nearest"]
    interpolate: bool
    contributions: bool


@takes_book
@HONOURED["creditrisk-plus"]
@on_equivalent_loans
def creditrisk_plus(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    lgd_table: Any = None,
    files: Files | None = None,
    **settings: Unpack[CreditRiskPlusKeywords],
) -> Result[CreditRiskPlusDetails]:
    """The one-year default losses of CreditRisk+ (CSFB 1997), without simulation.

    Defaults are Poisson events whose intensities are scaled by gamma factors of mean 1. Sectors are independent, or
    dependent as in Bürgisser et al. (1999) and Warnung's slides. The distribution and the contributions are exact
    on a lattice of losses, whose error is reported. An obligor can default more than once, so the model overstates
    the tail of a book with high PDs or a few large names; a note says when that is visible.

    `settings` are the keys of the project file's `[creditrisk_plus]` table. `dependence` gives the correlation between
    sectors and, unless the settings or the book's `pd_sd` give sector variances, the variance of the loss to match.
    `lgd_table` may also be a data frame. A run passes its `files`, which find that table and record its checksum.
    `book`, `levels` and `measure` are as for `simulation`.
    """
    request = Request(levels, measure)
    options = CreditRiskPlusSettings.parse(settings)
    if request.highest > _HIGHEST_LEVEL:
        raise NotApplicableError(f"CreditRisk+ resolves levels up to {_HIGHEST_LEVEL}. Ask for a lower one.")
    portfolio = portfolio_of(book, options, lgd_table, files)
    expected = portfolio.whole.expected_losses
    if not portfolio.uncertain_mean:
        certain, nothing = portfolio.expected_loss, np.zeros(len(book))
        return request.result(
            certain,
            0.0,
            [Tail(var=certain, es=certain)] * len(request.levels),
            notes=_signed([*portfolio.notes, info("certain-loss", "The loss of this book is certain.")]),
            distribution=LossDistribution(np.array([certain]), np.ones(1)),
            allocation=Allocation(book, expected, nothing, expected, expected) if options.contributions else None,
        )

    wanted = target(portfolio.whole, dependence or Dependence(), options)
    model = fitted(portfolio, wanted, options)
    solutions = Solver(model.portfolio, model.factors, options).solve(request.levels)
    figures = []
    for level, solution in zip(request.levels, solutions, strict=True):
        quantile, shortfall = solution.lattice.figures(level, options.interpolate)
        figures.append(Tail(var=portfolio.certain_loss + quantile, es=portfolio.certain_loss + shortfall))
    lattice = solutions[-1].lattice
    std, std_parts = std_contributions(covariances(lattice))
    allocation = None
    if options.contributions:
        var, es = map(portfolio.by_position, tail_contributions(lattice, request.highest, options.interpolate))
        allocation = Allocation(book, expected, portfolio.by_position(std_parts), var, es)

    details = CreditRiskPlusDetails(variance_source=wanted.source)
    notes = list(portfolio.notes)
    for found, remarks in (
        diagnostics.dependence(portfolio, model, options),
        diagnostics.discretisation(request.levels, solutions, options),
        diagnostics.poisson_approximation(lattice, request.highest),
    ):
        details |= found
        notes += remarks
    return request.result(
        portfolio.expected_loss,
        std,
        figures,
        notes=(*wanted.dependence_notes, *_signed(notes)),
        details=details,
        distribution=lattice.distribution(),
        allocation=allocation,
        unused=wanted.unused,
    )


def _signed(notes: list[Note]) -> tuple[Note, ...]:
    """A run lists the notes of all its models together."""
    return tuple(note.about("CreditRisk+") for note in notes)
