"""A file as it was understood, for a program that shows it. Unlike `read_table`, this does not stop at a doubt."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from tailcap.core.errors import InputError, Problem
from tailcap.core.notes import Note
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.layout import Layout
from tailcap.tables.opening import open_file, wanted_of
from tailcap.tables.options import File
from tailcap.tables.sheet import Sheet, find_table
from tailcap.tables.table import Table


@dataclass(frozen=True)
class Survey:
    """What is known as far as the reading got. The cells' values are not checked."""

    grid: list[list[str]]
    """The text of the rows that were asked for, from column A."""
    layout: Layout | None
    """None if no table was found."""
    headers: tuple[str, ...]
    """From the region's left column."""
    understood: dict[str, str]
    """The header of each `Column` that was found."""
    notes: tuple[Note, ...]
    problems: tuple[Problem, ...]
    sheets: tuple[str, ...] = ()
    """Those of a workbook."""


def survey(
    file: File | os.PathLike[str],
    columns: Sequence[Column] = (),
    *,
    key: str = "",
    files: Files | None = None,
    first: int = 1,
    last: int = 200,
) -> Survey:
    """Takes the arguments of `read_table`, and the first and last row to show."""
    wanted, files = wanted_of(file, columns, key), files or Files()
    grid, cells, understood = [], None, {}
    try:
        opened = open_file(wanted, files)
        if isinstance(opened, Sheet):
            grid = opened.rows(first, last)
            cells = find_table(opened, wanted)
        else:
            cells = opened
            grid = [values for _, values in cells.texts(cells.frame.slice(first - 1, last - first + 1))]
        understood, problems = Table(cells, wanted).understood, tuple(cells.problems)
    except InputError as error:
        problems = error.problems
    sheets = tuple(files.sheets.get(wanted.settings.path or "", ()))
    if cells is None:
        return Survey(grid, None, (), {}, (), problems, sheets)
    return Survey(grid, cells.layout, tuple(cells.headers), understood, tuple(cells.notes), problems, sheets)
