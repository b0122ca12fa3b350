"""The link between macro variables and the economy's factor, as `macro.json` holds it."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.calibration.history import History
from tailcap.core.calibrated import Calibrated
from tailcap.core.settings import Fraction, Positive, Settings
from tailcap.numerics.arrays import Floats, Ints

CHANGE = ":change"
"""Behind a variable's name: its change over a year."""


def period_means(history: History, ends: Ints, span: int) -> Floats:
    """Each series' mean over the `span` months up to each of `ends`, and NaN where one of these months is missing.

    The history has a row for every period, as `History.resampled` leaves it.
    """
    monthly = np.repeat(history.values, history.span, axis=0)
    month = ends[:, None] - np.arange(span) - (history.ends[0] - history.span + 1)
    known = (month >= 0) & (month < len(monthly))
    return np.where(known[:, :, None], monthly[month * known], np.nan).mean(axis=1)


def period_name(end: int, span: int) -> str:
    """ "2020", "2020 Q1", or else the last month."""
    year, month = 1970 + end // 12, end % 12 + 1
    if span > 1 and month % span == 0 and span != 6:
        return str(year) if span == 12 else f"{year} Q{month // 3}"
    return f"{year}-{month:02}"


class Term(Settings):
    """A regressor, with the figures of the periods that were fitted."""

    variable: str
    change: bool
    mean: float
    low: float
    high: float

    @property
    def name(self) -> str:
        return self.variable + CHANGE * self.change


class Equation(Settings):
    """Φ⁻¹ of one series of rates. `mean` and `std` are those of its observed values."""

    name: str
    constant: float
    slopes: tuple[float, ...]
    mean: float
    std: Positive
    r_squared: Fraction


class Past(Settings):
    """The variables' history, for the change into a scenario's first year."""

    last_month: Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
    months_in_period: Annotated[int, Field(ge=1, le=12)]
    values: dict[str, tuple[float | None, ...]]

    @classmethod
    def of(cls, history: History) -> Self:
        columns = (tuple(None if np.isnan(x) else x for x in column) for column in history.values.T.tolist())
        values = dict(zip(history.names, columns, strict=True))
        return cls(last_month=period_name(int(history.ends[-1]), 1), months_in_period=history.span, values=values)

    @property
    def history(self) -> History:
        values, span = np.array(list(self.values.values()), np.float64).T, self.months_in_period
        ends = np.datetime64(self.last_month).astype(np.int64) - span * np.arange(len(values))[::-1]
        return History(ends, span, tuple(self.values), values)


class MacroModel(Calibrated):
    """Linear in the variables, so a year's factor follows from their means over that year and the year before."""

    format: Literal[1] = 1
    terms: Annotated[tuple[Term, ...], Field(min_length=1)]
    covariance: tuple[tuple[float, ...], ...]
    """Of the terms."""
    equations: Annotated[tuple[Equation, ...], Field(min_length=1)]
    past: Past

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        rows = (self.covariance, *self.covariance, *(equation.slopes for equation in self.equations))
        known = {term.variable for term in self.terms} == set(self.variables)
        if not known or {len(row) for row in rows} != {len(self.terms)} or not len(self.past.history):
            raise ValueError("its parts do not fit together")
        if np.linalg.eigvalsh(self.covariance)[0] <= 0:
            raise ValueError("its covariance is not positive definite")
        return self

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.past.values)

    @property
    def unexplained(self) -> Floats:
        """The variance that each equation's factor keeps when the variables are known."""
        return np.array([1 - equation.r_squared for equation in self.equations])

    def regressors(self, levels: Floats, year_before: Floats) -> Floats:
        """From the variables, shape (any, variables), to the terms."""
        variable = [self.variables.index(term.variable) for term in self.terms]
        changes = [term.change for term in self.terms]
        return levels[:, variable] - np.where(changes, year_before[:, variable], 0.0)

    def factors(self, regressors: Floats) -> Floats:
        """The mean of each equation's factor, which is low in bad times; shape (any, equations)."""
        means = [(each.mean - each.constant - regressors @ each.slopes) / each.std for each in self.equations]
        return np.column_stack(means)

    def far_outside(self, regressors: Floats) -> list[tuple[Term, float]]:
        """The terms that lie more than a standard deviation beyond all that was fitted, each with its worst value."""
        low, high = np.array([(term.low, term.high) for term in self.terms]).T
        beyond = np.maximum(low - regressors, regressors - high) / np.sqrt(np.diag(self.covariance))
        worst = zip(self.terms, beyond.T, regressors.T, strict=True)
        return [(term, float(values[gaps.argmax()])) for term, gaps, values in worst if gaps.max() > 1]

    def likeliest_levels(self, economy: Sequence[float], blend: Floats) -> Floats:
        """The variables in each year after the history, such that this `blend` of the factors follows `economy`.

        Year by year, the terms lie as close to their means as they can, by Mahalanobis's distance.
        """
        history, size = self.past.history, len(self.variables)
        years = period_means(history, history.ends, 12)
        level = years[~np.isnan(years).any(axis=1)][-1]
        of_levels = self.regressors(np.eye(size), np.zeros((size, size)))
        weighted = of_levels @ np.linalg.inv(self.covariance)
        slope = (self.factors(of_levels) - self.factors(0 * of_levels)) @ blend
        conditions = np.block([[weighted @ of_levels.T, slope[:, None]], [slope, np.zeros(1)]])
        means, path = np.array([term.mean for term in self.terms]), []
        for wanted in economy:
            carried = self.regressors(np.zeros((1, size)), level[None])
            targets = np.r_[weighted @ (means - carried[0]), wanted - self.factors(carried) @ blend]
            level = np.linalg.lstsq(conditions, targets)[0][:size]
            path.append(level)
        return np.array(path)
