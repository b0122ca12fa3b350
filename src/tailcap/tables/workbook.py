"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from math import prod
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl

from tailcap.core.doubts import Doubt, warn
from tailcap.core.errors import InputError, Problem, Remedy, quoted, suggestion
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info
from tailcap.tables.cells import ROW, Formats, number_columns, refuse_if_oversized
from tailcap.tables.files import refuse_if_too_large
from tailcap.tables.header_rows import header_index, read_header
from tailcap.tables.layout import column_letters, column_number
from tailcap.tables.options import TableSettings
from tailcap.tables.sheet import SAMPLE_ROWS, Sheet
from tailcap.tables.wanted import Wanted
from tailcap.tables.xlsx import Worksheet

_MOST_CELLS, _MOST_EMPTY = 200_000_000, 20_000_000
_SMALL_SHEET = 200_000  # bytes; the extent that such a sheet states is checked against its cells
_DAMAGED = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, LookupError)


class _Loaded(NamedTuple):
    """A sheet from cell A1, with the columns "0", "1", ..."""

    frame: pl.DataFrame
    visible: bool


def open_workbook(content: bytes, source: str, wanted: Wanted, sheets: list[str]) -> Sheet:
    """`sheets` receives the names of all, also if none can be read."""
    notes: list[Note] = []
    try:
        _check_size(content, source)
        reader = fastexcel.read_excel(content)
        sheets[:] = reader.sheet_names
        names = _named_sheets(reader.sheet_names, source, wanted)
        # As text, numbers are rounded, so the sheet is parsed twice: at the same time, if it is known which one.
        with ThreadPoolExecutor(2) as pool:
            name, text = _choose_sheet(reader, names, source, wanted, notes) if len(names) > 1 else (names[0], None)
            floats = pool.submit(lambda: _load(fastexcel.read_excel(content), name, "float").frame)
            details = pool.submit(_formats, content, name)
            text = _load(reader, name, "string").frame if text is None else text
            numbers, (xlsx, formats) = floats.result(), details.result()
        refuse_if_oversized(*text.shape, source)
        # As numbers, text is converted too. Only true numbers convert to booleans.
        typed = _load(reader, name, "boolean").frame if xlsx is None or xlsx.has_decimals_as_text else numbers
    except _DAMAGED as error:
        if "cell error" in str(error).lower() and (mended := _errors_as_text(content)) != content:
            return open_workbook(mended, source, wanted, sheets)
        cause = str(error).partition("\n")[0]
        message = f"cannot be opened as a workbook ({cause}). It may be damaged, or protected by a password."
        raise InputError(Problem(message, source)) from None

    exact = [
        number.set(mask.is_null() | ~number.is_finite() | shown.is_in(["true", "false"]), None).alias(f"{shown.name}n")
        for shown, number, mask in zip(text, numbers, typed, strict=True)
    ]
    frame = _with_formulas(text.with_columns(exact), formats).with_row_index(ROW, 1)
    several = len(reader.sheet_names) > 1
    if xlsx is not None and (cell := xlsx.first_error):
        message = f"{source} holds error values such as #N/A, the first in a cell {cell}. They count as empty."
        notes.append(info("error-values", message))
    if several and wanted.settings.sheet is None:
        notes.append(info("sheet", f'{source}: sheet "{name}" was read. Set {wanted.setting("sheet")} for another.'))
    return Sheet(
        f'{source}, sheet "{name}"' if several else source,
        lambda first, last: (
            _sample(frame.select(text.columns).slice(first - 1), last - first + 1) if text.width else []
        ),
        lambda row, width: frame.slice(row),
        notes,
        name,
        formats=formats,
    )


def _formats(content: bytes, name: str) -> tuple[Worksheet | None, Formats]:
    """Only an xlsx file's formats can be read. Of an ods file it is known whether it has percentages at all."""
    unknown = Formats(readable=False)
    if not content.startswith(b"PK"):
        return None, unknown
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" in archive.namelist():
        xlsx = Worksheet(archive, name)
        return xlsx, xlsx.formats()
    is_plain = "content.xml" in archive.namelist() and b'value-type="percentage"' not in archive.read("content.xml")
    return None, Formats() if is_plain else unknown


def _with_formulas(frame: pl.DataFrame, formats: Formats) -> pl.DataFrame:
    """A formula without a result stands as 0 while the structure is found, so that no row or column of them is lost."""
    last = max((rows[-1] for rows in formats.uncalculated.values()), default=0)
    frame = pl.concat([frame, frame.clear(last - frame.height)]) if last > frame.height else frame
    for column, rows in formats.uncalculated.items():
        if (name := str(column - 1)) in frame:
            places = [row - 1 for row in rows]
            frame = frame.with_columns(frame[name].scatter(places, "0"), frame[f"{name}n"].scatter(places, 0.0))
    return frame


def _errors_as_text(content: bytes) -> bytes:
    """fastexcel knows only the older error values. As text, one such as #SPILL! is named where its column is used."""
    newer = re.compile(rb't="e"([^>]*>(?:<f[^>]*(?:/>|>[^<]*</f>))?<v>#(?!N/A|DIV|NAME|NULL|NUM|REF|VALUE))')
    mended, count = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(mended, "w") as copy:
        for name in archive.namelist():
            part, found = newer.subn(rb't="str"\1', archive.read(name))
            copy.writestr(name, part)
            count += found
    return mended.getvalue() if count else content


def _check_size(content: bytes, source: str) -> None:
    """The reader holds every cell up to the last used one in memory, so one stray cell can take gigabytes."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        refuse_if_too_large(sum(member.file_size for member in archive.infolist()), source)
        for member in (each for each in archive.infolist() if "worksheets/" in each.filename):
            limit = min(max(member.file_size, _MOST_EMPTY), _MOST_CELLS)
            with archive.open(member) as file:
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(2000))
            if stated and member.file_size > _SMALL_SHEET and prod(_extent(stated)) <= limit:
                continue
            columns, rows = _extent(re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(member)))
            if columns * rows > limit:
                message = f"a sheet has values as far as column {column_letters(columns)} and row {rows:,}."
                raise InputError(Problem(f"{message} That is too many cells: delete the stray ones.", source))


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    columns = (column_number(letters.decode()) for letters in {letters for letters, _ in cells})
    return max(columns, default=0), max((int(row) for _, row in cells), default=0)


def _load(reader: fastexcel.ExcelReader, name: str, kind: fastexcel.DType) -> _Loaded:
    sheet = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)
    frame = sheet.to_polars()
    margin = sheet.selected_columns[0].absolute_index if frame.width else 0
    columns = [*(frame.to_series().clear(frame.height) for _ in range(margin)), *frame]
    return _Loaded(pl.DataFrame([column.alias(str(i)) for i, column in enumerate(columns)]), sheet.visible == "visible")


def _sample(text: pl.DataFrame, rows: int = SAMPLE_ROWS) -> list[list[str]]:
    return [[(cell or "").strip() for cell in row] for row in text.head(rows).iter_rows()]


def _named_sheets(names: list[str], source: str, wanted: Wanted) -> list[str]:
    """The one that the settings name, or else all."""
    if (given := wanted.settings.sheet) is None:
        return names
    index = find_labels((str(given),), tuple(names))[0]
    if index is None and isinstance(given, int) and given <= len(names):
        index = given - 1
    if index is None:
        raise InputError(Problem(f'has no sheet "{given}". {suggestion(str(given), names)}', source))
    return [names[index]]


def _choose_sheet(
    reader: fastexcel.ExcelReader, names: list[str], source: str, wanted: Wanted, notes: list[Note]
) -> tuple[str, pl.DataFrame]:
    loaded = {name: _load(reader, name, "string") for name in names}
    names = [name for name in names if loaded[name].visible] or names
    sheets = {name: loaded[name].frame for name in names}
    filled = [name for name in names if sheets[name].height] or names[:1]
    samples = {name: _sample(sheets[name]) for name in filled}
    fitting = [name for name in filled if _fits(samples[name], wanted)] or filled
    larger = [name for name in filled if name not in fitting and sheets[name].height > sheets[fitting[0]].height]
    unknown = {name: _unknown_figures(samples[name], wanted) for name in larger}
    plausible = [
        name for name in larger if any(c.resembles(header) for c in wanted.required for header in unknown[name])
    ]
    if len(choices := [name for name in filled if name in (*fitting, *plausible)]) > 1:
        message = f"the table could be on any of the sheets {quoted(choices)}."
        raise InputError(Doubt(message, source, remedies=_choices(wanted, choices), code="sheet"))
    if others := [name for name in larger if unknown[name] and wanted.required]:
        message = f'sheet "{fitting[0]}" has the known headers, but {quoted(others)} has a longer table.'
        notes.append(warn("larger-sheet", message, _choices(wanted, [fitting[0], *others]), source))
    return fitting[0], sheets[fitting[0]]


def _choices(wanted: Wanted, sheets: list[str]) -> list[Remedy]:
    return [wanted.remedy(f'Read sheet "{name}"', sheet=name) for name in sheets]


def _fits(sample: list[list[str]], wanted: Wanted) -> bool:
    """Whether a row names the required columns, alone or with the one below."""
    pairs = zip(sample, [*sample[1:], []], strict=True)
    return any(wanted.recognised(row) >= 2 and wanted.complete([*row, *below]) for row, below in pairs)


def _unknown_figures(sample: list[list[str]], wanted: Wanted) -> list[str]:
    """The headers of a sheet's columns of numbers that are not recognised, if it has any that is."""
    if not any(map(wanted.recognised, sample)):
        return []
    header = read_header(sample, header_index(sample, Wanted(wanted.columns, TableSettings(), ""), ""), wanted)
    names = [header.names[place] for place in number_columns(sample[header.last + 1 :])]
    return [name for name in names if name and not wanted.recognised([name])] if wanted.recognised(header.names) else []
