"""Scaling the groups of a loan book so that the bank needs the least ES capital."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.analysis.inputs import Inputs, open_inputs
from tailcap.analysis.steering import large_exposures
from tailcap.analysis.steering.deals import has_limits
from tailcap.analysis.steering.large_exposures import LargeExposure
from tailcap.analysis.steering.limits import Usage, limits_of, on_parts_left_out
from tailcap.core.book import Book
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError
from tailcap.core.keywords import ProjectTable
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Progress, Result
from tailcap.core.settings import Number, Settings
from tailcap.numerics.arrays import sum_by
from tailcap.numerics.shortfall_programme import SolverError
from tailcap.risks.loans.optimiser.search import Search


class _Bounds(Settings):
    min: Annotated[Number, Field(ge=0, le=1000)]
    max: Annotated[Number, Field(gt=0, le=1000)]

    @model_validator(mode="after")
    def _hold_the_book(self) -> Self:
        if not self.min <= 1 <= self.max:
            raise ValueError(
                f"the total exposure cannot be kept with scales from min = {self.min:g} to max = {self.max:g}"
            )
        return self


@dataclass(frozen=True, kw_only=True)
class Rescaled:
    """One group. Its capital is its contribution to the bank's."""

    name: str
    scale: float
    exposure_before: float
    exposure_after: float
    capital_before: float
    capital_after: float
    income_before: float | None
    income_after: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Record, Tabular):
    """`before` and `after` are the bank's total, with capital by ES. The fit never saw their scenarios."""

    by: str
    min: float
    max: float
    horizon: float = 1.0
    """Of the capital, in years."""
    before: Result
    after: Result
    change: float
    change_se: float
    scales: Mapping[str, float]
    groups: tuple[Rescaled, ...]
    binding: tuple[str, ...]
    """The constraints that the optimum just meets."""
    limits: tuple[Usage, ...]
    large_exposures: tuple[LargeExposure, ...]
    """Both after the change."""
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each group."""
        return pl.DataFrame([vars(row) for row in self.groups])


def optimise(
    source: str | os.PathLike[str] | Mapping[str, Any] | Book,
    by: str,
    *,
    min: float = 0.5,
    max: float = 1.5,
    progress: Progress | None = None,
    **tables: ProjectTable,
) -> Optimum:
    """Scale each group of the loan book's column `by`, from `min` to `max`, for the least ES capital of the bank.

    The total exposure stays, the income does not fall where the book has a `margin`, and the project's limits hold.
    Every loan of a group is scaled alike, so a larger group has larger loans and no new obligors. `source`,
    `progress` and `tables` are as for `tailcap.run`.
    """
    return find_optimum(open_inputs(source, tables, progress), by, min, max)


def find_optimum(inputs: Inputs, by: str, lowest: float, highest: float) -> Optimum:
    bounds = _Bounds.parse({"min": lowest, "max": highest})
    try:
        search = Search(inputs, by, bounds.min, bounds.max)
        before, old = search.evaluated(np.ones(len(search.names)), 0)
        scales, binding, after, new = search.run(before, old)
    except SolverError as failure:
        raise InputError(
            f"The solver found no mix ({failure}). Groups may differ in size by many orders of magnitude, "
            "or limits may leave almost no room. Try coarser groups, or a narrower range of scales."
        ) from None
    book, group, project = search.book, search.group, inputs.project
    exposure, income = sum_by(group, book.exposure), sum_by(group, book.income)
    capitals = [sum_by(group, each.contributions()["capital"].to_numpy()) for each in (before, after)]
    groups = [
        Rescaled(
            name=name,
            scale=float(scales[k]),
            exposure_before=float(exposure[k]),
            exposure_after=float(exposure[k] * scales[k]),
            capital_before=float(capitals[0][k]),
            capital_after=float(capitals[1][k]),
            income_before=float(income[k]) if book.has_margins else None,
            income_after=float(income[k] * scales[k]) if book.has_margins else None,
        )
        for k, name in enumerate(search.names)
    ]
    first, second = before.levels[-1], after.levels[-1]
    change = (second.capital or 0.0) - (first.capital or 0.0)
    error = math.hypot(first.capital_se or 0.0, second.capital_se or 0.0)
    limits = limits_of(project.limits or (), new)
    large = tuple(large_exposures.large_exposures(search.tier1, new.positions).values()) if search.tier1 else ()
    notes = [*inputs.notes("The optimiser"), *inputs.on_simulating("The optimiser"), *old.notes]
    notes += on_parts_left_out(inputs) if has_limits(inputs) else ()
    notes += (*limits.notes, *large_exposures.remarks(large, "is above"), *_remarks(inputs, change, error))
    return Optimum(
        by=search.by,
        min=lowest,
        max=highest,
        horizon=inputs.horizon,
        before=before.summarised([search.by]),
        after=after.summarised([search.by]),
        change=change,
        change_se=error,
        scales={row.name: row.scale for row in groups},
        groups=tuple(sorted(groups, key=lambda row: -row.capital_before)),
        binding=tuple(binding),
        limits=limits.rows,
        large_exposures=large,
        notes=once(notes),
    )


def _remarks(inputs: Inputs, change: float, error: float) -> Iterator[Note]:
    if inputs.credit is not None and not inputs.credit.is_whole:
        message = (
            "With tranches sold, capital is not convex in the scales, so better scales may exist. The tranches grow "
            "and shrink with their pools, and the income is before their premiums."
        )
        yield warning("optimum-local", message)
    if abs(change) < 2 * error:
        yield info("gain-within-noise", "The change in capital is less than two of its standard errors.")
    elif change > 0:
        yield info("optimum-costs-capital", "Capital rises, since today's book does not meet the constraints.")
    if inputs.measure != "es":
        kept = (
            " Limits on capital stay with VaR."
            if any(each.measure == "capital" for each in inputs.project.limits or ())
            else ""
        )
        yield info("optimised-by-es", f"The optimiser measures capital by ES, where the project has VaR.{kept}")
