"""Cohorts through the years of many paths at once, and from their impairments to CET1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.risks.loans.plan.cohorts import Cohorts
from tailcap.risks.loans.plan.grades import transitions
from tailcap.risks.loans.plan.settings import Accounts


class Figures(NamedTuple):
    """The first axis is the end of a year, from today on."""

    default_loss: Floats
    stage_1: Floats
    stage_2: Floats
    stage_3: Floats
    provisions: Floats
    rwa: Floats

    def opening_with(self, provisions: float | None) -> "Figures":
        """With today's provisions from the tape, if it has any."""
        if provisions is None:
            return self
        return self._replace(provisions=np.r_[np.full_like(self.provisions[:1], provisions), self.provisions[1:]])

    @property
    def impairment(self) -> Floats:
        """Defaulted loans stay in stage 3, so the change in provisions includes all that will be written off."""
        return np.diff(self.provisions, axis=0, prepend=self.provisions[:1])


class Projection:
    """On paths of `length` years. These may be longer than the plan, whose last provisions then look further ahead."""

    def __init__(self, cohorts: Cohorts, length: int) -> None:
        self.cohorts, kinds, loss = cohorts, cohorts.kinds, cohorts.amounts.loss
        self._length, self._ends = min(length, loss.shape[1] - 1), len(loss)
        self._thresholds = cohorts.grades.thresholds(kinds.grade, kinds.pd)[:, :, None]
        moves, self._usual_pd = transitions(self._thresholds, 0.0, 1.0)
        # Each grade's lifetime loss in the years that have no path: all as seen from today, else those after it.
        self._long_run, pd = np.zeros((self._ends, *self._usual_pd.shape)), self._usual_pd
        for wait in range(1, loss.shape[1]):
            for end in range(self._ends):
                if (year := wait + (self._length if end else 0)) < loss.shape[1]:
                    self._long_run[end] += pd * loss[end, year]
            pd = _expected(moves, pd)

    def __call__(self, mean: Floats, explained: Floats) -> Iterator[tuple[Floats, Figures]]:
        """For each year's end: the share of each cohort in each grade, and its figures; shape (paths, cohorts).

        `mean` is that of each group's factor, shape (years, paths, groups), and `explained` the share of each one's
        variance that is gone once the path is known.
        """
        kinds, amounts = self.cohorts.kinds, self.cohorts.amounts
        variance, stage_2 = 1 - kinds.loading**2 * explained[kinds.group], kinds.in_stage_2[:, None]
        years = [transitions(self._thresholds, kinds.loading * x[:, kinds.group], variance) for x in mean]
        shares = np.zeros(years[0][1].shape)
        shares[kinds.grade, :, np.arange(len(kinds.pd))] = (kinds.pd < 1)[:, None]
        defaults = [np.broadcast_to(kinds.pd == 1, shares.shape[1:])]
        for end, loss in enumerate(amounts.loss):
            if end:
                moves, pd = years[end - 1]
                defaults.append((shares * pd).sum(axis=0))
                shares = np.einsum("g...,gh...->h...", shares, moves)
            provisions = loss[end + 1] * (years[end][1] if 0 < end < self._length else self._usual_pd)
            if stage_2.any():
                lifetime = self._long_run[end]
                for year in range(self._length, end, -1) if end else ():
                    lifetime = years[year - 1][1] * loss[year] + _expected(years[year - 1][0], lifetime)
                provisions = np.where(stage_2, lifetime, provisions)
            yield (
                shares,
                Figures(
                    defaults[end] * loss[end] * bool(end),
                    (shares * ~stage_2).sum(axis=0) * amounts.outstanding[end],
                    (shares * stage_2).sum(axis=0) * amounts.outstanding[end],
                    np.einsum("ypc,yc->pc", defaults, amounts.at_default[: end + 1]),
                    (shares * provisions).sum(axis=0) + np.einsum("ypc,yc->pc", defaults, loss[: end + 1]),
                    (shares * amounts.rwa[end, :, None]).sum(axis=0) + amounts.defaulted_rwa,
                ),
            )


def _expected(moves: Floats, values: Floats) -> Floats:
    """In each grade at the start of a year, of what has these values in each grade at its end."""
    return np.einsum("gh...,h...->g...", moves, values)


class Earnings(NamedTuple):
    """Shape (years' ends, paths), as `Figures` of a whole book. Today has no flows."""

    profit: Floats
    tax: Floats
    payout: Floats
    net_profit: Floats
    cet1: Floats
    rwa: Floats
    headroom: Floats

    @classmethod
    def of(cls, figures: Figures, accounts: Accounts) -> "Earnings":
        profit, years = np.zeros(figures.rwa.shape), len(figures.rwa) - 1
        profit[1:] = np.resize(accounts.profit, years)[:, None]
        gross = profit - figures.impairment
        tax = accounts.tax * gross.clip(0)
        payout = accounts.payout * (gross - tax).clip(0)
        cet1, rwa = accounts.cet1 + np.cumsum(gross - tax - payout, axis=0), figures.rwa + accounts.other_rwa
        return cls(profit, tax, payout, gross - tax, cet1, rwa, cet1 - accounts.requirement * rwa)

    @property
    def ratio(self) -> Floats:
        """NaN where no RWA are left."""
        return self.cet1 / np.where(self.rwa > 0, self.rwa, np.nan)
