"""A sheet or a text file as a grid, and the table's place on it: under which header, and beside which others."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.core.doubts import Doubt
from tailcap.core.errors import InputError, quoted
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Ints
from tailcap.tables.cells import EXCESS, ROW, Cells, Formats, Sample, refuse_if_oversized
from tailcap.tables.header_rows import Header, header_index, read_header
from tailcap.tables.layout import Layout, Region
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.wanted import NAMED, Wanted

SAMPLE_ROWS = 100
"""The header is looked for in this many rows."""
_MOST_TITLES = 4
"""More rows with figures than this, and than the table has, are a table and no titles."""


@dataclass(frozen=True)
class Sheet:
    """The grid begins at cell A1."""

    source: str
    rows: Callable[[int, int], list[list[str]]]
    """The text of the rows from the first to the last that is given, counted from 1. They may differ in length."""
    below: Callable[[int, int], pl.DataFrame]
    """All rows below the given one, as the frame of `Cells` with the given number of columns."""
    notes: list[Note] = field(default_factory=list)
    name: str | None = None
    separator: str | None = None
    formats: Formats = field(default_factory=Formats)
    padded: bool = True


class _Block(NamedTuple):
    """Columns between empty ones."""

    places: range
    names: list[str]
    filled: Ints
    """The number of cells in each row below the header."""


def find_table(sheet: Sheet, wanted: Wanted) -> Cells:
    """The cells under the table's header, down to the end of the sheet or the range."""
    given = wanted.region
    reach = max(given.top, wanted.settings.header_row or 0) + SAMPLE_ROWS
    written = sheet.rows(1, min(reach, given.bottom or reach))
    refuse_if_oversized(0, longest := max(map(len, written), default=0), sheet.source)
    sample = [(row if i >= given.top - 1 else []) + [""] * longest for i, row in enumerate(written)]
    places = range(given.left - 1, min(given.right or longest, longest))
    if sheet.name is not None:  # a workbook's empty margin is no column of the table
        places = range(next((i for i in places if any(row[i] for row in sample)), places.start), places.stop)
    index = header_index(_cut(sample, places), wanted, sheet.source)

    def header_of(places: range) -> Header:
        merged = [
            span._replace(left=span.left - places.start, right=(span.right or 0) - places.start)
            for span in sheet.formats.merged
            if span.top <= reach
        ]
        return read_header(_cut(sample, places), index, wanted, merged)

    width = max(len(row) for row in written[index : header_of(places).last + 1])
    frame = sheet.below(index + 1, width)
    beyond = _cut(sheet.rows(given.bottom, given.bottom + 1), places) if given.bottom else []
    frame = frame.filter(pl.col(ROW) <= given.bottom) if given.bottom else frame
    places = range(places.start, min(places.stop, width))
    cells = Cells(sheet.source, [], frame, list(sheet.notes), sheet.separator, sheet.formats, Layout(sheet=sheet.name))
    if given.right is None and len(runs := _runs(sample[index:], places)) > 1:
        blocks = [_Block(run, header_of(run).names, _filled(frame, run)) for run in runs]
        places = _own_columns(cells, blocks, index + 1, wanted) or places

    header = header_of(places)
    cells.headers, cells.aliases, cells.padded = header.names, header.aliases, sheet.padded
    cells.header_cells = _cut(sample[header.first : header.last + 1], places)
    cells.frame = _crop(frame.slice(header.last - index), places, places.stop == width and given.right is None)
    cells.layout.region = Region(header.first + 1, places.start + 1, None, places.stop)
    cells.layout.header_rows = tuple(range(header.first + 1, header.last + 2))
    cells.layout.roles["header"] = list(cells.layout.header_rows)
    _note_rows_above(cells, _cut(sample[: header.first], places), wanted)
    last, following = ([(bool(cell), looks_like_number(cell)) for cell in row] for row in (*beyond, [], [])[:2])
    if last == following and any(is_number for _, is_number in last):  # as when the next file is longer
        choices = [wanted.remedy("Read on to the end", range=str(given._replace(bottom=None, right=places.stop)))]
        cells.warn(
            "range-ends", f"{wanted.setting('range')} ends at row {given.bottom}, but the rows go on.", (), choices
        )
    return cells


def _cut(sample: Sample, places: range) -> list[list[str]]:
    return [list(row[places.start : places.stop]) for row in sample]


def _crop(frame: pl.DataFrame, places: range, with_excess: bool) -> pl.DataFrame:
    names = {f"{old}{part}": f"{new}{part}" for new, old in enumerate(places) for part in ("", "n")}
    names |= {ROW: ROW} | ({EXCESS: EXCESS} if with_excess else {})
    return pl.DataFrame([frame[old].alias(new) for old, new in names.items() if old in frame])


def _runs(sample: Sample, places: range) -> list[range]:
    """The runs of columns that are in use, in the header and the rows up to the first gap."""
    rows = [*sample[:3], *itertools.takewhile(any, sample[3:30])]
    groups = itertools.groupby(places, lambda place: any(row[place] for row in rows))
    return [range(run[0], run[-1] + 1) for run in (list(group) for used, group in groups if used)]


def _filled(frame: pl.DataFrame, places: range) -> Ints:
    cells = (pl.col(str(place)).str.contains(r"\S").fill_null(False).cast(pl.Int64) for place in places)
    return frame.select(pl.sum_horizontal(cells)).to_series().to_numpy()


def _own_columns(cells: Cells, blocks: list[_Block], top: int, wanted: Wanted) -> range | None:
    """An empty column parts two tables, or only spaces out one. Blocks of one table fill the same rows."""
    complete = [block for block in blocks if wanted.required and wanted.complete(block.names)]
    if not complete:
        return None
    main = max(complete, key=lambda block: wanted.recognised(block.names))
    own, at, beside = main.places, blocks.index(main), []
    for side in (blocks[:at][::-1], blocks[at + 1 :]):
        for distance, block in enumerate(side):
            if _stands_apart(cells, block, main, own, top, wanted):
                beside += [_region(other, top) for other in side[distance:]]
                break
            own = range(min(own.start, block.places.start), max(own.stop, block.places.stop))
    size = np.count_nonzero(main.filled)
    larger = [
        block for block in blocks if np.count_nonzero(block.filled) > size and wanted.may_be_complete(block.names)
    ]
    others = {block.places for block in (*complete, *larger) if block.places.start not in own}
    if len(candidates := [block for block in blocks if block is main or block.places in others]) > 1:
        regions = [_region(block, top)._replace(bottom=None) for block in candidates]
        remedies = [wanted.remedy(f"Read {region}", range=str(region)) for region in regions]
        raise InputError(Doubt("has tables side by side.", cells.source, remedies=remedies, code="table-beside"))
    if beside:
        cells.note("table-beside", f"{', '.join(map(str, beside))} left out: beside the table, and no part of it.")
    return own


def _region(block: _Block, top: int) -> Region:
    last = np.flatnonzero(block.filled).max(initial=-1)
    return Region(top, block.places.start + 1, top + 1 + int(last), block.places.stop)


def _stands_apart(cells: Cells, block: _Block, main: _Block, own: range, top: int, wanted: Wanted) -> bool:
    """`own` has the columns that are known to belong to the table."""
    ours, theirs = wanted.found(main.names), wanted.found(block.names)
    adds = theirs.keys() - ours.keys()
    shared = [name for name in theirs if name in ours]
    if any(rank == NAMED and ours.get(name, (0,))[0] != NAMED for name, (rank, _) in theirs.items()):
        return False

    def column(of: _Block, place: int) -> pl.Series:
        return cells.frame[str(of.places[place])]

    differing = [name for name in shared if not column(main, ours[name][1]).equals(column(block, theirs[name][1]))]
    headless = not theirs and (not any(block.names) or any(map(looks_like_number, block.names)))
    has_figures = any(
        looks_like_number(column(block, i)[0] or "") for i in range(len(block.names)) if cells.frame.height
    )
    is_likely_own = (adds and not differing) or (block.places.start < own.start and not has_figures)
    other_rows = _other_rows(block, main) > bool(is_likely_own)  # a total or a footer fills only some of the blocks
    if not adds:
        return other_rows or headless or any(ours[name][0] == theirs[name][0] for name in differing)
    if other_rows and differing:
        return True
    alone = Region(top, own.start + 1, None, own.stop)
    both = Region(top, min(alone.left, block.places.start + 1), None, max(own.stop, block.places.stop))
    headers = quoted(block.names[theirs[name][1]] for name in sorted(adds))
    if other_rows or differing:
        message = f"{headers} stands beyond an empty column, and may belong to another table."
        choices = [wanted.remedy("They are two", range=str(alone)), wanted.remedy("It is one", range=str(both))]
        if other_rows or any(ours[name][0] == theirs[name][0] for name in differing):
            raise InputError(Doubt(message, cells.source, remedies=choices, code="maybe-table-beside"))
        cells.warn("maybe-table-beside", message, (), choices)
    else:
        cells.note("across-empty-column", f"{headers} stands beyond an empty column, and was read with the table.")
    return False


def _other_rows(block: _Block, main: _Block) -> int:
    """By how many rows a solid block of several columns reaches beyond the table, or falls short of it."""
    theirs = np.flatnonzero(block.filled > 1)
    if not len(theirs) or not main.filled.any():
        return 0
    run = theirs[theirs - theirs[0] == np.arange(len(theirs))]
    records = np.flatnonzero(main.filled >= np.median(main.filled[main.filled > 0]))
    beyond = np.count_nonzero(main.filled[run] == 0)
    short = np.count_nonzero(block.filled[records] == 0) if len(run) == len(theirs) else 0
    return int(max(beyond, short))


def _note_rows_above(cells: Cells, above: Sample, wanted: Wanted) -> None:
    """Titles, or another table. One that has the required columns may be the one that is meant, or a part of it."""
    rows = [i + 1 for i, row in enumerate(above) if any(row)]
    cells.layout.roles["title"] = rows
    cells.layout.titles = [" ".join(filter(None, above[row - 1])) for row in rows]
    header = cells.layout.header_rows
    if len(header) > 1:
        cells.note("header-rows", f"the header is in rows {header[0]}-{header[-1]}.")
    if rows:
        were = "the row above it was" if len(rows) == 1 else f"the {len(rows)} rows with text above it were"
        cells.note("rows-title", f"the header is in row {header[0]}; {were} left out.")
    if not wanted.required or wanted.settings.header_row:
        return
    with_figures = [
        row for row in rows if sum(map(bool, above[row - 1])) > 1 and any(map(looks_like_number, above[row - 1]))
    ]
    tables = [
        cells.region(top, top + len(list(itertools.takewhile(any, above[top:]))))
        for top in rows
        if top + 1 in with_figures and wanted.recognised(above[top - 1]) > 1 and wanted.complete(above[top - 1])
    ]
    if not tables and len(with_figures) > max(cells.frame.height, _MOST_TITLES):
        tables = [cells.region(max(with_figures[0] - 1, 1), with_figures[-1])]
    own = cells.region(header[0], None)
    for other in tables:
        message = f"the table in {other} was left out."
        remedies = [wanted.remedy(f"Read {region}", range=str(region)) for region in (own, other)]
        cells.warn("table-above", message, range(other.top, (other.bottom or 0) + 1), remedies)
