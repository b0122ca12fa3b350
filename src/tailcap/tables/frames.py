"""Data frames, whose columns come with names and types."""

import datetime
import hashlib
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem
from tailcap.tables.cells import ROW, Cells
from tailcap.tables.layout import Layout, Region

_NUMBER = int | float | np.number | Decimal
_OF_ONE_TYPE = [{kind, type(None)} for kind in (str, float, datetime.date)]


def read_frame(frame: Any, source: str) -> Cells:
    """From Polars, pandas or a mapping of columns. Rows are numbered from 1."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        frame = frame.lazy().collect().to_dict()
    elif not (isinstance(frame, Mapping) or is_frame(frame)):
        raise InputError(f"Expected a path or a data frame, not {type(frame).__name__}.")
    if is_frame(frame) and frame.index.name not in frame.columns:
        has_labels = any(frame.index.names) or frame.index.dtype.kind not in "iu"
        frame = frame.reset_index(allow_duplicates=True) if has_labels else frame
    return read_columns(list(frame.items()), source)


def read_columns(columns: Sequence[tuple[Any, Any]], source: str) -> Cells:
    """From the names and the cells of columns. A name may occur twice."""
    series = [_series(values) for _, values in columns]
    if len(set(map(len, series))) != 1:
        raise InputError(Problem("needs columns, and all of the same length.", source))
    cells = pl.DataFrame([part for index, column in enumerate(series) for part in _parts(column, str(index))])
    headers, layout = [str(name).strip() for name, _ in columns], Layout(Region(right=len(columns)))
    return Cells(source, headers, cells.with_row_index(ROW, 1), layout=layout)


def is_frame(value: Any) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or (
        hasattr(value, "reset_index") and hasattr(value, "columns")
    )


def checksum(cells: Cells) -> str:
    """Of the headers and the rows, as CSV."""
    rows = cells.frame.select(cells.places).write_csv(include_header=False)
    return hashlib.sha256(f"{cells.headers}\n{rows}".encode()).hexdigest()


def _from_pandas(column: Any) -> pl.Series:
    """Integers with gaps would pass through doubles, and long ids lose their last digits."""
    missing = np.asarray(column.isna())
    if column.dtype.kind in "fM" or (column.dtype.kind in "iub" and not missing.any()):
        return _series(column.to_numpy())
    return _series(np.where(missing, np.array(None), np.asarray(column.astype(object))))


def _series(values: Any) -> pl.Series:
    """Cells of mixed types stay objects."""
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "isna") and hasattr(values, "dtype"):
        return _from_pandas(values)
    values = values.to_pylist() if hasattr(values, "to_pylist") else values  # Arrow
    if isinstance(values, list) and {*map(type, values), type(None)} in _OF_ONE_TYPE:
        return pl.Series(values, strict=False)
    array = np.atleast_1d(values if isinstance(values, np.ndarray) else np.array(values, object))
    if array.dtype.kind in "iufb":
        return pl.Series(array)
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[us]"))
    cells = [_cell(cell) for cell in array.tolist()]
    kinds = {type(cell) for cell in cells if cell is not None}
    if all(issubclass(kind, int | np.integer) for kind in kinds):
        return pl.Series([None if cell is None else int(cell) for cell in cells])
    if all(issubclass(kind, int | float | np.number) for kind in kinds):
        return pl.Series([None if cell is None else float(cell) for cell in cells])
    if any(issubclass(kind, _NUMBER) for kind in kinds):
        return pl.Series(cells, dtype=pl.Object)
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _cell(cell: Any) -> Any:
    """To Python a boolean is an integer, but it is no amount or PD."""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, bytes):
        return _decoded(cell)
    if isinstance(cell, _NUMBER):
        return None if math.isnan(cell) else cell
    return None if type(cell).__name__ in ("NAType", "NaTType") else cell


def _decoded(cell: bytes) -> str:
    """As SAS and Stata files give their text to pandas."""
    try:
        return cell.decode()
    except UnicodeError:
        return cell.decode("cp1252", "replace")


def _text(cell: Any) -> str:
    return format(cell.normalize(), "f") if isinstance(cell, Decimal) and abs(cell) < 10**28 else str(cell)


def _parts(column: pl.Series, name: str) -> list[pl.Series]:
    """As in a workbook, numbers among text stand beside it again, so that no decimal mark applies to them."""
    if column.dtype.is_decimal():
        text = column.cast(pl.String).str.replace(r"\.0*$|(\.\d*[1-9])0+$", "$1")  # the code 1 is not "1.0000"
        return [text.alias(name), _plain(column).alias(f"{name}n")]
    if column.dtype != pl.Object:
        return [_plain(column).alias(name)]
    cells = [_cell(cell) for cell in column.to_list()]
    return [
        pl.Series(name, [None if cell is None else _text(cell) for cell in cells], pl.String),
        pl.Series(f"{name}n", [float(cell) if isinstance(cell, _NUMBER) else None for cell in cells], pl.Float64),
    ]


def _plain(column: pl.Series) -> pl.Series:
    """Integers, doubles or text. A single-precision 0.01 becomes the double 0.01."""
    if column.dtype.is_integer():
        return column
    if column.dtype.is_numeric():
        return (column if column.dtype == pl.Float64 else column.cast(pl.String).cast(pl.Float64)).fill_nan(None)
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series([None if cell is None else str(_cell(cell)) for cell in column.to_list()], dtype=pl.String)
