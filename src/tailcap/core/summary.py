"""What a result keeps of its distribution and its positions, in a size that does not grow with the book."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.distribution import LossDistribution
from tailcap.numerics.arrays import Floats

_STEPS = 144  # a histogram may take every second, third or fourth
_KEPT_GROUPS = 21


@dataclass(frozen=True, eq=False)
class LossCurve:
    """P(L ≥ loss) at even steps from `low` to `high`, to six digits. It is for charts, and too coarse for figures."""

    low: float
    high: float
    at_least: Floats

    @classmethod
    def of(cls, distribution: LossDistribution, level: float) -> "LossCurve | None":
        """From the smallest likely loss to a little beyond `level`. None where the loss is as good as certain."""
        points = LossDistribution(
            distribution.losses, distribution.probabilities, distribution.beyond, distribution.beyond_mean
        )
        low, high = points.var(0.001), max(points.var(1 - (1 - level) / 5), points.es(level))
        if high <= low:
            return None
        from_top = np.cumsum(np.r_[points.beyond, points.probabilities[::-1]])[::-1]
        found = from_top[np.searchsorted(points.losses, np.linspace(low, high, _STEPS + 1))]
        return cls(low, high, np.array([float(f"{value:.6g}") for value in found]))

    @property
    def losses(self) -> Floats:
        return np.linspace(self.low, self.high, len(self.at_least))


@dataclass(frozen=True, eq=False)
class Largest:
    """The first rows of contributions by some column, and the `count` and the `totals` of all rows."""

    count: int
    top: pl.DataFrame
    totals: Mapping[str, float | None]

    def __post_init__(self) -> None:
        """A book of pools has no largest names, and a table without rows is saved without its columns."""
        if not self.top.width:
            schema = {"obligor": pl.String, **dict.fromkeys(self.totals, pl.Float64)}
            object.__setattr__(self, "top", pl.DataFrame(schema=schema))

    @classmethod
    def of(cls, groups: pl.DataFrame, unlisted: pl.Series | None = None) -> "Largest":
        """The `unlisted` count only towards the totals."""
        totals = groups.select("exposure", "expected_loss", "capital").sum().row(0, named=True)
        listed = groups if unlisted is None else groups.filter(~pl.nth(0).is_in(unlisted.implode(), nulls_equal=True))
        return cls(groups.height, listed.head(_KEPT_GROUPS), totals)
