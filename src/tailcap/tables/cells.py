"""The cells of a table as they stand in the file, and the record of what was made of them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tailcap.core.doubts import Doubt
from tailcap.core.errors import SHOWN_VALUES, InputError, Problem, Remedy, describe_rows
from tailcap.core.notes import Note, info
from tailcap.numerics.arrays import Bools, Ints
from tailcap.tables.layout import Layout, Region, Role
from tailcap.tables.numbers import looks_like_number

MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000

ROW = "row"
EXCESS = "excess"

PERCENT, PERCENT_SIGN = "percent", "percent sign"
"""A workbook shows 0.012 as 1.2% by the first, and 1.2 as 1.2% by the second."""

Sample = Sequence[Sequence[str]]

_TYPICAL_ROWS = 30
"""The first rows of a table show what its records look like."""


@dataclass(frozen=True)
class Formats:
    """What a workbook knows of its cells beside their values. Columns are the sheet's, from 1."""

    shown: Collection[str] = ()
    """What its number formats show: `PERCENT`, `PERCENT_SIGN`, a multiple such as "millions", or a currency."""
    rows_shown: Callable[[str, int, Ints], Bools] = lambda shown, column, rows: np.zeros(len(rows), np.bool_)
    """Which of these rows of a column are shown so."""
    readable: bool = True
    merged: Sequence[Region] = ()
    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    """The rows of each column that hold a formula without its result."""


@dataclass
class Cells:
    """`frame` has a column "0", "1", ... for each header, and `ROW` with the row numbers that the user sees.

    A workbook's columns are text, with the cells that are true numbers again in "0n", "1n", ... Text that casts to
    numbers throughout gains the cast in "0f", "1f", ... A text file's rows that are longer than the header have their
    further cells in `EXCESS`.
    """

    source: str
    headers: list[str]
    frame: pl.DataFrame
    notes: list[Note] = field(default_factory=list)
    separator: str | None = None
    formats: Formats = field(default_factory=Formats)
    layout: Layout = field(default_factory=Layout)
    header_cells: Sample = ()
    """The rows of the header as they were written."""
    aliases: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """The further names of a column under a header of several rows, the better one first."""
    padded: bool = True
    """Whether a cell may have blanks around its text, or be an empty text."""
    problems: list[Problem] = field(default_factory=list)

    def __post_init__(self) -> None:
        refuse_if_oversized(self.frame.height, len(self.headers), self.source)

    @property
    def places(self) -> list[str]:
        """The frame's columns that hold the cells."""
        return [str(place) for place in range(len(self.headers))]

    @property
    def rows(self) -> Ints:
        return self.frame[ROW].to_numpy()

    @property
    def breaks(self) -> Ints:
        """The places of the rows that follow a gap."""
        rows = self.rows
        is_whole = not len(rows) or rows[-1] - rows[0] == len(rows) - 1
        return np.zeros(0, np.int64) if is_whole else np.flatnonzero(np.diff(rows) > 1) + 1

    def text(self, place: int) -> pl.Series:
        column = self.frame[str(place)]
        return column.cast(pl.String).str.strip_suffix(".0") if column.dtype.is_numeric() else column

    def texts(self, part: pl.DataFrame) -> list[tuple[int, list[str]]]:
        """The number and the cells of each row of a part of the frame."""
        rows = part.select(ROW, *self.places).iter_rows()
        return [(row, ["" if cell is None else str(cell) for cell in values]) for row, *values in rows]

    def replace(self, place: int, chosen: pl.Series, text: pl.Series | None) -> None:
        """Put this text, or nothing, into the chosen cells of a column."""
        parts = [self.frame[name] for name in (str(place), f"{place}n", f"{place}f") if name in self.frame]
        self.frame = self.frame.with_columns(part.set(chosen, None) for part in parts)
        if text is not None:
            written = text.zip_with(chosen, self.text(place)).alias(str(place))
            self.frame = self.frame.with_columns(written).drop(f"{place}f", strict=False)

    def typical(self) -> list[list[str]]:
        return [values for _, values in self.texts(self.frame.head(_TYPICAL_ROWS))]

    def region(self, top: int, bottom: int | None) -> Region:
        """These rows, in the table's columns."""
        return self.layout.region._replace(top=top, bottom=bottom)

    def leave_out(self, rows: Sequence[int], role: Role, what: str = "") -> None:
        """With a note, if `what` says what they are."""
        if rows:
            self.frame = self.frame.filter(~pl.col(ROW).is_in(list(rows)))
            self.layout.roles[role] = sorted([*self.layout.roles.get(role, ()), *rows])
            if what:
                self.note("rows-left-out", f"{describe_rows(rows)} left out: {what}.")

    def note(self, code: str, message: str) -> None:
        self.notes.append(info(code, f"{self.source}: {message}"))

    def ask(self, code: str, message: str, rows: Sequence[int], choices: Sequence[Remedy], stops: bool = True) -> None:
        """Record a doubt. If it `stops`, its rows are set aside, so that the others are still checked."""
        shown = self.texts(self.frame.filter(pl.col(ROW).is_in(list(rows[:SHOWN_VALUES]))))
        values = [", ".join(filter(None, cells))[:80] for _, cells in shown]
        doubt = Doubt(message, self.source, None, list(rows), values, tuple(choices), code=code, stops=stops)
        if stops:
            self.problems.append(doubt)
            self.leave_out(rows, "doubtful")
        else:
            self.notes.append(doubt.warning())

    def warn(self, code: str, message: str, rows: Sequence[int] = (), choices: Sequence[Remedy] = ()) -> None:
        self.ask(code, message, rows, choices, stops=False)

    def complain(self, place: int, where: Bools, message: str, remedies: Sequence[Remedy] = ()) -> None:
        """Record a problem with the cells of a column, if there are any `where`. With remedies it is a doubt."""
        if not len(found := np.flatnonzero(where)):
            return
        values = self.text(place).gather(found[:SHOWN_VALUES]).fill_null("(empty)").str.slice(0, 80).to_list()
        rows = self.frame[ROW].gather(found).to_list()
        facts = message, self.source, self.headers[place], rows, values, tuple(remedies)
        problem = Doubt(*facts, code=f"cells of column {place + 1}") if remedies else Problem(*facts)
        if problem not in self.problems:
            self.problems.append(problem)


def number_columns(rows: Sample) -> list[int]:
    """The columns whose cells are mostly numbers."""
    columns = enumerate(zip(*rows, strict=True))
    return [i for i, column in columns if 2 * sum(map(looks_like_number, column)) > sum(map(bool, column))]


def refuse_if_oversized(rows: int, columns: int, source: str) -> None:
    for count, limit, what in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > limit:
            raise InputError(Problem(f"has {count:,} {what}; the limit is {limit:,}.", source))
