"""The change in the total's VaR and ES from a trade in one part, which is small beside the bank.

Both banks are simulated on the same scenarios, so all that they share cancels. That is not enough for a small loan,
which defaults in few scenarios. Each scenario is therefore split in two: one branch in which none of the affected
obligors defaults, and one in which at least one is made to, each with its exact weight.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tailcap.analysis.inputs import Inputs
from tailcap.core.holding import Trade
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.part import Part, Scenarios, Split
from tailcap.core.montecarlo.runner import Block, Run, lacking_for_es, simulate
from tailcap.core.montecarlo.sample import Body, Estimate, Sample, Summary, summarise
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.versions import side_by_side
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats
from tailcap.numerics.streams import keyed

_WANTED_ERROR = 0.01  # of the change
_MOST_SCENARIOS = 500_000
_MOST_WORK = 1e10  # positions × scenarios
_DEALS, _REST = "the positions that change", "the rest of the bank"


class Effect(NamedTuple):
    before: Estimate
    change: paired.Change
    expected_loss: tuple[float, float, float | None, float | None]
    """Of the total before, its change, and their errors where they are simulated."""
    scenarios: int
    notes: tuple[Note, ...]


class Versions(NamedTuple):
    """The first two have an output for before and one for after."""

    others: Sum
    changing: Sum
    old: Sum
    new: Sum
    """The positions that change, as they are before and after."""

    @property
    def expected_change(self) -> tuple[float, float | None]:
        return self.new.expected_loss - self.old.expected_loss, paired.expected_change_se(self.old, self.new) or None


def versions(name: str, trade: Trade, before: Sum, after: Sum, rest: Mapping[str, Part]) -> Versions:
    """`rest` stands for the part's positions that do not change."""
    others, changing = [], []
    for total, holding, touched in (
        (before, trade.before, trade.touched_before),
        (after, trade.after, trade.touched_after),
    ):
        own = {_DEALS: (holding if touched.all() else holding.only(touched)).part} if holding and touched.any() else {}
        total = total.replacing(name, {**rest, **own}, trade.before.shared_factors)
        others.append(Sum([each for each in total.members if each.name != _DEALS], total.dimension, total.certain))
        changing.append(Sum([each for each in total.members if each.name == _DEALS], total.dimension))
    affected = side_by_side(changing)
    affected.has_rare_events = False  # the split does better
    return Versions(side_by_side(others), affected, *changing)


def effect(inputs: Inputs, name: str, trade: Trade, before: Sum, after: Sum) -> Effect:
    """`before` and `after` are the two totals. The run grows until the change is known to 1%, if it can."""
    level, measure, options, progress = inputs.levels[-1], inputs.measure, inputs.options, inputs.progress
    rest = {} if trade.touched_before.all() else {name: trade.before.only(~trade.touched_before).part}
    found = versions(name, trade, before, after, rest)
    both, (moved, moved_se) = Sum([Member(_REST, found.others), Member(_DEALS, found.changing)]), found.expected_change
    expected = both.expected_loss, moved, both.expected_loss_se or None, moved_se
    most = int(min(_MOST_SCENARIOS, _MOST_WORK / len(trade.touched_before), options.max_scenarios))
    settings = options.model_copy(update={"contributions": True, "max_scenarios": max(most, 4096)})
    comparison = _Comparison(both, level)

    def lacking(run: Run) -> float:
        if (usual := lacking_for_es(level, run)) > 1:
            return usual
        change = comparison.of(run)[1]
        size, error = abs(getattr(change, measure)), getattr(change, f"{measure}_se")
        return 0.0 if 2 * run.scenarios > most else (error / (_WANTED_ERROR * size + 1e-100)) ** 2

    run = simulate(both, [level], settings, progress, lacking)
    notes = tuple(note for note in run.notes if note.code == "level-on-jump")
    return Effect(*comparison.of(run), expected, run.scenarios, notes)


class _Comparison:
    """The bank before and after on a run's scenarios. As the run grows, only its new blocks are split."""

    def __init__(self, both: Sum, level: float) -> None:
        self._both, self._level = both, level
        self._body: Body | None = None
        self._summaries: dict[tuple[int, int], list[Summary]] = {}

    def of(self, run: Run) -> tuple[Estimate, paired.Change]:
        level = self._level
        if self._body is None:
            self._body = body_below(run.samples, level)
        fresh = [block for block in run.blocks if block.stream not in self._summaries]
        found = run.map(partial(_branches, run, self._both, self._body), fresh, "Comparing")
        self._summaries |= zip((block.stream for block in fresh), found, strict=True)
        sides = zip(*(self._summaries[block.stream] for block in run.blocks), strict=True)
        old, new = (Sample(parts, run.samples[0].batches, self._body) for parts in sides)
        return old.estimate(level), paired.change(old, new, level)


def body_below(samples: Sequence[Sample], level: float) -> Body:
    """The losses that a comparison at this level need not keep one by one."""
    ceiling = min(each.distribution.var(1 - 6 * (1 - level)) for each in samples) if level > 0.9 else -math.inf
    return Body(samples[0].body.floor, ceiling)


def _branches(run: Run, both: Sum, body: Body, block: Block) -> list[Summary]:
    (scenarios, generator), (losses, weights) = run.restart(block), run.recall(block)
    deals = both[_DEALS].part
    unforced = Scenarios(both[_DEALS].own(scenarios.factors), np.full_like(scenarios.forced, -1))
    rests = losses[:2] - deals.outcome(unforced, keyed(generator, _DEALS)).losses[:2]
    return in_two_branches(rests, weights, deals.split(unforced.factors, keyed(generator, "split")), block, body)


def in_two_branches(rests: Floats, weights: Floats, split: Split, block: Block, body: Body) -> list[Summary]:
    """Of the bank before and after, whose other losses are `rests`. Each scenario stands once for each branch."""
    spared, hit, probability = split
    shared = np.column_stack([weights * (1 - probability), weights * probability]).ravel()
    totals = (
        np.column_stack([rest + one, rest + other]).ravel() for rest, one, other in zip(rests, spared, hit, strict=True)
    )
    return [summarise(each, shared, 2 * block.batches, block.first_batch, body) for each in totals]
