"""How unevenly the exposure is spread, whatever its risk."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.settings import Settings, Whole
from tailcap.numerics.arrays import Floats, inner, sum_by

_SCHEMA = {"by": pl.String, "groups": pl.Int64} | dict.fromkeys(
    ("hhi", "effective_number", "gini", "largest_share", "top_share"), pl.Float64
)


class ConcentrationSettings(Settings):
    """The concentration measures. They are taken by obligor, by sector and by each column of run.group_by."""

    top: Annotated[Whole, Field(ge=1)] = 10
    """How many of the largest groups make up the top share, and how many names the name add-on lists."""


@takes_book
def concentration_measures(book: Book, by: str | Sequence[str] | None = None, *, top: int = 10) -> pl.DataFrame:
    """One row of measures for each column in `by`; by default for the obligors and the sectors.

    With s the groups' shares of exposure, `hhi` is Σ s², `effective_number` is 1 / HHI, and `gini` is Σ (2i − 1) s_(i)
    / n − 1 over the ascending shares. `top_share` is the share of the `top` largest. Groups with no exposure, net of
    short positions, do not count, and blank cells form one group. Each loan of a pool is an obligor. `book` is as for
    `simulation`.
    """
    top = ConcentrationSettings.parse({"top": top}).top
    if by is None:
        by = ("obligor", "sector") if book.sectors else ("obligor",)
    rows = []
    for column in [by] if isinstance(by, str) else by:
        name, exposure, members = _exposure_by(book, column)
        order = np.flatnonzero(exposure > 0)
        if not len(order):
            continue
        order = order[np.argsort(exposure[order] / members[order])]
        totals, members = exposure[order] / exposure[order].sum(), members[order]
        shares, below, count = totals / members, np.cumsum(members) - members, members.sum()
        hhi, gini = inner(shares, totals), max(inner(2 * below + members, totals) / count - 1, 0.0)
        in_top = np.clip(below + members - (count - top), 0, members)
        rows.append((name, int(count), hhi, 1 / hhi, gini, shares[-1], min(inner(in_top, shares), 1.0)))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _exposure_by(book: Book, column: str) -> tuple[str, Floats, Floats]:
    """Each group's exposure, and how many equal groups it stands for."""
    key = None if column == "obligor" else book.column(column)
    if key is None or key.name == "obligor":
        members = np.ones(book.obligors)
        members[book.obligor] = book.count
        return "obligor", book.by_obligor(book.exposure), members
    group = book.sector if key.name == "sector" else key.rank("dense").fill_null(0).to_numpy()
    exposure = sum_by(group, book.exposure)
    return key.name, exposure, np.ones(len(exposure))
