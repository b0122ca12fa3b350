"""The tail of a sample as a generalised Pareto distribution: peaks over a threshold (McNeil 1997)."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.aggregation.marginals import Pareto
from tailcap.numerics.arrays import Floats

_SHAPES = -0.5, 5.0  # below the first, maximum likelihood is not regular (Smith 1985)


class ParetoFit(NamedTuple):
    """The law of a loss, given that it exceeds `tail_from`, and the number of `excesses` that it was fitted to."""

    tail_from: float
    shape: float
    scale: float
    excesses: int

    @classmethod
    def of(cls, losses: Floats, tail_from: float) -> "ParetoFit":
        """By maximum likelihood. Given shape / scale, the best shape has a closed form (Grimshaw 1993)."""
        from scipy.optimize import minimize_scalar

        excess = losses[losses > tail_from] - tail_from
        largest = float(excess.max())

        def parameters(stretch: float) -> tuple[float, float]:
            """`stretch` is ln(1 + largest × shape / scale), which may be any number."""
            ratio = math.expm1(stretch or 1e-9) / largest
            shape = float(np.clip(np.log1p(ratio * excess).mean(), *_SHAPES))
            return shape, shape / ratio

        def misfit(stretch: float) -> float:
            shape, scale = parameters(stretch)
            return math.log(scale) + (1 + 1 / shape) * float(np.log1p(shape / scale * excess).mean())

        best = minimize_scalar(misfit, bounds=(-12, 40), method="bounded", options={"xatol": 1e-7})
        return cls(float(tail_from), *parameters(best.x), len(excess))

    @property
    def law(self) -> Pareto:
        return Pareto(self.shape, self.scale, self.tail_from)

    @property
    def shape_se(self) -> float:
        return (1 + self.shape) / math.sqrt(self.excesses)

    def moved(self, errors: float) -> "ParetoFit":
        """With the shape so many standard errors higher. The scale follows it along the ridge of the likelihood."""
        shape = max(self.shape + errors * self.shape_se, _SHAPES[0])
        return self._replace(shape=shape, scale=self.scale * (1 + self.shape) / (1 + shape))

    def survival(self, size: Floats) -> Floats:
        """The probability of a larger loss."""
        over = np.maximum(size - self.tail_from, 0) / self.scale
        return np.exp(-np.log1p(np.maximum(self.shape * over, 1e-16 - 1)) / self.shape if self.shape else -over)
