"""The `binomial-expansion` and `infection` models."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self, TypedDict, Unpack

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.calibrated import Calibrated, recalled
from tailcap.core.dependence import Dependence
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import NotApplicableError
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Request, Result, Tail
from tailcap.core.settings import Fraction, Number, Whole
from tailcap.credit.concentration.davis_lo import default_rate
from tailcap.credit.concentration.diversity import Homogeneous, infection_drivers
from tailcap.credit.concentration.portfolios import ES_TAIL
from tailcap.credit.concentration.refit import list_of, refit_infection
from tailcap.credit.concentration.validity import amounts_at_risk, gaussian_factors, require_sectors, with_warnings
from tailcap.credit.guarantees.legs import on_equivalent_loans
from tailcap.credit.honoured import HONOURED
from tailcap.numerics.arrays import inner

PUBLISHED = (0.8467, 0.5017, 0.4726, 1.0849, 0.6782)
"""Hibbeln (2010), equation (5.72)."""

_FITTED_RANGE = {
    "sector_hhi": ("sector HHI", 0.065, 0.38),
    "average_pd": ("average PD", 0.0003, 0.05),
    "intra_sector_correlation": ("asset correlation within sectors", 0.05, 0.4),
    "inter_sector_correlation": ("asset correlation between sectors", 0.025, 0.15),
}


class InfectionSettings(Calibrated):
    """Where the infection probability comes from. By default it is the published regression."""

    probability: Fraction | None = None
    """The infection probability itself."""
    coefficients: Annotated[tuple[Number, ...], list_of(5)] | None = None
    """Of ln q on 1 and the logarithms of sector HHI, average PD, and asset correlation within and between sectors."""
    refit: bool = False
    """Estimate the coefficients anew for the highest level, by simulating Düllmann's 360 portfolios."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Of the refit."""
    match_expected_loss: bool = False
    """Lower the probability of a direct default until the model has the book's expected loss."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.probability is not None) + (self.coefficients is not None) + self.refit > 1:
            raise ValueError("give only one of probability, coefficients and refit")
        return self


class _Infection(TypedDict, total=False):
    sector_hhi: float
    intra_sector_correlation: float
    inter_sector_correlation: float
    coefficients: list[float]
    infection_probability: float
    direct_probability: float
    model_expected_loss: float


class BinomialDetails(_Infection):
    """`infection` has the further keys too, the first four where it uses the regression."""

    diversity_score: float
    loans: int
    average_pd: float


@takes_book
@HONOURED["binomial-expansion"]
@on_equivalent_loans
def binomial_expansion(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
) -> Result[BinomialDetails]:
    """Moody's binomial expansion technique: independent, equal loans with the book's mean and variance.

    Hibbeln (2010), equations (5.43) to (5.52). Their number, the diversity score, is found in linear time and rounded
    to a whole number. A binomial tail is much thinner than that of correlated defaults, so this understates capital.

    `book`, `dependence`, `levels` and `measure` are as for `simulation`.
    """
    request = Request(levels, measure)
    factors = gaussian_factors(book, dependence)
    equal = Homogeneous.of(book, factors)
    message = "binomial-expansion: it matches mean and variance only, and understates the tail of correlated defaults."
    note = info("binomial-thin-tail", message)
    result = _result(request, book, equal, equal.distribution(), [*factors.notes, note], {})
    return with_warnings(result, "binomial-expansion", book)


class InfectionKeywords(TypedDict, total=False):
    """The keys of `[infection]`."""

    probability: float | None
    coefficients: Sequence[float] | None
    refit: bool
    seed: int
    match_expected_loss: bool
    warnings: Sequence[Any]


@takes_book
@HONOURED["infection"]
@on_equivalent_loans
def infection(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **settings: Unpack[InfectionKeywords],
) -> Result[BinomialDetails]:
    """Düllmann's (2006) infection model: the binomial expansion, with defaults that infect each other.

    Hibbeln (2010), equations (5.53) to (5.72). The infection probability comes from a regression on the sector HHI,
    the average PD and the average correlations, which needs two sectors or more. It tends to overstate ES, most of all
    on books with mixed PDs. `expected_loss` is the book's; the model's own is `details["model_expected_loss"]`.

    `settings` are the keys of the project file's `[infection]` table. `book`, `dependence`, `levels`, `measure` and
    `progress` are as for `simulation`.
    """
    request = Request(levels, measure)
    options = InfectionSettings.parse(settings)
    factors = gaussian_factors(book, dependence)
    notes = [*factors.notes, *recalled(options.warnings, "the infection model")]
    details = _Infection()
    probability = options.probability
    if probability is None:
        drivers = _drivers(book, dependence or Dependence(), notes)
        coefficients = options.coefficients or PUBLISHED
        if options.refit:
            fit = refit_infection(
                level=request.highest if request.measure == "es" else max(1 - ES_TAIL * (1 - request.highest), 0.5),
                match_expected_loss=options.match_expected_loss,
                seed=options.seed,
                progress=progress,
            )
            coefficients = fit.coefficients
            notes += fit.notes
        elif options.match_expected_loss and options.coefficients is None:
            message = (
                "infection: the published regression assumes an unmatched expected loss, so matching it lowers "
                "the tail. Set infection.refit = true to allow for that."
            )
            notes.append(warning("infection-unmatched-regression", message))
        logarithm = inner(np.array(coefficients), np.r_[1, np.log(list(drivers.values()))])
        if logarithm > 0:
            message = "infection: the regression gives an infection probability above 1, so 1 is used."
            notes.append(warning("infection-capped", message))
        probability = math.exp(min(logarithm, 0))
        details = _Infection(
            sector_hhi=drivers["sector_hhi"],
            intra_sector_correlation=drivers["intra_sector_correlation"],
            inter_sector_correlation=drivers["inter_sector_correlation"],
            coefficients=list(coefficients),
        )

    equal = Homogeneous.of(book, factors)
    direct = equal.direct(probability, options.match_expected_loss)
    own_loss = equal.certain + equal.amount * default_rate(equal.loans, direct, probability)
    if own_loss > 1.001 * book.expected_loss:
        message = (
            f"infection: infections raise the model's own expected loss to {own_loss / book.expected_loss:.3g} times "
            "the book's, so only its far tail has a meaning. Capital is net of the book's expected loss."
        )
        notes.append(info("infection-expected-loss", message))
    details |= {"infection_probability": probability, "direct_probability": direct, "model_expected_loss": own_loss}
    distribution = equal.distribution(probability, options.match_expected_loss)
    return with_warnings(_result(request, book, equal, distribution, notes, details), "infection", book)


def _drivers(book: Book, dependence: Dependence, notes: list[Note]) -> dict[str, float]:
    """The regression knows books of one PD only, so a correlation that depends on the PD is that of the average."""
    require_sectors(book)
    weight = amounts_at_risk(book)
    averaged = replace(book, pd=np.where(weight > 0, inner(weight, book.pd) / weight.sum(), book.pd))
    drivers = infection_drivers(book, dependence.factor_model(averaged))
    if min(drivers.values()) < 1e-14:
        raise NotApplicableError(
            "this model's regression needs positive correlations within and between sectors. "
            "Give infection.probability instead."
        )
    outside = [
        f"{name} is {drivers[key]:.3g}, not within {low:g} to {high:g}"
        for key, (name, low, high) in _FITTED_RANGE.items()
        if not 0.999 * low <= drivers[key] <= 1.001 * high
    ]
    if outside:
        message = f"infection: the book is outside the range of the regression: its {'; its '.join(outside)}."
        notes.append(warning("infection-out-of-range", message))
    return drivers


def _result(
    request: Request,
    book: Book,
    equal: Homogeneous,
    distribution: LossDistribution,
    notes: Sequence[Note],
    details: _Infection,
) -> Result[BinomialDetails]:
    deviations = distribution.losses - inner(distribution.losses, distribution.probabilities)
    return request.result(
        book.expected_loss,
        math.sqrt(inner(deviations**2, distribution.probabilities)),
        [Tail(var=distribution.var(level), es=distribution.es(level)) for level in request.levels],
        notes=tuple(notes),
        details=BinomialDetails(diversity_score=equal.score, loans=equal.loans, average_pd=equal.pd, **details),
        distribution=distribution,
    )
