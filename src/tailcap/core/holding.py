"""A holding: what the bank has of one risk type, ready to be added to the total, stressed and traded."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.deviations import Deviations
from tailcap.core.errors import InputError, counted
from tailcap.core.factors import NamedFactors
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.montecarlo.part import Part
from tailcap.core.notes import Note, info, warning
from tailcap.core.obligors import Register
from tailcap.core.rates import RateRisk
from tailcap.core.ratings import RatingScale, find_ratings
from tailcap.core.result import Allocation
from tailcap.core.settings import Settings
from tailcap.numerics.arrays import Bools, Floats, Ints

WORSENINGS = {
    "pd_scale": True,
    "lgd_scale": True,
    "downgrade": True,
    "asset_correlation_scale": True,
    "sector_correlation_shift": False,
}
"""The changes that a `Worsening` holds, and whether each speaks of all positions or of the book's sectors alone."""


@dataclass(frozen=True, eq=False)
class Worsening:
    """What a stress does to the `chosen` positions of one risk type. What is worth saying of it goes to `notes`."""

    chosen: Bools
    pd_scale: float | None = None
    lgd_scale: float | None = None
    downgrade: int | None = None
    asset_correlation_scale: float | None = None
    sector_correlation_shift: float | None = None
    notes: list[Note] = field(default_factory=list)
    by_year: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """`pd_scale` or `lgd_scale` for each year, in the place of one for all."""
    scales: Mapping[str, float] = field(default_factory=dict)
    """Those of the risk type's own `shocks` that the stress sets."""
    keeps_correlations: bool = True
    """Whether an asset correlation that follows from the PD stays as it is, as in a stress."""

    @property
    def is_neutral(self) -> bool:
        scales = {self.pd_scale, self.lgd_scale, self.asset_correlation_scale, *self.scales.values()}
        return scales <= {None, 1} and not (self.downgrade or self.sector_correlation_shift or self.by_year)

    def scaled(self, values: Floats, scale: float | None, cap: float, what: str, among: Bools | None = None) -> Floats:
        if scale is None:
            return values
        among = self.chosen if among is None else among
        if capped := np.count_nonzero(among & (values * scale > cap)):
            self.notes.append(
                info("stress-capped", f"the {what} of {counted(capped, 'position')} is capped at {cap:.0%}.")
            )
        return np.where(among, np.minimum(values * scale, np.maximum(values, cap)), values)

    def downgraded_pds(self, book: Book, scale: RatingScale) -> tuple[Floats, Ints]:
        """The positions' PDs after the downgrade, and their places as `downgraded` gives them."""
        lower, grade = self.downgraded(book, scale), find_ratings(book.labels["rating"], scale.grades)[0]
        return np.where(lower >= 0, moved_pd(book.pd, scale.pd[grade], scale.pd[lower]), book.pd), lower

    def downgraded(self, book: Book, scale: RatingScale) -> Ints:
        """Each position's new place on the scale, or −1 where it keeps its PD."""
        steps, alive = self.downgrade or 0, self.chosen & (book.pd < 1)
        grade = find_ratings(book.labels["rating"], scale.grades)[0]
        if unrated := np.count_nonzero(alive & (grade < 0)):
            message = f"{counted(unrated, 'position')} without a rating on the scale cannot be downgraded."
            self.notes.append(warning("stress-not-applied", message))
        lower = np.minimum(grade + steps, scale.worst_performing)
        if stopped := np.count_nonzero(alive & (grade >= 0) & (lower < grade + steps)):
            message = f"the downgrade of {counted(stopped, 'position')} stops at the worst grade short of default."
            self.notes.append(info("stress-capped", message))
        return np.where(alive & (grade >= 0), lower, -1)


def moved_pd(pd: Floats, of_grade: Floats, of_lower_grade: Floats) -> Floats:
    """A position's own PD, moved as far in Φ⁻¹ as the PDs of two grades lie apart. It never falls."""
    inside = (pd > 0) & (of_grade > 0) & (of_lower_grade < 1) & (pd != of_grade)
    own, old, new = (ndtri(np.where(inside, each, 0.5)) for each in (pd, of_grade, of_lower_grade))
    return np.where(
        of_lower_grade > of_grade, np.maximum(pd, np.where(inside, ndtr(own + new - old), of_lower_grade)), pd
    )


def stacked_labels(*tables: tuple[Mapping[str, pl.Series], int]) -> dict[str, pl.Series]:
    """The text columns of several tables, each given with its length, one below the other."""
    frames = [pl.DataFrame({**labels, "": np.zeros(size)}) for labels, size in tables]
    return pl.concat(frames, how="diagonal_relaxed").drop("").to_dict()


class Tie(NamedTuple):
    """Factors that two parts share: unit rows over a part's own, and over those of the `part` that it follows."""

    part: str
    own: Floats
    theirs: Floats


class Holding(ABC):
    """Only `part` is required. With the rest it gets named factors, contributions of positions, stress and what-if."""

    notes: tuple[Note, ...] = ()
    horizon = 1.0
    """In years. Losses of different horizons are not added up unasked."""
    stresses: ClassVar[tuple[str, ...]] = ()
    """The fields of a `Worsening` that it honours. A stress warns of the others."""
    stresses_by_year: ClassVar[bool] = False
    has_clients: ClassVar[bool] = True
    """Whether its `positions` are claims on named clients, and so count among the largest names and large exposures."""
    shares_names: ClassVar[bool] = False
    """Whether it takes the own noise of its `obligor_names` from the `Register`. Else a name in another part warns."""
    headers: Mapping[str, str] = MappingProxyType({})
    """What each column of the `positions` is called in the user's file."""
    applied: Settings | None = None
    """Its table, where a default stood for something else, such as today's date. The result records this one."""
    income = 0.0
    """What it earns up to the horizon, as far as its loss is net of that."""
    builds_on_others = False
    """Whether it was read with the help of other parts, so that it may differ at two dates though its files do not."""
    links: Mapping[tuple[str, str], float] = MappingProxyType({})
    """Correlations that its own table states, by the names of `aggregation.factor_correlation`."""

    @property
    @abstractmethod
    def part(self) -> Part:
        """Its loss over the horizon. The same object each time."""

    def until(self, date: float) -> Self:
        """Its loss up to an earlier date. One that knows no other horizon stays as it is."""
        return self

    @property
    def life(self) -> Floats | float:
        """The years over which the expected loss of each of the `positions` is earned."""
        return self.horizon

    @property
    def factors(self) -> NamedFactors:
        """Rows over the part's factors, which further columns may follow. Users put the risk type's name in front."""
        return NamedFactors((), np.empty((0, self.part.dimension)))

    @property
    def positions(self) -> Book | None:
        """For their names, labels and exposures."""
        return None

    @property
    def obligor_names(self) -> pl.Series | None:
        """Of each of the `positions`. The names of others whose default it simulates may follow."""
        book = self.positions if self.has_clients else None
        return None if book is None else book.labels.get("obligor")

    def registered(self, register: Register, elsewhere: pl.Series) -> Self:
        """Knowing the names that other parts hold, whose defaults it must not force. Itself, if that is no news."""
        return self

    def following(self, parts: Mapping[str, "Holding"]) -> Self:
        """On the factors that these parts have after a change. Itself, if those that it shares are as they were."""
        return self

    def allocation(self, shares: Shares) -> Allocation:
        """From the contributions of the part's positions. It is asked for only where there are `positions`."""
        assert self.positions is not None
        return Allocation(self.positions, self.part.expected_losses, None, *shares[:2], deviations=shares.deviations)

    @property
    def expected_losses(self) -> Floats:
        """Of the `positions`, which need not be the part's."""
        zero = np.zeros(len(self.part.expected_losses))
        return self.allocation(Shares(zero, zero, Deviations(np.zeros((1, 2, len(zero)), np.float32)))).expected_loss

    def stressed(self, worsening: Worsening) -> Self:
        return self

    def tie(self, parts: Mapping[str, "Holding"]) -> Tie | None:
        """The factors that it shares with one of the `parts` of the total. It then needs no link of its own."""
        return None

    @property
    def rates(self) -> RateRisk | None:
        """Where its value depends on the home currency's zero rates, for other parts to follow."""
        return None

    def unlinked(self) -> Self:
        """Without what its own table says about its correlation with other parts."""
        return self

    def ignored(self, subject: str) -> Iterable[Note]:
        """Notes on those of its columns and settings that `part` leaves out, for a result called `subject`."""
        return ()

    @property
    def shared_factors(self) -> int | None:
        """How many of the part's first factors mean the same for any choice of positions. Default: all."""
        return None

    def joined(self, deals: Self) -> Self:
        """With these positions after its own. It serves where no position bears on how another is read."""
        raise InputError("This risk type takes no deals.")

    def tied(self, chosen: Bools) -> Bools:
        """The chosen positions, and all whose losses depend on theirs, given the factors."""
        return chosen

    def only(self, chosen: Bools) -> Self:
        """With losses on these positions alone. At least one is chosen."""
        raise InputError("The positions of this risk type cannot be taken apart.")


class Trade(NamedTuple):
    """A holding before and after some positions leave it and deals enter it, on the same factors."""

    before: Holding
    after: Holding | None
    """Its positions are those that stay, and then the deals. None where there are none."""
    touched_before: Bools
    touched_after: Bools
    """The positions whose losses may differ. The others are the same in both, and independent of these."""
    has_new_factors: bool
    """Whether the deals bring factors, so that `before` has other ones than the bank's own holding."""
    notes: tuple[Note, ...] = ()
