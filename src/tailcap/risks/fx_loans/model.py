"""Credit, market and integrated capital of a book of currency loans."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NotRequired, TypedDict, Unpack

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import InputError, counted
from tailcap.core.keywords import SimulationKeywords
from tailcap.core.montecarlo.allocation import Shares, to_positions
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.results import run_result, tail_means
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Progress, Request, Result, Tail
from tailcap.integrated.value_function import exact_result
from tailcap.numerics.arrays import Floats, inner, label_rows
from tailcap.risks.fx_loans.credit import CreditLoss
from tailcap.risks.fx_loans.factors import Factors, ScenarioFactors
from tailcap.risks.fx_loans.integrated import IntegratedLoss
from tailcap.risks.fx_loans.loans import Loans, State, Terms
from tailcap.risks.fx_loans.market import MarketLoss
from tailcap.risks.fx_loans.nodes import is_pooled
from tailcap.risks.fx_loans.pricing import price
from tailcap.risks.fx_loans.result import FxLoansResult, LoanResult
from tailcap.risks.fx_loans.settings import FxModelSettings

_FEWEST_TAIL_SCENARIOS = 100
_PLAUSIBLE_SIGMA = 1


def fx_loans(
    loans: Loans,
    factors: Factors,
    *,
    home_currency: str,
    target_profit: float | None = None,
    reference_payment_ability: float | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **simulation: Unpack[SimulationKeywords],
) -> FxLoansResult:
    """Set the integrated capital of one-year loans beside their credit and market capital.

    The model is that of Breuer et al. (2008), equations (7) to (12). Losses are falls in value, in the home currency,
    from the reference scenario: the macro factors at their means, and borrowers who can pay without limit or, as in
    their section 5, `reference_payment_ability` times the amount. Expected losses are exact; VaR and ES carry standard
    errors. Borrowers are independent given the macro factors, and have no income in a foreign currency.

    `simulation` holds the keys of the project file's `[simulation]` table. `loans` come from `read_loans`, and
    `factors` from `lognormal_factors`, `read_scenarios` or `gvar_factors`. Amounts are in the `home_currency`.
    `target_profit`, for each unit lent, sets the spread of loans that have none. `levels`, `measure` and `progress` are
    as for `simulation`.
    """
    given = {"target_profit": target_profit, "reference_payment_ability": reference_payment_ability}
    settings = FxModelSettings.parse({"home_currency": home_currency, **given})
    if not isinstance(loans, Loans) or not isinstance(factors, Factors):
        raise InputError(
            "Read the loans with tailcap.read_loans. The factors come from tailcap.lognormal_factors, "
            "tailcap.read_scenarios or tailcap.gvar_factors."
        )
    options, request = SimulationSettings.parse(simulation), Request(levels, measure)
    factors = factors.for_book(settings.home_currency, loans.currencies)
    terms, shortfall, lowest_pd = price(loans, factors, settings.target_profit)
    frame = loans.to_frame().with_columns(
        spread=terms.spread,
        sigma=terms.sigma,
        expected_profit=terms.amount * terms.spread * factors.reference.fx[terms.currency, 0] - shortfall,
        lowest_pd=lowest_pd,
    )

    cover = settings.reference_payment_ability
    unpaid = unpaid_at_reference(terms, factors, cover)
    job = _Job(terms, factors, float(unpaid.sum()), request.levels, request.measure, options, progress)
    integrated, tail_mean = job.integrated(request, as_book(loans), shortfall, unpaid)
    return FxLoansResult.of(
        job.credit(),
        job.market(cover),
        LoanResult(**vars(integrated), terms=frame),
        notes=(*loans.notes, *factors.notes, *_assumptions(loans, terms, factors, settings, request.highest, unpaid)),
        terms=frame,
        factors=factors.to_frame().with_columns(tail_mean=tail_mean).filter(pl.col("std") > 0),
    )


@dataclass(frozen=True)
class _Job:
    """The three analyses. Each is simulated on its own, aimed at its own tail, so their errors are independent."""

    terms: Terms
    factors: Factors
    unpaid: float
    """The shortfall in the reference scenario."""
    levels: tuple[float, ...]
    measure: Measure
    options: SimulationSettings
    progress: Progress | None

    def integrated(self, request: Request, book: Book, shortfall: Floats, unpaid: Floats) -> tuple[Result, Any]:
        part = IntegratedLoss(self.terms, self.factors, request.highest, shortfall, self.unpaid)
        run = self._simulate(part, 0)
        if not self.options.contributions:
            return _result("Integrated", request, run, None), pl.lit(None, pl.Float64)
        shares = to_positions(run, request.highest)
        means = tail_means(run, request.highest, part.factors.values_at)[0]
        result = _result("Integrated", request, replace(run, notes=(*run.notes, *shares.notes)), None)
        return replace(result, allocation=loan_allocation(book, shortfall, unpaid, shares)), pl.lit(means)

    def credit(self) -> Result:
        request, part = Request(self.levels, self.measure), CreditLoss(self.terms, self.factors.reference, self.unpaid)
        if (
            part.any_default <= 1 - request.highest
        ):  # then no borrower defaults at VaR, and every shortfall is beyond it
            shortfall = part.expected_loss + self.unpaid
            figures = [Tail(var=0.0 - self.unpaid, es=shortfall / (1 - level) - self.unpaid) for level in self.levels]
            return request.result(part.expected_loss, part.std(), figures)
        part.aim(self.levels)
        return _result("Credit", request, self._simulate(part, 1), part.std())

    def market(self, cover: float | None) -> Result:
        request = Request(self.levels, self.measure)
        part = MarketLoss(self.terms, self.factors, cover, request.highest, self.unpaid)
        if isinstance(self.factors, ScenarioFactors):
            return exact_result(part.loss(State.of(self.factors.values)), self.factors.probabilities, request)
        at_risk = part.income_std or part.expected_loss + self.unpaid > 1e-15 * self.terms.amount.sum()
        if not (self.factors.covariance.any() and at_risk):
            return exact_result(np.zeros(1), np.ones(1), request)
        return _result("Market", request, self._simulate(part, 2), None if cover else part.income_std)

    def _simulate(self, part: Part, place: int) -> Run:
        changes = {"seed": 3 * self.options.seed + place, "contributions": self.options.contributions and not place}
        return simulate(part, self.levels, self.options.model_copy(update=changes), self.progress)


class SimulatedStd(TypedDict):
    std_se: NotRequired[float]
    """Where the standard deviation is simulated."""


def _result(name: str, request: Request, run: Run, std: float | None) -> Result[SimulatedStd]:
    details = SimulatedStd()
    if std is None:
        std, details["std_se"] = _simulated_std(run, run.part.expected_loss)
    result = run_result(run, request, std, details=details)
    return replace(result, notes=tuple(note.about(f"{name} risk of the currency loans") for note in run.notes))


def loan_allocation(book: Book, shortfall: Floats, unpaid: Floats, shares: Shares) -> Allocation:
    """What stays `unpaid` in the reference scenario is no loss."""
    var, es = shares.var - unpaid, shares.es - unpaid
    return Allocation(book, shortfall - unpaid, None, var, es, deviations=shares.deviations)


def _simulated_std(run: Run, mean: float) -> tuple[float, float]:
    """The standard deviation and its error, which takes the largest weight for the scenarios that were only counted."""
    sample, proposal = run.samples[0], run.proposal
    squares, probabilities = (sample.distribution.losses - mean) ** 2, sample.distribution.probabilities
    body = len(squares) - len(sample.losses)
    heaviest = 1 / proposal.shares[:, 0].sum() if len(proposal.directions) else 1.0
    error = math.hypot(
        sample.standard_error(slice(None), squares[body:]),
        math.sqrt(heaviest * inner(squares[:body] ** 2, probabilities[:body]) / sample.size),
    )
    std = math.sqrt(inner(squares, probabilities))
    return std, error / (2 * std) if std else 0.0


def unpaid_at_reference(terms: Terms, factors: Factors, cover: float | None) -> Floats:
    """Each loan's shortfall in the reference scenario, where borrowers can pay `cover` times the amount."""
    owed = terms.positions(factors.reference)[0][:, 0]
    return terms.amount * np.maximum(owed - (cover or np.inf) * factors.reference.gdp, 0)


def as_book(loans: Loans) -> Book:
    frame = loans.to_frame()
    labels = {**loans.labels, "id": frame["id"], "currency": frame["currency"]}
    return Book.of(loans.amount.copy(), loans.pd.copy(), rows=loans.rows, labels=labels, source=loans.source)


def _assumptions(
    loans: Loans, terms: Terms, factors: Factors, settings: FxModelSettings, level: float, unpaid: Floats
) -> Iterator[Note]:
    cover = settings.reference_payment_ability
    borrowers = "no borrower default" if cover is None else f"every borrower pay up to {cover:g} × amount × GDP"
    yield (
        info(
            "fx-conventions",
            "The currency loans all run for one year. Their credit risk holds GDP, rates and exchange rates at their "
            f"expected values; their market risk lets {borrowers}.",
        )
    )
    if settings.target_profit is not None and (given := np.count_nonzero(~np.isnan(loans.spread))):
        yield info(
            "fx-given-spreads",
            f"The spread is given for {given:,} of the {len(loans):,} loans; these ignore the target profit.",
        )
    if wild := np.count_nonzero(terms.sigma > _PLAUSIBLE_SIGMA):
        yield (
            warning(
                "fx-implausible-sigma",
                f"For {counted(wild, 'loan')} the payment ability is so far above the amount that the PD takes a σ "
                f"above {_PLAUSIBLE_SIGMA}, so the market hardly moves the defaults. Check that both are in the same "
                "unit.",
            )
        )
    if isinstance(factors, ScenarioFactors):
        size = len(factors.probabilities)
        yield (
            info(
                "fx-scenarios",
                f"The {size:,} scenarios of {factors.source} are taken as the whole distribution of the macro factors. "
                "The standard errors leave out the error of that sample.",
            )
        )
        if (1 - level) / np.quantile(factors.probabilities, 0.01) < _FEWEST_TAIL_SCENARIOS * (1 - 1e-9):
            yield (
                warning(
                    "few-tail-scenarios",
                    f"Fewer than {_FEWEST_TAIL_SCENARIOS} scenarios of {factors.source} fit beyond the highest level, "
                    "so the figures there rest on very few of them. Give more scenarios.",
                )
            )
        if is_pooled(size, len(label_rows(terms[1:])[1])):
            yield info(
                "fx-pooled-scenarios",
                "For many distinct loans, similar scenarios are pooled in the calibration, but not in the simulation.",
            )
    if unpaid.any():
        yield (
            info(
                "fx-unpaid",
                f"At this reference_payment_ability, {unpaid.sum():,.6g} stays unpaid in the reference scenario. "
                "Expected losses, VaR and ES of the currency loans are lower by that amount; credit and integrated "
                "capital are not.",
            )
        )
