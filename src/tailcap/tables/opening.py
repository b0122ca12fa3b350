"""From a file or a frame to cells. The content decides the format, not the name."""

import os
from collections.abc import Sequence
from typing import Any

from tailcap.core.errors import InputError, Problem
from tailcap.tables.cells import Cells
from tailcap.tables.delimited import open_delimited
from tailcap.tables.files import Files
from tailcap.tables.frames import checksum, read_columns, read_frame
from tailcap.tables.headers import Column
from tailcap.tables.options import File, TableSettings
from tailcap.tables.parquet import read_parquet
from tailcap.tables.sheet import Sheet, find_table
from tailcap.tables.snapshots import DATE
from tailcap.tables.wanted import Wanted


def wanted_of(file: File | os.PathLike[str], columns: Sequence[Column], key: str) -> Wanted:
    settings = file if isinstance(file, TableSettings) else TableSettings(path=os.fspath(file))
    dated = settings.snapshot not in (None, "all") or "date" in settings.columns
    own = any(column.name == DATE.name for column in columns)
    return Wanted([*columns, DATE] if dated and not own else columns, settings, key)


def open_cells(wanted: Wanted, files: Files, frame: Any = None) -> Cells:
    opened = open_file(wanted, files) if frame is None else read_frame(frame, "the data frame")
    if isinstance(opened, Sheet):
        return find_table(opened, wanted)
    if wanted.settings.range:
        message = f"has no cells for {wanted.setting('range')} to name. Choose rows with where or skip_rows."
        raise InputError(Problem(message, opened.source))
    return opened


def open_file(wanted: Wanted, files: Files) -> Sheet | Cells:
    """A query, a frame or a Parquet file is a table already. In all others the table has yet to be found."""
    given, setting = wanted.settings, wanted.setting
    if bool(given.database) != bool(given.query) or (given.path and given.database):
        raise InputError(f"Set either {setting('path')}, or both {setting('database')} and {setting('query')}.")
    if not (path := given.source):
        raise InputError(f"{setting('path')} is required.")
    if given.query or path in files.frames:
        rows = files.query(given.database, given.query) if given.database and given.query else None
        cells = read_columns(rows, setting("query")) if rows else read_frame(files.frames[path], path)
        files.checksums[path] = checksum(cells)
        return cells
    content = files.read(path)
    if content.startswith(b"PAR1"):
        return read_parquet(content, path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from tailcap.tables.workbook import open_workbook

        return open_workbook(content, path, wanted, files.sheets.setdefault(path, []))
    return open_delimited(content, path, wanted)
