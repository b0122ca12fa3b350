"""Several versions of a loan book as one, so that an obligor has the same own noise in all of them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.obligors import PRIVATE, name_keys
from tailcap.credit.simulation.events import Events
from tailcap.numerics.arrays import Floats, Ints, label_rows, share, sum_by

_SAME = 12  # decimals of loadings and directions that were worked out twice


def same_factors(first: FactorModel, second: FactorModel) -> bool:
    same_law = (first.degrees_of_freedom, first.lgd_correlation) == (second.degrees_of_freedom, second.lgd_correlation)
    return same_law and first.directions.shape[1] == second.directions.shape[1]


def union(versions: Sequence[Events]) -> tuple[Events, Floats]:
    """Every version's events, and how much of each counts in each version; shape (versions, events).

    The versions must have the `same_factors`. An event at another PD is one more step on the same latent variable. An
    obligor whose loading or direction differs has a latent variable for each.
    """
    if all(_differ_in_amounts_alone(versions[0], each) for each in versions):
        return _layered(versions[0].book, versions[0].factors, np.array([each.book.exposure for each in versions]))
    versions = _on_common_directions(versions)
    book = _stacked(_in_common_groups([by_keys(version) for version in versions]))
    loading, group = (
        np.concatenate([getattr(each.factors, name) for each in versions]) for name in ("loading", "group")
    )
    position = np.concatenate([_position_keys(each) for each in versions])
    version = np.repeat(np.arange(len(versions)), [len(each.book) for each in versions])
    ties = []
    if book.connection is not None:  # a group has one correlation, so with another it is another group
        own = label_rows([book.connection, np.nan_to_num(book.group_correlation)])[0]
        ties.append(np.where(book.connection < 0, -1, own))
        book = replace(book, connection=ties[0])
    names = [book.obligor, loading.round(_SAME), group, *ties, book.count]
    guarantees: list[Any] = []
    factors = replace(versions[0].factors, loading=loading, group=group, obligor_key=None, position_key=position)
    if any(each.factors.shared_keys is not None for each in versions):
        keys = [
            np.full((len(e.book), 3), PRIVATE) if e.factors.shared_keys is None else e.factors.shared_keys
            for e in versions
        ]
        factors = replace(factors, shared_keys=np.vstack(keys))
        names += list(np.vstack(keys).T[:2])
    if book.has_guarantees:
        book, factors = _with_guarantors(versions, book, factors, names)
        guarantees = [book.guarantor, book.guaranteed, np.nan_to_num(book.guarantor_pd)]
    else:
        book = replace(book, obligor=label_rows(names)[0])
        factors = replace(factors, guarantor_loading=None, guarantor_group=None)
    event, first = label_rows([book.obligor, position, book.pd, book.lgd, book.lgd_sd, *guarantees])
    amounts = sum_by(version * len(first) + event, book.exposure, len(versions) * len(first)).reshape(len(versions), -1)
    return _layered(book.take(first), factors.take(first), amounts)


def _layered(book: Book, factors: FactorModel, amounts: Floats) -> tuple[Events, Floats]:
    exposure = np.take_along_axis(amounts, np.abs(amounts).argmax(axis=0)[None], axis=0)[0]
    return Events.of_defaults(replace(book, exposure=exposure), factors), share(amounts, exposure)


def _differ_in_amounts_alone(first: Events, second: Events) -> bool:
    others = (field.name for field in fields(Book) if field.name != "exposure")
    return first.factors is second.factors and all(getattr(first.book, x) is getattr(second.book, x) for x in others)


def _in_common_groups(books: Sequence[Book]) -> list[Book]:
    """An obligor that stands alone joins the group that it has in another version, if it is the only member there.

    That leaves its law as it is, and gives it the same own noise in both.
    """
    joined = list(books)
    for other in books:
        if other.connection is None or all(other.connection is book.connection for book in books):
            continue
        members = np.flatnonzero(other.connection >= 0)
        members = members[np.argsort(other.obligor[members])]
        for place, book in enumerate(joined if len(members) else []):
            own = np.full(len(book), -1) if book.connection is None else book.connection
            row = members[np.searchsorted(other.obligor[members], book.obligor).clip(max=len(members) - 1)]
            group = np.where((own < 0) & (other.obligor[row] == book.obligor), other.connection[row], own)
            groups, sizes = np.unique(group[np.unique(book.obligor, return_index=True)[1]], return_counts=True)
            joins = (group != own) & np.isin(group, groups[sizes == 1])
            if joins.any():
                sharing = np.where(joins, other.group_correlation[row], book.group_correlation)
                joined[place] = replace(book, connection=np.where(joins, group, own), group_correlation=sharing)
    return joined


def _on_common_directions(versions: Sequence[Events]) -> Sequence[Events]:
    """With one list of directions, in which each group finds its own."""
    own = [each.factors.directions for each in versions]
    if all(np.array_equal(own[0], rows) for rows in own):
        return versions
    stacked = np.vstack(own)
    _, first, place = np.unique(stacked.round(_SAME) + 0.0, axis=0, return_index=True, return_inverse=True)
    found = []
    for each, groups in zip(
        versions, np.split(place.ravel(), np.cumsum([len(rows) for rows in own[:-1]])), strict=True
    ):
        model, theirs = each.factors, each.factors.guarantor_group
        model = replace(model, directions=stacked[first], group=groups[model.group], countries=None)
        found.append(replace(each, factors=replace(model, guarantor_group=None if theirs is None else groups[theirs])))
    return found


def by_keys(events: Events) -> Book:
    """The book with keys for the numbers of its names, so that other versions know them.

    Connected clients go by the lowest key among them, and guarantors outside the book by their names.
    """
    book, keys = events.book, events.factors.obligor_key
    if keys is None:
        return book
    if (connection := book.connection) is not None:
        lowest = np.full(connection.max() + 2, keys.max())
        np.minimum.at(lowest, connection, keys)
        connection = np.where(connection >= 0, lowest[connection], -1)
    guarantor = np.where(book.guarantor_position >= 0, keys[book.guarantor_position], -1)
    if len(outside := np.flatnonzero((book.guarantor >= book.obligors) & (book.guaranteed > 0))):
        name, first = label_rows([book.guarantor[outside]])
        position = outside[first] if events.position is None else events.position[outside[first]]
        guarantor[outside] = name_keys(events.positions.labels["guarantor"].gather(position))[name]
    return replace(book, obligor=keys, connection=connection, guarantor=guarantor)


def _position_keys(events: Events) -> Ints:
    if events.factors.position_key is not None:
        return events.factors.position_key
    return np.arange(len(events.book)) if events.position is None else events.position


def _with_guarantors(
    versions: Sequence[Events], book: Book, factors: FactorModel, names: list[Any]
) -> tuple[Book, FactorModel]:
    """Number obligors and guarantors together. `names` holds all that tells two obligors' latent variables apart."""
    theirs = [each.factors.of_guarantors(each.book) for each in versions]
    loading, group = (np.concatenate([getattr(each, name) for each in theirs]) for name in ("loading", "group"))
    starts = np.cumsum([0, *(len(each.book) for each in versions[:-1])])
    anchors = [each.book.guarantor_position for each in versions]
    anchor = np.concatenate([np.where(own < 0, -1, own + start) for own, start in zip(anchors, starts, strict=True)])
    obligor = label_rows(names)[0]
    outside = int(obligor.max()) + 1 + label_rows([book.guarantor, loading, group])[0]
    guarantor = np.where(anchor >= 0, obligor[anchor], np.where(book.guarantor >= 0, outside, -1))
    book = replace(book, obligor=obligor, guarantor=guarantor)
    return book, replace(factors, guarantor_loading=loading, guarantor_group=group)


def _stacked(books: Sequence[Book]) -> Book:
    """The numbers of one book after another."""
    if any(book.connection is not None for book in books):
        books = [
            replace(book, connection=np.full(len(book), -1)) if book.connection is None else book for book in books
        ]
    columns = {field.name: [getattr(book, field.name) for book in books] for field in fields(Book)}
    stacked: dict[str, Any] = {
        name: np.concatenate(parts) for name, parts in columns.items() if isinstance(parts[0], np.ndarray)
    }
    return replace(books[0], **stacked, labels={}, loadings={}, sector_weights={})
