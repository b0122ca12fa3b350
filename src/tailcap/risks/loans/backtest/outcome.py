"""Who defaulted, and what that cost."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, counted, describe_rows, quoted
from tailcap.core.guarantees import find, guarantor_names
from tailcap.core.notes import Note, warning
from tailcap.inputs.book_columns import ID, OBLIGOR
from tailcap.inputs.loan_history import DEFAULTS, default_numbers
from tailcap.numerics.arrays import Floats, inner, sum_by
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File
from tailcap.tables.table import NO_ROWS, read_table

_LOSS = Column("loss", "amount", ("realised loss,realized loss,actual loss,net loss,loss amount,write off,verlust",))


class Outcome(NamedTuple):
    defaults: Floats
    """Of each obligor: 0 or 1, or the number of a pool's loans."""
    loss: float
    is_stated: bool
    """Whether the file gives the losses. If not, they are those of the book's exposures and LGDs."""
    notes: list[Note]


def read_outcome(file: File, book: Book, files: Files) -> Outcome:
    """Naming a position names its obligor. A file with only a header is a year without defaults."""
    try:
        table = read_table(file, (OBLIGOR, ID, DEFAULTS, _LOSS), key="defaults", files=files)
    except InputError as error:
        if [problem.message for problem in error.problems] != [NO_ROWS]:
            raise
        return Outcome(np.zeros(book.obligors), 0.0, True, [])
    keys: list[str | int] = [name for name in ("obligor", "id") if name in table] or [0]
    names = table.texts(keys[0], required=True)
    position = np.full(len(table), -1)
    for key in keys:
        for column in ("id", "obligor") if key == "id" else ("obligor", "id"):
            position = np.where(position < 0, find(table.texts(key), book.column(column)), position)
    number = default_numbers(table) if "defaults" in table else np.ones(len(table))
    losses = table.numbers("loss", required=False, signed=True) if "loss" in table else np.zeros(len(table))
    table.complain("loss", np.isnan(losses) & (number > 0), "has no value. Give all losses, or none.")
    size = np.where(position < 0, np.inf, book.count[position])
    table.complain("defaults", (number > size) & (size > 1), "exceeds the number of loans in the pool.")
    if "defaults" not in table:
        table.complain(
            keys[0], (size > 1) & (position >= 0), "is a pool. Say how many defaulted, in a column defaults."
        )
    table.check()

    notes, failed = table.notes, names.filter(pl.Series(number > 0))
    unknown = (number > 0) & (position < 0) & (find(names, guarantor_names(book)) < 0)
    if unknown.any() and unknown.sum() == len(failed):
        message = f"names no obligor of {book.source}: {quoted(failed, 5)}. Name the right column in defaults.columns."
        raise InputError(Problem(message, table.source))
    is_open = book.by_obligor(1 - book.pd) > 0
    earlier = (number > 0) & (position >= 0) & ~is_open[book.obligor[position]]
    for left_out, why in ((unknown, "are not in the book"), (earlier, "were already in default")):
        if left_out.any():
            message = f"{counted(left_out.sum(), 'row')} {why}, and do not count: {quoted(names.filter(left_out), 5)}."
            notes.append(warning("defaults-left-out", message).about(table.source))
    if "loss" in table and (
        rows := [row for role in ("footer", "heading") for row in table.layout.roles.get(role, ())]
    ):
        message = f"{describe_rows(sorted(rows))} did not count. If that is a default, give its loss."
        notes.append(warning("defaults-left-out", message).about(table.source))
    if "loss" not in table and table.others and keys != [0]:
        message = f"has no column loss. If {quoted(table.others, 5)} holds the losses, set defaults.columns.loss."
        notes.append(warning("losses-not-found", f"{table.source} {message}"))

    counts = (number > 0) & (position >= 0) & ~earlier
    most = np.zeros(book.obligors)
    most[book.obligor] = book.count
    defaults = np.minimum(sum_by(book.obligor[position[counts]], number[counts], book.obligors), most)
    anchor = book.guarantor_position
    unprotected = np.where(anchor >= 0, defaults[book.obligor[anchor]] > 0, find(guarantor_names(book), failed) >= 0)
    lost = defaults[book.obligor] / book.count * (1 - book.guaranteed * ~(unprotected | (book.guarantor_pd == 1)))
    loss = float(losses[counts].sum()) if "loss" in table else inner(lost * (book.pd < 1), book.default_loss)
    return Outcome(defaults, loss, "loss" in table, notes)
