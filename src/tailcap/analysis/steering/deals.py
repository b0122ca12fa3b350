"""The limits and large exposures after some deals are added and some positions removed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.aggregation.positions import Positions
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.steering import large_exposures, limits
from tailcap.analysis.steering.large_exposures import LargeExposure
from tailcap.analysis.steering.limits import Standing, Usage, needs_capital
from tailcap.analysis.steering.rules import rules_of
from tailcap.analysis.totals import plain_ledger, simulated_total
from tailcap.core.errors import counted
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.steering import LimitSettings
from tailcap.numerics.arrays import Bools

_TWICE = "Under a limit on capital, before and after are two simulations. A difference within their errors is noise."


@dataclass(frozen=True, kw_only=True)
class UsageAfter(Usage):
    before: float
    breached_before: bool


@dataclass(frozen=True, kw_only=True)
class ExposureAfter(LargeExposure):
    before: float
    breached_before: bool


def has_limits(inputs: Inputs) -> bool:
    return bool(inputs.project.limits or large_exposures.tier1(inputs))


def limits_after(
    before: Inputs, after: Inputs | None, part: str, stays: Bools
) -> tuple[list[UsageAfter], list[ExposureAfter], list[Note]]:
    """The groups that a trade touches or pushes over a limit. Only a breach that it causes or widens is a warning.

    Afterwards the `part` holds the positions that `stays` chooses, and then the deals.
    """
    settings, tier1 = before.project.limits or (), large_exposures.tier1(before)
    if after is None or not has_limits(before):
        return [], [], []
    old, new = (
        simulated_total(each, each.options.apart(0)).ledger if needs_capital(settings) else plain_ledger(each)
        for each in (before, after)
    )
    assert old is not None
    assert new is not None
    left, came = np.zeros(len(old)), np.zeros(len(new))
    left[old.positions.rows[part]] = ~stays
    came[new.positions.rows[part]][np.count_nonzero(stays) :] = 1
    usages, notes = list[UsageAfter](), [*new.notes, *_unplaced(settings, new.positions, part, came > 0)]
    notes += limits.on_parts_left_out(before) if settings else ()
    rules = zip(
        settings,
        rules_of(settings, old.positions, [new.positions]),
        rules_of(settings, new.positions, [old.positions]),
        strict=True,
    )
    for place, (limit, first, second) in enumerate(rules, 1):
        was, now = Standing.of(first, old), Standing.of(second, new)
        earlier = _places(second.names, first.names)
        value, breached, shrunk = (np.r_[each, 0][earlier] for each in (was.values, was.breached, first.sums(left)))
        grown, pushed = second.sums(came) > 0, now.breached & (breached == 0)
        own = dict(now.usages(grown | pushed | (shrunk > 0), limit, place))
        usages += (UsageAfter(**vars(own[k]), before=float(value[k]), breached_before=bool(breached[k])) for k in own)
        noise = np.hypot(now.errors, np.r_[was.errors, 0][earlier])
        worse = pushed | (grown & (now.values > value - 2 * noise))  # unless the deal clearly eases it
        if own and noise.any():
            notes.append(info("limits-simulated-twice", _TWICE))
        notes += limits.remarks([usage for k, usage in own.items() if worse[k]], "would be breached")
    exposures = list(_exposures(tier1, before.positions, after.positions)) if tier1 else []
    notes += large_exposures.remarks([row for row in exposures if row.exposure > row.before], "would be above")
    return usages, exposures, notes


def _places(names: pl.Series, among: pl.Series) -> list[int]:
    place = {name: index for index, name in enumerate(among)}
    return [place.get(name, -1) for name in names]


def _exposures(tier1: float, old: Positions, new: Positions) -> Iterator[ExposureAfter]:
    """Those that change, and are large before or after."""
    large = {key for each in (old, new) for key in large_exposures.large_exposures(tier1, each)}
    was, now = (large_exposures.large_exposures(tier1, each, large) for each in (old, new))
    for key, row in now.items():
        before, breached = (was[key].exposure, was[key].breached) if key in was else (0.0, False)
        if abs(row.exposure - before) > limits.ROUNDING * tier1:
            yield ExposureAfter(**vars(row), before=before, breached_before=breached)


def _unplaced(settings: Sequence[LimitSettings], positions: Positions, part: str, deals: Bools) -> Iterator[Note]:
    named = (name for limit in settings for name in (limit.by, *limit.where) if name is not None)
    for name in dict.fromkeys(named):
        text, parts = positions.column(name)
        if part in parts and text.name != "group" and (lacking := text.filter(deals).null_count()):
            message = f'{counted(lacking, "deal")} without a value in "{name}" cannot be held against its limits.'
            yield warning("deal-outside-limit", message)
