"""Böcker and Hillebrand's (2008) total of a loan book, a trading book and further risks, from objects in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

from tailcap.aggregation import links
from tailcap.aggregation.correlation import InterRiskCorrelation, book_correlation
from tailcap.aggregation.linking import by_name, linked_bank
from tailcap.aggregation.market_link import MarketLink
from tailcap.aggregation.matrices import Correlations, Table
from tailcap.aggregation.model import aggregate_bank
from tailcap.aggregation.result import Aggregation
from tailcap.aggregation.sensitivity import CreditSensitivity
from tailcap.aggregation.settings import CREDIT, MARKET, AggregationTerms
from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError, NotApplicableError
from tailcap.core.holding import Holding
from tailcap.core.honoured import Honoured
from tailcap.core.keywords import SimulationKeywords
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Request
from tailcap.credit.honoured import SIMULATED
from tailcap.credit.simulation.events import Events
from tailcap.risks.further.risk import Risk
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.market.terms import Market


@takes_book
def inter_risk_correlation(
    book: Book, dependence: Dependence | None = None, market: Market | None = None
) -> InterRiskCorrelation:
    """The exact correlation between a book's default loss and the market loss, and how large it can be.

    It covers theorems 3.1 and 3.3 and corollary 3.5 of Böcker and Hillebrand (2008): the book's copula and the market's
    shock choose among them. The correlation is linear in the market's loadings γ, namely g · γ with ‖γ‖ ≤ 1, so the
    sharp bound is ‖g‖, attained at γ = g / ‖g‖. Without a `market` that worst case is returned, for a normal loss. The
    market loss must be linear in the factors; options are not. `book` and `dependence` are as for `simulation`.
    """
    events = Events.of_defaults(book, (dependence or Dependence()).factor_model(book))
    if events.is_certain:
        raise NotApplicableError(f"The loss of {book.source} is certain, so it has no correlation with anything.")
    credit = CreditSensitivity(events)
    link = book_correlation(credit, MarketLink() if market is None else market.holding.link)
    return replace(link, notes=(*events.factors.notes, *credit.notes, *link.notes))


class _Keywords(AggregationTerms, SimulationSettings):
    pass


class AggregateKeywords(SimulationKeywords, total=False):
    """The keys of `[aggregation]` and `[simulation]`."""

    include: Sequence[str] | None
    methods: Sequence[str]
    copula: Literal["gaussian", "t"]
    degrees_of_freedom: float | None
    copula_parameter: Literal["moment", "direct"] | float
    credit_distribution: Literal["own", "moment-matched"]
    bounds: bool
    repair: bool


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
    **settings: Unpack[AggregateKeywords],
) -> Aggregation:
    """Add up a loan book, a trading book and further risks in four ways (Böcker and Hillebrand 2008, section 5).

    The methods are the simple sum, the square-root formula, a copula, and joint simulation. Each takes the total
    to be the sum of the risk types' losses, which fails where market moves change the credit exposure.

    `correlation` is the inter-risk correlation matrix: one number, `{risk: {risk: correlation}}` or
    `tailcap.read_matrix(...)`. The book is "credit" and the trading book "market"; the factor model gives their entry.
    `factor_correlation` links risks to "economy" and the sectors instead. `settings` are the other keys of the project
    file's `[aggregation]` and `[simulation]` tables. For bonds and currency loans in the total, run a project. `market`
    is the trading book, and `risks` are the further ones. `book`, `dependence`, `levels`, `measure` and `progress` are
    as for `simulation`.
    """
    request = Request(levels, measure)
    options = _Keywords.parse(settings)
    if not (isinstance(market, Market | None) and isinstance(risks, Sequence) and all(type(r) is Risk for r in risks)):
        raise InputError("market must be a tailcap.Market, and risks a list of tailcap.Risk.")
    aim = Aim(request.highest, options.importance_sampling)
    parts: list[tuple[str, Holding]] = [] if book is None else [(CREDIT, CreditRisk.of(book, dependence, aim))]
    parts += [] if market is None else [(MARKET, market.holding)]
    parts += ((risk.name, risk.holding(request.highest)) for risk in risks)
    factors = None if factor_correlation is None else Table.of(factor_correlation, links.SETTING)
    bank = linked_bank(by_name(parts), options, correlation, factors)
    own = SimulationSettings.parse({name: getattr(options, name) for name in SimulationSettings.model_fields})
    return aggregate_bank(bank, request, own, progress)
