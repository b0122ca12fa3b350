"""The defaults of named clients, on the factors of the loan book and together with their loans and bonds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.aggregation.roles import DefaultLoss
from tailcap.core.factor_model import FactorModel
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Holding, Tie
from tailcap.core.obligors import OwnNoise
from tailcap.credit.simulation.crossings import Crossings
from tailcap.numerics.arrays import Floats, Ints, label_rows, sum_by
from tailcap.numerics.elementary import normal_cdfs
from tailcap.numerics.linear import product
from tailcap.numerics.shock import latent_quantile, scale_at

_SHOCKS = np.arange(-16, 17) / 2  # the t copula's factor, for the trapezoid rule
_STRESS = 2.0  # most defaults happen where the drivers are about so far down


@dataclass(frozen=True, eq=False)
class Clients:
    """One entry for each of N positions. The F factors are those of the `model`, and then the t copula's."""

    pd: Floats
    model: FactorModel
    noise: OwnNoise
    economy: Floats
    """The unit row over the factors that is the economy. High is good."""
    named: NamedFactors | None = None
    """The loan book's factors, where these are its own."""

    @property
    def dimension(self) -> int:
        return len(self.economy)

    def tie(self, parts: Mapping[str, Holding], further: int) -> Tie | None:
        """With the loan book, for `Holding.tie` of a part that has these factors and so many `further` ones."""
        for name, credit in parts.items():
            if isinstance(credit, DefaultLoss) and not credit.events.is_certain:
                own, theirs = np.eye(self.dimension, self.dimension + further), np.eye(credit.part.dimension)
                widths = self.model.directions.shape[1], credit.model.directions.shape[1]
                has_shock = not (self.model.gaussian or credit.model.gaussian)
                ours, its = ([*range(min(widths)), *([width] if has_shock else [])] for width in widths)
                return Tie(name, own[ours], theirs[its])
        return None

    def take(self, index: Ints) -> "Clients":
        return replace(self, pd=self.pd[index], model=self.model.take(index), noise=self.noise.take(index))

    @property
    def bad_directions(self) -> Floats:
        rows = -self.model.directions[np.unique(self.model.group)]
        rows = np.pad(rows, ((0, 0), (0, self.dimension - rows.shape[1])))
        return rows if self.model.gaussian else np.vstack([rows, -np.eye(self.dimension)[-1]])

    @cached_property
    def _threshold(self) -> Floats:
        return latent_quantile(self.pd, self.model.degrees_of_freedom)

    @cached_property
    def _own(self) -> Floats:
        """The weight of the own noise."""
        return np.sqrt(np.maximum(1 - self.model.loading**2, 1e-12))

    def _drivers(self, factors: Floats) -> tuple[Floats, Floats]:
        """Each group's factor, and the scale of the thresholds."""
        model = self.model
        scale = np.ones(factors.shape[1]) if model.gaussian else scale_at(factors[-1], model.degrees_of_freedom)
        return product(model.directions, factors[: model.directions.shape[1]]), scale

    @cached_property
    def _crossings(self) -> Crossings:
        slope = self.model.loading / self._own
        intercept, typical = (x / self._own + _STRESS * slope for x in (self._threshold, ndtri(self.pd)))
        return Crossings(intercept, slope, self.model.group, noise=self.noise, typical=typical)

    def defaults(self, factors: Floats, generator: np.random.Generator) -> tuple[Ints, Ints]:
        """The position and the scenario of each default, for the factors and the generator of `Part.outcome`."""
        drivers, scale = self._drivers(factors)
        batches = self._crossings.find(drivers + _STRESS * scale, generator, scale=scale)
        position, scenario = np.concatenate([np.array(batch[:2]) for batch in batches], axis=1, dtype=np.int64)
        return position, scenario

    def pd_given(self, means: Floats, root: Floats) -> Floats:
        """Where the factors are `mean + root @ Z`, for each column of `means`; shape (N, columns)."""
        model, size = self.model, self.model.directions.shape[1]
        kind, first = label_rows([self.pd, model.loading, model.group])
        rows = model.loading[first, None] * model.directions[model.group[first]]
        centre, spread, threshold = rows @ means[:size], rows @ root[:size], self._threshold[first, None]
        variance = (spread**2).sum(axis=1) + self._own[first] ** 2
        if model.gaussian:
            return ndtr((threshold - centre) / np.sqrt(variance)[:, None])[kind]
        reach = float(np.linalg.norm(root[-1]))
        pull = spread @ root[-1] / (reach or 1.0)
        found, weights = np.zeros(centre.shape), np.exp(-(_SHOCKS**2) / 2) / (2 * math.sqrt(2 * math.pi))
        for shock, weight in zip(_SHOCKS, weights, strict=True):
            distance = threshold * scale_at(means[-1] + reach * shock, model.degrees_of_freedom) - centre
            found += weight * ndtr((distance - shock * pull[:, None]) / np.sqrt(variance - pull**2)[:, None])
        return found[kind]

    @cached_property
    def _alike(self) -> tuple[Ints, Ints]:
        return label_rows(
            [np.round(3 * self._threshold.clip(-50, 50)), np.round(5 * self.model.loading), self.model.group]
        )

    def mean_loss(self, losses: Floats, factors: Floats) -> Floats:
        """Roughly, and quickly: the expected sum of these losses in default, given the factors."""
        (kind, first), (drivers, scale) = self._alike, self._drivers(factors)
        threshold, loading = (
            values[first, None] / self._own[first, None] for values in (self._threshold, self.model.loading)
        )
        distance = threshold * scale - loading * drivers[self.model.group[first]]
        return np.einsum("k,ks->s", sum_by(kind, losses), normal_cdfs(distance))
