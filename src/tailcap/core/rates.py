"""How a zero curve moves. Parts of a bank that depend on the home currency's rates share them by this."""

from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Floats


class CurveMoves(NamedTuple):
    """The change of the zero yields over the horizon, for one unit of each factor; shape (factors, tenors)."""

    tenors: Floats
    responses: Floats

    def at(self, times: Floats) -> Floats:
        """Linear between the tenors, and flat beyond them."""
        return np.array([np.interp(times, self.tenors, row) for row in self.responses])


class RateRisk(NamedTuple):
    """How the home currency's curve moves with a part's factors, and the part's `values` at some `times`."""

    moves: CurveMoves
    times: Floats
    values: Floats

    def loss_slope(self, moves: CurveMoves) -> Floats:
        """What these values lose for one unit of each factor of some moves, to first order."""
        return moves.at(self.times) @ (self.times * self.values)
