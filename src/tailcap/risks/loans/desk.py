"""Trading the loan book: as a whole, or on an excerpt with the few rows that a deal can bear on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from tailcap.analysis.deals import Deals, Desk
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.guarantees import components
from tailcap.core.holding import Trade
from tailcap.core.keys import near_matches, rough
from tailcap.numerics.arrays import Bools, Ints
from tailcap.risks.loans.building import with_book
from tailcap.risks.loans.deals import read_deals
from tailcap.risks.loans.risk import loans_of
from tailcap.risks.loans.trade import largest_first, trade

_NAMES = ("id", "obligor", "guarantor", "group")
_MOST_SHARE = 0.5  # of the book's rows: a larger excerpt saves too little


class LoanDesk(Desk):
    def __init__(self, part: str, inputs: Inputs) -> None:
        super().__init__(part, inputs)
        self._loans = loans_of(inputs)

    def trade(self, stays: Bools, deals: Deals | None) -> Trade:
        return trade(self._loans, stays, self._books(deals), self.inputs)

    def singly(self, deals: Deals) -> Iterator[tuple[Book, Deals]]:
        for book in self._books(deals):
            for row in range(len(book)):
                deal = book.excerpt(np.array([row]))
                yield deal, deal

    def nearby(self, stays: Bools, deals: Deals | None) -> Trade | None:
        """None where the rest of the book has a say: in a pool with tranches, or in the correlations."""
        loans, new = self._loans, self._books(deals)
        named = ~stays | self._named_by(new)
        chosen = np.isin(self._components, self._components[named])
        chosen |= np.isin(self._components, self._components[self._one_for_each_factor(~chosen)])
        if loans.all_pools or chosen.mean() > _MOST_SHARE:
            return None
        book = replace(loans.book, labels={**loans.book.labels, "id": loans.book.column("id")})
        excerpt = with_book(loans, book.excerpt(np.flatnonzero(chosen)), self.inputs)
        own, whole = excerpt.model, loans.model
        if own.directions.shape[1] != whole.directions.shape[1] or not (
            np.allclose(own.loading, whole.loading[chosen])
            and np.allclose(own.directions[own.group], whole.directions[whole.group[chosen]])
        ):
            return None
        found = trade(excerpt, stays[chosen], new, self.inputs)
        return (
            None if found.touched_before[~np.isin(self._components, self._components[named])[chosen]].any() else found
        )

    def _books(self, deals: Deals | None) -> list[Book]:
        return [] if deals is None else read_deals(deals, self._loans, self.inputs)

    @cached_property
    def _components(self) -> Ints:
        return components(self._loans.book)

    @cached_property
    def _keys(self) -> dict[str, np.ndarray]:
        """Of each row's names."""
        labels = self._loans.book.labels
        return {column: rough(labels[column]).hash().to_numpy() for column in _NAMES if column in labels}

    @cached_property
    def _largest(self) -> dict[str, pl.Series]:
        book = self._loans.book
        return {
            key: largest_first(book.labels[key], book.exposure) for key in ("obligor", "group") if key in book.labels
        }

    def _named_by(self, deals: Sequence[Book]) -> Bools:
        """The rows with a name that is, or may be, one of the deals'."""
        names = [text.drop_nulls() for each in deals for column, text in each.labels.items() if column in _NAMES]
        found = np.zeros(len(self._loans.book), np.bool_)
        if not names or not len(own := pl.concat(names).unique(maintain_order=True)):
            return found
        pairs = (pair for known in self._largest.values() for pair in near_matches(pl.concat([own, known])).items())
        near = [name for pair in pairs if any(name in own for name in pair) for name in pair]
        wanted = rough(pl.concat([own, pl.Series(near, dtype=pl.String)])).hash().to_numpy()
        for keys in self._keys.values():
            found |= np.isin(keys, wanted)
        return found

    @cached_property
    def _plainest_first(self) -> Ints:
        """The rows at risk, those with the fewest ties first."""
        book, ties = self._loans.book, np.bincount(self._components)[self._components]
        at_risk = np.flatnonzero((book.default_loss != 0) & (book.pd > 0) & (book.pd < 1))
        return at_risk[np.argsort(ties[at_risk], kind="stable")]

    def _one_for_each_factor(self, free: Bools) -> Ints:
        """Rows that keep every sector and country in the excerpt, since the default correlations depend on them."""
        book, rows = self._loans.book, self._plainest_first[free[self._plainest_first]]
        firsts = []
        for places in (book.sector[rows] + 1, book.country[rows] + 1):
            first = np.full(places.max(initial=0) + 1, -1)
            first[places[::-1]] = rows[::-1]
            firsts.append(first[first >= 0])
        return np.concatenate(firsts)
