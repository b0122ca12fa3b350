"""Which position of the new book is which of the old."""

from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.groups import number
from tailcap.core.guarantees import no_names, obligor_names
from tailcap.numerics.arrays import Ints


class Matching(NamedTuple):
    by: Literal["id", "obligor", "row"]
    old: Ints
    """For each position of the new book, its place in the old one, or −1."""
    size: int
    """Of the old book."""

    @property
    def kept(self) -> Ints:
        """The positions of the old book that are still there, in its order."""
        return np.sort(self.old[self.old >= 0])

    @property
    def added(self) -> Ints:
        """The positions that only the new book has."""
        return np.flatnonzero(self.old < 0)

    @property
    def places(self) -> Ints:
        """Each new position's place among the old book's and, after these, the added ones."""
        return np.where(self.old >= 0, self.old, self.size + np.cumsum(self.old < 0) - 1)


def match(old: Book, new: Book) -> Matching:
    """By id. Without ids in common, by obligor: equal positions, then equal amounts, then in the files' order."""
    if "id" in old.labels and "id" in new.labels:
        found = _paired(*(book.labels["id"].to_frame("key") for book in (old, new)))
        if (found >= 0).any():
            return Matching("id", found, len(old))
    by: Literal["obligor", "row"] = "obligor" if "obligor" in old.labels and "obligor" in new.labels else "row"
    if by == "row" and "id" in old.labels and "id" in new.labels:
        return Matching("id", np.full(len(new), -1), len(old))
    frames = [
        pl.DataFrame({"key": book.labels["obligor"] if by == "obligor" else [""] * len(book)}).with_columns(
            exposure=book.exposure / book.exchange_rate, pd=book.pd, lgd=book.lgd
        )
        for book in (old, new)
    ]
    found = np.full(len(new), -1)
    for alike in (["key", "exposure", "pd", "lgd"], ["key", "exposure"], ["key"]):
        old_left, new_left = np.setdiff1d(np.arange(len(old)), found), np.flatnonzero(found < 0)
        rest = _paired(frames[0][old_left].select(alike), frames[1][new_left].select(alike))
        found[new_left[rest >= 0]] = old_left[rest[rest >= 0]]
    return Matching(by, found, len(old))


def _paired(old: pl.DataFrame, new: pl.DataFrame) -> Ints:
    """The k-th new row with some values goes with the k-th old one. Empty keys are alike."""
    columns = old.columns
    old, new = (frame.with_columns(turn=pl.int_range(pl.len()).over(columns)) for frame in (old, new))
    joined = new.join(old.with_row_index("place"), [*columns, "turn"], "left", nulls_equal=True, maintain_order="left")
    return joined["place"].cast(pl.Int64).fill_null(-1).to_numpy().copy()


def obligor_keys(old: Book, new: Book, matching: Matching) -> tuple[Ints, Ints]:
    """For the positions of each book, a number that is the same for the same name. One without a name has its own."""
    names = [obligor_names(book) if "obligor" in book.labels else no_names(len(book)) for book in (old, new)]
    keys = number(pl.concat(names)).astype(np.int64)
    before, after = keys[: len(old)], keys[len(old) :]
    nameless = names[1].is_null().to_numpy() & (matching.old >= 0)
    return before, np.where(nameless & names[0].is_null().to_numpy()[matching.old], before[matching.old], after)
