"""The register of obligors: a name has one latent variable, whichever parts of the bank hold it.

The variable is the name's factors plus its own noise. The factors are the bank's. The own noise of a name that several
parts hold is a function of the name, the block and the scenario, so each part draws the same without asking another.
"""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.guarantees import guarantor_names, obligor_names
from tailcap.core.keys import NO_MATCH, folded, match
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.streams import block_seed, fill_keyed_normal

PRIVATE = -1
"""In the place of a key: no other part knows this noise."""


class OwnNoise(NamedTuple):
    """The part of each of some names' latent variables that no factor explains. Low values lead to default."""

    key: Ints
    group_key: Ints
    sharing: Floats
    """The share of its variance that the name has in common with its group of connected clients."""

    @classmethod
    def private(cls, size: int) -> "OwnNoise":
        return cls(np.full(size, PRIVATE), np.full(size, PRIVATE), np.zeros(size))

    def take(self, index: Ints) -> "OwnNoise":
        return OwnNoise(self.key[index], self.group_key[index], self.sharing[index])

    def draw(self, generator: np.random.Generator, scenarios: int) -> Floats:
        """Standard normals of the shape (names, scenarios), for the `generator` that `Part.outcome` received."""
        seed, (own, common) = block_seed(generator), np.empty((2, len(self.key), scenarios))
        for key, row in zip([*self.key, *self.group_key], [*own, *common], strict=True):
            fill_keyed_normal(seed, key, 0, row)
        return np.sqrt(self.sharing)[:, None] * common + np.sqrt(1 - self.sharing)[:, None] * own


@dataclass(frozen=True, eq=False)
class Register:
    """The bank's names. Those of the loan `book`, if there is one, bring their groups along."""

    book: Book | None = None

    def find(self, names: pl.Series) -> Ints:
        """The position with the highest PD of each name in the book, or −1."""
        if self.book is None:
            return np.full(len(names), NO_MATCH)
        riskiest_first = np.argsort(-self.book.pd, kind="stable")
        place = match([names], [obligor_names(self.book).gather(riskiest_first)], {})
        return np.where(place == NO_MATCH, NO_MATCH, riskiest_first[place])

    def own_noise(self, names: pl.Series) -> OwnNoise:
        """Of names that are not null. They need not be the book's: two other parts may share one too."""
        noise = OwnNoise(name_keys(names), np.full(len(names), PRIVATE), np.zeros(len(names)))
        if self.book is None:
            return noise
        guarantors = guarantor_names(self.book)
        known = np.flatnonzero((place := match([names], [guarantors], {})) != NO_MATCH)
        noise.key[known] = name_keys(guarantors.gather(place[known]))
        known = np.flatnonzero((position := self.find(names)) != NO_MATCH)
        for column, values in zip(noise, _of_positions(self.book, position[known]), strict=True):
            column[known] = values
        return noise

    def shared_noise(self, names: pl.Series, elsewhere: pl.Series) -> OwnNoise:
        """With a `PRIVATE` key for each name that is null, or not held `elsewhere`."""
        noise = OwnNoise.private(len(names))
        shared = np.flatnonzero(match([names], [elsewhere], {}) != NO_MATCH)
        for column, values in zip(noise, self.own_noise(names.gather(shared)), strict=True):
            column[shared] = values
        return noise

    def shared_keys(self, elsewhere: pl.Series) -> Ints | None:
        """For each position the keys of its obligor, its group and its guarantor, as far as they are held `elsewhere`.

        The shape is (positions, 3). None if the book shares no name.
        """
        book = self.book
        assert book is not None
        keys, held = np.full((len(book), 3), PRIVATE), self.find(elsewhere)
        rows = np.flatnonzero(np.isin(book.obligor, book.obligor[held[held != NO_MATCH]]))
        keys[rows, 0], keys[rows, 1], _ = _of_positions(book, rows)
        if book.connection is not None:
            of_group = np.full(book.connection.max() + 2, PRIVATE)
            of_group[book.connection[rows]] = keys[rows, 1]
            keys[:, 1] = of_group[book.connection]
        guarantors = guarantor_names(book)
        place = match([elsewhere], [guarantors], {})
        for position in np.unique(place[(place != NO_MATCH) & (held == NO_MATCH)]).tolist():
            keys[book.guarantor == book.guarantor[position], 2] = name_keys(guarantors[position : position + 1])[0]
        return keys if (keys != PRIVATE).any() else None


def _of_positions(book: Book, positions: Ints) -> OwnNoise:
    """An obligor may have several names, if it is a whole group. It and a group go by the first in the alphabet."""
    names = folded(obligor_names(book))

    def first_names(owner: Ints) -> pl.Series:
        frame = pl.DataFrame({"name": names, "owner": owner})
        return frame.select(pl.col("name").min().over("owner")).to_series().gather(positions)

    key = name_keys(first_names(book.obligor))
    if book.connection is None:
        return OwnNoise(key, np.full(len(key), PRIVATE), np.zeros(len(key)))
    connected = book.connection[positions] >= 0
    group_key = np.where(connected, name_keys(first_names(book.connection)) ^ 1, PRIVATE)
    return OwnNoise(key, group_key, np.where(connected, book.group_correlation[positions], 0.0))


def name_keys(names: pl.Series) -> Ints:
    """56 bits of each name's hash, so that two of a million names agree with a probability below 10⁻⁵."""
    digests = (hashlib.blake2b(name.encode(), digest_size=7).digest() for name in folded(names))
    return np.fromiter((int.from_bytes(digest, "big") for digest in digests), np.int64, len(names))
