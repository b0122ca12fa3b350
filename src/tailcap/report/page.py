"""`report.html`: one file that needs no network. The summary comes first, and prints on one page."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import groupby
from typing import NamedTuple

import jinja2

from tailcap.core.notes import Note
from tailcap.report.chapter import Bars, Chapter, Question
from tailcap.report.document import Document
from tailcap.report.formats import (
    aligned,
    by_severity,
    digit_spaces,
    formatted,
    is_number,
    printable,
    shortened,
    unit_of,
)
from tailcap.report.sections.assumptions import input_table, notes_table, settings_table
from tailcap.report.table import Table

_MOST_ROWS = (1000, 200, 40)
"""Tables are cut to the first of these lengths at which the page is small enough."""
_MOST_BYTES = 4_000_000  # beside Plotly's 5 MB, so that the file can be sent by mail
_MOST_COLUMNS = 13
_WARNING_LINES, _LINE = 10, 95  # the room for warnings on the first page, and the characters of a line
_RANKS = {"limit-breached": -1, "large-exposure": -1, "capital-short": 1}
"""Breaches come before other warnings, and last what the verdict and the stresses show anyway."""


class _Part(NamedTuple):
    """The chapters on one question."""

    key: str
    heading: str
    chapters: Sequence[Chapter]


def render_document(document: Document) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"printable": printable, "shortened": shortened, "spans": _spans}
    environment.filters["tiles"] = partial(_tiles, currency=document.currency)
    warnings, others = by_severity(document.notes)
    first, later = _first_warnings(warnings) if document.board else (warnings, [])
    parts = list(_parts(document, others))
    for most in _MOST_ROWS:
        environment.filters["shown"] = partial(_shown, currency=document.currency, most=most)
        page = environment.get_template("page.html").render(
            document=document, summary=document.summary, parts=parts, warnings=first, later_warnings=later
        )
        if len(page.encode()) <= _MOST_BYTES:
            break
    drawn = any(chapter.charts for part in parts for chapter in part.chapters)
    scripts = [*([_plotly()] if drawn else []), _template("page.js")]
    return page + "".join(f"\n<script>{script}</script>" for script in scripts) + "\n</body>\n</html>\n"


def _template(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text("utf-8")


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()


def _first_warnings(warnings: Sequence[Note]) -> tuple[list[Note], list[Note]]:
    """Those that have room on the first page, and the others. None is ever cut short."""
    first: list[Note] = []
    later: list[Note] = []
    room = _WARNING_LINES
    for note in sorted(warnings, key=lambda note: _RANKS.get(note.code, 0)):
        lines = 1 + len(note) // _LINE
        (first if lines <= room else later).append(note)
        room -= lines * (lines <= room)
    return first, later


def _parts(document: Document, notes: Sequence[Note]) -> Iterator[_Part]:
    """What is technical leaves its chapter for the last part, which is the validator's."""
    plain, technical = [], []
    for chapter in document.chapters:
        charts, whole = list(chapter.charts), chapter.question == Question.TRUST
        answer = list(chapter.answer) if document.board else []  # or else it is the summary
        own = chapter._replace(
            tables=[table for table in chapter.tables if not (whole or table.technical)],
            charts=[chart for chart in charts if not (whole or chart.technical)],
            answer=answer * (not whole),
        )
        moved = chapter._replace(
            key=f"{chapter.key}-validation",
            tables=[table for table in chapter.tables if whole or table.technical],
            charts=[chart for chart in charts if whole or chart.technical],
            answer=answer * whole,
        )
        plain += [own] if own.tables or own.charts or own.answer else []
        technical += [moved] if moved.tables or moved.charts else []
    for question, chapters in groupby(plain, lambda chapter: chapter.question):
        yield _Part(question.name.lower() if question else "detail", question or "In detail", list(chapters))
    given = [notes_table(notes), settings_table(document.provenance), input_table(document.provenance)]
    assumptions = Chapter("assumptions", "Notes, settings and inputs", given, [])
    yield _Part("trust", Question.TRUST, [*technical, assumptions])


class _Shown(NamedTuple):
    title: str
    columns: list[tuple[str, bool]]
    """Each heading, and whether the column holds text."""
    body: list[list[str]]
    footer: list[list[str]]
    cut: bool


def _shown(table: Table, currency: str | None, most: int) -> _Shown:
    most = max(most, table.always_shown)
    columns = dict(list(table.columns.items())[:_MOST_COLUMNS])
    rows = [row[:_MOST_COLUMNS] for row in (*table.rows[: min(table.body, most)], *table.rows[table.body :])]
    kept = replace(table, columns=columns, rows=rows)
    title, cells = formatted(kept, currency)
    cells = aligned(kept, cells, digit_spaces)
    headings = [(heading.replace("± ", "±\xa0"), kind == "text") for heading, kind in columns.items()]
    cut = table.body > most or len(table.columns) > _MOST_COLUMNS
    return _Shown(title, headings, cells[: kept.body], cells[kept.body :], cut)


def _tiles(figures: Table, currency: str | None) -> Iterator[tuple[str, str, str]]:
    """The name of each key figure, its value, and the small print: its error and its unit."""
    unit = " ".join(filter(None, (currency, unit_of(figures).word)))
    cells = dict(zip(figures.columns, formatted(figures)[1][0], strict=True))
    for heading, kind in figures.columns.items():
        if not heading.startswith("±") and cells[heading]:
            error = f"± {cells['± s.e.']} " if heading == "Required" and cells["± s.e."] else ""
            yield heading, cells[heading], (error + unit).strip() * (kind == "money")


def _spans(bars: Bars) -> tuple[list[tuple[float, float]], float | None]:
    """Where each bar begins and how long it is, and where the mark stands, in percent of the width."""
    values = [cell if is_number(cell := row[1]) else 0.0 for row in bars.table.rows]
    ends = [0.0, bars.mark or 0.0, *values]
    low, scale = min(ends), 100 / (max(ends) - min(ends) or 1.0)
    spans = [(round(scale * (min(value, 0) - low), 1), round(scale * abs(value), 1)) for value in values]
    return spans, None if bars.mark is None else round(scale * (bars.mark - low), 1)
