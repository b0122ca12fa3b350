"""Who a book's guarantors are: obligors of the book, or names outside it."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.book import Book
from tailcap.core.groups import number
from tailcap.core.keys import NO_MATCH, folded, match
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, sum_by


def obligor_names(book: Book) -> pl.Series:
    """The names by which a guarantee or a deal may refer to each position's obligor. A pool has none."""
    if not {"obligor", "id"} & set(book.labels):
        return no_names(len(book))
    return book.column("obligor").set(pl.Series(book.count > 1), None)


def guarantor_names(book: Book) -> pl.Series:
    if not book.has_guarantees:
        return no_names(len(book))
    return book.labels["guarantor"].set(pl.Series(book.guaranteed == 0), None)


def no_names(size: int) -> pl.Series:
    return pl.repeat(None, size, dtype=pl.String, eager=True)


def find(wanted: pl.Series, names: pl.Series) -> Ints:
    """A place of each wanted name among `names`, or −1."""
    found, given = np.full(len(wanted), NO_MATCH), wanted.is_not_null().to_numpy()
    if given.any() and names.count():
        found[given] = match([wanted.filter(given)], [names], {})
    return found


def link(book: Book, obligors: pl.Series, guarantors: pl.Series) -> Book:
    """Number the guarantors, from each position's names, and complete their PDs, sectors and countries.

    One that is an obligor has that obligor's. For another, the first value that is given holds. Without any, it is
    taken to share the sector or country in which it guarantees most, which is the cautious choice. One that defaults
    whenever the obligor does protects nothing.
    """
    named = guarantors.is_not_null().to_numpy() & (book.guaranteed > 0)
    if not named.any():
        return book
    anchor = find(guarantors, obligors)
    named &= (anchor < 0) | (book.obligor[anchor] != book.obligor)
    anchor[~named] = -1
    inside, outside = anchor >= 0, named & (anchor < 0)
    name = number(folded(guarantors))
    guarantor = np.where(inside, book.obligor[anchor], -1)
    guarantor[outside] = book.obligors + label_rows([name[outside]])[0]

    def completed(given: Ints, own: Ints) -> Ints:
        usual = commonest(name, own, np.abs(book.exposure) * book.guaranteed)
        return np.where(inside, own[anchor], np.where(outside, _first(name, given, given >= 0, usual), -1))

    pd = _first(name, book.guarantor_pd, ~np.isnan(book.guarantor_pd), book.guarantor_pd)
    linked = replace(
        book,
        guaranteed=book.guaranteed * named,
        guarantor=guarantor,
        guarantor_pd=np.where(outside, pd, np.nan),
        guarantor_sector=completed(book.guarantor_sector, book.sector),
        guarantor_country=completed(
            book.guarantor_country, commonest(book.obligor, book.country, np.abs(book.exposure))
        ),
    )
    return following_obligors(linked)


def following_obligors(book: Book) -> Book:
    """Give each guarantor that is an obligor its PD. It is in default as soon as its riskiest position is."""
    if not book.has_guarantees:
        return book
    highest = np.zeros(book.obligors)
    np.maximum.at(highest, book.obligor, book.pd)
    anchor = book.guarantor_position
    return replace(book, guarantor_pd=np.where(anchor >= 0, highest[book.obligor[anchor]], book.guarantor_pd))


def tied_to(book: Book, chosen: Bools) -> Bools:
    """The positions that obligors, groups and guarantees join to the chosen ones, also by way of others."""
    component = components(book)
    return np.isin(component, component[chosen])


def components(book: Book) -> Ints:
    """A number for each position. Given the factors, positions with different numbers default independently."""
    names = max(book.obligors, int(book.guarantor.max()) + 1)
    component = np.arange(names)
    if book.has_guarantees or book.connection is not None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        group = np.full(len(book), -1) if book.connection is None else book.connection
        other = np.r_[np.where(book.guaranteed > 0, book.guarantor, -1), np.where(group < 0, -1, names + group)]
        ends = np.tile(book.obligor, 2)[other >= 0], other[other >= 0]
        size = names + int(group.max()) + 1
        component = connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)), directed=False)[1]
    return component[book.obligor]


def commonest(owner: Ints, values: Ints, weight: Floats) -> Ints:
    """For each row, the value that has the most weight among its owner's rows. A value of −1 is the last resort."""
    pair = label_rows([owner, values])[0]
    order = np.lexsort((-np.arange(len(owner)), sum_by(pair, weight)[pair], values >= 0))
    chosen = np.empty(int(owner.max()) + 1, np.int64)
    chosen[owner[order]] = values[order]
    return chosen[owner]


def _first(owner: Ints, values: NDArray[Any], given: Bools, otherwise: NDArray[Any]) -> NDArray[Any]:
    rows, first = np.flatnonzero(given)[::-1], np.full(int(owner.max()) + 1, -1)
    first[owner[rows]] = rows
    return np.where(first[owner] >= 0, values[first[owner]], otherwise)
