"""Telling a table's records from the rows without figures among them: blanks, units, headings and footers."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

import numpy as np
import polars as pl

from tailcap.core.errors import SHOWN_VALUES, InputError, Problem, describe_rows
from tailcap.core.names import fold
from tailcap.tables.cells import EXCESS, ROW, Cells, Sample, number_columns
from tailcap.tables.header_rows import with_units
from tailcap.tables.headers import is_unit
from tailcap.tables.matching import equal_to
from tailcap.tables.numbers import is_placeholder, looks_like_number
from tailcap.tables.wanted import Wanted

_LONGEST_FOOTER = 200
_DIGITS = re.compile(r"\d+")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d(\d\d)?")
_ENUMERATOR = re.compile(r"\(?(?:[A-Za-z]|[ivxIVX]{1,4})[.)]|\(\d\d?\)")


def trim(cells: Cells, wanted: Wanted) -> None:
    """Strip the text, and leave out empty rows and those that the settings name. A row of units joins the headers."""
    cells.frame = frame = _stripped(cells)
    if all(column.null_count() for column in frame.drop(ROW)):
        blank = frame.filter(pl.all_horizontal(pl.exclude(ROW).is_null()))[ROW]
        cells.frame = frame = frame.filter(~pl.col(ROW).is_in(blank.implode()))
        if inside := blank.filter(blank < (frame[ROW].max() or 0)).to_list():
            cells.layout.roles["empty"] = inside
            cells.note("rows-empty", f"{describe_rows(inside)} left out: empty.")

    skipped, kept = set(wanted.settings.skip_rows), set(wanted.settings.keep_rows)
    for setting, rows in (("skip_rows", skipped), ("keep_rows", kept)):
        if rows and (unknown := sorted(rows - set(frame.filter(pl.col(ROW).is_in(list(rows)))[ROW]))):
            message = f"{wanted.setting(setting)} names {describe_rows(unknown)}, where there is no record."
            raise InputError(Problem(message, cells.source))
    if both := sorted(skipped & kept):
        message = f"{wanted.setting('skip_rows')} and keep_rows both name {describe_rows(both)}."
        raise InputError(Problem(message, cells.source))
    cells.leave_out(sorted(skipped), "skipped", f"named in {wanted.setting('skip_rows')}")
    _read_units(cells, kept)
    for place in range(len(cells.headers)) if wanted.settings.missing else ():
        cells.replace(place, reduce(or_, (equal_to(cells.text(place), code) for code in wanted.settings.missing)), None)


def _stripped(cells: Cells) -> pl.DataFrame:
    """A column that casts to numbers as it stands has nothing to strip. The cast is kept for later."""
    frame = cells.frame
    numeric = [str(i) for i in number_columns(cells.typical()) if frame[str(i)].dtype == pl.String]
    casts = frame.select(pl.col(numeric).cast(pl.Float64, strict=False))
    plain = [cast for cast in casts if cast.null_count() == frame[cast.name].null_count()]
    frame = frame.with_columns(cast.alias(f"{cast.name}f") for cast in plain)
    if not cells.padded:
        return frame
    stripped = frame.select(pl.col(pl.String).exclude([cast.name for cast in plain]).str.strip_chars())
    cleaned = [text.set(empty, None) if (empty := text.str.len_bytes() == 0).any() else text for text in stripped]
    return frame.with_columns(cleaned)


def _read_units(cells: Cells, kept: set[int]) -> None:
    for row, first in cells.texts(cells.frame.head(1)):
        named = [cell for cell in first if cell.strip("()[]-– ")]
        units = sum(map(is_unit, named))
        if row in kept or any(map(looks_like_number, first)) or len(named) > 2 * units + bool(units):
            return
        if not Records(cells.typical()[1:]).include(first):  # such as one in "EUR" that has lost its amount
            cells.headers = with_units(cells.headers, first)
            cells.header_cells = [*cells.header_cells, first]
            cells.leave_out([row], "units", "the units, which were read with the header")


def without_figures(cells: Cells, numeric: Sequence[int]) -> pl.DataFrame:
    """The rows that have no number in any of these columns."""
    part = cells.frame
    for place in sorted(numeric, key=lambda place: f"{place}f" not in part):
        column = pl.col(str(place))
        is_cast = f"{place}f" in part or part[str(place)].dtype != pl.String
        if is_cast and not part[str(place)].null_count():
            return part.clear()
        part = part.filter(
            column.is_null() if is_cast else ~column.str.contains(r"^\PL*\d|\d[.,]\d|^\w{1,3}\W+\d+$").fill_null(False)
        )
    return part if numeric else part.clear()


def leave_out_footer(cells: Cells, wanted: Wanted) -> None:
    """The last rows, as far as they have no number where records have, and are sparse or stand apart."""
    numeric, width = number_columns(cells.typical()), len(cells.headers)
    last = cells.texts(cells.frame.tail(_LONGEST_FOOTER + 1))
    start = len(last)
    while start > 1 and numeric and not any(is_figure(last[start - 1][1][i]) for i in numeric):
        start -= 1
    records = Records([values for _, values in last[:start]])
    own = (i for i in range(start, len(last)) if records.include(last[i][1]) or last[i][0] in wanted.settings.keep_rows)
    for index in range(max(own, default=start - 1) + 1, len(last)):
        row, values = last[index]
        prose = any(len(cell.split()) > 5 for cell in values)
        if row > last[index - 1][0] + 1 or sum(map(bool, values)) == 1 < width or prose or values[0].startswith("```"):
            cells.leave_out([row for row, _ in last[index:]], "footer", "a footer")
            return


def is_figure(cell: str) -> bool:
    return looks_like_number(cell) and not _DATE.fullmatch(cell)


def _pattern(cell: str) -> str:
    return _DIGITS.sub("9", cell)


class Records:
    """What a sample of records looks like."""

    def __init__(self, sample: Sample) -> None:
        self.columns = [set(column) - {""} for column in zip(*sample, strict=True)]
        self.patterns = [{each for each in map(_pattern, column) if "9" in each} for column in self.columns]
        filled = [sum(map(bool, column)) for column in zip(*sample, strict=True)]
        self.usual = [place for place, count in enumerate(filled) if 2 * count > len(sample)]

    def include(self, row: Sequence[str]) -> bool:
        """A record that has lost its numbers still has an id of the usual pattern, or a name that others have too."""
        if self.patterns and _pattern(row[0]) in self.patterns[0]:
            return True
        return any(cell in column for cell, column in zip(row, self.columns, strict=False))


def leave_out_headings(cells: Cells, wanted: Wanted, places: Mapping[str, int], amount: int | None) -> list[int]:
    """A subheading is a single text in a row without figures. Returns the rows that may as well be faulty records.

    It could be a record if its text stands among the records' names. Then it must be one of several that part the
    table into sections: the first of them stands above all records, or it follows a gap.
    """
    typical = cells.typical()
    numeric = number_columns(typical)
    if any(column.required and column.name in wanted.settings.defaults for column in wanted.columns):
        return []
    stamped = {  # such as the reporting date, which an export writes on every row
        place
        for place, name in enumerate(cells.places)
        if place not in places.values() and not cells.frame[name].null_count()
    }
    lone = {}
    for row, values in cells.texts(without_figures(cells, numeric if amount is None else [amount])):
        texts = [
            (i, cell) for i, cell in enumerate(values) if not (is_placeholder(cell) or _ENUMERATOR.fullmatch(cell))
        ]
        texts = [(i, cell) for i, cell in texts if i not in stamped] or texts
        if len(texts) == 1 and re.search(r"[^\W\d_]{2}", texts[0][1]) and row not in wanted.settings.keep_rows:
            lone[row] = texts[0]
    if not lone or len(lone) == cells.frame.height:
        return []

    sample = cells.texts(cells.frame.filter(~pl.col(ROW).is_in(list(lone))).head(200))
    records, rows = Records([values for _, values in sample]), cells.rows
    opening = {int(rows[0]), *rows[cells.breaks].tolist()}
    labels = {fold(header) for header in cells.headers}
    names = [places[name] for name in ("obligor", "issuer") if name in places] or records.usual[:1]
    of_words = [any(" " in cell for cell in column) for column in records.columns]
    first = cells.texts(cells.frame.filter(pl.col(ROW) < min(lone)).head(4))
    from_top = len(first) < 4 and all(sum(map(bool, values)) < len(records.usual) for _, values in first)
    headings, unsure = [], []
    for row, (place, text) in lone.items():
        if _pattern(text) in records.patterns[place] or (amount is None and (fold(text) in labels or len(text) < 5)):
            continue
        foreign = place not in names or (" " in text and not of_words[place]) or (amount is not None and "id" in places)
        opens = len(lone) > 1 and (from_top or (row in opening and len(records.usual) > 2))
        if foreign or opens:
            headings.append(row)
        elif amount is not None and len(records.usual) > 2:
            unsure.append(row)
    cells.leave_out(headings, "heading", "a heading without figures")
    return unsure


def fill_merged(cells: Cells, amounts: Sequence[int]) -> None:
    """A cell that is merged over several rows holds for each. Any of the `amounts` would then count several times.

    The first of them is left empty below its first row, and the others are 0 there.
    """
    spans: dict[int, list[tuple[int, int]]] = {}
    for span in cells.formats.merged:
        place = span.left - cells.layout.region.left
        if (span.bottom or 0) > span.top and 0 <= place < len(cells.headers) and place not in amounts[:1]:
            spans.setdefault(place, []).append((span.top, span.bottom or 0))
    rows = cells.rows
    for place, listed in spans.items() if len(rows) else ():
        top, bottom = np.array(sorted(listed)).T
        within = np.maximum(np.searchsorted(top, rows, "right") - 1, 0)
        first = np.searchsorted(rows, top[within]).clip(max=len(rows) - 1)
        inside = (rows > top[within]) & (rows <= bottom[within]) & (rows[first] == top[within])
        source = np.where(inside, first, np.arange(len(rows)))
        parts = [name for name in (str(place), f"{place}n", f"{place}f") if name in cells.frame]
        cells.frame = cells.frame.with_columns(cells.frame[name].gather(source) for name in parts)
        if place in amounts:
            cells.replace(
                place, pl.Series(inside) & cells.text(place).is_not_null(), pl.repeat("0", len(rows), eager=True)
            )
        if inside.any() and cells.headers[place]:
            how = "count once, in their first row" if place in amounts else "hold for each of their rows"
            cells.note("merged-cells", f'the merged cells of column "{cells.headers[place]}" {how}.')


def refuse_long_rows(cells: Cells) -> None:
    if EXCESS in cells.frame and (long := cells.frame.filter(pl.col(EXCESS).is_not_null())).height:
        message = (
            f"there are more cells than the header's {len(cells.headers)}. "
            f"A number or name that contains {cells.separator!r} must stand in quotation marks."
        )
        values = [f"... {text}" for text in long[EXCESS].head(SHOWN_VALUES)]
        cells.problems.append(Problem(message, cells.source, rows=long[ROW].to_list(), values=values))
        cells.leave_out(long[ROW].to_list(), "doubtful")
