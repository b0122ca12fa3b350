"""A bank's scenarios, kept from one run, on which a small trade is priced without simulating the bank again.

Given the factors, the positions that change are independent of all others. New ones are drawn afresh and added to the
kept losses. What an old one lost in a kept scenario is not known. So both banks get a fresh draw of their changing
positions, less the mean of the old ones given the factors. That is the exact change for a bank in which the old
positions' own risk counts twice, and the error is of the order of their variance over the squared length of the tail.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.marginal import Effect, Versions, body_below, in_two_branches, versions
from tailcap.core.holding import Trade
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.part import Scenarios, Split
from tailcap.core.montecarlo.runner import Block, Run, simulate
from tailcap.core.montecarlo.sample import Sample
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.numerics.arrays import Floats, inner
from tailcap.numerics.streams import keyed

WANTED_ERROR = 0.03  # of the change
_KEPT = 2**15  # scenarios
_TRIES = ((2**13, 1), (_KEPT, 1), (_KEPT, 16))
"""Scenarios, and how often the changing positions are drawn in each."""
_MOST_MOVE = 0.25  # of the tail's length, which is ES less VaR
_MOST_NOISE = 0.1  # the old positions' standard deviation, in the same unit


@dataclass(frozen=True, eq=False)
class Kept:
    """Get it from `of`."""

    inputs: Inputs
    run: Run
    factors: Floats
    losses: Floats
    weights: Floats

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        options, total = inputs.options, inputs.total
        size = options.scenarios or min(_KEPT, options.max_scenarios)
        run = simulate(
            total, inputs.levels[-1:], options.apart(0).model_copy(update={"scenarios": size}), inputs.progress
        )
        factors = np.hstack([run.restart(block)[0].factors for block in run.blocks])
        losses, weights = np.hstack([(rows[0], weights) for rows, weights in map(run.recall, run.blocks)])
        return cls(inputs, run, factors, losses, weights)

    def effect(self, name: str, trade: Trade, after: Sum) -> Effect | None:
        """`after` holds the other parts as they are linked afterwards. None where the trade is too large."""
        total, sample, level = self.inputs.total, self.run.samples[0], self.inputs.levels[-1]
        before = sample.estimate(level)
        turned = [each.name for each in after.members if each.name != name and not _alike(each, total[each.name])]
        if any(self.inputs.holdings[each].positions is not None for each in turned):
            return None
        if trade.touched_before.any() and (sample.jump(level) or paired.atom_step(sample, level)):
            return None  # the old positions' mean would smear the steps
        old, new = (
            Sum([x for x in each.members if x.name in (name, *turned)], total.dimension) for each in (total, after)
        )
        found, length = versions(name, trade, old, new, {}), before.es - before.var
        given = self.inputs.options.scenarios
        for size, draws in [(given, 1)] if given else _TRIES:
            batches = sample.batches[: np.searchsorted(np.cumsum(sample.batches), size) + 1]
            change, noise = self._change(found, Block((0, 0), 0, batches * draws), draws)
            if noise > _MOST_NOISE * length or max(abs(change.var), abs(change.es)) > _MOST_MOVE * length:
                return None
            moved, error = (getattr(change, self.inputs.measure + suffix) for suffix in ("", "_se"))
            expected, expected_se = found.expected_change
            if given or error <= WANTED_ERROR * abs(moved - expected):
                figures = total.expected_loss, expected, total.expected_loss_se or None, expected_se
                notes = tuple(note for note in self.run.notes if note.code == "level-on-jump")
                return Effect(before, change, figures, int(batches.sum()), notes)
        return None

    def _change(self, found: Versions, block: Block, draws: int) -> tuple[paired.Change, float]:
        """On the first scenarios. With it comes the standard deviation of the old positions' own risk in the tail."""
        size, sample, level = int(block.batches.sum()), self.run.samples[0], self.inputs.levels[-1]
        generator = keyed(self.run.generator(block), "kept")
        further = generator.standard_normal((found.changing.dimension - len(self.factors), size))
        kept = np.arange(size) // draws
        factors, losses, weights = np.vstack([self.factors[:, kept], further]), self.losses[kept], self.weights[kept]
        split, mean = found.changing.split(factors, keyed(generator, "split")), found.old.mean(factors)
        others = found.others.outcome(Scenarios(factors, np.full(size, -1)), generator).losses[:2]
        body = body_below([sample], level)
        summaries = in_two_branches(losses - mean + others - others[0], weights, split, block, body)
        old, new = (Sample([each], block.batches, body) for each in summaries)
        in_tail = weights * (losses >= sample.estimate(level).var)
        return paired.change(old, new, level), math.sqrt(inner(in_tail, _variance(split, mean)) / in_tail.sum())


def _alike(one: Member, other: Member) -> bool:
    return one.part is other.part and np.array_equal(one.rows, other.rows)


def _variance(split: Split, mean: Floats) -> Floats:
    return split.probability * (split.hit[0] - mean) ** 2 + (1 - split.probability) * (split.spared[0] - mean) ** 2
