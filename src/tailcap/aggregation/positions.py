"""The positions of all parts of a bank as one table, so that any of them can be selected and added up."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, suggestion
from tailcap.core.guarantees import find, no_names
from tailcap.core.holding import Holding
from tailcap.core.keys import folded
from tailcap.core.names import find_labels, fold
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.matching import matches
from tailcap.tables.options import Selection

PART = "part"
"""The column that holds the name of each position's part."""


class Listing(NamedTuple):
    """One part's rows. A part that has no positions, such as the market, is one row without exposure."""

    book: Book
    title: str
    """What reports call the part."""
    labels: Mapping[str, str | int]
    """The values for the columns that its book lacks, and for their empty cells."""
    headers: Mapping[str, str]
    has_positions: bool
    has_clients: bool

    @classmethod
    def of(cls, name: str, title: str, holding: Holding, labels: Mapping[str, str | int]) -> "Listing":
        if (book := holding.positions) is None:
            return cls(Book.stand_in(name), title, labels, {}, has_positions=False, has_clients=False)
        return cls(book, title, labels, holding.headers, has_positions=True, has_clients=holding.has_clients)

    def column(self, name: str) -> pl.Series | None:
        """None where it has no value in that column."""
        label = next((key for key in self.labels if fold(key) == fold(name)), None)
        with suppress(InputError):
            if self.has_positions and (text := self.book.column(name, self.headers).cast(pl.String)).count():
                text = text if label is None else text.fill_null(str(self.labels[label]))
                return text if self.has_clients or text.name != "obligor" else None
        return None if label is None else pl.repeat(str(self.labels[label]), len(self.book), eager=True).alias(label)


@dataclass(frozen=True, eq=False)
class Positions:
    """Its rows are those of one part after another."""

    listings: Mapping[str, Listing]

    @cached_property
    def rows(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(each.book) for each in self.listings.values())]).tolist()
        return {name: slice(*ends[place : place + 2]) for place, name in enumerate(self.listings)}

    def __len__(self) -> int:
        return sum(len(each.book) for each in self.listings.values())

    def values(self, name: str) -> Floats:
        """A column of numbers that every book has, such as "exposure"."""
        return np.concatenate([getattr(each.book, name) for each in self.listings.values()])

    def among(self, parts: Iterable[str]) -> Bools:
        """The rows of these parts."""
        chosen = np.zeros(len(self), np.bool_)
        for part in parts:
            chosen[self.rows[part]] = True
        return chosen

    @property
    def clients(self) -> Bools:
        """The rows that are claims on named clients."""
        return self.among(name for name, each in self.listings.items() if each.has_clients)

    @property
    def columns(self) -> list[str]:
        """The text columns that any part has."""
        own = [[*(each.book.labels if each.has_positions else ()), *each.labels] for each in self.listings.values()]
        return list({fold(name): name for names in own[::-1] for name in names}.values())

    def has(self, name: str) -> bool:
        return any(each.column(name) is not None for each in self.listings.values())

    def text(self, name: str) -> pl.Series:
        """A column, which is all null where no part has it."""
        return self.column(name)[0] if name == PART or self.has(name) else no_names(len(self)).alias(name)

    def named_parts(self, wanted: Sequence[str] | None, known: Sequence[str] | None = None) -> tuple[str, ...]:
        """The parts that a setting asks for, by name or by title, in their own order. Default: all that are `known`."""
        known, found = tuple(self.listings if known is None else known), set()
        for name in wanted or known:
            by_title = find_labels((name,), tuple(self.listings[part].title for part in known))
            if (place := next((x for x in (*find_labels((name,), known), *by_title) if x is not None), None)) is None:
                raise InputError(f'the total has no part "{name}". {suggestion(name, known)}')
            found.add(place)
        return tuple(name for place, name in enumerate(known) if place in found)

    def column(self, name: str, parts: Iterable[str] | None = None) -> tuple[pl.Series, tuple[str, ...]]:
        """A column as text in one spelling, and those of the `parts` in which it has values. It is null elsewhere."""
        parts = tuple(self.listings if parts is None else parts)
        found = {part: text for part in parts if (text := self.listings[part].column(name)) is not None}
        if not found and name == PART:
            found = {part: pl.repeat(part, len(self.listings[part].book), eager=True).alias(PART) for part in parts}
        if not found:
            raise InputError(self._lacking(name, parts))
        title = next(iter(found.values())).name
        if title == "obligor":
            found = self._clients(found)
        text = pl.concat([found.get(part, no_names(len(each.book))) for part, each in self.listings.items()]).alias(
            title
        )
        return text if title in ("id", "obligor") else _one_spelling(text), tuple(found)

    def _lacking(self, name: str, parts: tuple[str, ...]) -> str:
        books = [each.book for part in parts if (each := self.listings[part]).has_positions]
        known = dict.fromkeys(["id", "obligor", "sector", *self.columns])
        if any(fold(name) == fold(each) for each in known):
            return f'no position has a value in the column "{name}".'
        subject = f"{books[0].source} has no" if len(books) == 1 else "no part of the bank has a"
        return f'{subject} column "{name}". {suggestion(name, known)}'

    def _clients(self, names: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
        """A name is spelled as in the first part that has it. A position without one goes by its id."""
        found: dict[str, pl.Series] = {}
        for part in names:
            book = self.listings[part].book
            text = book.labels.get("obligor", no_names(len(book)))
            if found:
                earlier = pl.concat(found.values())
                place = pl.Series(find(text, earlier))
                text = earlier.gather(place.set(place < 0, None)).fill_null(text)
            if text.has_nulls():
                own = book.column("id").fill_null("row " + pl.Series(book.rows).cast(pl.String))
                text = text.fill_null(
                    f"{self.listings[part].title} " + own if part != next(iter(self.listings)) else own
                )
            found[part] = text
        return found

    def selected(self, where: Selection, parts: Iterable[str]) -> Bools:
        """The rows of these parts that meet all conditions. Each value must occur in one of them."""
        chosen = self.among(parts := tuple(parts))
        for name, values in where.items():
            text, having = self.column(name, parts)
            source = " or ".join(self.listings[part].book.source for part in having)
            chosen &= matches(text, values, "its where", source).to_numpy() & self.among(having)
        if not chosen.any():
            raise InputError("it selects no position: none meets all conditions of its where.")
        return chosen


def _one_spelling(text: pl.Series) -> pl.Series:
    """The first, of values that differ only in the ways that a lookup passes over."""
    names, places = distinct(text)
    keys = folded(names)
    if keys.n_unique() == len(names):
        return text
    first = pl.DataFrame({"name": names, "key": keys}).select(pl.col("name").first().over("key")).to_series()
    return first.gather(places).alias(text.name)
