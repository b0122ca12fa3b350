"""`report.xlsx`: the summary, the report's figures as numbers, and the contributions."""

import io
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import BinaryIO

import polars as pl
import xlsxwriter

from tailcap.analysis.outcome import Analysis
from tailcap.core.notes import Note
from tailcap.report.document import Document
from tailcap.report.formats import by_severity
from tailcap.report.sections.assumptions import input_table, notes_table, settings_table
from tailcap.report.sheet import QUIET, Sheet
from tailcap.report.table import Table

_MOST_POSITIONS = 100_000
"""A sheet could hold ten times as many, but writing those would take longer than computing them."""
_LARGEST_POSITIONS = 10_000


def write_workbook(analysis: Analysis, document: Document, file: BinaryIO) -> None:
    shown = analysis.allocating_model
    positions = (
        (name, result.contributions(), "Contributions" if name == shown else f"{name} parts")
        for name, result in analysis.results().items()
        if result.itemised and (name in (shown, "migration") or name not in analysis.models)
    )
    write_document(document, file, positions)


def write_document(document: Document, file: BinaryIO, positions: Iterable[tuple[str, pl.DataFrame, str]] = ()) -> None:
    """`positions` holds the name, the contributions and the sheet's title of each result that has any."""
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
        for name, frame, title in positions:
            _contributions(new(title, first_width=16), name, frame)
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
        heading = f"The {frame.height:,} largest of {positions:,} positions. All are in contributions-{name}.csv."
        sheet.line(heading, bold=True, font_size=12)
        sheet.row += 1
    sheet.frame(frame)
