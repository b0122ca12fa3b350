"""Columns that the tables of all risk types may have."""

import polars as pl

from tailcap.core.notes import warning
from tailcap.inputs.tape.currencies import note_currencies
from tailcap.numerics.arrays import Floats
from tailcap.tables.headers import MULTIPLES
from tailcap.tables.table import Table


def amounts(table: Table, name: str, *, required: bool = True) -> Floats:
    """A column of amounts of either sign. It warns of a header in thousands, as other parts may be in units."""
    if (unit := table.unit(name)) in MULTIPLES:
        message = f"{table.source}: amounts are in {unit}, and are used as they stand. All parts need the same unit."
        table.notes.append(warning("amount-unit", message))
    return table.numbers(name, required=required, signed=True)


def labels_of(table: Table, *names: str) -> dict[str, pl.Series]:
    """The texts of those named columns that the table has, and of all columns that its reader does not know."""
    others = {header: table.texts(header) for header in table.others}
    note_currencies(table, others)
    return others | {name: table.texts(name) for name in names if name in table}
