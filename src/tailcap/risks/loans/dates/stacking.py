"""Positions of two dates as one book, for the stages between them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.groups import connect, number
from tailcap.core.guarantees import guarantor_names, link, no_names, obligor_names
from tailcap.core.names import label_key
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats, Ints


def stack(books: Sequence[Book]) -> Book:
    """The positions of all books, one after another. Obligors, groups and sectors of the same name are the same."""
    if len(books) == 1:
        return books[0]
    first, source = books[0], " + ".join(book.source for book in books)
    for name, what in (("sectors", "a sector column"), ("loadings", "loading columns")):
        if len({bool(getattr(book, name)) for book in books}) > 1:
            raise InputError(Problem(f"either all files need {what}, or none.", source))
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(book, name) for book in books])
        for name in (field.name for field in fields(Book) if field.name != "connection")
        if isinstance(getattr(first, name), np.ndarray)
    }
    for name in ("loadings", "sector_weights"):
        keys = dict.fromkeys(key for book in books for key in getattr(book, name))
        parts = [(getattr(book, name), np.zeros(len(book))) for book in books]
        columns[name] = {key: np.concatenate([own.get(key, none) for own, none in parts]) for key in keys}
    labels = {
        name: pl.concat([book.labels.get(name, no_names(len(book))) for book in books])
        for name in dict.fromkeys(name for book in books for name in book.labels)
    }
    for one, several in (("sector", "sectors"), ("country", "countries")):
        columns[several], places = merged([getattr(book, several) for book in books])
        for name in (one, f"guarantor_{one}") if columns[several] else ():
            columns[name] = np.concatenate([own[getattr(book, name)] for own, book in zip(places, books, strict=True)])
    names = labels.get("obligor", no_names(len(columns["exposure"]))).set(pl.Series(columns["count"] > 1), None)
    columns["obligor"] = obligor = number(names)
    shared = {"sector": columns["sector"], "asset correlation": columns["asset_correlation"]} | columns["loadings"]
    if "group" in labels:
        shared["group"] = np.where(labels["group"].is_null().to_numpy(), -1, number(labels["group"]))
    for name, values in shared.items():
        if len(torn := _torn(obligor, values)):
            raise InputError(
                Problem(f"the files differ in the {name} of {quoted(names.gather(torn).unique())}.", source)
            )
    notes = tuple(
        note if book.source in note else Note.of(note).about(book.source) for book in books for note in book.notes
    )
    book = replace(first, **columns, labels=labels, connection=None, source=source, notes=notes)
    book = connect(book) if "group" in labels else book
    return link(book, obligor_names(book), guarantor_names(book))


def merged(lists: Sequence[tuple[str, ...]]) -> tuple[tuple[str, ...], list[Ints]]:
    """All the names, and for each list the new place of each of its own. The place −1 stays −1."""
    spelled: dict[str, str] = {}
    for name in (name for names in lists for name in names):
        spelled.setdefault(label_key(name), name)
    place = {key: index for index, key in enumerate(spelled)}
    return tuple(spelled.values()), [np.array([*(place[label_key(name)] for name in names), -1]) for names in lists]


def _torn(obligor: Ints, values: Floats) -> Ints:
    """The positions whose value is not that of their obligor's first."""
    first = values[np.unique(obligor, return_index=True)[1]][obligor]
    return np.flatnonzero(~np.isclose(values, first, equal_nan=True))
