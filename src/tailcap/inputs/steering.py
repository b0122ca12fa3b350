"""The `[capital]` and `[[limits]]` tables of a project."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcap.core.book import DEFAULT_HURDLE
from tailcap.core.settings import Fraction, Label, Number, OneOrMore, Positive, Settings
from tailcap.tables.options import Selection

LimitMeasure = Literal["exposure", "expected_loss", "capital"]


class CapitalSettings(Settings):
    """The capital that the bank has, in the unit of its exposures, and what it should earn."""

    available: Annotated[Positive | None, Label("Available capital", "amount")] = None
    """What can absorb losses beyond the expected loss."""
    entities: Annotated[dict[str, Positive], Label("Available capital by entity", "amount")] = Field(
        default_factory=dict
    )
    """What each entity has itself, by the values of the column `entity`."""
    tier1: Annotated[Positive | None, Label("Tier 1 capital", "amount")] = None
    """Large exposures are measured against it."""
    hurdle: Annotated[Fraction, Label("Hurdle rate")] = DEFAULT_HURDLE
    """The yearly return required on capital."""


class LimitSettings(Settings):
    """One limit, which holds for each value of a column."""

    by: Annotated[str | None, Label("For each")] = None
    """Any column. Without it the limit holds for all selected positions together."""
    where: Selection = Field(default_factory=dict)
    """The positions that count. Default: all."""
    parts: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    """The parts of the bank that count, such as "Loans" or "Bonds". Default: all that have the columns."""
    measure: Annotated[LimitMeasure, Label("Limit on")]
    """What is limited. Capital is the contribution to the bank's total."""
    max: Annotated[Annotated[Number, Field(ge=0)] | None, Label("At most this amount", "amount")] = None
    """An amount."""
    max_share: Annotated[Fraction | None, Label("At most this share")] = None
    """A fraction of the measure's total over the parts that count, before `where` narrows them."""

    @model_validator(mode="after")
    def _has_one_bound(self) -> Self:
        if (self.max is None) == (self.max_share is None):
            raise ValueError("a limit needs either max or max_share")
        return self
