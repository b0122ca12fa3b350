"""Equally likely sets of a loan book's parameters."""

from dataclasses import dataclass, replace

import numpy as np

from tailcap.numerics.arrays import Floats, Ints, share, sum_by


@dataclass(frozen=True, eq=False)
class Draws:
    """The first axis of each array of floats runs over the draws."""

    pd_scale: Floats
    lgd_scale: Floats
    grade_scale: Floats
    """A further factor on the PDs of each grade."""
    grade: Ints
    """Each position's column in `grade_scale`, or −1."""
    correlation: Floats
    """Asset correlations, for the whole book or for parts of it."""
    family: Ints
    """Each position's column in `correlation`, or −1 where it keeps its own."""
    has_common: bool = False
    """Whether the last column of `correlation` is for all that have no other, also for guarantors outside the book."""

    def __len__(self) -> int:
        return len(self.pd_scale)

    def pd_scales(self, positions: Ints) -> Floats:
        """Shape (draws, positions)."""
        by_grade = np.column_stack([self.grade_scale, np.ones(len(self))])
        return self.pd_scale[:, None] * by_grade[:, self.grade[positions]]

    def loadings(self, positions: Ints, own: Floats) -> Floats:
        """Shape (draws, positions). `own` holds their loadings in the project."""
        family = self.family[positions]
        return np.where(family < 0, own, np.sqrt(np.column_stack([self.correlation, np.ones(len(self))])[:, family]))

    def pd_growth(self, weights: Floats) -> Floats:
        """Each draw's factor on the PDs, averaged with these weights of the positions."""
        by_grade = sum_by(self.grade + 1, weights, self.grade_scale.shape[1] + 1)
        return self.pd_scale * share(by_grade[0] + self.grade_scale @ by_grade[1:], by_grade.sum())

    def correlations(self, weights: Floats) -> Floats:
        """Each draw's asset correlation, averaged with these weights over the positions to which it gives one."""
        by_family = sum_by(self.family + 1, weights, self.correlation.shape[1] + 1)[1:]
        return share(self.correlation @ by_family, by_family.sum())

    def mean(self, chosen: Ints) -> "Draws":
        """One draw with the average parameters of these, so weighted that it has their average expected loss."""
        lgd, both = self.lgd_scale[chosen], (self.lgd_scale * self.pd_scale)[chosen]
        return replace(
            self,
            pd_scale=share(both.sum(keepdims=True), lgd.sum()),
            lgd_scale=lgd.mean(keepdims=True),
            grade_scale=share(both @ self.grade_scale[chosen], both.sum())[None],
            correlation=self.correlation[chosen].mean(axis=0, keepdims=True),
        )
