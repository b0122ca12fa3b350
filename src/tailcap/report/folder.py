"""The files of a run."""

import os
from functools import partial
from pathlib import Path
from typing import BinaryIO

from tailcap.analysis.outcome import Analysis
from tailcap.analysis.saved import CONTRIBUTIONS_FILE, RESULT_FILE, blaming_the_file, contributions_file
from tailcap.core.result import Result
from tailcap.report.document import Document
from tailcap.report.page import render_document
from tailcap.report.workbook import write_workbook
from tailcap.report.writing import Content, as_json, write_csv, write_files


def write_report(analysis: Analysis, folder: str | os.PathLike[str]) -> list[Path]:
    """Write `result.json`, `report.html`, `report.xlsx` and the contributions of an `analysis` into a `folder`.

    It returns their paths. Either all files are replaced, or none.
    """
    with blaming_the_file(analysis):
        return write_files(Path(folder), report_files(analysis, Document.of(analysis)), analysis.locations)


def report_files(analysis: Analysis, document: Document) -> dict[str, Content]:
    files: dict[str, Content] = {
        contributions_file(name): partial(_write_contributions, result)
        for name, result in analysis.results().items()
        if result.itemised
    }
    if analysis.has_contributions:
        files[CONTRIBUTIONS_FILE] = partial(_write_contributions, analysis)
    files["report.html"] = render_document(document)
    files["report.xlsx"] = partial(write_workbook, analysis, document)
    files[RESULT_FILE] = analysis.original or as_json(analysis)
    return files


def _write_contributions(result: Result | Analysis, file: BinaryIO) -> None:
    write_csv(result.contributions(), file)


def left_over(written: list[Path]) -> list[Path]:
    """Contributions files beside those just written, from earlier runs with other models."""
    return sorted(set(written[0].parent.glob("contributions*.csv")) - set(written))
