"""What can be set about the aggregation, and the kinds of value that the risk types share."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tailcap.core.settings import Correlation, Label, Number, OneOrMore, Settings

Method = Literal["sum", "square-root", "copula", "simulation"]
METHODS: tuple[Method, ...] = ("sum", "square-root", "copula", "simulation")
CREDIT, MARKET = "credit", "market"
ECONOMY = "economy"
"""The name of the book's systematic factor, or of a factor of its own where there is no book."""


def _has_variance(degrees_of_freedom: float) -> float:
    if degrees_of_freedom <= 2:
        raise ValueError("must exceed 2, or the loss has no variance and no correlation with anything")
    return degrees_of_freedom


Freedom = Annotated[Number, Field(le=1e6), AfterValidator(_has_variance)]
Amount = Annotated[Number, Field(ge=-1e30, le=1e30)]
Size = Annotated[Number, Field(gt=0, le=1e30)]


class AggregationTerms(Settings):
    """How the risk types are added up."""

    include: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    """The parts of the total, such as "credit", "market", "bonds", "fx_loans" and further risks. Default: all."""
    methods: Annotated[tuple[Method, ...], OneOrMore] = METHODS
    """The sum is always shown."""
    copula: Literal["gaussian", "t"] = "gaussian"
    """Of the copula method."""
    degrees_of_freedom: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    """Of the t copula."""
    copula_parameter: Literal["moment", "direct"] | Correlation = "moment"
    """Between credit and market: one of the two estimators, or a number."""
    credit_distribution: Literal["own", "moment-matched"] = "own"
    """Credit's loss distribution in the copula: its own, or a large portfolio's with the same mean and variance."""
    bounds: Annotated[bool, Label("Bounds over every dependence")] = False
    """Also give the highest and the lowest VaR that the parts can have together, however they depend on each other."""
    repair: bool = False
    """Replace a matrix that is not positive semidefinite with the nearest one that is."""

    @model_validator(mode="after")
    def _freedom_suits_copula(self) -> Self:
        if self.copula == "t" and self.degrees_of_freedom is None:
            raise ValueError('copula = "t" needs degrees_of_freedom')
        if self.copula != "t" and self.degrees_of_freedom is not None:
            raise ValueError('degrees_of_freedom belongs to copula = "t"')
        return self
