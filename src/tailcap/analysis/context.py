"""What the parts of a run share."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.settings import CREDIT
from tailcap.core import honoured
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note, Severity
from tailcap.core.ratings import RatingScale
from tailcap.core.result import Measure, Progress, Result
from tailcap.core.risk_type import RiskType
from tailcap.core.settings import Settings
from tailcap.credit.migration import Revaluation
from tailcap.credit.tranches.pools import Pool
from tailcap.credit.years.timeline import Timeline
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.project import Project, open_project
from tailcap.inputs.ratings import read_scale
from tailcap.inputs.registry import RISK_TYPES, open_type
from tailcap.inputs.transitions import Transitions
from tailcap.risks.loans.horizon import read_timeline
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.risks.loans.revaluation import read_transitions, revaluation
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.tranches.risk import RetainedRisk
from tailcap.risks.loans.tranches.settings import read_pools
from tailcap.risks.market.terms import ONE_FACTOR
from tailcap.tables.files import Files

Source = str | os.PathLike[str] | Mapping[str, Any] | Book
"""A project file, a book's file, the tables of a project file, or a `Book`."""


class Section(Protocol):
    """The outcome of one step of a run, other than a credit model: a `Record`, and so saved and loaded."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    def results(self) -> Mapping[str, Result]:
        """Its results by name. Those with an allocation get a contributions file."""


@dataclass(eq=False)
class Context:
    """A project whose book has been read."""

    project: Project
    files: Files
    book: Book | None
    dependence: Dependence
    understood: Mapping[str, str] = field(default_factory=dict)
    """The header of each of the book's columns."""
    progress: Progress | None = None
    models: dict[str, Result] = field(default_factory=dict)
    """The credit models that have run."""
    sections: dict[str, Section] = field(default_factory=dict)
    """The sections that have run."""
    whole: tuple[str, Result] | None = None
    """The name and the result of the bank's capital, as far as the run has come."""
    resolved: dict[str, Settings] = field(default_factory=dict)
    """Tables of the project as they were applied, where a default stood for something else, such as today's date.
    The result records these, so that its settings repeat the run."""

    def __post_init__(self) -> None:
        """A risk type that has a horizon of its own follows the run's, unless the user has set it or it cannot."""
        for name in RISK_TYPES if self.horizon != 1 else ():
            table = getattr(self.project, name)
            if table is not None and "horizon" in type(table).model_fields.keys() - table.model_fields_set:
                with suppress(InputError):
                    following = type(table).parse(table.model_dump(exclude_unset=True) | {"horizon": self.horizon})
                    self.project = self.project.model_copy(update={name: following})

    @classmethod
    def load(cls, project: Project, files: Files, book: Book | None = None) -> "Context":
        """Read the book and the dependence, and report the problems of both together."""
        errors: list[InputError] = []
        context = cls(project, files, book, Dependence())
        try:
            if book is None and project.book is not None:
                scale = read_scale(project.book.rating_scale, "book.rating_scale", files)
                table = book_table(project.book, files)
                rated = "rating" in table.understood or "pd" not in table
                if scale is None and "pd" not in table.understood and rated and context.transitions:
                    scale = context.transitions.scale()
                context.book, context.understood = book_of(table, project.book, scale), table.understood
        except InputError as error:
            errors.append(error)
        try:
            context.dependence = project.read_dependence(files)
        except InputError as error:
            errors.append(error)
        if errors:
            raise InputError(*(problem for error in errors for problem in error.problems))
        if context.book is not None and context.book.has_margins and project.capital is not None:
            context.book = replace(context.book, hurdle=project.capital.hurdle)
        return context

    @property
    def scale(self) -> RatingScale | None:
        return None if self.book is None else self.book.scale

    @property
    def levels(self) -> tuple[float, ...]:
        return self.project.run.levels

    @property
    def measure(self) -> Measure:
        return self.project.run.measure

    @property
    def simulation(self) -> dict[str, Any]:
        """The keys of `[simulation]`, as keyword arguments."""
        return self.project.model_settings("simulation")

    @cached_property
    def factors(self) -> FactorModel | None:
        return None if self.book is None else self.dependence.factor_model(self.book)

    @cached_property
    def given(self) -> Mapping[str, Severity | None]:
        """The columns and settings that each model must honour or name."""
        return honoured.given(self.book, self.dependence, sorted(self.project.run.changed()))

    def require_book(self, purpose: str) -> tuple[Book, FactorModel]:
        if self.book is None or self.factors is None:
            raise InputError(f"{purpose} needs a [book].")
        return self.book, self.factors

    @cached_property
    def transitions(self) -> Transitions | None:
        return None if self.project.migration is None else read_transitions(self.project.migration, self.files)

    @property
    def horizon(self) -> float:
        return self.project.run.horizon

    @property
    def is_one_year(self) -> bool:
        """Whether the book stays as it is for just one year, which is what most models describe."""
        return self.horizon == 1 and self.project.run.rollover

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.horizon) if self.book is None else self.timeline_of(self.book)

    @cached_property
    def cumulative_book(self) -> Book | None:
        """For the analytic models: with the PDs up to the horizon. None where that would not describe its loss."""
        if self.book is None or self.timeline.is_plain:
            return self.book
        if self.timeline.has_steps or self.book.has_guarantees:
            return None
        return replace(self.timeline.cumulative(self.book), one_year_pd=self.book.pd)

    def timeline_of(self, book: Book) -> Timeline:
        return read_timeline(book, self.horizon, self.project.run.rollover, self.transitions)

    @cached_property
    def revaluation(self) -> Revaluation | None:
        return None if self.project.migration is None else self.revalued(self.require_book("[migration]")[0])

    def revalued(self, book: Book) -> Revaluation | None:
        if self.project.migration is None or self.transitions is None or not self.is_one_year:
            return None
        return replace(
            revaluation(book, self.transitions, self.project.migration, self.files), scale=self.transitions.scale()
        )

    @cached_property
    def options(self) -> SimulationSettings:
        return SimulationSettings.parse(self.simulation)

    @property
    def aim(self) -> Aim:
        return Aim(self.levels[-1], self.options.importance_sampling)

    def open(self, name: str, settings: Settings) -> RiskType:
        """A registered risk type, from these settings."""
        as_of = self.project.book.as_of if self.project.book else None
        return open_type(name, settings, files=self.files, aim=self.aim, scale=self.scale, as_of=as_of)

    @cached_property
    def risk_types(self) -> dict[str, RiskType]:
        """The registered ones that the project has."""
        tables = ((name, getattr(self.project, name)) for name in RISK_TYPES)
        return {name: self.open(name, settings) for name, settings in tables if settings is not None}

    @cached_property
    def credit(self) -> CreditRisk | None:
        if self.book is None or self.factors is None:
            return None
        risk = CreditRisk(self.book, self.dependence, self.factors, self.aim, self.revaluation, timeline=self.timeline)
        return RetainedRisk.after(risk, self.pools, self.options)

    @cached_property
    def pools(self) -> tuple[Pool, ...]:
        """Those of the tranches."""
        if not self.project.tranches:
            return ()
        return read_pools(self.project.tranches, self.require_book("[[tranches]]")[0], self.understood)

    @cached_property
    def bank(self) -> Bank:
        """All parts of the total, linked."""
        return self.bank_with({})

    def total_with(self, changed: Mapping[str, RiskType], project: Project | None = None) -> Sum:
        """That of `bank_with`. A bank of one part has no links to work out again."""
        if project is None and len(self.bank.types) == 1 and (name := self.bank.names[0]) in changed:
            return self.bank.total.replacing(name, {name: changed[name].part})
        return self.bank_with(changed, project).total

    def bank_with(self, changed: Mapping[str, RiskType], project: Project | None = None) -> Bank:
        """With these in the place of the risk types of their names, and with the links of another `project`."""
        project, credit = project or self.project, changed.get(CREDIT, self.credit)
        assert credit is None or isinstance(credit, CreditRisk)
        resolved = [table.resolve(self.files) for table in project.risks or ()]
        risks, notes, market = [risk for risk, _ in resolved], [note for _, lines in resolved for note in lines], None
        if project.market is not None:
            sectors = ONE_FACTOR.names if any(risk.exposure for risk in risks) else ()
            market, lines = project.market.resolve(self.files, credit.factors.names if credit else sectors)
            notes += lines
        terms = project.aggregation or AggregationTable()
        others = {name: changed.get(name, risk) for name, risk in self.risk_types.items()}
        bank = Bank(terms, credit, market, risks, others, *terms.correlations(self.files), horizon=self.horizon)
        bank.notes[:0] = notes
        return bank

    def column(self, name: str) -> pl.Series:
        """A column of the book, also under the header that it has in the file."""
        return self.require_book(f'"{name}"')[0].column(name, self.understood)

    @cached_property
    def group_by(self) -> tuple[str, ...]:
        """Columns of the book, spelled as the book has them."""
        given = self.project.run.group_by
        if self.book is None:
            return ()
        if given is None:
            return ("sector",) if len(self.book.sectors) > 1 else ()
        return tuple(dict.fromkeys(self.column(name).name for name in given))


def open_context(source: Source, tables: Mapping[str, Any], progress: Progress | None = None) -> Context:
    """`tables` change single settings."""
    if isinstance(source, Book):
        if "book" in tables:
            raise InputError("A Book has been read already. Give its settings to tailcap.read_book.")
        context = Context.load(*open_project(tables), source)
    elif isinstance(source, str | os.PathLike | Mapping):
        context = Context.load(*open_project(source if isinstance(source, Mapping) else Path(source), tables))
    else:
        raise InputError(f"Cannot run a {type(source).__name__}. Read a data frame with tailcap.read_book first.")
    context.progress = progress
    return context
