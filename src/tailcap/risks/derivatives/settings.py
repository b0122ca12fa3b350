"""The `[derivatives]` table."""

import datetime
from typing import Annotated

from pydantic import Field

from tailcap.parts import Label, Lookups, Number, TableSettings


class DerivativesSettings(TableSettings):
    """Counterparty risk of derivatives, from scenarios of their value. The table has a netting_set, a counterparty, a
    scenario and a value, or is a cube of the Open Source Risk Engine."""

    wrong_way: Annotated[Annotated[Number, Field(ge=-0.99, le=0.99)] | None, Label("Wrong-way correlation")] = None
    """Of the total exposure with a bad economy. Default: 0."""
    lookup: Lookups = ()
    """Tables that give the netting sets their counterparty, pd or rating, lgd, sector and labels."""
    as_of: Annotated[datetime.date | None, Label("Reporting date")] = None
    """Where values have dates. Default: that of a cube's date index 0, or the book's."""
