"""The `[book]` table of a project."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tailcap.core.settings import Label, OneOrMore, Positive
from tailcap.tables.options import File, TableSettings


def _same_on_both_sides(on: Any) -> Any:
    names = [on] if isinstance(on, str) else on
    return {str(name): name for name in names} if isinstance(names, list | tuple) else on


class LookupSettings(TableSettings):
    """Another table, whose columns are joined to the book's rows."""

    on: Annotated[dict[str, str], BeforeValidator(_same_on_both_sides), Field(min_length=1), Label("Keys")]
    """The key: each of the book's columns with that of this table. A name alone stands for both."""
    take: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1), Label("Columns to take")]
    """The columns to join. They count as if the book had them."""
    aliases: dict[str, str | int] = Field(default_factory=dict)
    """The book's spelling of a key, and this table's."""


Lookups = Annotated[
    tuple[LookupSettings, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, Mapping) else value),
    Label("Lookups"),
]


class BookSettings(TableSettings):
    """The loan book."""

    rating_scale: File | None = None
    """A table of rating and pd, or "agency" for the built-in one. For positions that have no PD of their own."""
    as_of: Annotated[datetime.date | None, Label("Reporting date")] = None
    """It heads the report, and maturities that are dates count from it."""
    maturity_unit: Annotated[Literal["years", "months", "days"] | None, Label("Unit of the maturities")] = None
    """Of maturities that are numbers. Default: what their header says, else years."""
    negative: Annotated[
        Literal["error", "zero", "net", "short"],
        Label(
            "Negative exposures",
            choices=("Refuse them", "Count them as 0", "Net them within the obligor", "They are hedges"),
        ),
    ] = "error"
    """A negative exposure is refused, counts as 0, is netted within its obligor, or is a gain on default."""
    currency: Annotated[str | None, Label("Currency of the results")] = None
    """The currency of the results, such as "EUR". Every other currency in the book then needs a rate."""
    exchange_rates: dict[str, Positive] | File | None = None
    """One unit of each currency in that of the results, such as USD = 0.92. Or a file of currency and rate."""
    lookup: Lookups = ()
    """Tables to join, in this order."""
