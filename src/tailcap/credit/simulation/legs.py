"""A book's events as legs, each of which hangs on one default or, if it is guaranteed, on two."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.obligors import PRIVATE
from tailcap.credit.simulation.events import Events
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, sum_by


class Legs(NamedTuple):
    """The rows of `book` are the open amounts, then the guaranteed ones, and last the guarantors' defaults.

    Those have no exposure. The two legs of an event share their LGD. Without guarantees the legs are the events.
    """

    book: Book
    factors: FactorModel
    lgd_threshold: Floats | None
    guarantee: Ints
    """For a guaranteed amount, the row of its guarantor's default. Else −1."""
    is_guarantor: Bools
    event: Ints | None
    events: int

    @classmethod
    def of(cls, events: Events) -> "Legs":
        book, factors, threshold = events.book, events.factors, events.lgd_threshold
        if not book.has_guarantees:
            nobody = np.broadcast_to(-1, len(book)), np.broadcast_to(False, len(book))
            return cls(book, factors, threshold, *nobody, None, len(book))
        can_lose = (book.pd > 0) & (book.default_loss != 0)
        open_ = np.flatnonzero(can_lose & (book.guaranteed < 1))
        covered = np.flatnonzero(can_lose & (book.guaranteed > 0) & (book.guarantor_pd > 0))
        failure, first = label_rows([book.guarantor[covered], book.guarantor_pd[covered]])
        own, backed = np.r_[open_, covered], covered[first]
        event, anchor = np.r_[own, backed], book.guarantor_position[backed]
        holder = np.r_[own, anchor]  # the position that tells of each row's name, or −1 for one outside the book
        legs = Book.of(
            book.exposure[event] * np.r_[1 - book.guaranteed[open_], book.guaranteed[covered], np.zeros(len(backed))],
            np.r_[book.pd[own], book.guarantor_pd[backed]],
            lgd=book.lgd[event],
            lgd_sd=np.r_[book.lgd_sd[own], np.zeros(len(backed))],
            obligor=label_rows([np.r_[book.obligor[own], book.guarantor[backed]]])[0],
            count=np.r_[book.count[own], np.ones(len(backed))],
            group_correlation=book.group_correlation[holder],
            connection=None if book.connection is None else np.where(holder < 0, -1, book.connection[holder]),
        )
        theirs, keys = factors.of_guarantors(book), factors.shared_keys
        if keys is not None:
            outside = np.column_stack([keys[event, 2], np.full((len(event), 2), PRIVATE)])
            keys = np.where(holder[:, None] < 0, outside, keys[holder])
        model = replace(
            factors,
            loading=np.r_[factors.loading[own], theirs.loading[backed]],
            group=np.r_[factors.group[own], theirs.group[backed]],
            guarantor_loading=None,
            guarantor_group=None,
            obligor_key=None,
            position_key=event if factors.position_key is None else factors.position_key[event],
            shared_keys=keys,
        )
        guarantee = np.r_[np.full(len(open_), -1), len(own) + failure, np.full(len(backed), -1)]
        is_guarantor = np.arange(len(event)) >= len(own)
        return cls(
            legs, model, None if threshold is None else threshold[event], guarantee, is_guarantor, event, len(book)
        )

    @property
    def open_loss(self) -> Floats:
        """What each leg's own default costs on average, if no guarantor fails."""
        return self.book.default_loss if self.event is None else self.book.default_loss * (self.guarantee < 0)

    def of_events(self, values: Floats) -> Floats:
        """Each leg's value of its event, in each row."""
        return values if self.event is None else values[:, self.event]

    def by_event(self, values: Floats) -> Floats:
        """The sums over each event's legs, in each row."""
        return values if self.event is None else np.array([sum_by(self.event, row, self.events) for row in values])
