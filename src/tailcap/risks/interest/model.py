"""What the cash flows lose when a year's move of the zero rates happens at once, by full revaluation.

A flow at the time t loses 1 − exp(−t Δ(t)) of its value. That is evaluated at a few nodes, and is a parabola between
them. As the move Δ is linear there, the result is exact to first order in the move, and close beyond.

Shapes: F factors, N nodes, S scenarios.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailcap.parts import CurveMoves, Floats, Ints, Outcome, Part, Replay, Scenarios, Tail, product
from tailcap.risks.interest.flows import LONGEST_TIME

_KNOTS = np.r_[0, 1, 2, 3.5, 5, 7.5, np.arange(10, LONGEST_TIME + 1, 5)]


class Values(NamedTuple):
    """The present value of each flow, in the home currency."""

    position: Ints
    currency: Ints
    time: Floats
    value: Floats


def on_nodes(values: Values, moves: Sequence[CurveMoves], positions: int) -> tuple[Any, Floats]:
    """A sparse matrix of each position's value at the nodes, and the fall of a node's log price for each factor."""
    from scipy.sparse import csr_array

    knots = np.unique(np.concatenate([_KNOTS, *(each.tenors for each in moves)]))
    nodes = np.sort(np.r_[knots, (knots[1:] + knots[:-1]) / 2])
    piece = np.clip(np.searchsorted(knots, values.time) - 1, 0, len(knots) - 2)
    x = (values.time - knots[piece]) / np.diff(knots)[piece]
    weights = np.array([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)])
    node = values.currency * len(nodes) + 2 * piece + np.arange(3)[:, None]
    used = np.flatnonzero(np.bincount(node.ravel()))
    places = np.tile(values.position, 3), np.searchsorted(used, node.ravel())
    falls = np.hstack([nodes * each.at(nodes) for each in moves])[:, used].T
    return csr_array(((weights * values.value).ravel(), places), (positions, len(used))), falls


class RateLoss(Part):
    """`held` has the shape (positions, N), and `falls` (N, F)."""

    def __init__(self, held: Any, falls: Floats) -> None:
        self._held, self._falls, self._value = held, falls, held.sum(axis=0)
        self.dimension = falls.shape[1]
        self.expected_losses = held @ -np.expm1((falls**2).sum(axis=1) / 2)
        self.expected_loss = float(self.expected_losses.sum())

    def _at_nodes(self, factors: Floats) -> Floats:
        """The share of its value that each node loses; shape (N, S)."""
        return -np.expm1(-product(self._falls, factors))

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return Outcome(self.mean(scenarios.factors)[None])

    def mean(self, factors: Floats) -> Floats:
        return product(self._value[None], self._at_nodes(factors))[0]

    def guide_slope(self, factors: Floats) -> Floats:
        return product(self._falls.T * self._value, 1 - self._at_nodes(factors))

    @cached_property
    def _variance(self) -> float:
        products = self._falls @ self._falls.T
        means = self._value * np.exp(np.diag(products) / 2)
        return max(float(means @ np.expm1(products) @ means), 0.0)

    def std(self) -> float:
        return self._variance**0.5

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return float(self._value @ -np.expm1(((self._falls @ root) ** 2).sum(axis=1) / 2 - self._falls @ mean))

    @property
    def tally_size(self) -> int:
        return 2 * len(self._falls)

    def tally(self, replay: Replay) -> Floats:
        return np.einsum("ks,ns->kn", replay.tail_weights, self._at_nodes(replay.scenarios.factors)).ravel()

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        return (self._held @ super().shares(tally, mass, tail).T).T
