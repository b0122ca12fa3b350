"""Zero curves and their histories, from tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcap.calibration.history import History
from tailcap.core.notes import Note
from tailcap.inputs.histories import DATE, rate_history, tenors_of
from tailcap.numerics.arrays import Floats
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File
from tailcap.tables.table import read_table

_CURVE = (
    Column("maturity", "text", ("tenor,time,term,years,laufzeit",), required=True),
    Column("rate", "fraction", ("zero rate,yield,zero yield,spot rate,zins",), required=True),
)
_HIGHEST_RATE = 0.25


class Yields(NamedTuple):
    """The zero yields at the end of each month that has them all; shape (months, tenors). Both are ascending."""

    months: NDArray[np.datetime64]
    tenors: Floats
    values: Floats
    source: str
    notes: tuple[Note, ...]


def read_yields(file: File, key: str, files: Files) -> Yields:
    """From a date and a column for each maturity. `key` is the setting that names the file."""
    history = rate_history(read_table(file, [DATE], key=key, files=files), None).resampled(1, "last")
    order = np.argsort(tenors := tenors_of(history))
    history = history.rows(np.count_nonzero(np.isnan(history.values), axis=1) == 0)
    if not len(history):
        raise history.problem("no month has a yield for every maturity.")
    months = history.ends.astype("datetime64[M]")
    notes = tuple(note for note in history.notes if note.code != "header-unit")  # one for each maturity says nothing
    return Yields(months, tenors[order], history.values[:, order], history.source, notes)


def read_curve(file: File, key: str, files: Files, notes: list[Note]) -> tuple[Floats, Floats]:
    """Ascending maturities in years, and their zero rates. A maturity is a number of years, or such as "3m"."""
    table = read_table(file, _CURVE, key=key, files=files)
    names, rates = table.texts("maturity", required=True), table.numbers("rate", signed=True)
    if table.unit("rate") is None:
        message = f"is above 25%. Name the column in {table.setting('percent')} or in {table.setting('fractions')}."
        table.complain("rate", (np.abs(rates) > _HIGHEST_RATE) & (np.abs(rates) <= 1), message)
    table.check()
    notes += table.notes
    tenors = tenors_of(History(np.zeros(1, np.int64), 1, tuple(names), rates[None], table.source))
    tenors /= {"months": 12, "days": 365}.get(table.unit("maturity") or "", 1)
    return np.sort(tenors), rates[np.argsort(tenors)]
