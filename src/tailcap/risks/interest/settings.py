"""The `[interest]` table."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tailcap.parts import File, Label, Number, Positive, Rate, Settings, TableSettings

Rule = Literal["bcbs-2024", "bcbs-2016", "eu-2024"]
_Code = Annotated[str, AfterValidator(lambda code: code.strip().upper())]
_Size = Annotated[Number, Field(ge=1, le=5000)]


class Curve(Settings):
    """The interest rates of one currency."""

    rate: Annotated[Rate | None, Label("Flat zero rate", "percent")] = None
    """Continuously compounded. Default: `curve`, or else the last date of `history`."""
    curve: Annotated[File | None, Label("Zero curve", "file")] = None
    """A table of maturity and rate, continuously compounded."""
    history: Annotated[File | None, Label("History of zero yields", "file")] = None
    """A date and a column for each maturity, such as 3m and 10y. It gives the distribution of a year's move."""
    shock_sizes: Annotated[tuple[_Size, _Size, _Size] | None, Label("Shock sizes in basis points")] = None
    """Parallel, short and long. Default: those that the rule gives the currency."""

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.rate is not None and self.curve is not None:
            raise ValueError("give rate or curve, not both")
        return self


class ForeignCurve(Curve):
    """Another currency. Rates that it lacks are those of the home currency, with a warning."""

    exchange_rate: Annotated[Positive | None, Label("Exchange rate")] = None
    """Units of the home currency for one of this. Default: the book's."""


class InterestSettings(Curve, TableSettings):
    """Interest rates in the banking book, from repricing cash flows. The table has an amount, which is positive where
    the bank receives it, and a time in years or a date."""

    currency: Annotated[_Code | None, Label("Home currency")] = None
    """That of the results, of the rates above, and of flows that name none. Default: the book's, or the flows' own."""
    currencies: dict[_Code, ForeignCurve] = Field(default_factory=dict)
    """The other currencies, by their codes."""
    rule: Annotated[Rule, Label("Supervisory rule")] = "bcbs-2024"
    """Whose shock sizes. That of the EU also has a floor, and counts half of a currency's gain."""
    as_of: Annotated[datetime.date | None, Label("Reporting date")] = None
    """Where flows have dates. Default: the book's."""
