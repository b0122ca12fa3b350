"""The loans that a `where` names."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.numerics.arrays import Bools
from tailcap.tables.matching import matches
from tailcap.tables.options import Selection


def selected(book: Book, headers: Mapping[str, str], where: Selection, must_occur: bool = True) -> Bools:
    """`headers` holds what each column is called in the file. A changed book may lack a value that the book had."""
    chosen = np.ones(len(book), np.bool_)
    for column, values in where.items():
        found = np.zeros(len(book), np.bool_)
        for some in [values] if must_occur else ([value] for value in values):
            with suppress(*(() if must_occur else (InputError,))):
                found |= matches(
                    book.column(column, headers).cast(pl.String), some, "its where", book.source
                ).to_numpy()
        chosen &= found
    return chosen
