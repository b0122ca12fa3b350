"""Default losses on exposures that are as random as the defaults (Garcia Cespedes et al. 2010).

The scenarios are put in the order of their total exposure. A standard normal variable picks one by its quantile, and
is correlated with a bad economy: that is wrong-way risk. It is general; a counterparty whose own trades gain as it
fails is not described.

Shapes: N netting sets, K scenarios of exposure, S simulated scenarios, F factors.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tailcap.parts import Clients, Floats, Ints, Outcome, Part, Replay, Scenarios, sum_by

_STEP = 0.1
_SCORES = np.arange(-60, 61) * _STEP  # of the variable that picks the scenario: the middles of bands
_EDGES = np.r_[-np.inf, _SCORES[1:] - _STEP / 2, np.inf]


class CounterpartyLoss(Part):
    """`losses` are those in default, of the shape (N, K). The factors are those of the `clients`, and one more.

    `market` is a further loss in each of the K scenarios, with or without defaults.
    """

    block_size = 2048

    def __init__(self, clients: Clients, losses: Floats, wrong_way: float, market: Floats | None = None) -> None:
        self._clients, self._losses = clients, np.ascontiguousarray(losses)
        self._market = np.zeros(losses.shape[1]) if market is None else market
        self.dimension = clients.dimension + 1
        self._picking = np.r_[-wrong_way * clients.economy, math.sqrt(1 - wrong_way**2)]
        self.offset = float(self._market.mean())
        self.expected_losses = self._expected(np.zeros(self.dimension), np.eye(self.dimension))
        self.expected_loss = float(self.expected_losses.sum()) + self.offset
        self.smallest_loss = float(self._market.min())
        self.largest_loss = float((losses[clients.pd > 0].sum(axis=0) + self._market).max())

    def _score(self, factors: Floats) -> Floats:
        return np.einsum("f,fs->s", self._picking, factors)

    def _defaults(self, factors: Floats, generator: np.random.Generator) -> tuple[Ints, Ints, Ints, Floats]:
        """Each scenario's column of `losses`; then the netting set, the scenario and the loss of each default."""
        columns = self._losses.shape[1]
        column = np.minimum((ndtr(self._score(factors)) * columns).astype(np.int64), columns - 1)
        netting_set, scenario = self._clients.defaults(factors[:-1], generator)
        return column, netting_set, scenario, self._losses.take(netting_set * columns + column[scenario])

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        column, _, scenario, losses = self._defaults(scenarios.factors, generator)
        return Outcome((sum_by(scenario, losses, len(column)) + self._market[column])[None])

    def tally(self, replay: Replay) -> Floats:
        _, netting_set, scenario, losses = self._defaults(replay.scenarios.factors, replay.generator)
        return np.concatenate(
            [sum_by(netting_set, losses * w[scenario], len(self._losses)) for w in replay.tail_weights]
        )

    @cached_property
    def _in_bands(self) -> Floats:
        """Each netting set's mean loss in default, and last the market's, in each band of scores."""
        losses = np.vstack([self._losses, self._market])
        ends = ndtr(_EDGES) * losses.shape[1]
        column = np.minimum(ends.astype(np.int64), losses.shape[1] - 1)
        unreached = losses[:, column] * (column + 1 - ends)
        return np.diff(np.cumsum(losses, axis=1, out=losses)[:, column] - unreached) / np.diff(ends)

    def _bands(self, mean: Floats, root: Floats) -> tuple[Floats, Floats, Floats]:
        """The bands' probabilities, the factors' mean in each, and the root of their covariance given the band."""
        pull = self._picking @ root
        centre, variance = float(self._picking @ mean), float(pull @ pull)
        slope = root @ pull / variance
        probabilities = np.diff(ndtr((_EDGES - centre) / math.sqrt(variance)))
        return probabilities, mean[:, None] + np.outer(slope, _SCORES - centre), root - np.outer(slope, pull)

    def _expected(self, mean: Floats, root: Floats) -> Floats:
        """Each PD is exact, and is shared out over the bands."""
        probabilities, means, rest = self._bands(mean, root)
        joint = self._clients.pd_given(means[:-1], rest[:-1]) * probabilities + 1e-300
        pd = self._clients.pd_given(mean[:-1, None], root[:-1])[:, 0]
        return pd * (joint * self._in_bands[:-1]).sum(axis=1) / joint.sum(axis=1)

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return float(self._expected(mean, root).sum() + self._bands(mean, root)[0] @ self._in_bands[-1])

    @cached_property
    def _trends(self) -> tuple[Floats, float, float]:
        """The mean losses in default; and the slopes in the score of their total's logarithm, and of the market."""
        weights, total = np.diff(ndtr(_EDGES)), self._clients.pd @ self._in_bands[:-1] + 1e-300
        growth = (weights * _SCORES) @ total / (weights @ total)
        return self._losses.mean(axis=1), float(growth), float((weights * _SCORES) @ self._in_bands[-1])

    def mean(self, factors: Floats) -> Floats:
        (losses, growth, market), score = self._trends, self._score(factors)
        return self._clients.mean_loss(losses, factors[:-1]) * np.exp(growth * score - growth**2 / 2) + market * score

    def candidate_directions(self) -> Floats:
        bad = self._clients.bad_directions
        return np.vstack([np.pad(bad, ((0, 0), (0, 1))), self._picking, -self._picking])
