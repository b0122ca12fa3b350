"""Positions that migrate alike, with their amounts added up. The plan is linear in these, so it needs no more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from tailcap.credit.irb import IrbSettings, capital_requirement
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, share, sum_by
from tailcap.risks.loans.plan.grades import Grades
from tailcap.risks.loans.plan.positions import Positions
from tailcap.risks.loans.reading.collateral import revalued_lgd

_FINEST_BIN, _WIDEST_BIN = 2.0**-9, 2.0**-3
"""In Φ⁻¹ of the PD. Within a bin of the width w, stressed losses are off by a share of about w² / 4 at most."""
_LOADING_BINS = 4  # a stress multiplies the loading by up to this


@dataclass(frozen=True, eq=False)
class Kinds:
    """What decides the fate of each position or cohort, along the last axis."""

    grade: Ints
    pd: Floats
    loading: Floats
    group: Ints
    entity: Ints
    in_stage_2: Bools

    def merged(self, amount: Floats, most: int) -> tuple["Kinds", Ints]:
        """The distinct kinds, and each entry's. Beyond `most` of them, close PDs and loadings are averaged."""
        flags = np.packbits(self.in_stage_2, axis=0)
        apart = label_rows([self.grade, self.group, self.entity, self.pd == 1, *flags.astype(np.int64)])[0]
        (kind, first), width, threshold = label_rows([apart, self.pd, self.loading]), _FINEST_BIN, ndtri(self.pd)
        while len(first) > most and width <= _WIDEST_BIN:
            bins = np.floor(threshold / width), np.floor(self.loading * _LOADING_BINS / width)
            (kind, first), width = label_rows([apart, *bins]), 2 * width
        changes: dict[str, Any] = {each.name: getattr(self, each.name)[..., first] for each in fields(self)}
        for name, weight in (("pd", amount), ("loading", amount * self.pd)):
            gaps = getattr(self, name) - changes[name][kind]
            changes[name] = changes[name] + share(sum_by(kind, weight * gaps), sum_by(kind, weight))
        return Kinds(**changes), kind


@dataclass(frozen=True, eq=False)
class Amounts:
    """Of each cohort, along the last axis. The first axis is the end of a year, from today on."""

    outstanding: Floats
    """If nobody defaults."""
    at_default: Floats
    """The exposure that defaults in that year for each unit of PD. Today's is that already in default."""
    loss: Floats
    """What a default in each year costs, as seen then; shape (years' ends, years of default, cohorts). Past defaults
    are valued at that year's LGD, and those to come at their own year's."""
    rwa: Floats
    """In each grade; shape (years' ends, grades, cohorts)."""
    defaulted_rwa: Floats
    """Of what is in default today, which stays as it is; shape (cohorts,)."""
    moments: Floats
    """For economic capital: exposure × LGD, its product with its obligor's total, and its variance; shape (years'
    ends, 3, cohorts)."""

    @classmethod
    def of(
        cls, positions: Positions, kind: Ints, years: int, collateral: Mapping[str, Sequence[float]], rules: IrbSettings
    ) -> "Amounts":
        """`kind` is each position's cohort. After its path, collateral keeps its last value."""
        book, ends = positions.book, range(years + 1)
        longest = max(map(len, collateral.values()), default=0)
        changes = ({name: x[min(year, len(x) - 1)] for name, x in collateral.items()} for year in range(longest))
        lgds = [book.lgd, *(revalued_lgd(book, each) for each in changes)]
        lgds += lgds[-1:] * (years + positions.life)
        elbe = np.where(np.isnan(book.elbe), book.lgd, book.elbe)
        at_default, loss = _defaults(positions, kind, years, lgds)
        moments = []
        for end in ends:
            exposure = positions.outstanding(end) * (book.pd < 1)
            amount = exposure * lgds[end]
            squares = amount * book.by_obligor(amount)[book.obligor], (exposure * book.lgd_sd) ** 2
            moments.append([sum_by(kind, amount), *(sum_by(kind, x / book.count) for x in squares)])
        return cls(
            np.array([sum_by(kind, positions.outstanding(end)) for end in ends]),
            at_default,
            loss,
            _rwa(positions, kind, years, lgds, rules),
            sum_by(kind, 12.5 * book.exposure * (book.pd == 1) * np.maximum(book.lgd - elbe, 0)),
            np.array(moments),
        )

    def merged(self, kind: Ints) -> "Amounts":
        order = np.argsort(kind, kind="stable")
        starts = np.searchsorted(kind[order], np.arange(kind.max() + 1))
        return Amounts(*(np.add.reduceat(getattr(self, each.name)[..., order], starts, -1) for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Cohorts:
    grades: Grades
    kinds: Kinds
    amounts: Amounts

    def on_one_factor(self, alignment: Floats, most: int | None = None) -> "Cohorts":
        """As one entity and one group, whose factor has this correlation with each group's."""
        kinds, none = self.kinds, np.zeros(len(self.kinds.pd), np.int64)
        kinds = replace(kinds, loading=kinds.loading * alignment[kinds.group].round(12), group=none, entity=none)
        kinds, kind = kinds.merged(self.amounts.moments[0, 0], most or len(none))
        return Cohorts(self.grades, kinds, self.amounts.merged(kind))


def _defaults(positions: Positions, kind: Ints, years: int, lgds: Sequence[Floats]) -> tuple[Floats, Floats]:
    """`Amounts.at_default` and `Amounts.loss`. Today's provisions know of no scenario, and so have today's LGDs."""
    book, cohorts = positions.book, int(kind.max()) + 1
    life = positions.life if positions.in_stage_2.any() else min(positions.life, years + 1)
    at_default, loss = np.zeros((years + 1, cohorts)), np.zeros((years + 1, years + life + 1, cohorts))

    def record_past(year: int, exposure: Floats) -> None:
        at_default[year] = sum_by(kind, exposure)
        loss[year:, year] = [sum_by(kind, exposure * lgds[end]) for end in range(year, years + 1)]

    for year in range(1 if positions.runs_off else years + 1):
        record_past(year, book.exposure)
    for term in range(1, life + 1):
        exposure = positions.at_default(term)
        if positions.runs_off and term <= years:
            record_past(term, exposure)
        for end in range(years + 1):
            if (year := end + term - positions.elapsed(end)) > end:
                loss[end, year] = sum_by(kind, exposure * lgds[year if end else 0])
    return at_default, loss


def _rwa(positions: Positions, kind: Ints, years: int, lgds: Sequence[Floats], rules: IrbSettings) -> Floats:
    book, out = positions.book, np.zeros((years + 1, len(positions.grades), int(kind.max()) + 1))
    weights = [12.5 * positions.outstanding(end) * lgds[end] for end in range(years + 1)]
    for grade, pd in enumerate(positions.grades.pds(positions.grade, book.pd)):
        for end, weight in enumerate(weights):
            if end == positions.elapsed(end):
                unit = replace(book, pd=pd, lgd=np.ones(len(book)), maturity=book.maturity - end)
                requirement = capital_requirement(unit, rules, [])[1]
            out[end, grade] = sum_by(kind, weight * requirement)
    return out
