"""The desks as a part of the bank, and their own result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from tailcap.parts import (
    Book,
    Bools,
    Floats,
    InputError,
    Inputs,
    ItemisedHolding,
    LossDistribution,
    ParetoFit,
    Result,
    Worsening,
    estimated_link,
    info,
    result_alone,
    warning,
)
from tailcap.risks.trading.model import FEWEST_IN_TAIL, Period, TradingLoss, fitted_tail, resampled, run_sums
from tailcap.risks.trading.reader import read_history
from tailcap.risks.trading.settings import TradingSettings

_YEAR = 240  # trading days, at the least
_FEW_BLOCKS = 4  # a sum of so few hardly reaches beyond the history's worst block
_TWO_BOOKS = warning(
    "trading-counted-twice",
    'The total holds both [trading] and "market". If they describe the same trading book, it counts twice: remove one. '
    "If not, name the parts in aggregation.include.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Desks(ItemisedHolding):
    losses: Floats
    """Shape (days, desks)."""
    span: tuple[str, str]
    settings: TradingSettings
    links: Mapping[tuple[str, str], float] = field(default_factory=dict)

    @cached_property
    def period(self) -> Period:
        return Period(self.losses, self.settings.days, self.settings.block, self.settings.tail_share)

    def itemised(self) -> TradingLoss:
        return TradingLoss(self.period, len(self.book))

    def stressed(self, worsening: Worsening) -> Self:
        return replace(self, losses=self.losses * np.where(worsening.chosen, worsening.scales["volatility_scale"], 1))

    def only(self, chosen: Bools) -> Self:
        return replace(self, losses=self.losses[:, chosen], book=self.book.take(np.flatnonzero(chosen)))

    def unlinked(self) -> Self:
        return replace(self, links={}) if self.links else self


def read(settings: TradingSettings, inputs: Inputs) -> Desks:
    history = read_history(settings, inputs.files)
    total, notes, correlations = history.losses.sum(axis=1), list(history.notes), dict[str, float]()
    if settings.tail_share:
        _check_tail(fitted_tail(total - total.mean(), settings.tail_share))
    elif len(total) * (1 - inputs.levels[-1]) < 1 and settings.days <= _FEW_BLOCKS * settings.block:
        message = (
            f"Over {settings.days} days, the loss at this level comes from the worst few of {len(total):,} days, and "
            "nothing worse can happen. Set trading.tail_share to fit a tail."
        )
        notes.append(warning("beyond-the-history", message))
    if settings.days < _YEAR:
        message = f"The trading desks' loss is that of {settings.days} days, as if all positions were then closed."
        notes.append(info("short-holding-period", message))
    if "market" in inputs.holdings and not (inputs.project.aggregation and inputs.project.aggregation.include):
        notes.append(_TWO_BOOKS)
    if settings.returns is not None:
        correlations, found = estimated_link(settings.returns, "trading.returns", inputs, history.dates, -total)
        notes += found
    return Desks(
        book=Book.without_exposure({"id": history.labels["desk"]} | history.labels, history.source),
        losses=history.losses,
        span=(str(history.dates[0]), str(history.dates[-1])),
        settings=settings,
        links={(factor, "trading"): value for factor, value in correlations.items()},
        notes=tuple(notes),
    )


def _check_tail(tail: ParetoFit | None) -> None:
    if tail is None:
        raise InputError(f"trading.tail_share leaves fewer than {FEWEST_IN_TAIL} days of loss to fit a tail to.")
    if tail.shape >= 0.5:
        raise InputError(
            f"The tail of the daily losses has the shape {tail.shape:.2f}, and so no variance"
            f"{' and no mean' if tail.shape >= 1 else ''}. Check the worst days, or change trading.tail_share."
        )


class Comparison(NamedTuple):
    """Other views of one level."""

    level: float
    history_se: float
    """The standard error of the capital that comes from having only so many days."""
    independent_days: float
    """The capital with blocks of one day."""
    one_day: float
    """The VaR of a day in the history. This and the following keep the history's mean."""
    root_time: float
    """That times the root of the holding period."""
    observed: float | None
    """The VaR of the history's own overlapping periods, where it is two periods long."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TradingRisk(Result):
    """The loss over `days` days. Its figures are exact, given the history."""

    days: int
    block: int
    history_days: int
    history_span: tuple[str, str]
    tail: ParetoFit | None
    """Of a day's loss, less the mean."""
    comparison: tuple[Comparison, ...]


def own_result(desks: Desks, inputs: Inputs) -> TradingRisk:
    days, block, tail_share = desks.settings.days, desks.settings.block, desks.settings.tail_share
    total, levels = desks.losses.sum(axis=1), inputs.levels

    def capitals(losses: Floats, block: int) -> list[float]:
        distribution = Period(losses[:, None], days, block, tail_share, levels[-1]).distribution
        return [getattr(distribution, inputs.measure)(level) for level in levels]

    def var(losses: Floats, level: float) -> float:
        return LossDistribution.of_sample(losses, np.full(len(losses), 1 / len(losses))).var(level)

    # Half the distance between two quantiles, as a few resampled tails are far heavier than all others.
    others = [capitals(each, block) for each in resampled(total, block, np.random.default_rng(inputs.options.seed))]
    errors = np.diff(np.quantile(others, ndtr([-1, 1]), axis=0), axis=0)[0] / 2
    periods = run_sums(total, days)[: len(total) - days + 1] if len(total) >= 2 * days else None
    comparison = (
        Comparison(
            level,
            error,
            independent,
            var(total, level),
            var(total, level) * math.sqrt(days),
            None if periods is None else var(periods, level),
        )
        for level, error, independent in zip(levels, errors.tolist(), capitals(total, 1), strict=True)
    )
    return TradingRisk(
        **vars(result_alone(desks, inputs).summarised(["desk"])),
        days=days,
        block=min(block, days),
        history_days=len(total),
        history_span=desks.span,
        tail=desks.period.tail,
        comparison=tuple(comparison),
    )
