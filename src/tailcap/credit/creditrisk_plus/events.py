"""The book as independent streams of loss events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailcap.core.book import Book
from tailcap.core.errors import counted
from tailcap.core.notes import Note, info
from tailcap.credit.creditrisk_plus.sectors import Sectors
from tailcap.credit.creditrisk_plus.settings import CreditRiskPlusSettings
from tailcap.numerics.arrays import Floats, Ints, inner, run_starts, running_sums, share, sum_by


@dataclass(frozen=True, eq=False)
class Events:
    """Kinds of event, each of which hits some positions of one obligor.

    An obligor's first event hits its positions of the highest intensity, the second those and the next highest, and
    so on. Each position keeps its own intensity, and defaults together with all riskier ones.
    """

    book: Book
    position: Ints
    """The positions that take part, in the order in which events reach them."""
    event: Ints
    """The first event that hits each of `position`."""
    last: Ints
    """For each event, where the positions that it hits end in `position`."""
    owner: Ints
    intensity: Floats

    @classmethod
    def of(cls, book: Book, position: Ints, owner: Ints, intensity: Floats) -> "Events":
        """From the owner and the intensity of each of `position`."""
        if (owner[1:] <= owner[:-1]).any():
            order = np.lexsort((-intensity, owner))
            position, owner, intensity = position[order], owner[order], intensity[order]
        starts = run_starts(owner, intensity)
        last = np.flatnonzero(np.roll(starts, -1))
        owner, intensity = owner[last], intensity[last]
        intensity[:-1] -= np.where(owner[1:] == owner[:-1], intensity[1:], 0)
        return cls(book, position, np.cumsum(starts) - 1, last, owner, intensity)

    def __len__(self) -> int:
        return len(self.last)

    def total(self, values: Floats) -> Floats:
        """The sum of `values`, given for the whole book, over the positions that each event hits."""
        return running_sums(self.owner, sum_by(self.event, values[self.position], len(self)))

    def hit_by(self, event: int) -> Ints:
        first = np.searchsorted(self.event, np.searchsorted(self.owner, self.owner[event]))
        return self.position[first : self.last[event] + 1]

    @cached_property
    def member(self) -> Ints:
        """A position of each event's obligor."""
        return self.position[self.last]

    @cached_property
    def mean(self) -> Floats:
        return self.total(self.book.default_loss)

    @cached_property
    def variance(self) -> Floats:
        return self.total((self.book.exposure * self.book.lgd_sd) ** 2)

    @cached_property
    def least(self) -> Floats:
        """The loss on the positions whose LGD is fixed."""
        return self.total(self.book.default_loss * (self.book.lgd_sd == 0))

    @cached_property
    def most(self) -> Floats:
        return self.least + self.total(self.book.exposure * (self.book.lgd_sd > 0))

    @cached_property
    def random_lgds(self) -> Floats:
        """How many independent LGDs each event draws."""
        return self.total(np.where(self.book.lgd_sd > 0, 1.0, 0.0))

    def allocate(self, plain: Floats, by_loss: Floats) -> Floats:
        """Each position's E[own loss × g], from each event's E[g] and E[loss × g], for any g of the event's loss.

        What random LGDs add to an event's mean loss is shared among its positions by their variance.
        """
        book = self.book
        out = np.zeros(len(book))
        if len(self) == len(self.position) and run_starts(self.owner).all():
            out[self.position] = by_loss
            return out
        spread = (book.exposure * book.lgd_sd) ** 2
        surplus = share(by_loss - self.mean * plain, self.total(spread))
        for amount, rate in ((book.default_loss, plain), (spread, surplus)):
            out[self.position] += amount[self.position] * running_sums(self.owner[::-1], rate[::-1])[::-1][self.event]
        return out


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The loss is `certain`, plus that of the one `defaulted` event, if any, plus that of the Poisson `events`."""

    book: Book
    """With the LGDs that the model uses, and without short positions."""
    sectors: Sectors
    intensity: Floats
    """Of each position; 0 where it has defaulted or can lose nothing."""
    events: Events
    defaulted: Events
    certain: Floats
    """The loss on each defaulted position with a fixed LGD."""
    notes: tuple[Note, ...]
    split_from: tuple["Portfolio", Ints] | None = None
    """Where discrete LGDs have split the positions: the portfolio before, and each row's position in it."""

    @classmethod
    def of(cls, book: Book, sectors: Sectors, settings: CreditRiskPlusSettings) -> "Portfolio":
        notes, loses = list(sectors.notes), book.default_loss > 0
        intensity = np.where(loses & (book.pd < 1), book.pd, 0)
        if settings.intensity == "log-survival":
            intensity = -np.log1p(-intensity)
            message = "Intensities are −ln(1 − PD), so the expected loss is higher than PD × LGD × exposure."
            notes.append(info("log-survival", message))
        if gone := np.count_nonzero(loses & (book.pd == 1)):
            message = f"A PD of 1 means exactly one default, not a Poisson number ({counted(gone, 'position')})."
            notes.append(info("certain-defaults", message))
        return cls.with_intensity(book, sectors, intensity, notes)

    @classmethod
    def with_intensity(cls, book: Book, sectors: Sectors, intensity: Floats, notes: Sequence[Note]) -> "Portfolio":
        live, gone = np.flatnonzero(intensity), (book.default_loss > 0) & (book.pd == 1)
        # A pool is one of its loans at so many times the intensity. In default, its LGDs average out.
        single, averaged = (
            replace(book, exposure=book.exposure / book.count),
            replace(book, lgd_sd=book.lgd_sd / np.sqrt(book.count)),
        )
        events = Events.of(single, live, book.obligor[live], (intensity * book.count)[live])
        unsettled = np.flatnonzero(gone & (book.lgd_sd > 0))
        defaulted = Events.of(averaged, unsettled, np.zeros_like(unsettled), np.ones(len(unsettled)))
        certain = book.default_loss * (gone & (book.lgd_sd == 0))
        return cls(book, sectors, intensity, events, defaulted, certain, tuple(notes))

    @property
    def whole(self) -> "Portfolio":
        """With one row for each of the book's positions."""
        return self.split_from[0] if self.split_from else self

    def by_position(self, values: Floats) -> Floats:
        """From a value for each row here, the sums for the book's positions."""
        return sum_by(self.split_from[1], values, len(self.whole.book)) if self.split_from else values

    @cached_property
    def expected_losses(self) -> Floats:
        return self.book.default_loss * (self.intensity + (self.book.pd == 1))

    @cached_property
    def expected_loss(self) -> float:
        return float(self.expected_losses.sum())

    @cached_property
    def certain_loss(self) -> float:
        return float(self.certain.sum())

    @cached_property
    def uncertain_mean(self) -> float:
        """The expected loss without the certain one."""
        return inner(self.events.intensity, self.events.mean) + float(self.defaulted.mean.sum())

    @cached_property
    def sector_losses(self) -> Floats:
        """The expected loss that each sector drives."""
        return self.sectors.sums(self.intensity * self.book.default_loss)

    @cached_property
    def unsystematic_variance(self) -> float:
        """The variance of the loss if no sector had any."""
        events = self.events
        return inner(events.intensity, events.mean**2 + events.variance) + float(self.defaulted.variance.sum())

    def systematic_variance(self, covariance: Floats) -> float:
        """What this covariance between the sectors adds to the variance of the loss."""
        return max(inner(covariance, np.outer(self.sector_losses, self.sector_losses)), 0)
