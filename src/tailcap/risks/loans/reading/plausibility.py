"""Values that are valid one by one, but unlikely for their column as a whole."""

from collections.abc import Iterator

import numpy as np

from tailcap.core.book import Book
from tailcap.core.errors import counted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Bools
from tailcap.tables.table import Table

_FEW = 10
"""So few rows may be unusual by choice."""
_HIGH_PD = 0.2
_LOW_LGD = 0.01
_HIGH_CORRELATION = 0.7
_HIGH_MARGIN = 0.2
_OUTLIER = 1000
"""An exposure of this many times all others together is more likely a key, a total or a slip of the decimal mark."""


def _most(rows: Bools) -> bool:
    return bool(np.count_nonzero(rows) > max(len(rows) / 2, _FEW))


def implausible_values(table: Table, book: Book) -> Iterator[Note]:
    own = table.understood
    if "pd" in own and _most(book.pd > _HIGH_PD) and table.unit("pd") is None:
        lookup = "" if own["pd"] in table.headers else ".lookup"
        message = f'Most PDs exceed {_HIGH_PD:.0%}. If they are in percent, set book{lookup}.percent = ["pd"].'
        yield warning("implausible-pd", message)
    if "pd" in own and _most((book.pd == 0) | (book.pd == 1)) and np.isin(book.pd, (0, 1)).all():
        yield warning("implausible-pd", f'Column "{own["pd"]}" holds only 0 and 1. Is it a default flag, not a PD?')
    if defaulted := np.count_nonzero(book.pd == 1):
        message = f"{counted(defaulted, 'position')} with a PD of 1 (100%): in default, and lost for certain."
        yield info("in-default", message)
    if "lgd" in own and "collateral" not in table and _most((book.lgd > 0) & (book.lgd <= _LOW_LGD)):
        hint = ' If the column holds fractions, set book.fractions = ["lgd"].' * (table.unit("lgd") == "percent")
        yield warning("implausible-lgd", f"Most LGDs are {_LOW_LGD:.0%} or less.{hint}")
    if _most(book.asset_correlation > _HIGH_CORRELATION):
        message = f"Most asset correlations exceed {_HIGH_CORRELATION:.0%}. If they are loadings, give their squares."
        yield warning("implausible-correlation", message)
    if _most(book.margin > _HIGH_MARGIN) and table.unit("margin") is None:
        message = f'Most margins exceed {_HIGH_MARGIN:.0%}. If they are in percent, set book.percent = ["margin"].'
        yield warning("implausible-margin", message)
    size = np.abs(book.exposure)
    if np.count_nonzero(size) > _FEW and size[largest := int(size.argmax())] > _OUTLIER * (size.sum() - size.max()):
        message = f"The exposure in row {book.rows[largest]} is over {_OUTLIER:,} times all others together."
        yield warning("implausible-exposure", message)
