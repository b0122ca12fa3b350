"""What a deal does to capital, and what it must earn."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.marginal import Effect
from tailcap.analysis.steering.deals import ExposureAfter, UsageAfter
from tailcap.core.display import Tabular
from tailcap.core.holding import Holding, Trade
from tailcap.core.notes import Note, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Measure
from tailcap.numerics.arrays import Bools


@dataclass(frozen=True)
class Movement:
    """A figure before and after. Exact figures have no standard errors."""

    before: float
    after: float
    change: float
    before_se: float | None = None
    change_se: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WhatIf(Record, Tabular):
    """The bank before and after. `break_even_spread` is a yearly fraction of the change in exposure."""

    level: float
    measure: Measure
    horizon: float = 1.0
    """Of the capital, in years."""
    exposure: Movement
    expected_loss: Movement
    var: Movement
    es: Movement
    capital: Movement
    hurdle: float
    break_even_spread: float | None
    break_even_spread_se: float | None
    scenarios: int
    part: str
    """The one that is traded. `exposure` is its own."""
    parts: tuple[str, ...]
    """Those of the total, to which the other figures refer."""
    net_of_income: tuple[str, ...] = ()
    """Those whose loss is net of what they earn. A spread there comes on top of that."""
    limits: tuple[UsageAfter, ...] = ()
    large_exposures: tuple[ExposureAfter, ...] = ()
    """Both hold what the trade touches or pushes over a limit, as it stands afterwards."""
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each figure."""
        rows = [{"figure": name} | asdict(value) for name, value in vars(self).items() if isinstance(value, Movement)]
        return pl.DataFrame(rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Deal(WhatIf):
    id: str
    obligor: str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EachDeal(Record, Tabular):
    """Deals, each priced as if it were the only one. Together they may need more, or less, than the sum."""

    deals: tuple[Deal, ...]
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    @classmethod
    def of(cls, deals: Sequence[Deal]) -> "EachDeal":
        """A note that not all deals have stays with its deals, and names them here."""
        common = [note for note in deals[0].notes if all(note in deal.notes for deal in deals)]
        own = [replace(deal, notes=tuple(note for note in deal.notes if note not in common)) for deal in deals]
        return cls(deals=tuple(own), notes=(*common, *(note.about(deal.id) for deal in own for note in deal.notes)))

    def to_frame(self) -> pl.DataFrame:
        """One row for each deal, with the changes that it brings."""
        rows = (
            {"id": deal.id, "obligor": deal.obligor}
            | {name: getattr(deal, name).change for name in ("exposure", "expected_loss", "capital")}
            | {"capital_se": deal.capital.change_se, "break_even_spread": deal.break_even_spread}
            for deal in self.deals
        )
        return pl.DataFrame(rows, infer_schema_length=None)


def priced(
    inputs: Inputs, name: str, trade: Trade, found: Effect, hurdle: float, notes: Sequence[Note], **limits: Any
) -> WhatIf:
    old, new = _Earning.of(trade.before, trade.touched_before), _Earning.of(trade.after, trade.touched_after)
    whole = inputs.holdings[name].positions
    assert whole is not None
    exposure = _moved(float(whole.exposure.sum()), new.exposure - old.exposure)
    expected = _moved(*found.expected_loss)
    var = _moved(found.before.var, found.change.var, found.before.var_se, found.change.var_se)
    es = _moved(found.before.es, found.change.es, found.before.es_se, found.change.es_se)
    chosen = var if inputs.measure == "var" else es
    capital = _moved(
        chosen.before - expected.before,
        chosen.change - expected.change,
        math.hypot(chosen.before_se or 0.0, expected.before_se or 0.0),
        math.hypot(chosen.change_se or 0.0, expected.change_se or 0.0),
    )
    if (error := capital.change_se or 0.0) > 0.1 * abs(chosen.change):
        message = "The change is not much larger than its standard error. Set simulation.scenarios to run more."
        notes = [*notes, warning("change-within-noise", message)]
    yearly = expected.change / trade.before.horizon + new.for_short_lives - old.for_short_lives
    has_spread = abs(exposure.change) > 1e-9 * (old.gross_exposure + new.gross_exposure)
    return WhatIf(
        level=inputs.levels[-1],
        measure=inputs.measure,
        horizon=inputs.horizon,
        exposure=exposure,
        expected_loss=expected,
        var=var,
        es=es,
        capital=capital,
        hurdle=hurdle,
        break_even_spread=(yearly + hurdle * capital.change) / exposure.change if has_spread else None,
        break_even_spread_se=hurdle * error / abs(exposure.change) if has_spread else None,
        scenarios=found.scenarios,
        part=name,
        parts=inputs.bank.names,
        net_of_income=tuple(part for part, each in inputs.bank.holdings.items() if each.income),
        **limits,
        notes=once(notes),
    )


class _Earning(NamedTuple):
    """What the break-even spread needs to know of a holding's touched positions."""

    exposure: float = 0.0
    gross_exposure: float = 0.0
    for_short_lives: float = 0.0
    """The further expected loss for each year, since some positions end before the horizon."""

    @classmethod
    def of(cls, holding: Holding | None, touched: Bools) -> "_Earning":
        if holding is None or holding.positions is None:
            return cls()
        exposure, faster = holding.positions.exposure, 1 / holding.life - 1 / holding.horizon
        further = float((holding.expected_losses * faster)[touched].sum()) if np.any(faster) else 0.0
        return cls(float(exposure[touched].sum()), float(np.abs(exposure[touched]).sum()), further)


def _moved(before: float, change: float, *errors: float | None) -> Movement:
    return Movement(float(before), float(before + change), float(change), *errors)
