"""Events of one position have one LGD between them, as the steps of an amortising loan do."""

from typing import NamedTuple

import numpy as np

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.numerics.arrays import Floats, Ints, label_rows, run_starts, running_sums


class SharedLgds(NamedTuple):
    """Of some events. Each takes the LGD of its `leader`: the one of its position with the highest PD."""

    leader: Ints
    before: Floats
    """The exposure of those with higher PDs, which are lost whenever it is."""

    @classmethod
    def of(cls, book: Book, factors: FactorModel, events: Ints) -> "SharedLgds":
        leader, before = np.arange(len(events)), np.zeros(len(events))
        if factors.position_key is not None and len(events):
            position, columns = factors.position_key[events], [x[events] for x in (book.obligor, book.lgd, book.lgd_sd)]
            some = np.zeros(position.max() + 1, np.int64)
            some[position] = np.arange(len(events))
            if any((column != column[some[position]]).any() for column in columns):  # as in versions of a book
                position = label_rows([position, *columns])[0]
            order = np.lexsort((-book.pd[events], position))
            opens, exposure = run_starts(position[order]), book.exposure[events[order]]
            leader[order] = order[opens][np.cumsum(opens) - 1]
            before[order] = running_sums(position[order], exposure) - exposure
        return cls(leader, before)


def shared_variances(book: Book, factors: FactorModel) -> Floats:
    """What each event's default adds to the variance of the loss, beyond what an LGD of its own would."""
    out, events = np.zeros(len(book)), np.flatnonzero(book.lgd_sd * (factors.position_key is not None))
    out[events] = 2 * (book.lgd_sd**2 * book.exposure)[events] * SharedLgds.of(book, factors, events).before
    return out
