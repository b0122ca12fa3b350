"""The law of the macro factors at the horizon: jointly lognormal, or a set of scenarios.

`gdp` and `fx_<currency>` are ratios to today, the latter of the home price of the currency. `rate_<currency>` is the
interest over the year.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from tailcap.core.display import Tabular
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.names import find_labels, fold
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats, Ints, share
from tailcap.numerics.correlation import unit_root
from tailcap.numerics.linear import product
from tailcap.risks.fx_loans.loans import State
from tailcap.risks.fx_loans.nodes import Nodes, lognormal_nodes, scenario_nodes


class Factors(Tabular):
    """Named macro factors. After `for_book` they stand in the order that `State.of` expects."""

    names: tuple[str, ...]
    source: str

    @property
    @abstractmethod
    def mean(self) -> Floats: ...

    @property
    @abstractmethod
    def covariance(self) -> Floats: ...

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many standard normals make a scenario."""

    @abstractmethod
    def values_at(self, normals: Floats) -> Floats:
        """The scenarios of normals of shape (dimension, scenarios); shape (factors, scenarios)."""

    @abstractmethod
    def nodes(self, currency: int, spreads: Floats) -> Nodes:
        """One currency's factors, for integrating loans with about these spreads."""

    @abstractmethod
    def given(self, mean: Floats, root: Floats) -> Self:
        """The law where the normals are `mean + root @ Z`."""

    @abstractmethod
    def _select(self, names: tuple[str, ...], rows: Ints) -> Self:
        """The factors in `rows`, where −1 is the constant 1."""

    @property
    def reference(self) -> State:
        """The one scenario in which every factor has its expected value."""
        return State.of(self.mean[:, None])

    def for_book(self, home_currency: str, currencies: Sequence[str]) -> Self:
        """Just the factors that loans in these currencies depend on."""
        names = ("gdp", *(f"{kind}_{currency}" for kind in ("rate", "fx") for currency in currencies))
        home = f"fx_{home_currency}"
        *rows, home_row = find_labels((*names, home), self.names)
        if home_row is not None and abs(self.mean[home_row] - 1) + self.covariance[home_row, home_row] > 1e-12:
            message = f'"{home}" is not 1, yet {home_currency} is the home currency. Quote the exchange rates in it.'
            raise InputError(Problem(message, self.source))
        if missing := [name for name, row in zip(names, rows, strict=True) if row is None and name != home]:
            raise InputError(
                Problem(
                    f"the loans need {quoted(missing)}, but the factors are {quoted(self.names)}. Add what is missing, "
                    f"or correct the loans' currency or the home currency ({home_currency}).",
                    self.source,
                )
            )
        return self._select(names, np.array([-1 if row is None else row for row in rows]))

    def to_frame(self) -> pl.DataFrame:
        """Each factor's mean and standard deviation."""
        return pl.DataFrame({"factor": self.names, "mean": self.mean, "std": np.sqrt(np.diag(self.covariance))})


def is_rate(name: str) -> bool:
    return fold(name).startswith("rate")


@dataclass(frozen=True, eq=False, repr=False)
class LognormalFactors(Factors):
    """The logarithms of the factors are jointly normal, once `rate_shift` is added to the rates."""

    names: tuple[str, ...]
    log_mean: Floats
    log_covariance: Floats
    rate_shift: float = 0.0
    source: str = "the factors"
    notes: tuple[Note, ...] = ()

    @cached_property
    def _shift(self) -> Floats:
        return self.rate_shift * np.array([is_rate(name) for name in self.names])

    @cached_property
    def loadings(self) -> Floats:
        """Of the logarithms on the normals; shape (factors, dimension)."""
        std = np.sqrt(np.diag(self.log_covariance))
        if not (moving := std > 0).any():
            return np.zeros((len(std), 1))
        root = unit_root(share(self.log_covariance, np.outer(std, std))[np.ix_(moving, moving)])
        loadings = np.zeros((len(std), root.shape[1]))
        loadings[moving] = std[moving, None] * root
        return loadings

    @cached_property
    def mean(self) -> Floats:
        return np.exp(self.log_mean + np.diag(self.log_covariance) / 2) - self._shift

    @cached_property
    def covariance(self) -> Floats:
        return np.outer(self.mean + self._shift, self.mean + self._shift) * np.expm1(self.log_covariance)

    @property
    def dimension(self) -> int:
        return self.loadings.shape[1]

    def values_at(self, normals: Floats) -> Floats:
        return np.exp(product(self.loadings, normals) + self.log_mean[:, None]) - self._shift[:, None]

    def nodes(self, currency: int, spreads: Floats) -> Nodes:
        rows = [0, 1 + currency, 1 + len(self.names) // 2 + currency]
        return lognormal_nodes(self.log_mean[rows], self.loadings[rows], self.rate_shift)

    def given(self, mean: Floats, root: Floats) -> Self:
        loadings = (self.loadings @ root).round(12)
        return replace(self, log_mean=self.log_mean + self.loadings @ mean, log_covariance=loadings @ loadings.T)

    def _select(self, names: tuple[str, ...], rows: Ints) -> Self:
        covariance = np.pad(self.log_covariance, (0, 1))[np.ix_(rows, rows)]
        return replace(self, names=names, log_mean=np.r_[self.log_mean, 0][rows], log_covariance=covariance)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioFactors(Factors):
    """The scenarios are the whole distribution. One normal picks among them: the higher it is, the earlier."""

    names: tuple[str, ...]
    values: Floats
    """Shape (factors, scenarios)."""
    probabilities: Floats
    """Positive, and adding up to 1."""
    source: str = "the scenarios"
    notes: tuple[Note, ...] = ()
    ranked: bool = False
    """Whether the worst come first."""

    @cached_property
    def mean(self) -> Floats:
        first = self.values[:, :1]  # so that the mean of a constant is that constant, to the last bit
        return first[:, 0] + np.sum((self.values - first) * self.probabilities, axis=1)

    @cached_property
    def covariance(self) -> Floats:
        deviations = self.values - self.mean[:, None]
        return np.einsum("is,js->ij", deviations * self.probabilities, deviations)

    @cached_property
    def _edges(self) -> Floats:
        return np.cumsum(self.probabilities)[:-1]

    @property
    def dimension(self) -> int:
        return 1

    def values_at(self, normals: Floats) -> Floats:
        return self.values.take(np.searchsorted(self._edges, ndtr(-normals[0])), axis=1)

    def nodes(self, currency: int, spreads: Floats) -> Nodes:
        gdp, rate, fx = State.of(self.values)
        return scenario_nodes(self.probabilities, gdp, rate[currency], fx[currency], spreads)

    def worst_first(self, severity: Floats) -> Self:
        """The same law, in an order that lets the simulation aim at its tail."""
        order = np.argsort(-severity, kind="stable")
        return replace(
            self, values=self.values.take(order, axis=1), probabilities=self.probabilities[order], ranked=True
        )

    def given(self, mean: Floats, root: Floats) -> Self:
        spread = max(float(np.linalg.norm(root)), 1e-12)
        probabilities = np.diff(ndtr((ndtri(self._edges.clip(0, 1)) + mean[0]) / spread), prepend=0, append=1)
        kept = probabilities > 0
        return replace(self, values=self.values.compress(kept, axis=1), probabilities=probabilities[kept])

    def _select(self, names: tuple[str, ...], rows: Ints) -> Self:
        return replace(self, names=names, values=np.vstack([self.values, np.ones(len(self.probabilities))])[rows])
