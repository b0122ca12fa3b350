"""A transition matrix as thresholds of a latent variable (Belkin, Suchower and Forest 1998)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import normal_cdfs

_SURE = 40.0  # a threshold beyond which nothing lies
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Grades:
    """A position whose PD is not its grade's has all its thresholds moved by as much as that of default.

    Arrays have the positions along their last axis.
    """

    matrix: Floats
    """From each grade to each grade and, last, to default."""

    @classmethod
    def single(cls) -> "Grades":
        """Performing or in default, at each position's own PD."""
        return cls(np.array([[1.0, 0.0]]))

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def _thresholds(self) -> Floats:
        return _probit(np.cumsum(self.matrix[:, ::-1], axis=1)[:, -2::-1].clip(0, 1))

    def _shift(self, grade: Ints, pd: Floats) -> Floats:
        """0 where either PD is 0 or 1, which lies at no finite distance."""
        own, usual = _probit(pd), self._thresholds[grade, -1]
        return np.where((np.abs(own) < _SURE) & (np.abs(usual) < _SURE), own - usual, 0.0)

    def pds(self, grade: Ints, pd: Floats) -> Floats:
        """In each grade, of positions that have `pd` in `grade`; shape (grades, positions)."""
        pds, row = ndtr(self._thresholds[:, -1:] + self._shift(grade, pd)), np.arange(len(self))[:, None]
        pds = np.where(self.matrix[:, -1:] > 0, pds, 0.0)
        return np.where((row == grade) | ((row > grade) & (self.matrix[grade, -1] == 0) & (pds < pd)), pd, pds)

    def thresholds(self, grade: Ints, pd: Floats) -> Floats:
        """For ending worse than each grade, from each grade; shape (from, to, positions). The last is default's."""
        default = _probit(self.pds(grade, pd))
        thresholds = np.maximum(self._thresholds[:, :, None] + self._shift(grade, pd), default[:, None])
        thresholds[:, -1] = default
        return thresholds


def transitions(thresholds: Floats, mean: Floats | float, variance: Floats | float) -> tuple[Floats, Floats]:
    """The probabilities of ending in each grade, and in default, where the latent variable has these moments.

    The first two axes of `thresholds` are the grades from which and to which. The others broadcast.
    """
    worse = normal_cdfs((thresholds - mean) * np.maximum(variance, _LEAST_VARIANCE) ** -0.5)
    moves = np.empty(worse.shape)
    np.subtract(1, worse[:, 0], out=moves[:, 0])
    np.subtract(worse[:, :-1], worse[:, 1:], out=moves[:, 1:])
    return moves, worse[:, -1].copy()


def _probit(probability: Floats) -> Floats:
    return ndtri(probability).clip(-_SURE, _SURE)
