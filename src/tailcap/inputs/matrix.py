"""Tables with labelled rows and columns, and correlation matrices among them."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Unpack

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.keywords import TableKeywords
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats
from tailcap.tables.files import Files
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.options import File, TableSettings
from tailcap.tables.table import Table, read_table

# With the linear correlation that gives each under a Gaussian copula.
_RANK_CORRELATIONS: tuple[tuple[str, str, str, Callable[[Any], Any]], ...] = (
    ("kendall|(?<![a-z])tau(?![a-z])|τ", "Kendall's rank correlations", "sin(πx/2)", lambda x: np.sin(np.pi * x / 2)),
    ("spearman|ran[kg].?[ck]orr", "Spearman's rank correlations", "2 sin(πx/6)", lambda x: 2 * np.sin(np.pi * x / 6)),
)


def labelled(table: Table, *, required: bool = True) -> tuple[tuple[str, ...], tuple[str, ...], Floats]:
    """The labels, the headers of the columns of numbers, and these numbers.

    The labels are the first column without a number in it, or else simply the first. Further such columns are remarks.
    """
    filled = [place for place in range(len(table.headers)) if table.headers[place] or table.texts(place).count()]
    words = [place for place in filled if _only_words(table.texts(place))]
    first = words[0] if words and table.headers[filled[0]] and not _numbered(table, filled[0]) else filled[0]
    places = [place for place in filled if place != first and not is_remark(table, place)]
    if not places:
        raise InputError(Problem("needs labels in its first column and numbers beside them.", table.source))
    labels = table.texts(first, required=True)
    table.complain(first, (labels.is_duplicated() & labels.is_not_null()).to_numpy(), "is listed more than once.")
    values = np.column_stack([table.numbers(place, required=required) for place in places])
    table.check()
    return tuple(labels), tuple(table.headers[place] for place in places), values


def is_remark(table: Table, place: int) -> bool:
    """Whether a column beside the figures holds only words. If so, a note says that it is left out."""
    if remark := _only_words(table.texts(place)):
        message = f'{table.source}: column "{table.headers[place]}" holds no numbers and was left out.'
        table.notes.append(info("column-left-out", message))
    return remark


def _numbered(table: Table, place: int) -> bool:
    """Whether a column holds labels that are numbers, as the headers repeat them."""
    return set(table.texts(place)) <= set(table.headers)


def _only_words(cells: pl.Series) -> bool:
    return bool(cells.str.contains(r"\pL").any()) and not any(map(looks_like_number, cells.drop_nulls()))


def read_matrix(source: str | os.PathLike[str] | Any, **settings: Unpack[TableKeywords]) -> CorrelationMatrix:
    """Read a labelled correlation matrix from a `source`, which is a file or a data frame, for `Dependence`.

    The first column and the header hold the labels, in any order. One triangle is enough, and percent is recognised
    by the diagonal. `settings` are those of every table, such as `sheet` and `decimal`.
    """
    if isinstance(source, str | os.PathLike):
        return correlation_matrix(TableSettings.parse({**settings, "path": os.fspath(source)}), "", Files())
    if hasattr(source, "reset_index") and source.shape[0] == source.shape[1]:
        source = source.rename_axis("label")
    return _correlations(read_table(TableSettings.parse(settings), frame=source))


def correlation_matrix(file: File, key: str, files: Files) -> CorrelationMatrix:
    return _correlations(read_table(file, key=key, files=files))


def _correlations(table: Table) -> CorrelationMatrix:
    rows, columns, values = labelled(table, required=False)
    order = find_labels(rows, columns)
    if len(rows) == len(columns) > 1 and order.count(None) == 1 and np.isnan(values).any():
        # A triangle without its diagonal lacks one row and one column.
        rows += tuple(column for place, column in enumerate(columns) if place not in order)
        columns += (rows[order.index(None)],)
        values, order = np.pad(values, (0, 1), constant_values=np.nan), find_labels(rows, columns)
    known = [place for place in order if place is not None]
    if len(rows) != len(columns) or len(set(known)) < len(rows):
        alone = [row for row, place in zip(rows, order, strict=True) if place is None]
        alone += [column for place, column in enumerate(columns) if place not in known]
        message = f"the first column and the header must hold the same labels, but only one has {quoted(alone)}."
        raise InputError(Problem(message, table.source))
    values, notes = values[:, known], table.notes
    diagonal = np.diag(values)
    if (np.isnan(diagonal) | (diagonal == 100)).all() and (np.abs(values) > 1).any():
        values = np.round(values / 100, 14)
        notes.append(info("read-as-percent", f"{table.source}: the correlations were read as percent."))
    matrix = CorrelationMatrix.of(rows, values, table.source)
    return replace(matrix, notes=(*notes, *_rank_correlations(table, matrix)))


def _rank_correlations(table: Table, matrix: CorrelationMatrix) -> Iterator[Note]:
    """The numbers cannot tell, but the corner cell, a title, or the name of the file or the sheet often does."""
    corner = [header for header in table.headers if find_labels((header,), matrix.labels) == [None]]
    words = " ".join([PurePath(table.source).name, *corner, *table.layout.titles]).casefold()
    pairs = matrix.values[np.triu_indices(len(matrix.labels), 1)]
    for pattern, name, formula, linear in _RANK_CORRELATIONS:
        if len(pairs) and re.search(pattern, words):
            example = pairs[np.abs(linear(pairs) - pairs).argmax()]
            yield warning(
                "rank-correlations",
                f"{table.source} seems to hold {name}, and was read as linear correlations, which are larger. If so, "
                f"replace each value x with {formula}: {example:.4g} becomes {linear(example):.4g}.",
            )
            return
