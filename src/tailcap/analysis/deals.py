"""Deals and exits as a change of one part of the bank."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.errors import InputError, quoted
from tailcap.core.holding import Holding, Trade
from tailcap.core.notes import Note, warning
from tailcap.numerics.arrays import Bools
from tailcap.tables.files import Files
from tailcap.tables.frames import is_frame
from tailcap.tables.options import TableSettings

DealFile = str | os.PathLike[str]
Deals = Book | Holding | DealFile | Sequence[DealFile] | Mapping[str, str | float]
"""New positions: a book, files, the cells of one row, or what `Desk.singly` gives."""

OF_THE_VALUES = {"defaults", "decimal", "date_format", "values", "missing"}
"""The settings of every table that hold for the deals too. The others describe the layout of the part's own file."""


def deal_files(deals: DealFile | Sequence[DealFile], files: Files) -> list[str]:
    given: list[Any] = [deals] if isinstance(deals, str | os.PathLike) or is_frame(deals) else list(deals)
    paths = [files.with_frames(each, f"deals[{place}].path") for place, each in enumerate(given, 1)]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("A file of deals is named twice, and its deals would count twice.")
    return [files.typed(path) for path in paths]


class Desk:
    """Trades one part of a bank. `stays` says which of the part's positions the bank keeps."""

    def __init__(self, part: str, inputs: Inputs) -> None:
        self.part, self.inputs = part, inputs

    def trade(self, stays: Bools, deals: Deals | None) -> Trade:
        holding, notes = self.inputs.holdings[self.part], list[Note]()
        for each in self._read(deals) if deals is not None else ():
            assert each.positions is not None
            holding = holding.joined(each)
            notes += (note.about(each.positions.source) for note in each.notes if note not in holding.notes)
        assert holding.positions is not None
        before = np.arange(len(holding.positions)) < len(stays)
        after = np.r_[stays, ~before[len(stays) :]]
        touched = holding.tied(before != after)
        return Trade(
            holding if before.all() else holding.only(before),
            holding.only(after) if after.any() else None,
            touched[before],
            touched[after],
            not before.all(),
            (*notes, *doubled_ids(holding.positions, after, len(stays))),
        )

    def nearby(self, stays: Bools, deals: Deals | None) -> Trade | None:
        """The same trade on an excerpt that holds all it touches, where that is much quicker to build."""
        return None

    def singly(self, deals: Deals) -> Iterator[tuple[Book, Deals]]:
        """Each deal on its own: as a book, and as `trade` takes it. Rows with one id, as a swap's flows, are one."""
        for each in self._read(deals):
            assert each.positions is not None
            rows: dict[str | int, list[int]] = {}
            for row, name in enumerate(each.positions.labels.get("id", [None] * len(each.positions))):
                rows.setdefault(name or row, []).append(row)
            for own in rows.values():
                yield each.positions.take(np.array(own)), each.only(np.isin(np.arange(len(each.positions)), own))

    def _read(self, deals: Deals) -> Iterator[Holding]:
        """Each file as the part would read it in the place of its own."""
        origin = self.inputs.origins[self.part]
        if isinstance(deals, Holding):
            yield deals
            return
        if type(self.inputs.holdings[self.part]).joined is Holding.joined:
            raise InputError(
                f'what-if cannot add deals to "{self.part}". Add them to a copy of its file, and give both projects '
                "to tailcap compare."
            )
        if isinstance(deals, Book | Mapping) or not isinstance(origin.settings, TableSettings):
            raise InputError(f'Deals for "{self.part}" must be files like its own.')
        kept = {*OF_THE_VALUES, "columns", "percent", "fractions"}
        layout = {key: value for key, value in TableSettings() if key not in kept}
        for path in deal_files(deals, self.inputs.files):
            yield origin.type.read(origin.settings.model_copy(update=layout | {"path": path}), self.inputs)


def doubled_ids(positions: Book, held: Bools, first_deal: int) -> Iterator[Note]:
    """`held` chooses the positions that the bank has afterwards."""
    if (ids := positions.labels.get("id")) is not None:
        own, new = ids[:first_deal].filter(held[:first_deal]), ids[first_deal:]
        if len(doubled := new.filter(new.is_in(own.implode()))):
            message = f"The book has the ids {quoted(doubled, 3)} already. The deals are added beside them."
            yield warning("deal-ids-known", message)
