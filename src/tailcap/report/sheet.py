"""One sheet of a workbook, written from the top down. Figures are unrounded, and no cell is ever a formula."""

import math
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import chain, count
from typing import Any

import polars as pl

from tailcap.report.drawing import MAIN, MUTED
from tailcap.report.formats import Unit, decimals, is_number, places_of, printable, unit_of
from tailcap.report.table import Cell, Kind, Table

QUIET = "#55636f"
_LONGEST_TEXT, _LONGEST_NAME = 32_000, 31
_PARAGRAPH = 5  # columns
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409  # points
_SCALES = {"": "", "thousand": '," k"', "million": ',," m"', "billion": ',,," bn"'}
"""Each comma at the end of a number format shows the figure a thousand times smaller."""


class Sheet:
    def __init__(self, book: Any, title: str, currency: str | None, first_width: int = 40, width: int = 16) -> None:
        self.row, self._currency = 0, currency
        self._style = cache(lambda **style: book.add_format(style))
        self._widths = [first_width, *[width] * (_PARAGRAPH - 1)]
        self._cells = book.add_worksheet(_free_name(title, {each.name.lower() for each in book.worksheets()}))
        self._cells.set_header("&L&A")  # the sheet's name
        self._cells.set_column(0, 0, first_width)
        self._cells.set_column(1, 30, width)
        self._cells.set_landscape()
        self._cells.set_paper(9)  # A4
        self._cells.fit_to_pages(1, 0)
        self._cells.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})

    def as_page(self) -> None:
        self._cells.set_portrait()
        self._cells.fit_to_pages(1, 1)
        self._cells.hide_gridlines(2)

    def line(self, text: str, **style: Any) -> None:
        self._text(0, text, self._style(**style))
        self.row += 1

    def heading(self, text: str) -> None:
        self.row += 1
        self.line(text, bold=True, font_size=12, font_color=MAIN)

    def paragraph(self, text: str, **style: Any) -> None:
        wrapped = self._style(text_wrap=True, valign="top", **style)
        self._cells.merge_range(self.row, 0, self.row, _PARAGRAPH - 1, "", wrapped)
        self._make_room(1 + len(text) // sum(self._widths))
        self._text(0, text, wrapped)
        self.row += 1

    def _make_room(self, lines: int) -> None:
        """Excel does not fit the height of merged cells to their text, nor LibreOffice that of any."""
        self._cells.set_row(self.row, min(_LINE_HEIGHT * lines, _HIGHEST_ROW))

    def table(self, table: Table, bars: bool = False) -> None:
        """Its cells show the unit and the digits of the report. `bars` are drawn in the second column."""
        kinds, unit = list(table.columns.values()), unit_of(table)
        self.row += self.row > 0 and not bars
        self.line(table.title + Unit().name(self._currency) * ("money" in kinds), bold=True)
        self._header(table.columns)
        if bars:
            style = {"type": "data_bar", "bar_color": MUTED, "min_type": "num", "min_value": 0}
            self._cells.conditional_format(self.row, 1, self.row + len(table.rows) - 1, 1, style)
        for index, (row, places) in enumerate(zip(table.rows, places_of(table), strict=True)):
            formats = (_number_format(kind, shown, unit) for kind, shown in zip(kinds, places, strict=True))
            total = index >= table.body
            styles = (
                self._style(num_format=x, bold=total, text_wrap=x == "@", valign="top", **_alignment(kinds, place))
                for place, x in enumerate(formats)
            )
            texts = ((cell, self._widths[min(place, 1)]) for place, cell in enumerate(row) if isinstance(cell, str))
            if (lines := max((len(textwrap.wrap(*each)) for each in texts), default=1)) > 1:
                self._make_room(lines)
            self._row(row, list(styles))
        if table.caption:
            self.paragraph(table.caption, italic=True, font_color=QUIET)

    def frame(self, frame: pl.DataFrame) -> None:
        """Contributions in whole units of the currency, with a filter."""
        kinds: dict[str, Kind] = {column.name: "text" if column.dtype == pl.String else "money" for column in frame}
        kinds |= {"raroc": "percent"} if "raroc" in kinds else {}
        styles = []
        for name, kind in kinds.items():
            largest = max((abs(cell) for cell in frame[name].head(1000) if is_number(cell)), default=0)
            styles.append(
                self._style(num_format=_number_format(kind, 2 if kind == "percent" else decimals(largest, 5), Unit()))
            )
        self._cells.freeze_panes(self.row + 1, 0)
        self._cells.autofilter(self.row, 0, self.row + frame.height, frame.width - 1)
        self._header(kinds)
        for row in frame.iter_rows():
            self._row(row, styles)

    def _header(self, columns: Mapping[str, Kind]) -> None:
        for place, heading in enumerate(columns):
            style = self._style(bold=True, bottom=1, text_wrap=True, **_alignment([*columns.values()], place))
            self._text(place, heading, style)
        self.row += 1

    def _row(self, cells: Sequence[Cell], styles: Sequence[Any]) -> None:
        for place, cell in enumerate(cells):
            if isinstance(cell, str):
                self._text(place, cell, styles[place])
            elif cell is not None and math.isfinite(cell):
                self._cells.write_number(self.row, place, cell, styles[place])
        self.row += 1

    def _text(self, place: int, text: str, style: Any) -> None:
        text = printable(text)[:_LONGEST_TEXT]
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass this on as XML
            self._cells.write_rich_string(self.row, place, text[0], text[1], text[2:], style)
        else:
            self._cells.write_string(self.row, place, text, style)


def _number_format(kind: Kind, places: int, unit: Unit) -> str:
    if kind == "text":
        return "@"
    digits = "#,##0" + ("." + "0" * places if places > 0 else "")
    return digits + {"money": _SCALES[unit.word], "percent": "%", "share": "%", "ratio": "%"}.get(kind, "")


def _alignment(kinds: Sequence[Kind], place: int) -> dict[str, Any]:
    """A text is indented, or it would run on from the number before it, as in "143.7%1 in 6,300"."""
    if kinds[place] != "text":
        return {"align": "right"}
    return {"align": "left", "indent": int(place > 0 and kinds[place - 1] != "text")}


def _free_name(title: str, taken: Collection[str]) -> str:
    """Excel takes few characters for a sheet's name, and no name twice."""
    name = re.sub(r"[\[\]:*?/\\]|^'|'$", " ", title)
    endings = chain([""], (f" {number}" for number in count(2)))
    names = (name[: _LONGEST_NAME - len(ending)].rstrip("'") + ending for ending in endings)
    return next(each for each in names if each.lower() not in taken)
