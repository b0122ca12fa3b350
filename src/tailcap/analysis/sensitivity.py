"""How far capital moves with the assumptions that nobody knows well."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.aggregation.model import input_notes, whole
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.context import Context, Source, open_context
from tailcap.analysis.years import horizon_of
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.montecarlo.versions import side_by_side
from tailcap.core.notes import Note, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Measure, Progress, Request
from tailcap.core.risk_type import RiskType, Worsening
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.sensitivity import SensitivitySettings
from tailcap.numerics.correlation import nearest_root
from tailcap.risks.loans.risk import CreditRisk

ASSUMPTIONS = {
    "pd": "PDs",
    "lgd": "LGDs",
    "asset-correlation": "Asset correlations",
    "sector-correlation": "Sector correlations",
    "copula": "Copula",
    "downturn-lgd": "Downturn LGD",
    "links": "Links between risks",
}
_SENSITIVITY_STREAM = 102  # a branch of the seed that the total and its stresses do not use
_PRECISION = 2.0  # times the project's: the ends of a range are far less certain than that


class End(NamedTuple):
    value: str
    """What is assumed there."""
    capital: float
    change: float
    change_se: float


class Bar(NamedTuple):
    assumption: str
    low: End
    high: End
    """The ends of the assumption's range. Capital need not be higher at the second."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Record, Tabular):
    """Capital with one assumption moved at a time. The widest of the `bars` comes first."""

    level: float
    measure: Measure
    horizon: float = 1.0
    """Of the capital, in years."""
    capital: float
    capital_se: float | None
    bars: tuple[Bar, ...]
    parts: tuple[str, ...]
    currency: str | None
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each end of each bar."""
        ends = [(bar.assumption, *end) for bar in self.bars for end in (bar.low, bar.high)]
        return pl.DataFrame(ends, ["assumption", *End._fields], orient="row")


def sensitivity(source: Source, *, progress: Progress | None = None, **tables: Any) -> Sensitivity:
    """Move the PDs, the LGDs, the correlations, the copula, downturn LGD and the links between risks, one at a time.

    `source` and the keyword arguments are those of `run`. The project's `[sensitivity]` table sets the ranges.
    """
    return sensitivity_of(open_context(source, tables, progress))


def sensitivity_of(context: Context) -> Sensitivity:
    bank, request = context.bank, Request(context.levels, context.measure)
    options = context.options.model_copy(update={"contributions": False})
    base = whole(bank, request, options, context.progress)[0]
    row, capital = base.levels[-1], base.levels[-1].capital or 0.0
    notes = [*(context.book.notes if context.book else ()), *input_notes(bank, request.highest), *base.notes]
    options = options.apart(_SENSITIVITY_STREAM, _PRECISION).model_copy(update={"contributions": False})
    bars = []
    for name, values, text, total_at in _assumptions(context, context.project.sensitivity or SensitivitySettings()):
        try:
            totals = [total_at(value) for value in values]
        except InputError as error:
            message = f'"{ASSUMPTIONS[name]}" is left out, as an end of its range fails: {error}'
            notes.append(warning("sensitivity-left-out", message))
            continue
        changes, seen = _changes(context, totals, options)
        ends = (
            End(text(value), capital + change, change, se) for value, (change, se) in zip(values, changes, strict=True)
        )
        bars.append(Bar(name, *ends))
        notes += (note.about(ASSUMPTIONS[name]) for note in seen if note.code != "level-on-jump")
    if not bars:
        raise InputError("The project has none of the assumptions that this moves. It needs a [book] or two parts.")
    bars.sort(key=lambda bar: -np.ptp([0, bar.low.change, bar.high.change]))
    return Sensitivity(
        level=request.highest,
        measure=request.measure,
        horizon=horizon_of(context),
        capital=capital,
        capital_se=row.capital_se,
        bars=tuple(bars),
        parts=bank.names,
        currency=context.book.currency if context.book else None,
        notes=once(notes),
    )


def _changes(
    context: Context, totals: list[Sum], options: SimulationSettings
) -> tuple[list[tuple[float, float]], Sequence[Note]]:
    """Of capital from the bank's total to each of these, with its error."""
    base, level, measure = context.bank.total, context.levels[-1], context.measure
    versions = [base, *(total for total in totals if total is not base)]
    if len(versions) == 1:
        return [(0.0, 0.0)] * len(totals), ()
    run = simulate(side_by_side(versions), (level,), options, context.progress)
    steps = [paired.change(run.samples[0], run.samples[versions.index(total)], level) for total in totals]
    return [
        paired.capital_change(step, measure, base, total) for step, total in zip(steps, totals, strict=True)
    ], run.notes


class _Assumption(NamedTuple):
    name: str
    ends: tuple[Any, Any]
    text: Callable[[Any], str]
    total_at: Callable[[Any], Sum]


def _assumptions(context: Context, ranges: SensitivitySettings) -> Iterator[_Assumption]:
    """Those that the bank has."""
    bank = context.bank
    for name, key in (("pd", "pd_scale"), ("lgd", "lgd_scale"), ("asset-correlation", "asset_correlation_scale")):
        if any(key in risk.stresses for risk in bank.types.values()):
            yield _Assumption(name, getattr(ranges, key), "× {:g}".format, partial(_scaled, context, key))
    if isinstance(credit := bank.types.get(CREDIT), CreditRisk):
        model = credit.model

        def total(changed: FactorModel | None) -> Sum:
            return bank.total if changed is None else context.total_with({CREDIT: replace(credit, model=changed)})

        def copula(freedom: float) -> Sum:
            return total(None if freedom == model.degrees_of_freedom else replace(model, degrees_of_freedom=freedom))

        def downturn(tie: float) -> Sum:
            return total(None if tie == model.lgd_correlation else replace(model, lgd_correlation=tie))

        if model.sector_correlation is not None and len(credit.book.sectors) > 1:
            shifts = ranges.sector_correlation_shift
            yield _Assumption("sector-correlation", shifts, _shift_text, lambda by: total(_shifted(model, by)))
        freedom = ranges.degrees_of_freedom or min(model.degrees_of_freedom / 2, ranges.usual_freedom)
        yield _Assumption("copula", (math.inf, freedom), _copula_text, copula)
        ties = ranges.lgd_correlation or (0.0, min(model.lgd_correlation + ranges.usual_downturn, 0.95))
        yield _Assumption("downturn-lgd", ties, "correlation {:g}".format, downturn)
    if len(bank.types) > 1:
        yield _Assumption(
            "links", (0.0, None), {0.0: "independent", None: "worst case"}.__getitem__, partial(_linked, context)
        )


def _scaled(context: Context, key: str, scale: float) -> Sum:
    """Unlike in a stress, an asset correlation that follows from the PD follows the other PD."""
    if scale == 1:
        return context.bank.total
    changed: dict[str, RiskType] = {}
    worse: dict[str, Any] = {key: scale}
    for name, risk in context.bank.types.items():
        if key in risk.stresses and risk.positions is not None:
            changed[name] = risk = risk.stressed(Worsening(np.ones(len(risk.positions), np.bool_), **worse))
            if isinstance(risk, CreditRisk) and key == "pd_scale" and risk.revaluation is None:
                changed[name] = replace(risk, model=risk.dependence.factor_model(risk.book))
    return context.total_with(changed)


def _copula_text(freedom: float) -> str:
    return "Gaussian" if math.isinf(freedom) else f"t, {freedom:g} degrees of freedom"


def _shift_text(shift: float) -> str:
    return f"{abs(shift):.0%} of the way to {int(shift > 0)}"


def _shifted(model: FactorModel, shift: float) -> FactorModel | None:
    if not shift or model.sector_correlation is None:
        return None
    values = model.sector_correlation.values
    end = np.ones_like(values) if shift > 0 else np.eye(len(values))
    return model.with_sector_root(nearest_root(values + abs(shift) * (end - values), model.sector_root))


def _linked(context: Context, correlation: float | None) -> Sum:
    """With one correlation between all parts. Without any, each is at its worst when the economy is."""
    project = context.project
    links = {"correlation": correlation, "factor_correlation": None}
    tables: dict[str, Any] = {"aggregation": (project.aggregation or AggregationTable()).model_copy(update=links)}
    if project.market is not None:
        tables["market"] = project.market.model_copy(update={"factor_correlation": None, "returns": None})
    return context.total_with({}, project.model_copy(update=tables))
