"""The loan book as a risk type: its loss from defaults or, with a revaluation, from rating migration too."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from tailcap.aggregation.roles import BookTotals, DefaultLoss
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.core.factor_model import FactorModel
from tailcap.core.factors import NamedFactors
from tailcap.core.guarantees import following_obligors, guarantor_names, obligor_names, tied_to
from tailcap.core.holding import WORSENINGS, Worsening
from tailcap.core.honoured import Honoured, given
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.montecarlo.part import Aim, Part
from tailcap.core.notes import Note, info, warning
from tailcap.core.obligors import Register
from tailcap.core.ratings import RatingScale, find_ratings
from tailcap.core.result import Allocation
from tailcap.credit.honoured import SIMULATED
from tailcap.credit.migration import Revaluation, migration_events
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.credit.tranches.pools import Pool
from tailcap.credit.years import stress
from tailcap.credit.years.steps import default_events
from tailcap.credit.years.timeline import Timeline
from tailcap.inputs.transitions import Transitions
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.correlation import nearest_root

_HIGHEST_CORRELATION = 0.99


@dataclass(frozen=True, eq=False)
class CreditRisk(DefaultLoss):
    book: Book
    dependence: Dependence
    model: FactorModel
    aim: Aim
    revaluation: Revaluation | None = None
    counted: Bools | None = None
    """The positions whose losses count. Default: all."""
    timeline: Timeline = field(default_factory=Timeline, kw_only=True)
    """With a revaluation, it is the plain one year."""
    headers: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    transitions: Transitions | None = field(default=None, kw_only=True)
    all_pools: tuple[Pool, ...] = field(default=(), kw_only=True)
    """Those of all tranches, sold or not."""
    elsewhere: pl.Series | None = field(default=None, kw_only=True)
    """The names that other parts hold."""

    stresses, stresses_by_year, shares_names = tuple(WORSENINGS), True, True

    @classmethod
    def of(cls, book: Book, dependence: Dependence | None, aim: Aim, revaluation: Revaluation | None = None) -> Self:
        dependence = dependence or Dependence()
        return cls(book, dependence, dependence.factor_model(book), aim, revaluation)

    @property
    def notes(self) -> tuple[Note, ...]:  # type: ignore[override]
        of_values = self.revaluation.notes if self.revaluation else ()
        return (*self.book.notes, *self.model.notes, *of_values, *self.timeline.notes)

    def ignored(self, subject: str) -> Iterable[Note]:
        return Honoured(subject, SIMULATED).notes(given(self.book, self.dependence))

    @property
    def totals(self) -> BookTotals:
        book = self.book
        events = self.events if self.revaluation is None else default_events(book, self.model, self.timeline)
        return BookTotals(
            len(book), book.obligors + int((book.count - 1).sum()), book.total_exposure, events.expected_loss
        )

    @property
    def horizon(self) -> float:  # type: ignore[override]
        return self.timeline.horizon

    @property
    def life(self) -> Floats | float:
        return 1.0 if self.timeline.is_plain else self.timeline.life(self.book)

    def until(self, date: float) -> Self:
        """The loss from defaults up to a date, in years from today and no later than the horizon."""
        if date == self.horizon and self.revaluation is None:
            return self
        return replace(self, timeline=self.timeline.until(date), revaluation=None)

    @cached_property
    def obligor_names(self) -> pl.Series:
        return pl.concat([obligor_names(self.book), guarantor_names(self.book)])

    @cached_property
    def _shared_keys(self) -> Ints | None:
        return None if self.elsewhere is None else Register(self.book).shared_keys(self.elsewhere)

    def registered(self, register: Register, elsewhere: pl.Series) -> Self:
        if self.elsewhere is None:
            return replace(self, elsewhere=elsewhere)
        new = elsewhere.filter(~elsewhere.is_in(self.elsewhere.implode()))
        is_news = len(new) > 0 and register.shared_keys(new) is not None
        return replace(self, elsewhere=pl.concat([self.elsewhere, new])) if is_news else self

    @cached_property
    def events(self) -> Events:
        model = self.model if self._shared_keys is None else replace(self.model, shared_keys=self._shared_keys)
        if self.revaluation is None:
            events = default_events(self.book, model, self.timeline)
        else:
            events = migration_events(self.book, model, self.revaluation)
        return events if self.counted is None else events.of_positions(self.counted)

    @cached_property
    def part(self) -> Part:
        return Loans.of(self.events, self.aim)

    @property
    def factors(self) -> NamedFactors:
        return NamedFactors.of(self.book, self.model)

    @property
    def positions(self) -> Book:
        return self.book

    def allocation(self, shares: Shares, std: Floats | None = None) -> Allocation:
        return self.events.allocation(None if self.events.is_certain else shares, std)

    def stressed(self, worsening: Worsening) -> Self:
        book, revaluation, timeline = self.book, self.revaluation, self.timeline
        worsening = stress.as_scalars(worsening)
        lgd = worsening.scaled(book.lgd, worsening.lgd_scale, 1, "LGD")
        lgd_sd = np.where(lgd == book.lgd, book.lgd_sd, np.minimum(book.lgd_sd, 0.99 * np.sqrt(lgd * (1 - lgd))))
        alive, pd = worsening.chosen & (book.pd < 1), book.pd
        if revaluation is None:
            if worsening.downgrade:
                pd, lower = worsening.downgraded_pds(book, self._scale)
                timeline = stress.downgraded(timeline, self._scale, lower)
            timeline = stress.scaled(timeline, replace(book, pd=pd), lgd, worsening)
            pd = worsening.scaled(pd, worsening.pd_scale, 1, "PD", alive)
        else:
            revaluation = self._downgraded(revaluation, worsening) if worsening.downgrade else revaluation
            if worsening.pd_scale is not None:
                revaluation = replace(
                    revaluation, pd=worsening.scaled(revaluation.below[:, -1], worsening.pd_scale, 1, "PD", alive)
                )
        book = replace(book, pd=pd, lgd=lgd, lgd_sd=lgd_sd)
        if book.has_guarantees:
            book = following_obligors(replace(book, guarantor_pd=self._guarantor_pds(worsening)))
        follows = not worsening.keeps_correlations and worsening.pd_scale is not None and revaluation is None
        model = self.dependence.factor_model(book) if follows else self._correlated(worsening)
        return replace(self, book=book, model=model, revaluation=revaluation, timeline=timeline)

    @property
    def _scale(self) -> RatingScale:
        """For a downgrade: the book's, which may be finer than the transition matrix, or else that of the matrix."""
        scale = self.book.scale or (self.transitions.scale() if self.transitions else None)
        if scale is None or "rating" not in self.book.labels:
            raise InputError("downgrade needs a rating column, and book.rating_scale or migration.transitions.")
        return scale

    def _guarantor_pds(self, worsening: Worsening) -> Floats:
        """A guarantor outside the book has no rating and no columns, so only a scale on the whole book reaches it."""
        book, whole = self.book, worsening.chosen.all()
        outside = book.guarantor >= book.obligors
        scales = {worsening.pd_scale, worsening.asset_correlation_scale} - {None, 1}
        if outside.any() and (worsening.downgrade or (scales and not whole)):
            reason = "have no rating to downgrade" if worsening.downgrade else "are not among those that where selects"
            message = f"guarantors outside the book {reason}. Only a scale on the whole book stresses them."
            worsening.notes.append(warning("stress-not-applied", message))
        return worsening.scaled(book.guarantor_pd, worsening.pd_scale, 1, "guarantor's PD", outside & whole)

    def _downgraded(self, revaluation: Revaluation, worsening: Worsening) -> Revaluation:
        assert self.transitions is not None
        own_pds, lower = worsening.downgraded_pds(self.book, self._scale)
        row = find_ratings(pl.Series(self._scale.grades), self.transitions.grades)[0][lower]
        start = np.where((lower >= 0) & (row >= 0), np.maximum(row, revaluation.grade), revaluation.grade)
        if stay := np.count_nonzero((lower >= 0) & (start == revaluation.grade)):
            message = f"{stay:,} of the downgraded positions stay in their grade of the transition matrix."
            worsening.notes.append(info("stress-capped", message))
        if revaluation.has_own_pd is None:
            return replace(revaluation, start=start)
        pd = np.where(revaluation.has_own_pd, own_pds, revaluation.transitions[start, -1])
        return replace(revaluation, start=start, pd=pd)

    def _correlated(self, worsening: Worsening) -> FactorModel:
        book, model = self.book, self.model
        if (scale := worsening.asset_correlation_scale) not in (None, 1):
            obligors = book.by_obligor(worsening.chosen.astype(np.float64))[book.obligor] > 0
            correlation = worsening.scaled(model.loading**2, scale, _HIGHEST_CORRELATION, "asset correlation", obligors)
            model = replace(model, loading=np.where(obligors, np.sqrt(correlation), model.loading))
            if model.guarantor_loading is not None and worsening.chosen.all():
                outside, what = book.guarantor >= book.obligors, "guarantor's asset correlation"
                theirs = worsening.scaled(model.guarantor_loading**2, scale, _HIGHEST_CORRELATION, what, outside)
                model = replace(model, guarantor_loading=np.sqrt(theirs))
        if (shift := worsening.sector_correlation_shift) is not None:
            if model.sector_correlation is None or len(book.sectors) < 2:
                raise InputError("sector_correlation_shift needs a book with several sector factors.")
            if shift:
                wanted = shift + (1 - shift) * model.sector_correlation.values
                model = model.with_sector_root(nearest_root(wanted, model.sector_root))
        return model

    def scaled(self, scales: Floats) -> Self:
        """With each position so many times as large."""
        revaluation = self.revaluation and replace(self.revaluation, values=self.revaluation.values * scales[:, None])
        book = replace(self.book, exposure=self.book.exposure * scales)
        return replace(self, book=book, model=self.dependence.factor_model(book), revaluation=revaluation)

    def tied(self, chosen: Bools) -> Bools:
        return tied_to(self.book, chosen)

    def only(self, chosen: Bools) -> Self:
        some = replace(self, counted=chosen)
        if self.counted is None:  # the cached events are its own, but for their amounts
            vars(some)["events"] = self.events.of_positions(chosen)
        return some


def loans_of(inputs: Inputs) -> CreditRisk:
    """Of a project that has a book."""
    if not isinstance(loans := inputs.credit, CreditRisk):
        raise InputError("The project has no loan book. Give it a [book] table with a path.")
    return loans


def with_loans(inputs: Inputs) -> CreditRisk | None:
    """The `settings` of a step that runs for every book."""
    return inputs.credit if isinstance(inputs.credit, CreditRisk) else None
