"""What a book's positions do between today and the horizon."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailcap.core.book import Book
from tailcap.core.horizon import years_in
from tailcap.core.notes import Note
from tailcap.credit.years.curves import cumulative_pd
from tailcap.credit.years.economy import Economy
from tailcap.credit.years.runoff import RunOff
from tailcap.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Timeline:
    """The first year's PDs and the LGDs are the book's. Arrays have a row for each position."""

    horizon: float = 1.0
    """In years."""
    run_off: RunOff | None = None
    """None where each loan is replaced by its like when it matures."""
    grades: tuple[str, ...] = ()
    by_grade: Floats | None = None
    """The PDs of each of `grades` in the years after the first, where a transition matrix gives them."""
    later: Floats | None = None
    """The PDs in the years after the first. Default: as in the first."""
    guarantors_later: Floats | None = None
    """The same for guarantors outside the book."""
    lgd_shares: Floats | None = None
    """The part of the book's LGD that a default costs in each year. Default: all of it."""
    notes: tuple[Note, ...] = ()
    economy: Economy | None = None
    """None where one draw of the factors stands for the whole horizon."""
    transitions: Floats | None = None
    grade: Ints | None = None
    """The matrix behind `by_grade`, and each position's row in it today."""

    @property
    def years(self) -> int:
        return years_in(self.horizon)

    @property
    def is_plain(self) -> bool:
        """Whether the book is its own description: one year, in which nothing changes."""
        return self.horizon == 1 and self.run_off is None and self.lgd_shares is None and self.economy is None

    def until(self, date: float) -> "Timeline":
        if not 0 < date <= self.horizon + 1e-9:
            raise ValueError(f"{date} is not between today and the horizon of {self.horizon}.")
        return replace(self, horizon=date)

    def pds(self, book: Book) -> Floats:
        """In each year, given survival so far; shape (positions, years)."""
        return self._yearly(book.pd, self.later)

    def guarantor_pds(self, book: Book) -> Floats:
        """The same for each position's guarantor. One that is an obligor has those of its riskiest position."""
        outside, anchor = self._yearly(np.nan_to_num(book.guarantor_pd), self.guarantors_later), _riskiest(book)
        return np.where((anchor >= 0)[:, None], self.pds(book)[anchor], outside)

    def grades_today(self, book: Book) -> tuple[Ints, Ints]:
        """Of each position and of its guarantor, or −1."""
        grade, anchor = np.full(len(book), -1) if self.grade is None else self.grade, _riskiest(book)
        return grade, np.where(anchor >= 0, grade[anchor], -1)

    def _yearly(self, first: Floats, later: Floats | None) -> Floats:
        if later is None:
            return np.broadcast_to(first[:, None], (len(first), self.years))
        return np.column_stack([first, later[:, : self.years - 1]])

    @property
    def ends(self) -> Floats | float:
        """Until when each position can default."""
        return self.horizon if self.run_off is None else np.minimum(self.run_off.maturity, self.horizon)

    def life(self, book: Book) -> Floats:
        """For how many years each unit of today's exposure is outstanding up to the horizon, if nobody defaults."""
        life = self.horizon if self.run_off is None else self.run_off.life(self.horizon)
        return np.where((book.pd < 1) & (life > 0), life, 1.0)  # the loss on a defaulted loan is no yearly one

    @property
    def has_steps(self) -> bool:
        """Whether a loss depends on when the default happens."""
        return self.lgd_shares is not None or (self.run_off is not None and bool(self.run_off.amortises.any()))

    def cumulative(self, book: Book) -> Book:
        """The book with the PDs up to the horizon or maturity. A guarantee is lost if both names default by then."""
        pd = cumulative_pd(self.pds(book), self.ends)
        changes: dict[str, Any] = {"pd": pd}
        if not np.isnan(book.pd_sd).all():  # as far as the cumulative PD moves with the yearly one
            changes["pd_sd"] = book.pd_sd * (1 - pd) * self.ends / np.maximum(1 - book.pd, 1e-12)
        if book.has_guarantees:
            theirs = cumulative_pd(self.guarantor_pds(book), self.ends)
            changes["guarantor_pd"] = np.where(np.isnan(book.guarantor_pd), np.nan, theirs)
        return replace(book, **changes)


def _riskiest(book: Book) -> Ints:
    """The position with the highest PD of each position's guarantor, or −1 where that is no obligor of the book."""
    order, position = np.argsort(book.pd, kind="stable"), np.full(book.obligors + 1, -1)
    position[book.obligor[order]] = order
    return position[np.minimum(book.guarantor, book.obligors)]
