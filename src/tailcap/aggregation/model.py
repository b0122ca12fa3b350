"""Bank-wide capital: the function that users call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tailcap.aggregation import links
from tailcap.aggregation.bank import Bank
from tailcap.aggregation.copula import by_copula
from tailcap.aggregation.formulas import StandAlone, simple_sum, square_root
from tailcap.aggregation.joint import by_simulation
from tailcap.aggregation.marginals import Discrete
from tailcap.aggregation.matrices import SETTING, Correlations, Table
from tailcap.aggregation.result import Aggregation, link_fields, parts_of, with_details
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.settings import METHODS, AggregationTerms
from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.core.honoured import Honoured
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.montecarlo.allocation import to_positions
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.results import certain_result, run_result
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.notes import Note, info, once
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Progress, Request, Result
from tailcap.core.risk_type import RiskType
from tailcap.credit.honoured import SIMULATED
from tailcap.risks.further.risk import Risk
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.market.terms import Market


class _Keywords(AggregationTerms, SimulationSettings):
    pass


@takes_book
@Honoured("The total", SIMULATED)
def aggregate(
    book: Book | None = None,
    dependence: Dependence | None = None,
    market: Market | None = None,
    risks: Sequence[Risk] = (),
    *,
    correlation: Correlations | None = None,
    factor_correlation: Mapping[Any, Mapping[Any, float]] | CorrelationMatrix | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **settings: Any,
) -> Aggregation:
    """Add up a loan book, a trading book and further risks in four ways (Böcker and Hillebrand 2008, section 5).

    The methods are the simple sum, the square-root formula, a copula, and joint simulation. Each takes the total
    to be the sum of the risk types' losses, which fails where market moves change the credit exposure.

    `correlation` is the inter-risk correlation matrix: one number, `{risk: {risk: correlation}}` or
    `tailcap.read_matrix(...)`. The book is "credit" and the trading book "market"; the factor model gives their
    entry. `factor_correlation` links risks to "economy" and the sectors instead. `settings` are the other keys of the
    project file's `[aggregation]` and `[simulation]` tables. For bonds and currency loans in the total, run a project.
    """
    request = Request(levels, measure)
    options = _Keywords.parse(settings)
    if not (isinstance(market, Market | None) and isinstance(risks, Sequence) and all(type(r) is Risk for r in risks)):
        raise InputError("market must be a tailcap.Market, and risks a list of tailcap.Risk.")
    credit = (
        None if book is None else CreditRisk.of(book, dependence, Aim(request.highest, options.importance_sampling))
    )
    factors = None if factor_correlation is None else Table.of(factor_correlation, links.SETTING)
    bank = Bank(options, credit, market, risks, None, correlation, factors)
    own = SimulationSettings.parse({name: getattr(options, name) for name in SimulationSettings.model_fields})
    return aggregate_bank(bank, request, own, progress)


def aggregate_bank(
    bank: Bank,
    request: Request,
    settings: SimulationSettings,
    progress: Progress | None,
    done: Mapping[str, Result] | None = None,
) -> Aggregation:
    """`done` holds the risk types' own results, as far as these have been computed already."""

    def timed() -> Request:
        return Request(request.levels, request.measure)

    single = len(bank.types) == 1
    own = settings.model_copy(update={"contributions": settings.contributions and single})
    found = {
        name: (done or {}).get(name) or stand_alone(risk, timed(), own, progress) for name, risk in bank.types.items()
    }
    risks = {name: bare(result) for name, result in found.items()}
    alone = StandAlone.of(risks)
    methods = {"sum": simple_sum(alone, timed())}
    if single:
        [(only, result)] = found.items()
        allocations = {only: result.allocation} if result.allocation else {}
        same = replace(methods["sum"].result, levels=result.levels, distribution=result.distribution)
        methods["sum"] = replace(methods["sum"], result=same, allocations=allocations)
    for name in (name for name in METHODS[1:] if name in bank.terms.methods):
        if single:
            methods[name] = methods["sum"]
        elif name == "square-root":
            methods[name] = square_root(alone, bank.matrix.values, timed())
        elif name == "copula":
            methods[name] = by_copula(bank, alone, timed(), settings, progress)
        else:
            methods[name] = by_simulation(bank, timed(), settings, progress)
    results = {name: with_details(method, methods["sum"], alone) for name, method in methods.items()}
    notes = [*input_notes(bank, request.highest), *_method_notes(bank, results)]
    notes += (note for result in (*risks.values(), *results.values()) for note in result.notes)
    return Aggregation(
        correlation=bank.correlation,
        copula_parameter=bank.copula_parameter,
        **link_fields(bank.link, bank.linked),
        matrix=bank.matrix,
        risks=risks,
        methods=results,
        parts=parts_of(methods["simulation"], alone) if "simulation" in methods else {},
        link=bank.link,
        notes=once(notes),
    )


def input_notes(bank: Bank, level: float) -> list[Note]:
    return [*bank.notes, *(note for risk in bank.risks for note in risk.notes(level))]


def stand_alone(risk: RiskType, request: Request, settings: SimulationSettings, progress: Progress | None) -> Result:
    """Exact where the distribution is known."""
    if isinstance(risk, KnownLoss):
        marginal = risk.marginal
        figures = [(marginal.var(level), marginal.es(level)) for level in request.levels]
        distribution = marginal.distribution if isinstance(marginal, Discrete) else None
        return request.result(marginal.mean, marginal.std, figures, distribution=distribution)
    if risk.part.std() == 0:
        return certain_result(risk.part.expected_loss, request)
    run = simulate(risk.part, request.levels, settings, progress)
    if not settings.contributions or risk.positions is None:
        return run_result(run, request, risk.part.std())
    shares = to_positions(run, request.highest)
    return run_result(run, request, risk.part.std(), shares.notes, allocation=risk.allocation(shares))


def whole(
    bank: Bank, request: Request, settings: SimulationSettings, progress: Progress | None
) -> tuple[Result, Mapping[str, Allocation]]:
    """The total by simulation alone, and the contributions of each part's positions to it."""
    if len(bank.types) > 1:
        total = by_simulation(bank, request, settings, progress)
        return total.result, total.allocations
    [(name, risk)] = bank.types.items()
    result = stand_alone(risk, request, settings, progress)
    return result, {name: result.allocation} if result.allocation else {}


def bare(result: Result) -> Result:
    """Its figures and notes, without contributions and details."""
    kept = ("expected_loss", "std", "levels", "measure", "seconds", "scenarios", "notes", "years", "distribution")
    return Result(**{name: getattr(result, name) for name in kept})


def _method_notes(bank: Bank, results: Mapping[str, Result]) -> Iterator[Note]:
    if len(bank.names) == 1:
        message = f'"{bank.names[0]}" is the only risk type, so every method of aggregation gives its own figures.'
        yield info("one-risk-type", message)
        return
    terms = bank.terms
    if "copula" in results and bank.linked and bank.link and isinstance(terms.copula_parameter, str):
        if terms.copula == "t" or bank.link.model != "normal":
            message = (
                "The copula parameter comes from an estimator for normal factors and the Gaussian copula. With heavy "
                "tails it is an approximation."
            )
            yield info("copula-parameter", message)
        if terms.copula == "gaussian" and bank.link.model == "common-shock":
            message = "The Gaussian copula and the square-root formula miss the joint tail that a common shock causes."
            yield info("method-approximate", message)
    if len(bank.stated) > max(2 * bank.linked, 1) and results.keys() & {"copula", "simulation"}:
        anchor = (
            ", where the book's score is its systematic factor" if bank.sensitivity and "simulation" in results else ""
        )
        message = (
            f"The square-root formula takes {SETTING} as linear correlations. The copula and joint simulation take "
            f"those of the further risks as correlations of normal scores{anchor}."
        )
        yield info("score-correlations", message)
    for name, result in results.items():
        last = result.details["diversification"][-1]
        if last["benefit"] < -3 * (last["benefit_se"] or 0) - 1e-9 * abs(result.levels[-1].capital or 0):
            cause = "VaR is not subadditive" if result.measure == "var" else "for ES that can only be sampling error"
            if name == "copula" and terms.credit_distribution == "moment-matched":
                cause = "the moment-matched credit loss can have a heavier tail than the true one"
            elif name == "square-root":
                cause = "it leaves out negative capital"
            yield info("total-above-sum", f"The {name} total exceeds the simple sum: {cause}.")
