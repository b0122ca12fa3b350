"""The two methods that need only each risk type's own capital: the simple sum and the square-root formula."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailcap.core.errors import quoted
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.notes import Note, info
from tailcap.core.result import Allocation, Request, Result, Tail
from tailcap.numerics.arrays import Floats, share


class Portions(NamedTuple):
    """Each risk type's part of the figures at one level. The errors are None where the parts are exact."""

    var: Floats
    es: Floats
    var_se: Floats | None = None
    es_se: Floats | None = None

    @classmethod
    def of(cls, shares: Shares, further_errors: Floats | float = 0.0) -> "Portions":
        return cls(shares.var, shares.es, *np.hypot(shares.deviations.standard_errors(), further_errors))


@dataclass(frozen=True, eq=False)
class Aggregate:
    """One method's total, and its portions at each level."""

    result: Result
    portions: list[Portions]
    allocations: Mapping[str, Allocation] = field(default_factory=dict)
    """Of each risk type's portion, to its positions."""
    moves: Floats | None = None
    """Of a formula: how far each risk type's standard error moves the total; shape (risks, levels, VaR and ES)."""

    def noting(self, *notes: Note) -> "Aggregate":
        return replace(self, result=replace(self.result, notes=notes))


class StandAlone(NamedTuple):
    """The risk types' own figures. Those with three axes have the shape (levels, VaR and ES, risks)."""

    names: tuple[str, ...]
    expected_loss: Floats
    std: Floats
    """NaN where it is not known exactly."""
    figures: Floats
    errors: Floats
    simulated: bool

    @classmethod
    def of(cls, risks: Mapping[str, Result]) -> "StandAlone":
        results = risks.values()
        rows = [[[row.var, row.es, row.var_se or 0, row.es_se or 0] for row in result.levels] for result in results]
        table = np.array(rows, np.float64).transpose(1, 2, 0)
        expected, std = np.array([(result.expected_loss, result.std) for result in results], np.float64).T
        return cls(tuple(risks), expected, std, table[:, :2], table[:, 2:], any(one.scenarios for one in results))


def simple_sum(alone: StandAlone, request: Request) -> Aggregate:
    """Exact where all risks are at their worst together. For ES, but not for VaR, no dependence gives more."""
    return _by_formula(alone, request, float(alone.std.sum()), lambda figures: figures, ())


def square_root(alone: StandAlone, correlation: Floats, request: Request) -> Aggregate:
    """Capital is √(ECᵀ R EC) (Böcker and Hillebrand 2008, equation 1.1). It is exact only for elliptical losses."""

    def parts(figures: Floats) -> Floats:
        capital = np.maximum(figures - alone.expected_loss, 0)
        variances = capital * (capital @ correlation)
        return alone.expected_loss + share(variances, np.sqrt(np.maximum(variances.sum(axis=2, keepdims=True), 0)))

    notes = []
    below = alone.figures < alone.expected_loss - 1e-12 * np.abs(alone.expected_loss)
    if names := quoted(name for index, name in enumerate(alone.names) if below[..., index].any()):
        message = f"At some level {names} has a negative capital, which the square-root formula takes as 0."
        notes.append(info("negative-capital", message))
    std = math.sqrt(max(float(alone.std @ correlation @ alone.std), 0))
    return _by_formula(alone, request, std, parts, tuple(notes))


def _by_formula(
    alone: StandAlone, request: Request, std: float, parts: Callable[[Floats], Floats], notes: tuple[Note, ...]
) -> Aggregate:
    """The risk types are simulated independently, so each is moved by its standard error in turn."""
    split = parts(alone.figures)
    tails = [Tail(var=var, es=es) for var, es in split.sum(axis=2)]
    steps = (alone.errors * one for one in np.eye(len(alone.names)))
    moves = np.array([parts(alone.figures + step) - parts(alone.figures - step) for step in steps]) / 2
    if alone.simulated:
        errors = np.linalg.norm(moves.sum(axis=3), axis=0)
        tails = [tail._replace(var_se=var_se, es_se=es_se) for tail, (var_se, es_se) in zip(tails, errors, strict=True)]
        split = np.hstack([split, np.linalg.norm(moves, axis=0)])
    known = None if math.isnan(std) else std
    result = request.result(float(alone.expected_loss.sum()), known, tails, notes=notes)
    return Aggregate(result, [Portions(*rows) for rows in split], moves=moves.sum(axis=3))
