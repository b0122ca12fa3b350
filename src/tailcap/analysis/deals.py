"""Deals and exits as a change of one part of the bank."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.core.holding import Holding, Trade
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Bools
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings

DealFile = str | os.PathLike[str]
Deals = Book | DealFile | Sequence[DealFile] | Mapping[str, str | float]
"""New positions: a book, files, or the cells of one row."""

OF_THE_VALUES = {"defaults", "decimal", "date_format", "values", "missing"}
"""The settings of every table that hold for the deals too. The others describe the layout of the part's own file."""


def deal_files(deals: DealFile | Sequence[DealFile], files: Files) -> list[str]:
    given: list[Any] = [deals] if isinstance(deals, str | os.PathLike) else list(deals)
    paths = [files.with_frames(each, f"deals[{place}].path") for place, each in enumerate(given, 1)]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("A file of deals is named twice, and its deals would count twice.")
    return [files.typed(path) for path in paths]


def traded(inputs: Inputs, part: str, stays: Bools, deals: Deals | None) -> Trade:
    """`stays` says which of the part's positions the bank keeps."""
    origin, holding = inputs.origins[part], inputs.holdings[part]
    if origin.type.trade is not None:
        return origin.type.trade(holding, stays, deals, inputs)
    notes = list[Note]()
    for each in _read(deals, part, inputs) if deals is not None else ():
        assert each.positions is not None
        holding = holding.joined(each)
        notes += (note.about(each.positions.source) for note in each.notes if note not in holding.notes)
    assert holding.positions is not None
    before = np.arange(len(holding.positions)) < len(stays)
    after = np.r_[stays, ~before[len(stays) :]]
    touched = holding.tied(before != after)
    old = holding if before.all() else holding.only(before)
    return Trade(
        old,
        holding.only(after) if after.any() else None,
        touched[before],
        touched[after],
        not before.all(),
        tuple(notes),
    )


def _read(deals: Deals, part: str, inputs: Inputs) -> Iterator[Holding]:
    """Each file as the part would read it in the place of its own."""
    origin = inputs.origins[part]
    if isinstance(deals, Book | Mapping) or not isinstance(origin.settings, TableSettings):
        raise InputError(f'Deals for "{part}" must be files like its own.')
    kept = {*OF_THE_VALUES, "columns", "percent", "fractions"}
    layout = {key: value for key, value in TableSettings() if key not in kept}
    for path in deal_files(deals, inputs.files):
        yield origin.type.read(origin.settings.model_copy(update=layout | {"path": path}), inputs)
