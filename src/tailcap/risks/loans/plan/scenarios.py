"""From a scenario's settings to the path of the book's factors."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcap.calibration.history import History
from tailcap.calibration.macro_model import MacroModel, period_means, period_name
from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.factor_model import FactorModel
from tailcap.core.factors import NamedFactors
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.macro_tables import months_of, read_variables
from tailcap.numerics.arrays import Floats, Ints, share, sum_by
from tailcap.risks.loans.plan.settings import ScenarioSettings
from tailcap.tables.files import Files


class FactorPath(NamedTuple):
    economy: Floats
    """By year."""
    mean: Floats
    """Of each group's factor; shape (years, groups)."""
    explained: Floats
    """The share of each group's variance that the path settles."""


def read_macro_model(path: str, files: Files) -> MacroModel:
    content = files.read(path)
    try:
        return MacroModel.model_validate(json.loads(content))
    except ValueError:
        message = "is not a macro.json as tailcap calibrate macro writes it, or is damaged. See economy.model."
        raise InputError(Problem(message, path)) from None


@dataclass(frozen=True, eq=False)
class MacroLink:
    """Which of a macro model's equations each group of a book follows."""

    model: MacroModel
    equation: Ints
    alignment: Floats
    """The correlation of each group's factor with that of its equation."""
    blend: Floats
    """The equations' weights in the economy."""

    @classmethod
    def of(cls, model: MacroModel, book: Book, factors: FactorModel, with_economy: Floats) -> "MacroLink":
        """A single series is the economy's. Of several, each is a sector's factor, but for one called "economy"."""
        names = tuple(equation.name for equation in model.equations)
        if len(names) == 1:
            return cls(model, np.zeros(len(with_economy), np.int64), with_economy, np.ones(1))
        sectors = () if book.loadings else book.sectors
        whole, *own = find_labels(("economy", *sectors), names)
        if unknown := [name for place, name in enumerate(names) if place not in (whole, *own)]:
            raise InputError(
                f"economy.model has several series, so each must be a sector of the book, but {quoted(unknown)} is "
                f"none of {quoted(sectors)}. Fit it with --series SECTOR=NAME, or with one series for the whole book."
            )
        if whole is None and (without := [name for name, place in zip(sectors, own, strict=True) if place is None]):
            raise InputError(
                f"economy.model has no series for the sectors {quoted(without)}. Fit one for each, or one for all "
                "others with --series economy=NAME."
            )
        sector = np.arange(len(sectors)) if factors.countries is None else factors.countries.sector
        with_sector = (factors.directions * NamedFactors.of(book, factors).directions[sector]).sum(axis=1)
        equation = np.array([whole if place is None else place for place in own])[sector]
        losses = sum_by(equation[factors.group], np.abs(book.expected_losses) * (book.pd < 1), len(names))
        blend = share(losses, losses.sum()) if whole is None else np.eye(len(names))[whole]
        return cls(model, equation, np.where(equation == whole, with_economy, with_sector), blend)

    def path(self, scenario: ScenarioSettings, years: int, files: Files, notes: list[Note]) -> FactorPath:
        assert scenario.path is not None
        table = read_variables(scenario.path, self.model.variables, "plan.scenarios.path", files)
        first = int(table.ends[0]) - table.span + 1
        if scenario.start is not None:
            first = months_of(str(scenario.start), "plan.scenarios.start")[0]
        regressors = self._regressors(table, first, years)
        own = (*table.notes, *self._on_the_table(table, scenario, first, regressors))
        notes += (note.about(f'Scenario "{scenario.name}"') for note in own)
        factors, explained = self.model.factors(regressors), 1 - self.model.unexplained[self.equation]
        mean = self.alignment * factors[:, self.equation]
        return FactorPath(factors @ self.blend, mean, self.alignment**2 * explained)

    def _regressors(self, table: History, first: int, years: int) -> Floats:
        """For each whole year from the month `first` on. The year before may come from the model's history."""
        ends = first - 1 + 12 * np.arange(max((table.ends[-1] - first + 1) // 12, years) + 1)
        means = period_means(table, ends, 12)
        means[0] = np.where(np.isnan(means[0]), period_means(self.model.past.history, ends[:1], 12)[0], means[0])
        known = int(np.cumprod(~np.isnan(means[1:]).any(axis=1)).sum())
        if known < years:
            lacking = quoted(name for name, x in zip(table.names, means[known + 1], strict=True) if np.isnan(x))
            raise table.problem(
                f"the path is shorter than the plan. From {period_name(first, 1)} on it has "
                f"{counted(known, 'whole year')} of {lacking}, and plan.years is {years}."
            )
        regressors = self.model.regressors(means[1 : known + 1], means[:known])
        if np.isnan(regressors).any():
            raise table.problem(
                f"the change into its first year needs the twelve months before {period_name(first, 1)}, and the "
                f"history of economy.model covers {self.model.past.history.extent}. Fit the model on a history that "
                "has them, or add them to the table and set plan.scenarios.start."
            )
        return regressors

    def _on_the_table(self, table: History, scenario: ScenarioSettings, first: int, terms: Floats) -> Iterator[Note]:
        begins = f"year 1 is {period_name(first, 1)} to {period_name(first + 11, 1)}"
        if scenario.start is None and first <= self.model.past.history.ends[-1] < table.ends[-1]:
            message = f"{begins}, which is part of the model's history. Set plan.scenarios.start to where it begins."
            yield warning("plan-starts-in-history", message)
        else:
            yield info("plan-scenario-years", f"{begins}. Each year has the mean of its periods.")
        for term, value in self.model.far_outside(terms):
            yield warning(
                "plan-beyond-history",
                f'"{term.name}" reaches {value:.4g}, far outside the {term.low:.4g} to {term.high:.4g} on which the '
                "model was fitted. Check its unit; if that is right, the losses are an extrapolation.",
            )
