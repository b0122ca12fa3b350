"""`report.xlsx`: the summary, the report's figures as numbers, and the contributions."""

import io
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import polars as pl
import xlsxwriter

from tailcap.aggregation.positions import PART
from tailcap.analysis.outcome import Analysis, result_name
from tailcap.analysis.saved import CONTRIBUTIONS_FILE, contributions_file
from tailcap.core.notes import Note
from tailcap.report.document import Document
from tailcap.report.formats import by_severity
from tailcap.report.sections.assumptions import input_table, notes_table, settings_table
from tailcap.report.sections.group import of_several_parts
from tailcap.report.sheet import QUIET, Sheet
from tailcap.report.table import Table

_MOST_POSITIONS = 100_000
"""A sheet could hold ten times as many, but writing those would take longer than computing them."""
_LARGEST_POSITIONS = 10_000


class _Positions(NamedTuple):
    title: str
    """Of their sheet."""
    rows: pl.DataFrame
    file: str
    """The CSV file that holds them all."""


def write_workbook(analysis: Analysis, document: Document, file: BinaryIO) -> None:
    write_document(document, file, _positions(analysis))


def _positions(analysis: Analysis) -> Iterator[_Positions]:
    """In a bank of several parts, the sheet Contributions adds up to the total, and each part alone has another."""
    has_total = of_several_parts(analysis) is not None and analysis.has_contributions
    if has_total:
        rows = analysis.contributions()
        titles = {part: analysis.title(part) for part in rows[PART].cast(pl.String).unique()}
        yield _Positions("Contributions", rows.with_columns(pl.col(PART).cast(str).replace(titles)), CONTRIBUTIONS_FILE)
    sheets = {
        "migration": "Migration by position",
        analysis.allocating_model: "Loans alone" if has_total else "Contributions",
    }
    for key, section in analysis.sections.items():
        if not (has_total and key == "aggregation"):
            own = [name for name, result in section.results().items() if result.itemised]
            sheets |= {result_name(key, x): f"{analysis.title(key)} {x if len(own) > 1 else 'alone'}" for x in own}
    for name, result in analysis.results().items():
        if name in sheets and result.itemised:
            yield _Positions(sheets[name], result.contributions(), contributions_file(name))


def write_document(document: Document, file: BinaryIO, positions: Iterable[_Positions] = ()) -> None:
    buffer, source = io.BytesIO(), document.provenance
    warnings, others = by_severity(document.notes)
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        new = partial(Sheet, book, currency=document.currency)
        _summary(new("Summary", width=13), document, warnings)
        for chapter in document.chapters:
            sheet = new(chapter.title)
            for sentence in chapter.answer if document.board else ():
                sheet.paragraph(sentence)
            for table in sorted(chapter.tables, key=lambda table: table.technical):
                sheet.table(table)
        for title, rows, name in positions:
            _contributions(new(title, first_width=16), name, rows)
        notes = new("Notes", first_width=120, width=30)
        notes.table(notes_table(others))
        inputs = new("Inputs", width=70)
        for table in (settings_table(source), input_table(source)):
            inputs.table(table)
    file.write(buffer.getbuffer())


def _summary(sheet: Sheet, document: Document, warnings: Sequence[Note]) -> None:
    summary = document.summary
    sheet.as_page()
    sheet.line(document.title, bold=True, font_size=16)
    sheet.line(document.subtitle, font_color=QUIET)
    for place, sentence in enumerate(summary.verdict):
        sheet.paragraph(sentence, bold=not place)
    if summary.figures:
        sheet.table(_upright(summary.figures))
    if warnings:
        sheet.heading("Warnings")
        for note in warnings:
            sheet.paragraph(note)
    for panel in summary.panels:
        sheet.heading(panel.question)
        if panel.sentences:
            sheet.paragraph(" ".join(panel.sentences))
        for bars in panel.bars:
            sheet.table(bars.table, bars=True)
    sheet.row += 1
    sheet.paragraph(f"{summary.basis} The assumptions are on the sheets Notes and Inputs.".strip(), font_color=QUIET)


def _upright(figures: Table) -> Table:
    """The amounts among the key figures, one in each row, and their ratio in a column of its own."""
    cells = list(zip(figures.columns.items(), figures.rows[0], strict=True))
    errors = {name: error for ((name, _), _), ((sign, _), error) in pairwise(cells) if sign.startswith("±")}
    rows = [
        [name, cell, errors.get(name), None] if kind == "money" else [name, None, None, cell]
        for (name, kind), cell in cells
        if not name.startswith("±")
    ]
    return Table(figures.title, {"": "text", "Amount": "money", "± s.e.": "money", "Ratio": "percent"}, rows)


def _contributions(sheet: Sheet, name: str, frame: pl.DataFrame) -> None:
    if (positions := frame.height) > _MOST_POSITIONS:
        frame = frame.top_k(_LARGEST_POSITIONS, by="capital").sort("capital", descending=True)
        heading = f"The {frame.height:,} largest of {positions:,} positions. All are in {name}."
        sheet.line(heading, bold=True, font_size=12)
        sheet.row += 1
    sheet.frame(frame)
