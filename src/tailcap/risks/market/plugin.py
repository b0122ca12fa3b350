"""The market as a risk type."""

from dataclasses import replace

from tailcap.aggregation.market_link import ONE_FACTOR
from tailcap.aggregation.roles import LinearLoss
from tailcap.aggregation.scored import KnownLoss
from tailcap.analysis.inputs import Inputs
from tailcap.inputs.risk_types import RiskType
from tailcap.risks.market.table import MarketTable


def read(settings: MarketTable, inputs: Inputs) -> LinearLoss:
    """Trading profit is linked to the book's factors or, beside a credit loss that is given, to its one factor."""
    given = any(isinstance(each, KnownLoss) and each.exposure for each in inputs.holdings.values())
    factors = inputs.credit.factors.names if inputs.credit else ONE_FACTOR.names if given else ()
    market, notes = settings.resolve(inputs.files, factors)
    return replace(market.holding, notes=tuple(notes))


MARKET = RiskType("market", "Trading", MarketTable, read, order=30)
