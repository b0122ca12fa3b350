"""How far capital moves with the assumptions that nobody knows well."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.aggregation.model import whole
from tailcap.analysis.changes import Move, simulate_together, total_beside
from tailcap.analysis.inputs import Inputs, Source, open_inputs
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError
from tailcap.core.holding import Worsening
from tailcap.core.keywords import ProjectTable
from tailcap.core.notes import Note, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Measure, Progress
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.sensitivity import SensitivitySettings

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


def sensitivity(source: Source, *, progress: Progress | None = None, **tables: ProjectTable) -> Sensitivity:
    """Move the PDs, the LGDs, the correlations, the copula, downturn LGD and the links between risks, one at a time.

    `source`, `progress` and `tables` are those of `run`. The project's `[sensitivity]` table sets the ranges.
    """
    return sensitivity_of(open_inputs(source, tables, progress))


def sensitivity_of(inputs: Inputs) -> Sensitivity:
    bank, request = inputs.bank, inputs.request()
    base = whole(bank, request, inputs.options.model_copy(update={"contributions": False}), inputs.progress)[0]
    row, capital = base.levels[-1], base.levels[-1].capital or 0.0
    notes, bars = [*bank.notes, *inputs.on_simulating("The sensitivity"), *base.notes], []
    by_name = {each.name: each for each in _assumptions(inputs, inputs.project.sensitivity or SensitivitySettings())}
    for name, values, text, changed in by_name.values():
        try:
            totals = [
                inputs.total if (end := changed(value)) is None else total_beside(inputs, end) for value in values
            ]
        except InputError as error:
            message = f'"{ASSUMPTIONS[name]}" is left out, as an end of its range fails: {error}'
            notes.append(warning("sensitivity-left-out", message))
            continue
        moves = [Move(0.0, 0.0)] * len(totals)
        if len(versions := list(dict.fromkeys([inputs.total, *totals]))) > 1:
            together = simulate_together(inputs, versions, _SENSITIVITY_STREAM, precision=_PRECISION)
            moves = [together.move(0, versions.index(total)) for total in totals]
            notes += (note.about(ASSUMPTIONS[name]) for note in together.notes)
        ends = (End(text(value), capital + move.change, *move) for value, move in zip(values, moves, strict=True))
        bars.append(Bar(name, *ends))
    if not bars:
        raise InputError("The project has none of the assumptions that this moves. It needs a [book] or two parts.")
    bars.sort(key=lambda bar: -np.ptp([0, bar.low.change, bar.high.change]))
    return Sensitivity(
        level=request.highest,
        measure=request.measure,
        horizon=inputs.horizon,
        capital=capital,
        capital_se=row.capital_se,
        bars=tuple(bars),
        parts=bank.names,
        currency=inputs.currency,
        notes=once(notes),
    )


class Assumption(NamedTuple):
    name: str
    """One of `ASSUMPTIONS`."""
    ends: tuple[Any, Any]
    text: Callable[[Any], str]
    changed: Callable[[Any], Inputs | None]
    """The inputs at one end. None where that is what the project assumes."""


def _assumptions(inputs: Inputs, ranges: SensitivitySettings) -> Iterator[Assumption]:
    """Those that the bank has. A risk type's own takes the place of an earlier one of its name."""
    holdings = inputs.bank.holdings
    for name, key in (("pd", "pd_scale"), ("lgd", "lgd_scale"), ("asset-correlation", "asset_correlation_scale")):
        if any(key in holding.stresses for holding in holdings.values()):
            yield Assumption(name, getattr(ranges, key), "× {:g}".format, partial(_scaled, inputs, key))
    for part in holdings:
        if (of_its_own := inputs.origins[part].type.assumptions) is not None:
            yield from of_its_own(inputs, ranges)
    if len(holdings) > 1:
        texts = {0.0: "independent", None: "no diversification"}
        yield Assumption("links", (0.0, None), texts.__getitem__, partial(_linked, inputs))


def _scaled(inputs: Inputs, key: str, scale: float) -> Inputs | None:
    """Unlike in a stress, an asset correlation that follows from the PD follows the other PD."""
    worse: dict[str, Any] = {key: scale, "keeps_correlations": False}
    changed = {
        name: holding.stressed(Worsening(np.ones(len(holding.positions), np.bool_), **worse))
        for name, holding in inputs.bank.holdings.items()
        if key in holding.stresses and holding.positions is not None and scale != 1
    }
    return inputs.changed(changed) if changed else None


def _linked(inputs: Inputs, correlation: float | None) -> Inputs:
    """With one correlation between all parts. Without any, each is at its worst when the economy is."""
    links = {"correlation": correlation, "factor_correlation": None}
    terms = (inputs.project.aggregation or AggregationTable()).model_copy(update=links)
    return inputs.changed({name: holding.unlinked() for name, holding in inputs.holdings.items()}, aggregation=terms)
