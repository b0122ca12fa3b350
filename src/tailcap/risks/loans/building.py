"""From a project's tables to the loans' holding. Every changed book takes the same way."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.dependence import MATRICES, Dependence
from tailcap.core.errors import InputError, Problem
from tailcap.core.factor_model import FactorModel
from tailcap.core.settings import Correlation, Number, Settings, settings_of
from tailcap.credit.registry import MODELS
from tailcap.inputs.matrix import correlation_matrix
from tailcap.inputs.project import Project
from tailcap.inputs.ratings import read_scale
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.transitions import Transitions
from tailcap.risks.loans.horizon import read_timeline
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.risks.loans.reading.impairment import IMPAIRMENT
from tailcap.risks.loans.revaluation import has_values, read_transitions, revaluation
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.selection import selected
from tailcap.risks.loans.tranches.risk import RetainedRisk, before_sale
from tailcap.risks.loans.tranches.settings import pools_so_far, read_pools
from tailcap.tables.files import Files
from tailcap.tables.options import File, TableSettings

if TYPE_CHECKING:
    DependenceTable = Settings
else:
    _Matrix = Correlation | dict[str, dict[str, Number]] | File | None
    DependenceTable = settings_of(Dependence, "DependenceTable", **dict.fromkeys(MATRICES, _Matrix))


def read(settings: BookSettings, inputs: Inputs) -> CreditRisk:
    """The problems of the book and of the dependence are reported together."""
    project, files, problems = inputs.project, inputs.files, list[Problem]()
    transitions = None if project.migration is None else read_transitions(project.migration, files)
    book, headers, dependence = inputs.objects.get("book"), dict[str, str](), inputs.objects.get("dependence")
    try:
        if book is None:
            book, headers = _read_book(settings, files, transitions, project.plan is not None)
    except InputError as error:
        problems += error.problems
    try:
        dependence = dependence or read_dependence(project.dependence, files)
    except InputError as error:
        problems += error.problems
    if problems or book is None or dependence is None:
        raise InputError(*problems)
    if book.has_margins and project.capital is not None:
        book = replace(book, hurdle=project.capital.hurdle)
    read_pools(project.tranches or (), book, headers)
    if project.migration is not None and project.migration.where:
        try:
            if not selected(book, headers, project.migration.where).any():
                raise InputError("no position meets all conditions of its where.")
        except InputError as error:
            raise InputError(
                *(replace(each, message=f"[migration]: {each.message}") for each in error.problems)
            ) from None
    model = dependence.factor_model(book)
    bare = CreditRisk(book, dependence, model, inputs.aim, headers=headers, transitions=transitions)
    return with_book(bare, book, inputs, model)


def with_book(loans: CreditRisk, book: Book, inputs: Inputs, model: FactorModel | None = None) -> CreditRisk:
    """What a run of these inputs would make of another book. `model` is its factor model, where that is at hand."""
    project, transitions, values = inputs.project, loans.transitions, None
    if transitions is not None and marks_to_market(project, book):
        marked = selected(book, loans.headers, project.migration.where, must_occur=False)
        values = revaluation(book, transitions, project.migration, inputs.files, marked)
    pools = pools_so_far(project.tranches or (), book, loans.headers)
    changed = replace(
        before_sale(loans),
        book=book,
        model=model or loans.dependence.factor_model(book),
        revaluation=values,
        timeline=read_timeline(
            book, project.run.horizon, project.run.rollover, transitions, project.economy.persistence
        ),
        all_pools=pools,
    )
    return RetainedRisk.after(changed, pools, inputs.options)


def is_one_year(project: Project) -> bool:
    """Whether the book stays as it is for just one year, which is what most models describe."""
    return project.run.horizon == 1 and project.run.rollover


def marks_to_market(project: Project, book: Book) -> bool:
    """A run has one credit loss. It counts rating migration, unless `run.models` chooses a model of defaults alone."""
    chosen = project.run.models or ()
    defaults_alone = "migration" not in chosen and any(MODELS[name].complete for name in chosen)
    return (
        project.migration is not None
        and is_one_year(project)
        and not (defaults_alone or is_for_the_plan(project, book))
    )


def is_for_the_plan(project: Project, book: Book) -> bool:
    """Whether `[migration]` only gives the capital plan its matrix."""
    asked = "migration" in (project.run.models or ()) or has_values(book, project.migration)
    return project.plan is not None and not asked


def read_dependence(table: Settings, files: Files) -> Dependence:
    values = dict(table)
    for name in MATRICES:
        if isinstance(given := values[name], str | TableSettings):
            values[name] = correlation_matrix(given, f"dependence.{name}", files)
    return Dependence(**values)


def _read_book(
    settings: BookSettings, files: Files, transitions: Transitions | None, for_plan: bool
) -> tuple[Book, dict[str, str]]:
    """Ratings without PDs or a scale take the PDs of the transition matrix."""
    scale = read_scale(settings.rating_scale, "book.rating_scale", files)
    table = book_table(settings, files, named=[each.column.name for each in IMPAIRMENT if for_plan])
    rated = "rating" in table.understood or "pd" not in table
    if scale is None and "pd" not in table.understood and rated and transitions:
        scale = transitions.scale()
    return book_of(table, settings, scale), table.understood
