"""The answer in one screen, warnings first. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from tailcap.core.errors import counted
from tailcap.core.notes import Note
from tailcap.report.document import Document
from tailcap.report.formats import aligned, by_severity, formatted, printable, shortened
from tailcap.report.table import Table

_SCREEN = 38
"""Lines. Two of a screen's forty are left for the names of the files that were written."""
_LEAST_ROOM = 16
"""For tables, however many warnings there are."""
_ROWS = (30, 20, 12, 8, 6)
"""All tables are cut to the first of these lengths at which they fit."""
_NARROWEST_LABEL, _WIDEST_LABEL = 10, 60
_GAP = 2  # the padding of a column, and the line of the box

Block = list[Text | Grid]


def show_document(document: Document, verbose: bool = False) -> None:
    """The summary, and with `verbose` every chapter after it."""
    summary, currency = document.summary, document.currency
    tables = [table for chapter in document.chapters for table in chapter.tables]
    if document.board is None:
        show(tables, document.notes, summary.verdict, verbose, currency)
        return
    sentences = [*summary.verdict, *(" ".join(panel.sentences) for panel in summary.panels if panel.sentences)]
    drawn = [bars.table for panel in summary.panels for bars in panel.bars]
    if not verbose:
        show([*summary.asked, *drawn], document.notes, sentences, verbose, currency, more=True)
        return
    screen = _Screen(currency)
    warnings, others = by_severity(document.notes)
    blocks = [*_opening(warnings, sentences), *map(screen.table, drawn)]
    for chapter in document.chapters:
        answer = (Text(_line(text)) for text in chapter.answer if not any(text in said for said in sentences))
        blocks.append([Text(chapter.title.upper(), "bold underline"), *answer])
        blocks += map(screen.table, _in_order(chapter.tables))
    screen.print([*blocks, _listed(others)])


def show(
    tables: Iterable[Table],
    notes: Iterable[Note] = (),
    answer: Iterable[str] = (),
    verbose: bool = False,
    currency: str | None = None,
    more: bool = False,
) -> None:
    """Print the warnings and the answer in full, and then as many of the tables and the notes as fit a screen.

    `verbose` prints them all. `more` says that it would print others than these.
    """
    screen, tables = _Screen(currency), _in_order(tables)
    warnings, others = by_severity(notes)
    blocks, listed = _opening(warnings, answer), _listed(others)
    if verbose:
        blocks += [*map(screen.table, tables), listed]
    else:
        room = max(_SCREEN - 1 - sum(map(screen.height, blocks)), _LEAST_ROOM)  # the last line points to the rest
        fitting, whole = screen.fitting([table for table in tables if table.brief and not table.technical], room)
        noted = not listed or screen.height(listed) <= room - sum(map(screen.height, fitting))
        blocks += [*fitting, listed if noted else []]
        rest = ["every table"] if more or whole < len(tables) else []
        rest += [] if noted else [counted(len(others), "note")]
        blocks.append([Text(f"--verbose shows {' and '.join(rest)}.", "dim")] if rest else [])
    screen.print(blocks)


def _opening(warnings: Iterable[Note], answer: Iterable[str]) -> list[Block]:
    return [
        [Text.assemble(("Warning: ", "bold yellow"), _line(note)) for note in warnings],
        [Text(_line(sentence), "" if place else "bold") for place, sentence in enumerate(answer)],
    ]


def _listed(notes: Sequence[Note]) -> Block:
    return [Text("Notes", "bold"), *(Text(f"- {_line(note)}") for note in notes)] if notes else []


def _in_order(tables: Iterable[Table]) -> list[Table]:
    return sorted((table for table in tables if table.rows), key=lambda table: table.technical)


def _line(text: str) -> str:
    return printable(text).replace("\n", " ")


class _Screen:
    def __init__(self, currency: str | None) -> None:
        self._console, self._currency = Console(highlight=False, markup=False, emoji=False), currency

    def print(self, blocks: Iterable[Block]) -> None:
        """A file or a pipe gets each sentence on one line. No digit is ever cut off, even if a table is too wide."""
        console, width = self._console, self._console.width
        for place, block in enumerate(filter(None, blocks)):
            console.line(bool(place))
            for each in block:
                console.width = max(width, each.width or 0) if isinstance(each, Grid) else width
                console.print(each, soft_wrap=isinstance(each, Text) and not console.is_terminal)

    def height(self, block: Block) -> int:
        """With the empty line that follows."""
        options = self._console.options
        widths = (max(options.max_width, getattr(each, "width", 0)) for each in block)
        lines = (self._console.render_lines(x, options.update_width(w)) for x, w in zip(block, widths, strict=True))
        return sum(map(len, lines)) + bool(block)

    def fitting(self, tables: Sequence[Table], room: int) -> tuple[list[Block], int]:
        """The tables that have room, the first in any case, and how many of them have all their rows."""
        for most in (most for most in _ROWS if most == _ROWS[-1] or sum(min(x.body, most) for x in tables) < room):
            blocks: list[Block] = []
            left, whole = room, 0
            for table in tables:
                block = self.table(table, most)
                if (height := self.height(block)) > left and blocks:
                    break
                blocks.append(block)
                left, whole = left - height, whole + (not _left_out(table, most))
            if len(blocks) == len(tables) and left >= 0:
                break
        return blocks, whole

    def table(self, table: Table, most: int | None = None) -> Block:
        """Cut to `most` rows of one line each, or else in full."""
        title, rows = formatted(table, self._currency)
        left_out = _left_out(table, most) if most else 0
        rows = [[_line(cell) for cell in row] for row in rows[: table.body - left_out] + rows[table.body :]]
        rows = aligned(table, rows, lambda missing: " " * len(missing))
        headings, texts = list(map(_line, table.columns)), [kind == "text" for kind in table.columns.values()]
        widths = _widths(headings, texts, rows, self._console.width)
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False, header_style="dim")
        for heading, text, width in zip(headings, texts, widths, strict=True):
            grid.add_column(Text(heading, justify="left" if text else "right"), width=width, overflow="fold")
        grid.width = sum(widths) + _GAP * (len(widths) - 1)
        for row in rows:
            cells = zip(row, texts, widths, strict=True)
            grid.add_row(*(Text((shortened(x, w) if most else x) if text else x.rjust(w)) for x, text, w in cells))
        caption = (f"{left_out:,} more rows are left out. " if left_out else "") + table.caption
        return [Text(_line(title), "bold"), grid, *([Text(_line(caption.strip()), "dim")] if caption else [])]


def _left_out(table: Table, most: int) -> int:
    """A single row takes no more room than saying that it is left out."""
    beyond = table.body - max(most, table.always_shown)
    return beyond if beyond > 1 else 0


def _widths(headings: Sequence[str], texts: Sequence[bool], rows: Sequence[Sequence[str]], room: int) -> list[int]:
    """Where room is short, long labels give way first, then the headings break, and then all labels give way."""
    cells = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    words = [max(map(cell_len, [each] if each.startswith("±") else ["", *each.split()])) for each in headings]
    widths = [min(max(width, cell_len(each), 1), _WIDEST_LABEL) for width, each in zip(cells, headings, strict=True)]
    for label, heading in ((room // 3, widths.copy()), (room // 3, words), (_NARROWEST_LABEL, words)):
        floors = [max(min(x, label) if text else x, own) for x, text, own in zip(cells, texts, heading, strict=True)]
        while sum(widths) + _GAP * (len(widths) - 1) > room:
            if not (wide := [place for place, floor in enumerate(floors) if widths[place] > floor]):
                break
            widths[max(wide, key=widths.__getitem__)] -= 1
    return widths
