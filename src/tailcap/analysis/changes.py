"""The one driver for changes: versions of a bank on common scenarios, with the sampling aimed at all their tails.

A stress, a deal, another date, the end of a range, a sold tranche and an entity are each such a version.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcap.analysis.inputs import Inputs
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.runner import Run, simulate
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.versions import side_by_side
from tailcap.core.notes import Note
from tailcap.core.result import Level, Measure, Request

_SLIGHT_TURN = 0.02  # of a unit row over the factors


class Move(NamedTuple):
    """A change in capital."""

    change: float
    change_se: float


@dataclass(frozen=True, eq=False)
class Together:
    """The first outputs of the `run` are the `totals`. Its figures are at the project's highest level."""

    totals: Sequence[Sum]
    run: Run
    highest: float
    measure: Measure

    @property
    def notes(self) -> list[Note]:
        """Where a level sits on a jump, the results of the banks themselves say so."""
        return [note for note in self.run.notes if note.code != "level-on-jump"]

    def level(self, version: int) -> Level:
        total, estimate = self.totals[version], self.run.samples[version].estimate(self.highest)
        return (
            Request([self.highest], self.measure)
            .result(total.expected_loss, None, [estimate], total.expected_loss_se)
            .levels[0]
        )

    def move(self, before: int, after: int) -> Move:
        return self._capital(
            paired.change(self.run.samples[before], self.run.samples[after], self.highest), before, after
        )

    def moves(self) -> tuple[list[Move], Move]:
        """From each version to the next, and their sum."""
        *steps, whole = paired.steps(self.run.samples[: len(self.totals)], self.highest)
        moves = [self._capital(step, place, place + 1) for place, step in enumerate(steps)]
        return moves, Move(sum(move.change for move in moves), self._capital(whole, 0, -1).change_se)

    def _capital(self, change: paired.Change, before: int, after: int) -> Move:
        return Move(*paired.capital_change(change, self.measure, self.totals[before], self.totals[after]))


def simulate_together(
    inputs: Inputs,
    totals: Sequence[Sum],
    branch: int,
    *,
    precision: float = 1.0,
    all_levels: bool = False,
    alone: Sequence[str] = (),
) -> Together:
    """`branch` is that of the seed, and `precision` multiplies the project's. For `alone`, see `side_by_side`."""
    options = inputs.options.apart(branch, precision).model_copy(update={"contributions": False})
    levels = inputs.levels if all_levels else inputs.levels[-1:]
    run = simulate(side_by_side(totals, alone), levels, options, inputs.progress)
    return Together(totals, run, levels[-1], inputs.measure)


def total_beside(base: Inputs, changed: Inputs) -> Sum:
    """The changed bank's total, to be simulated beside the base's.

    A change of positions turns the direction of the economy a little, and with it the factors of all that is linked to
    it. That moves capital only by the square of the angle, but would give these parts other defaults, whose noise
    does not cancel. So a part with positions keeps its factors where they turn only slightly.
    """
    old, new = {member.name: member for member in base.total.members}, changed.total
    if changed.project is not base.project:
        return new

    def steadied(member: Member) -> Member:
        if (was := old.get(member.name)) is None or changed.holdings[member.name].positions is None:
            return member
        slight = member.rows.shape == was.rows.shape and np.abs(member.rows - was.rows).max() < _SLIGHT_TURN
        return member._replace(embedding=was.embedding) if slight else member

    return Sum([steadied(member) for member in new.members], new.dimension, new.certain)
