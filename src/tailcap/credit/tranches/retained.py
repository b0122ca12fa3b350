"""A loan book's loss less that of the tranches that were sold, as a part of the bank."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tailcap.core.guarantees import tied_to
from tailcap.core.montecarlo.mapped import Mapped
from tailcap.core.montecarlo.part import Aim, Part, Replay
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.montecarlo.sums import Given
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.credit.tranches.alike import Alike
from tailcap.credit.tranches.losses import TrancheLosses, simulated_losses
from tailcap.credit.tranches.pools import kept
from tailcap.numerics.arrays import Bools, Floats, share


class Sale(NamedTuple):
    """The sold tranches of one pool."""

    events: Bools
    """Those that make up the pool's loss."""
    ends: Floats
    ceded: Floats
    """The expected loss of each."""
    deviations: Floats
    """Of those; see `Means`."""

    @classmethod
    def of(cls, events: Bools, ends: Floats, losses: TrancheLosses) -> "Sale":
        return cls(events, ends, losses.expected, losses.means.deviations[: len(ends)])

    def only(self, chosen: Bools) -> "Sale":
        return Sale(self.events, self.ends[chosen], self.ceded[chosen], self.deviations[chosen])

    def kept(self, loss: Floats) -> Floats:
        """What the bank bears of these losses of the pool."""
        return kept(self.ends, loss)

    def kept_share(self, loss: Floats) -> Floats:
        return np.where(loss > 0, share(self.kept(loss), loss), 1.0)


class Retained(Mapped):
    """In each scenario, the loans of a pool share what the bank bears of it in proportion to their own losses.

    The positions are the events. The expected loss is simulated. The sampling looks where the whole book loses most.
    """

    def __init__(self, events: Events, sales: Sequence[Sale], aim: Aim, options: SimulationSettings) -> None:
        self.events, self.sales, self._aim = events, tuple(sales), aim
        self._options = options.model_copy(update={"scheduler": None})  # a client cannot travel to the workers
        self._groups = _groups(events, sales)
        self._loans = loans = Loans([events], aim, self._groups.astype(np.float64))
        super().__init__(loans, partial(_retained, [(events.offset, self.sales)]), len(self._groups))
        self.offset, self.expected_loss = events.offset, events.expected_loss - ceded(sales)
        self.expected_loss_se = ceded_error(sales)
        self.expected_losses = events.expected_losses.copy()
        for sale in sales:
            self.expected_losses[sale.events] *= 1 - share(sale.ceded.sum(), events.expected_losses[sale.events].sum())
        self.smallest_loss, self.largest_loss = self._bounds()
        self._tied = tied_to(events.book, ~self._groups[0])

    def _bounds(self) -> tuple[float, float]:
        """With gains among the events, the book need not be at its worst where a pool is."""
        book, events = self.events.book, self.events
        if events.is_certain:
            return self.expected_loss, self.expected_loss
        lowest, highest = self._loans.smallest_loss + events.offset, self._loans.largest_loss + events.offset
        if book.has_shorts:
            return lowest - sum(float(np.diff(sale.ends).sum()) for sale in self.sales), highest
        worst = book.exposure * np.where(book.lgd_sd + events.factors.lgd_correlation > 0, 1, book.lgd) * (book.pd > 0)
        totals = np.array([[worst[group].sum()] for group in self._groups])
        return events.offset, float(_retained([(events.offset, self.sales)], totals)[0, 0])

    def std(self) -> float | None:
        return 0.0 if self.events.is_certain else None

    def with_sales(self, sales: Sequence[Sale]) -> "Retained":
        return Retained(self.events, sales, self._aim, self._options)

    # A loan that has nothing to do with a pool is allocated to as in any book, with its own default integrated out.
    # The others count as they fell, since their default moves the total by more or less than it costs.

    @property
    def tally_size(self) -> int:
        return 2 * len(self._tied) + (0 if self._tied.all() else self._loans.tally_size)

    def tally(self, replay: Replay) -> Floats:
        scenarios, weights, sums = replay.scenarios, replay.tail_weights, np.zeros((2, len(self._tied)))
        pools = self._loans.outcome(scenarios, copy.deepcopy(replay.generator)).losses[1:]
        borne = [np.ones(weights.shape[1]), *map(Sale.kept_share, self.sales, pools)]
        for group, part in zip(self._groups & self._tied, borne, strict=True):
            if group.any():
                sums += self._loans.weighted_losses(scenarios, copy.deepcopy(replay.generator), group, weights * part)
        return sums.ravel() if self._tied.all() else np.r_[sums.ravel(), self._loans.tally(replay)]

    @cached_property
    def _alike(self) -> Alike:
        return Alike(self.events, self._groups[1:])

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        own, others = np.split(tally, [2 * len(self._tied)])
        shares = self._alike.smoothed(super().shares(own, mass, tail))
        return np.where(self._tied, shares, self._loans.shares(others, mass, tail)[:2]) if len(others) else shares

    def room_to_adjust(self, shares: Floats) -> Floats:
        return np.where(self._tied, np.abs(shares), self._loans.room_to_adjust(shares))

    def shares_random_numbers(self, other: Part) -> bool:
        return self._loans.shares_random_numbers(other._loans if isinstance(other, Retained) else other)

    @classmethod
    def layered(cls, parts: Sequence["Retained | Loans"]) -> Part:
        """Beside the first, a version may have sold nothing."""
        first, versions = parts[0], [(part.events, part.sales if isinstance(part, Retained) else ()) for part in parts]
        assert isinstance(first, Retained)
        pieces = [events.of_events(group) for events, sales in versions for group in _groups(events, sales)]
        function = partial(_retained, [(events.offset, sales) for events, sales in versions])
        part = Mapped(Loans(pieces, first._aim), function, len(pieces) / len(parts))
        part.expected_loss, part.expected_loss_se = first.expected_loss, first.expected_loss_se
        part.smallest_loss, part.largest_loss = first.smallest_loss, first.largest_loss
        return part

    def given(self, mean: Floats, root: Floats) -> "Retained | None":
        events = self.events.given(mean, root)
        return None if events is None else Retained(events, self._sales_given(mean, root), self._aim, self._options)

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return self.events.expected_given(mean, root) - ceded(self._sales_given(mean, root))

    def _sales_given(self, mean: Floats, root: Floats) -> list[Sale]:
        pools = (Loans([self.events.of_events(sale.events)], self._aim) for sale in self.sales)
        held = (pool.given(mean, root) or Given(pool, mean, root) for pool in pools)
        return [
            Sale.of(sale.events, sale.ends, simulated_losses(pool, sale.ends, self._options))
            for sale, pool in zip(self.sales, held, strict=True)
        ]


def ceded(sales: Iterable[Sale]) -> float:
    """Their expected losses together."""
    return sum((float(sale.ceded.sum()) for sale in sales), 0.0)


def ceded_error(sales: Iterable[Sale]) -> float:
    """Pools share scenarios, so their errors may add up."""
    return sum(float(np.linalg.norm(sale.deviations.sum(axis=0))) for sale in sales)


def _groups(events: Events, sales: Sequence[Sale]) -> Bools:
    """The events outside all pools, and then those of each."""
    inside = np.array([sale.events for sale in sales], np.bool_).reshape(-1, len(events.book))
    return np.vstack([~inside.any(axis=0), inside])


def _retained(versions: Sequence[tuple[float, Sequence[Sale]]], losses: Floats) -> Floats:
    """Each version has its certain loss, and a row of `losses` for each of its `_groups`."""
    rows = iter(losses)
    return np.array(
        [certain + next(rows) + sum(sale.kept(next(rows)) for sale in sales) for certain, sales in versions]
    )
