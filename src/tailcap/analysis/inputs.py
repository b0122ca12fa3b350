"""A project whose tables have been read. Every bank is built from one, and a change gives another."""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.linking import by_name, linked_bank
from tailcap.aggregation.positions import Listing, Positions
from tailcap.aggregation.register import registered
from tailcap.aggregation.roles import DefaultLoss
from tailcap.core import honoured
from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.notes import Note, Severity, warning
from tailcap.core.result import Measure, Progress, Request
from tailcap.core.settings import Settings
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.project import Labelled, Project, open_project
from tailcap.inputs.risk_types import RiskType, risk_types
from tailcap.tables.files import Files
from tailcap.tables.frames import is_frame

Source = str | os.PathLike[str] | Mapping[str, Any] | Book
"""A project file, a book's file or data frame, the tables of a project file, or a `Book`."""


class Origin(NamedTuple):
    """Where a part comes from."""

    type: RiskType
    title: str
    settings: Any
    """Its table, without the labels."""
    labels: Mapping[str, str | int]


@dataclass(frozen=True, eq=False)
class Inputs:
    """Get one from `read_inputs`."""

    project: Project
    files: Files
    holdings: Mapping[str, Holding] = field(default_factory=dict)
    """By the names of the parts, also of those that the total leaves out."""
    origins: Mapping[str, Origin] = field(default_factory=dict)
    objects: Mapping[str, Any] = field(default_factory=dict)
    """What a caller in Python gave in the place of a table, by the table's name."""
    progress: Progress | None = None
    may_simulate: bool = True
    """If not, its bank serves only to check it."""

    @property
    def levels(self) -> tuple[float, ...]:
        return self.project.run.levels

    @property
    def measure(self) -> Measure:
        return self.project.run.measure

    @property
    def options(self) -> SimulationSettings:
        return self.project.simulation

    @property
    def aim(self) -> Aim:
        return Aim(self.levels[-1], self.options.importance_sampling)

    def request(self) -> Request:
        """For one result, whose clock starts now."""
        return Request(self.levels, self.measure)

    @property
    def credit(self) -> DefaultLoss | None:
        """The part that defines the economy. Its book gives the others their currency and their rating scale."""
        return next((each for each in self.holdings.values() if isinstance(each, DefaultLoss)), None)

    @property
    def currency(self) -> str | None:
        return self.credit.book.currency if self.credit else None

    @property
    def as_of(self) -> datetime.date | None:
        """The reporting date: the first that a part's table states."""
        return next(filter(None, (getattr(each.settings, "as_of", None) for each in self.origins.values())), None)

    @property
    def horizon(self) -> float:
        """That of the project's capital. It is the run's, unless no part can follow that."""
        horizons = {each.horizon for each in self.holdings.values()}
        return horizons.pop() if len(horizons) == 1 else self.bank.horizon

    @cached_property
    def positions(self) -> Positions:
        """Of all parts."""
        return self.positions_of(self.holdings)

    def positions_of(self, parts: Iterable[str]) -> Positions:
        origins = ((name, self.origins[name]) for name in parts)
        return Positions({name: Listing.of(name, x.title, self.holdings[name], x.labels) for name, x in origins})

    @cached_property
    def group_by(self) -> tuple[str, ...]:
        """Spelled as the first part that has the column spells it."""
        if (given := self.project.run.group_by) is None:
            return ("sector",) if self.credit and len(self.credit.book.sectors) > 1 else ()
        return tuple(dict.fromkeys(self.positions.column(name)[0].name for name in given))

    def groups_of(self, part: str) -> list[str]:
        """Those of `group_by` that are columns of this part's own positions, as it spells them."""
        own = self.positions.listings[part]._replace(labels={})
        return [text.name for name in self.group_by if (text := own.column(name)) is not None]

    @cached_property
    def bank(self) -> Bank:
        """All parts of the total, linked."""
        terms = self.project.aggregation or AggregationTable()
        horizon = self.project.run.horizon
        return linked_bank(self.holdings, terms, *terms.correlations(self.files), horizon, self.may_simulate)

    @cached_property
    def total(self) -> Sum:
        """The bank's loss. A single part has no links to work out."""
        if len(self.holdings) == 1 and not self.project.aggregation:
            return Sum([Member(name, holding.part) for name, holding in self.holdings.items()])
        return self.bank.total

    def reporting(self, progress: Progress) -> "Inputs":
        return replace(self, progress=progress)

    def changed(self, holdings: Mapping[str, Holding], **tables: Any) -> "Inputs":
        """With these in the place of the holdings and the tables of their names."""
        project = self.project.model_copy(update=tables) if tables else self.project
        parts = {**self.holdings, **holdings}
        followed = {name: each.following(parts) for name, each in parts.items()}
        return replace(self, project=project, holdings=registered(followed))

    @property
    def shared_settings(self) -> dict[str, Severity | None]:
        """The settings in use that may bear on any part, for `Honoured.notes`."""
        of_the_run = honoured.given(None, None, sorted(self.project.run.changed()))
        shocked = self.credit is not None and not self.credit.events.factors.gaussian
        return {"dependence.copula": "warning", **of_the_run} if shocked else of_the_run

    def on_simulating(self, subject: str) -> Iterator[Note]:
        """For a result called `subject` that simulates the total, whatever the project's methods are."""
        if (terms := self.project.aggregation) and "simulation" not in terms.methods and len(self.bank.names) > 1:
            message = (
                f"{subject} simulates the total, which aggregation.methods does not. So it starts from another "
                'capital than the headline. Add "simulation" to the methods.'
            )
            yield warning("headline-not-simulated", message)

    def notes(self, subject: str) -> list[Note]:
        """On the bank, for a result called `subject`."""
        return [*self.bank.notes, *(note for each in self.bank.holdings.values() for note in each.ignored(subject))]


def open_inputs(source: Source, tables: Mapping[str, Any], progress: Progress | None = None) -> Inputs:
    """`tables` change single settings."""
    if isinstance(source, Book):
        if "book" in tables:
            raise InputError("A Book has been read already. Give its settings to tailcap.read_book.")
        return read_inputs(*open_project(tables), progress, {"book": source})
    source = {"book": {"path": source}} if is_frame(source) else source
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"Cannot run a {type(source).__name__}. Give a path, a dict of tables or a data frame.")
    return read_inputs(*open_project(source if isinstance(source, Mapping) else Path(source), tables), progress)


def read_inputs(
    project: Project, files: Files, progress: Progress | None = None, objects: Mapping[str, Any] | None = None
) -> Inputs:
    """Each risk type reads its table in turn, and sees the parts before it."""
    inputs = Inputs(_following_the_horizon(project), files, objects=objects or {}, progress=progress)
    for name, origin in _origins(inputs):
        holdings = by_name([*inputs.holdings.items(), (name, origin.type.read(origin.settings, inputs))])
        inputs = replace(inputs, holdings=holdings, origins={**inputs.origins, name: origin})
    return inputs.changed({})


def _origins(inputs: Inputs) -> Iterator[tuple[str, Origin]]:
    for kind in risk_types():
        given = getattr(inputs.project, kind.table)
        if given is None and kind.table in inputs.objects:
            yield kind.part or kind.table, Origin(kind, kind.title, kind.settings(), {})
        for table in (given or ()) if kind.repeated or given is None else (given,):
            own = {key: value for key, value in table if key not in Labelled.model_fields}
            settings = kind.settings.model_construct(table.model_fields_set & own.keys(), **own)
            name = table.name if kind.repeated else kind.part or kind.table
            yield (
                name,
                Origin(kind, name[:1].upper() + name[1:] if kind.repeated else kind.title, settings, table.labels),
            )


def _following_the_horizon(project: Project) -> Project:
    """A part that has a horizon of its own follows the run's, unless the user has set it or it cannot."""
    for kind in risk_types() if project.run.horizon != 1 else ():
        table = getattr(project, kind.table)
        if isinstance(table, Settings) and "horizon" in type(table).model_fields.keys() - table.model_fields_set:
            with suppress(InputError):
                given = {key: getattr(table, key) for key in table.model_fields_set} | {"horizon": project.run.horizon}
                project = project.model_copy(update={kind.table: type(table).parse(given)})
    return project
