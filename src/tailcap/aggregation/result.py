"""Bank-wide capital by each method, with the diversification benefit and the allocation to the risk types."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypedDict

import numpy as np
import polars as pl

from tailcap.aggregation.bounds import Bounds
from tailcap.aggregation.correlation import InterRiskCorrelation
from tailcap.aggregation.formulas import Aggregate, StandAlone
from tailcap.aggregation.homogeneous import MomentEstimate
from tailcap.aggregation.settings import CREDIT
from tailcap.core.display import Tabular
from tailcap.core.holding import Holding
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note
from tailcap.core.record import UNSAVED, Key, Record
from tailcap.core.result import Allocation, Level, Result


class Benefit(TypedDict):
    """What diversification takes off the simple sum's capital."""

    level: float
    benefit: float
    benefit_se: float | None
    benefit_share: float | None


class Portion(TypedDict):
    """One risk type's Euler contributions."""

    level: float
    risk: str
    expected_loss: float
    var: float
    es: float
    var_se: float | None
    es_se: float | None
    capital: float
    capital_se: float | None


class MethodDetails(TypedDict):
    diversification: list[Benefit]
    allocation: list[Portion]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Aggregation(Record, Tabular):
    """`methods` holds the total by each method, `risks` each risk type on its own, and `parts` its share of the total.

    The fields from `model` to `worst_factor_correlation` describe the link between credit and market. Without a market
    loss the bounds are those of a normal one.
    """

    correlation: float | None
    """Between credit and market, as the square-root formula takes it."""
    copula_parameter: float | None
    model: str | None = None
    correlation_bound: float | None = None
    loose_bound: float | None = None
    moment_estimate: MomentEstimate | None = None
    copula_estimates: Mapping[str, float | None] | None = None
    explained_variance: float | None = None
    factor_correlation: Mapping[str, float] | None = None
    worst_factor_correlation: Mapping[str, float] | None = None
    matrix: Annotated[CorrelationMatrix, Key("correlation_matrix")]
    risks: Mapping[str, Result]
    methods: Mapping[str, Result[MethodDetails]]
    parts: Mapping[str, Result] = field(default_factory=dict)
    """Each risk type's contributions in the joint simulation, with those of its positions."""
    bounds: Bounds | None = None
    """Over every dependence between the parts, where `aggregation.bounds` asks for them."""
    link: Annotated[InterRiskCorrelation | None, UNSAVED] = None
    allocations: Annotated[Mapping[str, Allocation], UNSAVED] = field(default_factory=dict)
    """Of the `total`, to the positions of every part."""
    notes: tuple[Note, ...] = ()

    @property
    def linked(self) -> bool:
        """Whether there is a market loss on the credit factors."""
        return self.factor_correlation is not None

    @property
    def total(self) -> Result[MethodDetails]:
        """By the most exact method that was run."""
        return list(self.methods.values())[-1]

    @property
    def part_with_the_total(self) -> Result | None:
        """The book, whose positions stand with the total itself."""
        return self.parts.get(CREDIT)

    def results(self) -> Mapping[str, Result]:
        others = ((name, part) for name, part in self.parts.items() if part is not self.part_with_the_total)
        return {**self.methods, **{name: part for name, part in others if part.allocated}}

    def to_frame(self) -> pl.DataFrame:
        """One row for each method and level. The benefit is the simple sum's capital less the method's."""
        frames = [
            result.to_frame()
            .with_columns(pl.DataFrame(result.details["diversification"]).drop("level").cast(pl.Float64))
            .select(pl.lit(name).alias("method"), pl.all())
            for name, result in self.methods.items()
        ]
        return pl.concat(frames)

    def allocation(self) -> pl.DataFrame:
        """Euler contributions: one row for each method, level and risk type."""
        rows = [{"method": name} | row for name, result in self.methods.items() for row in result.details["allocation"]]
        frame = pl.DataFrame(rows, infer_schema_length=None)
        return frame.with_columns(pl.exclude("method", "risk").cast(pl.Float64))


def link_fields(link: InterRiskCorrelation | None, linked: bool) -> dict[str, Any]:
    if link is None:
        return {}
    of_the_market = ("copula_estimates", "explained_variance", "factor_correlation") if linked else ()
    named = ("model", "loose_bound", "worst_factor_correlation", *of_the_market)
    return {"correlation_bound": link.bound, "moment_estimate": link.moments} | {
        key: getattr(link, key) for key in named
    }


def with_details(method: Aggregate, simple: Aggregate, alone: StandAlone) -> Result[MethodDetails]:
    """The method's result, with its benefit over the `simple` sum and its allocation as details."""
    parts = parts_of(method, alone)
    allocation = [
        Portion(risk=name, expected_loss=part.expected_loss, **vars(part.levels[place]))  # type: ignore[typeddict-item]
        for place in range(len(method.portions))
        for name, part in parts.items()
    ]
    benefits = [_benefit(method, simple, place) for place in range(len(method.portions))]
    return replace(method.result, details=MethodDetails(diversification=benefits, allocation=allocation))


def parts_of(method: Aggregate, alone: StandAlone, holdings: Mapping[str, Holding] | None = None) -> dict[str, Result]:
    """With the contributions of the positions of those `holdings` that have any."""
    itemised = [name for name, holding in (holdings or {}).items() if holding.positions is not None]
    whole, parts = method.result, {}
    for index, (name, expected) in enumerate(zip(alone.names, alone.expected_loss.tolist(), strict=True)):
        levels = []
        for row, portions in zip(whole.levels, method.portions, strict=True):
            var, es, var_se, es_se = (None if values is None else float(values[index]) for values in portions)
            risk, error = (var, var_se) if whole.measure == "var" else (es, es_se)
            levels.append(Level(row.level, var, es, (risk or 0.0) - expected, var_se, es_se, error))
        parts[name] = Result(
            expected_loss=expected,
            std=None,
            levels=tuple(levels),
            measure=whole.measure,
            seconds=whole.seconds,
            scenarios=whole.scenarios,
            allocation=method.allocations.get(name) if name in itemised else None,
        )
    return parts


def _benefit(method: Aggregate, simple: Aggregate, place: int) -> Benefit:
    """A simulated method errs independently of the sum; a formula errs along with it."""
    own, total = method.result.levels[place], simple.result.levels[place]
    whole = total.capital or 0.0
    benefit, error = whole - (own.capital or 0.0), math.hypot(total.capital_se or 0.0, own.capital_se or 0.0)
    if method.moves is not None and simple.moves is not None:
        error = float(np.linalg.norm((simple.moves - method.moves)[:, place, int(method.result.measure == "es")]))
    return Benefit(
        level=own.level,
        benefit=benefit,
        benefit_se=None if own.capital_se is None else error,
        benefit_share=benefit / whole if whole > 0 else None,
    )
