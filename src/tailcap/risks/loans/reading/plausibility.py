"""Values that are valid one by one, but unlikely for their column as a whole."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailcap.core.book import Book
from tailcap.core.doubts import warn
from tailcap.core.errors import counted, in_full
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.tape.table import Tape
from tailcap.numerics.arrays import Bools, Floats

_FEW = 10
"""So few rows may be unusual by choice."""
_HIGH_PD = 0.2
_LOW_LGD = 0.01
_HIGH_CORRELATION = 0.7
_HIGH_MARGIN = 0.2
_SPREAD = re.compile("sd|std|stde?v|(?:std|standard)deviation|sigma|volatility|standardabweichung")
_OUTLIER = 1000
"""An exposure of this many times all others together is more likely a key, a total or a slip of the decimal mark."""


def _most(rows: Bools) -> bool:
    return bool(np.count_nonzero(rows) > max(len(rows) / 2, _FEW))


def explain_intensities(table: Tape, expected_loss: Floats, pd: Floats) -> None:
    """A PD above 1 may be the expected number of defaults in a pool. Whoever leaves it out should know the cost."""
    for place, problem in enumerate(table.problems):
        if problem.column == table.understood.get("pd", "") and any(
            "book.skip_rows" in x.settings for x in problem.remedies
        ):
            loss, whole = np.nansum(expected_loss[pd > 1]), np.nansum(np.abs(expected_loss)) or 1
            message = (
                f"{problem.message} If it is the expected number of defaults in a pool, it stands for an expected loss "
                f"of {in_full(loss)}, or {loss / whole:.0%} of the book's. Then give the row the number of its loans "
                "as a count, their total exposure, and the PD of one."
            )
            table.problems[place] = replace(problem, message=message)


def implausible_values(table: Tape, book: Book) -> Iterator[Note]:
    own = table.understood
    if "pd" in own and _most(book.pd > _HIGH_PD) and table.unit("pd") is None:
        source = next(
            (each.table for each in table.lookups if own["pd"] not in table.headers and "pd" in each.names), table
        )
        column = [own["pd"] if source is not table else "pd"]
        choices = [
            source.remedy("They are in percent", percent=column),
            source.remedy("They are not", fractions=column),
        ]
        yield warn("implausible-pd", f"Most PDs exceed {_HIGH_PD:.0%}.", choices)
    spread = next((header for header in table.others if _SPREAD.fullmatch(fold(header))), None)
    if (
        spread
        and "pd" in own
        and "pd_sd" not in (*own, *table.settings.columns)
        and "lgd_sd" not in table.settings.columns
    ):
        choices = [
            table.remedy(f"It is the {name.upper()}'s", columns={f"{name}_sd": spread}) for name in ("pd", "lgd")
        ]
        unused = table.remedy("If it should not count", columns={"pd_sd": ""})
        yield warn("unused-column", f'column "{spread}" changes no figure.', choices, table.source, unused)
    if "pd" in own and _most((book.pd == 0) | (book.pd == 1)) and np.isin(book.pd, (0, 1)).all():
        yield warning("implausible-pd", f'Column "{own["pd"]}" holds only 0 and 1. Is it a default flag, not a PD?')
    if defaulted := np.count_nonzero(book.pd == 1):
        message = f"{counted(defaulted, 'position')} with a PD of 1 (100%): in default, and lost for certain."
        yield info("in-default", message)
    if "lgd" in own and "collateral" not in table and _most((book.lgd > 0) & (book.lgd <= _LOW_LGD)):
        choices = (
            [table.remedy("The column holds fractions", fractions=["lgd"])] if table.unit("lgd") == "percent" else []
        )
        yield warn("implausible-lgd", f"Most LGDs are {_LOW_LGD:.0%} or less.", choices)
    if _most(book.asset_correlation > _HIGH_CORRELATION):
        message = f"Most asset correlations exceed {_HIGH_CORRELATION:.0%}. If they are loadings, give their squares."
        yield warning("implausible-correlation", message)
    if _most(book.margin > _HIGH_MARGIN) and table.unit("margin") is None:
        choice = table.remedy("They are in percent", percent=["margin"])
        yield warn("implausible-margin", f"Most margins exceed {_HIGH_MARGIN:.0%}.", [choice])
    size = np.abs(book.exposure)
    if np.count_nonzero(size) > _FEW and size[largest := int(size.argmax())] > _OUTLIER * (size.sum() - size.max()):
        message = f"The exposure in row {book.rows[largest]} is over {_OUTLIER:,} times all others together."
        yield warning("implausible-exposure", message)
