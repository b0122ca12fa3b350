"""The economic capital of the book as it stands at the end of a year, by Pykhtin's approximation on its cohorts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcap.core.errors import NotApplicableError
from tailcap.core.result import Measure
from tailcap.credit.concentration.expansion import Expansion
from tailcap.credit.concentration.loans import Loans
from tailcap.numerics.arrays import Floats, label_rows, share, sum_by
from tailcap.risks.loans.plan.cohorts import Cohorts

_MOST_DIRECTIONS = 2000  # the work grows with the square of their number


class Capital(NamedTuple):
    by_entity: Floats
    """Euler contributions."""
    beyond_one_factor: float
    """The share that an infinitely fine book with a single factor would not need."""


@dataclass(frozen=True, eq=False)
class CapitalModel:
    """One year ahead, with the factors free again. Obligors keep their loadings."""

    directions: Floats
    entities: int
    level: float
    measure: Measure

    def __call__(self, cohorts: Cohorts, year: int, shares: Floats) -> Capital | None:
        """`shares` has the shape (grades, cohorts). None where the approximation does not apply."""
        kinds, moments = cohorts.kinds, cohorts.amounts.moments[year]
        pds = cohorts.grades.pds(kinds.grade, kinds.pd)
        grade, cohort = np.nonzero((shares * moments[0] > 0) & (pds > 0) & (pds < 1))
        if not len(cohort):
            return Capital(np.zeros(self.entities), 0.0)
        if len(self.directions) > _MOST_DIRECTIONS:
            return None
        pd = pds[grade, cohort].round(15)
        bucket, first = label_rows([pd, kinds.loading[cohort], kinds.group[cohort], kinds.entity[cohort]])
        pd, example = pd[first], cohort[first]
        amount, square, variance = (sum_by(bucket, shares[grade, cohort] * each[cohort]) for each in moments)
        loans = Loans(
            pd, kinds.loading[example], kinds.group[example], self.directions, amount, share(square, amount), variance
        )
        try:
            parts = Expansion(loans, self.level).contributions().of(self.measure)
        except NotApplicableError:
            return None
        by_entity = sum_by(kinds.entity[example], parts.sum(axis=0) - amount * pd, self.entities)
        return Capital(by_entity, float(parts[1:].sum() / by_entity.sum())) if by_entity.sum() > 0 else None
