"""The factor model of a book."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailcap.core.book import Book
from tailcap.core.countries import Countries
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats, Ints, label_rows
from tailcap.numerics.correlation import unit_root


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The latent variable of position i is `loading[i] * directions[group[i]] @ Z` plus its obligor's own noise.

    Z holds independent standard normal factors, low in bad times; `directions` has unit rows, shape (groups,
    factors). Groups are the book's sectors, unless the book gives general loadings or there are `countries`.
    """

    loading: Floats
    group: Ints
    directions: Floats
    degrees_of_freedom: float = math.inf
    sector_correlation: CorrelationMatrix | None = None
    notes: tuple[Note, ...] = ()
    lgd_correlation: float = 0.0
    countries: Countries | None = None
    guarantor_loading: Floats | None = None
    guarantor_group: Ints | None = None
    """Of each position's guarantor, if the book has any. Read them through `of_guarantors`."""
    obligor_key: Ints | None = None
    position_key: Ints | None = None
    """By these, the books of two dates know the obligor and the position that they share. Default: their numbers.
    Events with one position key share their random LGD."""
    shared_keys: Ints | None = None
    """Where other parts of the bank hold some of the names; see `Register.shared_keys`."""

    @property
    def gaussian(self) -> bool:
        return math.isinf(self.degrees_of_freedom)

    def take(self, index: Ints) -> "FactorModel":
        """The model of `book.take(index)`."""
        arrays = {
            name: values[index] for name, values in vars(self).items() if name in _OF_POSITIONS and values is not None
        }
        return replace(self, **arrays)

    def of_guarantors(self, book: Book) -> "FactorModel":
        """With each guarantor's loading and group in the place of its position's. An obligor has its own."""
        if self.guarantor_loading is None or self.guarantor_group is None:
            return self
        anchor = book.guarantor_position
        loading = np.where(anchor >= 0, self.loading[anchor], self.guarantor_loading)
        return replace(self, loading=loading, group=np.where(anchor >= 0, self.group[anchor], self.guarantor_group))

    @property
    def sector_root(self) -> Floats:
        """Each sector's factor, as a unit row over the independent factors of the sectors."""
        return self.directions if self.countries is None else self.countries.sector_root

    def with_sector_root(self, root: Floats) -> "FactorModel":
        if self.countries is None:
            return replace(self, directions=root)
        countries = self.countries._replace(sector_root=root)
        return replace(self, countries=countries, directions=countries.directions)


_OF_POSITIONS = (
    "loading",
    "group",
    "guarantor_loading",
    "guarantor_group",
    "obligor_key",
    "position_key",
    "shared_keys",
)


def with_guarantors(model: FactorModel, book: Book, correlation: Callable[[Floats], Floats] | None) -> FactorModel:
    """Add the guarantors to a model without countries.

    One outside the book has its own sector and the asset `correlation` of its PD. Without that function it has the
    loading and group of the first position that it guarantees.
    """
    if not book.has_guarantees:
        return model
    if correlation is None:
        guarantor, first = label_rows([book.guarantor])
        loading, group = model.loading[first][guarantor], model.group[first][guarantor]
    else:
        loading = np.sqrt(correlation(np.nan_to_num(book.guarantor_pd)))
        group = book.guarantor_sector.clip(0, len(model.directions) - 1)
    theirs = replace(model, guarantor_loading=loading, guarantor_group=group).of_guarantors(book)
    return replace(model, guarantor_loading=theirs.loading, guarantor_group=theirs.group)


def with_countries(
    model: FactorModel, book: Book, country: Ints, weight: float, matrix: CorrelationMatrix
) -> FactorModel:
    """Split the groups of a sector model by each position's `country`."""
    sector, size = model.group, len(book)
    if model.guarantor_group is not None:
        anchor, outside = book.guarantor_position, (book.guarantor >= 0) & (book.guarantor_position < 0)
        sector = np.r_[sector, np.where(outside, model.guarantor_group, sector[anchor])]
        country = np.r_[country, np.where(outside, book.guarantor_country, country[anchor])]
    group, first = label_rows([sector, country])
    countries = Countries(
        weight, matrix.labels, unit_root(matrix.values), model.directions, country[first], sector[first]
    )
    theirs = group[size:] if len(group) > size else None
    return replace(
        model, group=group[:size], guarantor_group=theirs, countries=countries, directions=countries.directions
    )
