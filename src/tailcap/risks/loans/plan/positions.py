"""A loan book as the plan follows it: the grade, the stages and the entity of each position."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from tailcap.core.book import DEFAULT_MATURITY, Book
from tailcap.core.errors import counted
from tailcap.core.factor_model import FactorModel
from tailcap.core.guarantees import following_obligors
from tailcap.core.notes import Note, info, warning
from tailcap.credit.guarantees.legs import Legs
from tailcap.credit.irb import IrbSettings, substituted
from tailcap.credit.one_factor import normal_density
from tailcap.credit.years.curves import cumulative_pd
from tailcap.credit.years.runoff import RunOff
from tailcap.numerics.arrays import Bools, Floats, Ints, sum_by
from tailcap.risks.loans.plan.grades import Grades

_LONGEST_LIFE = 100  # years
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SUBSTITUTED = info(
    "plan-substitution",
    "The plan counts a guaranteed amount as a loan to its guarantor, where IRB does. This overstates its "
    "losses, since both names must default.",
)


@dataclass(frozen=True, eq=False)
class Positions:
    """`book` has a row for each open and each guaranteed amount, and no guarantees."""

    book: Book
    grades: Grades
    grade: Ints
    loading: Floats
    group: Ints
    """Index into the factor model's directions."""
    entity: Ints
    in_stage_2: Bools
    """Whether each position is, in each grade; shape (grades, positions)."""
    repayment: RunOff
    runs_off: bool
    """If not, each position has today's exposure and life in every year."""

    @classmethod
    def of(
        cls,
        book: Book,
        factors: FactorModel,
        grades: Grades,
        grade: Ints,
        entity: Ints,
        run_off: RunOff | None,
        stage_2_ratio: float,
        rules: IrbSettings,
        notes: list[Note],
    ) -> "Positions":
        notes += _on_stages(book)
        book = replace(book, pd=np.where(book.stage == 3, 1.0, book.pd), exposure=book.exposure.clip(0), labels={})
        position: Ints = np.arange(len(book))
        loading, group = factors.loading, factors.group
        if book.has_guarantees:
            notes.append(_SUBSTITUTED)
            legs, of_guarantor = _substituted(following_obligors(book), rules)
            position, theirs, anchor = legs.position, factors.of_guarantors(book), book.guarantor_position
            nearest = np.abs(np.sqrt(grades.matrix[:, -1:]) - np.sqrt(np.nan_to_num(book.guarantor_pd))).argmin(axis=0)
            their_grade = np.where(anchor >= 0, grade[anchor], nearest)
            grade, loading, group = (
                np.where(of_guarantor, other[position], own[position])
                for own, other in ((grade, their_grade), (loading, theirs.loading), (group, theirs.group))
            )
            book = legs.book
        if run_off is None:
            life = np.nan_to_num(book.maturity, nan=DEFAULT_MATURITY).clip(1)
            repayment = RunOff(life, np.zeros(len(book), np.bool_), np.zeros(len(book)))
        else:
            repayment = run_off.take(position)
        stage_2 = _in_stage_2(book, grade, grades.pds(grade, book.pd), stage_2_ratio)
        return cls(book, grades, grade, loading, group, entity[position], stage_2, repayment, run_off is not None)

    def with_economy(self, directions: Floats) -> Floats:
        """The correlation of each group's factor with the economy: the blend that a year's defaults follow most."""
        slopes = self.book.default_loss * self.loading * normal_density(ndtri(self.book.pd))
        gradient = sum_by(self.group, slopes, len(directions)) @ directions
        economy = gradient / np.linalg.norm(gradient) if gradient.any() else directions[0]
        return (directions @ economy).clip(-1, 1)

    def elapsed(self, year: int) -> int:
        """How much of each loan's term has passed at the end of a year."""
        return year if self.runs_off else 0

    def outstanding(self, year: int) -> Floats:
        """At the end of a year, of a position that has not defaulted."""
        if not self.elapsed(year):
            return self.book.exposure
        maturity = self.repayment.maturity
        return self.book.exposure * (maturity > year) * self.repayment.outstanding(np.minimum(maturity, year))

    @property
    def life(self) -> int:
        """The number of years in which any loan has not matured."""
        return int(np.ceil(self.repayment.maturity.max()).clip(1, _LONGEST_LIFE))

    def at_default(self, year: int) -> Floats:
        """The exposure that a unit of PD puts into default in a year of the term, counted from 1.

        Defaults come at a constant hazard, so a loan that is repaid within the year counts for a part of it.
        """
        rows = np.flatnonzero(self.repayment.maturity > year - 1)
        own, pd = self.repayment.take(rows), self.book.pd[rows].clip(1e-9, 1 - 1e-9)
        part, shares = np.minimum(own.maturity - year + 1, 1), np.zeros(len(self.book))
        shares[rows] = cumulative_pd(pd[:, None], part) / pd
        if own.amortises.any():
            time = np.outer((_NODES + 1) / 2, part)
            density = _WEIGHTS[:, None] * np.exp(np.log1p(-pd) * time)
            shares[rows] *= (density * own.outstanding(year - 1 + time)).sum(axis=0) / density.sum(axis=0)
        return self.book.exposure * shares


def _substituted(book: Book, rules: IrbSettings) -> tuple[Legs, Bools]:
    """The legs, and which of them have become loans to the guarantor. These keep nothing of the obligor's past."""
    legs = substituted(book, rules)
    own = legs.book
    moved = own.pd != book.pd[legs.position]
    changed = replace(
        own,
        obligor=np.where(moved, own.guarantor, own.obligor),
        count=np.where(moved, 1.0, own.count),
        origination_pd=np.where(moved, np.nan, own.origination_pd),
        stage=np.where(moved, 0, own.stage),
    )
    return legs._replace(book=changed), moved


def _in_stage_2(book: Book, grade: Ints, pds: Floats, ratio: float) -> Bools:
    """The tape's stage holds in today's grade. A downgrade never leads out of stage 2, nor an upgrade into it."""
    origin = np.where(np.isnan(book.origination_pd), book.pd, book.origination_pd)
    risen, row = (pds >= ratio * origin * (1 - 1e-9)) & (pds > 0), np.arange(len(pds))[:, None]
    return (risen & ~((book.stage == 1) & (row <= grade))) | ((book.stage == 2) & (row >= grade))


def _on_stages(book: Book) -> Iterator[Note]:
    if count := np.count_nonzero((book.stage > 0) & ((book.stage == 3) != (book.pd == 1))):
        yield warning(
            "plan-stage-differs",
            f"The stage and the PD disagree on whether {counted(count, 'position')} defaulted. The plan counts a "
            "position as in default if either says so; the other results follow the PD.",
        )
