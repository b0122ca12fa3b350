"""The concentration section: how much capital large names and the sector mix add, and which ones."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import polars as pl

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import Models
from tailcap.core.book import Book
from tailcap.core.notes import Note
from tailcap.core.record import Key, Record
from tailcap.credit.concentration.measures import concentration_measures
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.risks.loans.bridge import Bridge, Error, Steps, bridge, error_warning, errors
from tailcap.risks.loans.models import cumulative_book
from tailcap.risks.loans.risk import CreditRisk


@dataclass(frozen=True, eq=False, kw_only=True)
class Concentration(Record):
    """`sectors` and `names` hold the add-ons of each sector and of the names that add most, largest first."""

    top: int
    measures: pl.DataFrame
    steps: Annotated[tuple[Steps, ...], Key("bridge")]
    name_add_on_from: Literal["pykhtin", "simulation"] | None
    errors: tuple[Error, ...]
    sector_add_ons: Annotated[pl.DataFrame, Key("sectors")]
    name_add_ons: Annotated[pl.DataFrame, Key("names")]
    notes: tuple[Note, ...]

    @property
    def bridge(self) -> Bridge | None:
        return Bridge(self.steps, self.name_add_on_from) if self.steps else None

    @property
    def sectors(self) -> pl.DataFrame | None:
        return self.sector_add_ons if self.sector_add_ons.height else None

    @property
    def names(self) -> pl.DataFrame | None:
        return self.name_add_ons if self.name_add_ons.height else None


def run_concentration(loans: CreditRisk, inputs: Inputs, models: Models) -> Concentration:
    book, settings, cumulative = loans.book, inputs.project.concentration, cumulative_book(loans)
    columns = dict.fromkeys(["obligor", *(["sector"] if book.sectors else []), *inputs.groups_of(CREDIT)])
    found = None if cumulative is None else bridge(cumulative, loans.dependence, models.by_name, inputs)
    sectors = names = pl.DataFrame()
    if found and found.sector_parts is not None and len(book.sectors) > 1:
        sectors = _largest(book, "sector", book.sector, "sector_add_on", found.sector_parts, len(book.sectors))
    if found and found.name_parts is not None:
        names = _largest(book, "obligor", book.obligor, "name_add_on", found.name_parts, settings.top)
    misses = errors(models.by_name)
    return Concentration(
        top=settings.top,
        measures=concentration_measures(book, list(columns), top=settings.top),
        steps=found.levels if found else (),
        name_add_on_from=found.names_from if found else None,
        errors=misses,
        sector_add_ons=sectors,
        name_add_ons=names,
        notes=(*(found.notes if found else ()), *error_warning(misses)),
    )


def _largest(book: Book, column: str, group: Ints, name: str, parts: Floats, count: int) -> pl.DataFrame:
    """The groups with the largest sums of `parts`."""
    sums = sum_by(group, parts)
    member = np.full(len(sums), -1)
    member[group] = np.arange(len(book))
    order = np.argsort(-sums, kind="stable")
    order = order[member[order] >= 0]
    order = (order[book.count[member[order]] == 1] if column == "obligor" else order)[:count]  # a pool is no name
    labels = book.column(column).gather(member[order])
    return pl.DataFrame({column: labels, "exposure": sum_by(group, book.exposure)[order], name: sums[order]})
