"""Bonds as a risk type of the bank: their integrated loss under the first link function."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from tailcap.aggregation.register import SharingNames
from tailcap.calibration.links import Link
from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Worsening, stacked_labels
from tailcap.core.keys import NO_MATCH, match
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.notes import Note
from tailcap.core.rates import CurveMoves, RateRisk
from tailcap.core.result import Allocation
from tailcap.core.settings import Settings
from tailcap.numerics.arrays import Bools, Ints, label_rows
from tailcap.risks.bonds.grades import Grade
from tailcap.risks.bonds.model import as_book, bond_allocation
from tailcap.risks.bonds.moments import LossMoments, loss_moments
from tailcap.risks.bonds.portfolio import Portfolio
from tailcap.risks.bonds.setup import Setup
from tailcap.risks.bonds.simulation import BondLoss, bond_part
from tailcap.risks.bonds.strips import Strips
from tailcap.risks.bonds.valuation import FACTORS, Valuation

_HIGHEST_PD = 0.99
_TENORS = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7.5, 10, 15, 20, 30, 50])  # at which other parts see the curve move
_FURTHEST_SHIFT = 100.0  # of a link's intercept


@dataclass(frozen=True, eq=False)
class BondHoldings(SharingNames):
    setup: Setup
    portfolio: Portfolio
    grades: tuple[Grade, ...]
    written_off: float = 0.0
    """What a stress has taken off today's value."""
    applied: Settings | None = None

    stresses = ("pd_scale", "lgd_scale")

    @classmethod
    def of(cls, setup: Setup) -> Self:
        return cls(setup, setup.portfolio, next(iter(setup.grades.values())))

    @property
    def notes(self) -> tuple[Note, ...]:  # type: ignore[override]
        return self.setup.notes

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return self.setup.horizon

    @cached_property
    def income(self) -> float:  # type: ignore[override]
        """What they are expected to earn if nobody defaults."""
        own = self._valuation
        return -loss_moments(
            Valuation(own.portfolio, own.strips, own.grades, own.curve, own.horizon, "market"),
            granular=False,
            by_bond=False,
        ).mean

    def until(self, date: float) -> Self:
        return replace(self, setup=replace(self.setup, horizon=date)) if date < self.horizon else self

    @cached_property
    def _valuation(self) -> Valuation:
        curve, horizon = self.setup.curve, self.setup.horizon
        strips = Strips.of(self.portfolio, curve, horizon)
        return Valuation(self.portfolio, strips, self.grades, curve, horizon, "integrated")

    @cached_property
    def _moments(self) -> LossMoments:
        return loss_moments(self._valuation, granular=self.setup.method == "simulation", by_bond=True)

    @cached_property
    def part(self) -> BondLoss:
        return bond_part(
            self._valuation, self._moments, self.setup.method == "simulation", self.written_off, self.noise
        )

    @property
    def obligor_names(self) -> pl.Series | None:
        return self.portfolio.labels.get("obligor") if self.setup.method == "simulation" else None

    @property
    def factors(self) -> NamedFactors:
        return NamedFactors(FACTORS, np.eye(len(FACTORS)))

    @property
    def rates(self) -> RateRisk:
        curve, late = self.setup.curve, self._valuation.strips.late
        responses = curve.outlook(self.horizon)[1].T @ curve.coefficients(_TENORS)[1] / _TENORS
        moves = CurveMoves(_TENORS, np.pad(responses, ((1, 0), (0, 0)))[: self._valuation.dimension])
        return RateRisk(moves, late.tenors, late.amounts.sum(axis=0) * curve.discount(late.tenors))

    @cached_property
    def positions(self) -> Book:
        return as_book(self._valuation)

    def allocation(self, shares: Shares) -> Allocation:
        return bond_allocation(self._valuation, self._moments, *shares[:3])

    def stressed(self, worsening: Worsening) -> Self:
        """A higher PD also widens the spread at the horizon, in proportion. Today's prices stay."""
        portfolio, grades = self.portfolio, self.grades
        portfolio = replace(portfolio, lgd=worsening.scaled(portfolio.lgd, worsening.lgd_scale, 1, "LGD"))
        if (scale := worsening.pd_scale) is not None:
            worsening.scaled(self.positions.pd, scale, _HIGHEST_PD, "PD")
            worse = (
                grade._replace(physical=_scaled(grade.physical, scale), risk_neutral=_scaled(grade.risk_neutral, scale))
                for grade in grades
            )
            grades = tuple(grade for pair in zip(grades, worse, strict=True) for grade in pair)
            portfolio = replace(portfolio, cohort=2 * portfolio.cohort + worsening.chosen)
        stressed = self._with(portfolio, grades)
        return replace(stressed, written_off=float((self._valuation.value - stressed._valuation.value).sum()))

    def joined(self, deals: Self) -> Self:
        own, new = self.portfolio, deals.portfolio
        if own.pieces is not None:
            raise InputError("bonds can be added to a file of holdings only, not to cohorts. Set bonds.path.")
        grades = {grade.name: grade for grade in (*deals.grades, *self.grades)}
        cohort = [
            np.array([list(grades).index(grade.name) for grade in each.grades])[each.portfolio.cohort]
            for each in (self, deals)
        ]
        if own.spread is not None or new.spread is not None:
            own, new = (
                replace(each, spread=np.zeros(len(each))) if each.spread is None else each for each in (own, new)
            )
        columns: dict[str, Any] = {name: np.r_[getattr(own, name), getattr(new, name)] for name in _columns(own)}
        issuer = np.r_[own.issuer, len(own) + new.issuer]
        if "issuer" in own.labels and "issuer" in new.labels:
            place = match([new.labels["issuer"]], [own.labels["issuer"]], {})
            issuer[len(own) :] = np.where(place == NO_MATCH, issuer[len(own) :], own.issuer[place])
        columns |= {"cohort": np.concatenate(cohort), "issuer": issuer}
        labels = stacked_labels((own.labels, len(own)), (new.labels, len(new)))
        return self._with(replace(own, **columns, labels=labels), tuple(grades.values()))

    def tied(self, chosen: Bools) -> Bools:
        return np.isin(self.portfolio.issuer, self.portfolio.issuer[chosen])

    def only(self, chosen: Bools) -> Self:
        columns = {name: getattr(self.portfolio, name)[chosen] for name in _columns(self.portfolio)}
        labels = {name: text.filter(chosen) for name, text in self.portfolio.labels.items()}
        return self._with(replace(self.portfolio, **columns, labels=labels), self.grades)

    def _with(self, portfolio: Portfolio, grades: tuple[Grade, ...]) -> Self:
        """Cohorts and issuers are numbered without gaps."""
        used, cohort = np.unique(portfolio.cohort, return_inverse=True)
        issuer: Ints = label_rows([portfolio.issuer])[0]
        portfolio = replace(portfolio, cohort=cohort, issuer=issuer, quotes=None)
        return replace(self, portfolio=portfolio, grades=tuple(grades[index] for index in used))


def _columns(portfolio: Portfolio) -> list[str]:
    return [field.name for field in fields(portfolio) if isinstance(getattr(portfolio, field.name), np.ndarray)]


def _scaled(link: Link, scale: float) -> Link:
    """With its intercept moved, so that its mean PD is so many times as high."""
    from scipy.optimize import brentq

    wanted = min(link.pd * scale, max(link.pd, _HIGHEST_PD))
    if wanted == link.pd:
        return link
    if not wanted:
        return replace(link, intercept=-math.inf)
    ends = link.intercept - _FURTHEST_SHIFT, link.intercept + _FURTHEST_SHIFT
    return replace(link, intercept=brentq(lambda x: replace(link, intercept=x).pd - wanted, *ends, xtol=1e-13))
