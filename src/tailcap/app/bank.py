"""All that the app asks of the library. Each question takes a project's tables and its files."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from tailcap.aggregation.roles import BookTotals
from tailcap.analysis import inputs as library
from tailcap.analysis.dates.compare import compare_inputs
from tailcap.analysis.demo import EARLIER_DATE, demo_files
from tailcap.analysis.drill import Branch
from tailcap.analysis.outcome import Analysis, Provenance
from tailcap.analysis.run import analyse, check
from tailcap.analysis.saved import RESULT_FILE
from tailcap.analysis.sensitivity import sensitivity_of
from tailcap.analysis.stress import check_stress, run_stress
from tailcap.analysis.what_if import Pricer
from tailcap.app.keys import at
from tailcap.app.view import View
from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem
from tailcap.core.notes import Note
from tailcap.core.result import Progress
from tailcap.inputs.project import Project
from tailcap.inputs.risk_types import risk_types
from tailcap.inputs.stress import StressSettings
from tailcap.report.chapter import Chapter
from tailcap.report.document import Document
from tailcap.report.sections import dates, decisions
from tailcap.report.sections.sensitivity import chapters as sensitivity_chapters
from tailcap.risks.loans.backtest.model import backtest_of
from tailcap.risks.loans.backtest.presenter import report as backtest_report
from tailcap.tables.files import Files

__all__ = ["EARLIER_DATE", "RESULT_FILE", "demo_files"]

Tables = Mapping[str, Any]

_SAMPLE, _MOST_VALUES = 50_000, 1500  # rows that are looked through, and values that a field suggests


class Inputs(NamedTuple):
    tables: Tables
    files: Files


class Reading(NamedTuple):
    """How far the inputs can be read."""

    problems: tuple[Problem, ...]
    notes: tuple[Note, ...] = ()
    totals: BookTotals | None = None
    understood: Mapping[str, str] = {}
    """The header of each of the book's columns."""
    columns: Mapping[str, list[str]] = {}
    """Those of the book that hold text, each with its values if they are few."""
    names: Mapping[str, pl.Series] = {}
    """The same columns in full, to complete a name that is being typed."""
    medians: Mapping[str, float] = {}
    """Of the book's PDs, LGDs and maturities."""


def schema() -> dict[str, Any]:
    """The JSON Schema of a project file, with the tables of all installed risk types."""
    found = Project.installed().model_json_schema()
    for key, title in risk_tables().items():
        found["properties"][key]["label"] = title
    return found


def risk_tables() -> dict[str, str]:
    """The key of each table that adds a risk type, with its title. The loans come first."""
    return {kind.table: kind.title for kind in risk_types()}


def idle_shocks(tables: Tables) -> set[str]:
    """The keys of a stress that move only risk types which the project lacks."""
    used = {key for kind in risk_types() if kind.table in tables for key in kind.shocks}
    return {key for kind in risk_types() for key in kind.shocks} - used


def validate(tables: Tables, source: str | None = None) -> None:
    """Refuse settings that no project may have. No file is read."""
    Project.installed().parse(tables, source)


def _open(inputs: Inputs, progress: Progress | None = None) -> library.Inputs:
    return library.read_inputs(Project.installed().parse(inputs.tables), inputs.files, progress)


def read(inputs: Inputs) -> Reading:
    """What `tailcap check` finds."""
    try:
        bank = _open(inputs)
    except InputError as error:
        return Reading(error.problems)
    loans = bank.credit
    found = _of_book(loans.book, loans.headers) if loans else Reading(())
    try:
        return found._replace(notes=check(bank), totals=loans.totals if loans else None)
    except InputError as error:
        return found._replace(problems=error.problems)


def _of_book(book: Book, understood: Mapping[str, str]) -> Reading:
    columns = {name: _few(column) for name, column in book.labels.items()}
    sizes = {
        name: book.column(name).fill_nan(None).median() for name in ("pd", "lgd", "maturity") if name in understood
    }
    medians = {name: size for name, size in sizes.items() if isinstance(size, float)}
    return Reading((), (), None, understood, columns, book.labels, medians)


def _few(column: pl.Series) -> list[str]:
    values = column.head(_SAMPLE).drop_nulls().unique().cast(pl.String)
    return values.sort().to_list() if len(values) <= _MOST_VALUES else []


def run(inputs: Inputs, progress: Progress) -> tuple[Analysis, View | None]:
    """With the view at which the drill-down begins."""
    bank = _open(inputs, progress)
    analysis = analyse(bank)
    return analysis, View.of(Branch.of(analysis), bank.group_by)


class Deals:
    """Prices deals on one project. The bank is simulated for the first, and its scenarios are kept for the others."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._progress: Progress = lambda *_: None

    @cached_property
    def _prepared(self) -> tuple[library.Inputs, Pricer]:
        bank = _open(self._inputs, lambda task, fraction: self._progress(task, fraction))  # of whichever job asks
        return bank, Pricer(bank)

    def together(self, progress: Progress, title: str, add: Tables | Sequence[str], remove: Sequence[str]) -> Document:
        """`add` is the cells of one typed loan, in fractions and in the unit of the results, or else names of files."""
        self._progress = progress
        bank, pricer = self._prepared
        found = pricer.what_if(add=add, remove=remove)
        return Document("what-if", title, Provenance.of(bank), [decisions.what_if_chapter(found)], found.notes)

    def each(self, progress: Progress, title: str, files: Sequence[str]) -> Document:
        self._progress = progress
        bank, pricer = self._prepared
        found = pricer.each(files)
        return Document("what-if", title, Provenance.of(bank), [decisions.each_deal_chapter(found)], found.notes)


def stress(inputs: Inputs, progress: Progress, title: str, scenario: Tables) -> Document:
    """`scenario` is one table of `[[stress]]`."""
    bank, scenarios = _open(inputs, progress), [StressSettings.installed().parse(scenario)]
    check_stress(scenarios, bank)
    found = run_stress(scenarios, bank, {}, None)
    source, answer = Provenance.of(bank), [*decisions.stress_answer(found)]
    if (available := at(inputs.tables, "capital.available")) is not None:
        answer += (decisions.Need.of(*each).against(available) for each in found.scenarios.items())
    chapter = Chapter("stress", "Stress", [*decisions.stress_tables(found, source.title)], answer)
    return Document("stress", title, source, [chapter], found.notes)


def sensitivity(inputs: Inputs, progress: Progress) -> Document:
    bank = _open(inputs, progress)
    found = sensitivity_of(bank)
    chapters = sensitivity_chapters(found)
    return Document("sensitivity", "How far to trust it", Provenance.of(bank), chapters, found.notes)


def backtest(inputs: Inputs, progress: Progress, defaults: str) -> Document:
    """`defaults` is the file of the obligors that defaulted."""
    bank = _open(inputs, progress)
    return backtest_report(backtest_of(bank, defaults), bank)


def compare(inputs: Inputs, progress: Progress, title: str, earlier: Inputs) -> Document:
    bank = _open(inputs, progress)
    found = compare_inputs(_open(earlier), bank)
    return Document("compare", title, Provenance.of(bank), dates.chapters(found), found.notes)
