"""The loan book as a risk type, where tranches of it are sold."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.notes import Note, warning
from tailcap.core.result import Allocation
from tailcap.credit.tranches.pools import Pool, kept
from tailcap.credit.tranches.retained import Retained, Sale
from tailcap.numerics.arrays import Bools, Floats, Ints, share, sum_by
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.tranches.valuation import Valuation

_POOL_DIVIDED = warning(
    "pool-divided",
    "A pool whose tranches are sold belongs to several entities. On their own they get no relief from it.",
)


class ScaledSale(NamedTuple):
    """The sold tranches of a pool whose groups of loans are scaled. Their ends follow the pool's exposure."""

    events: Bools
    ends: Floats
    growth: Floats
    """How fast that exposure grows with each group's scale, relative to itself."""

    def tangent(self, groups: Floats, loss: Floats) -> Floats:
        """The slope of the retained loss in each scale, from the groups' unscaled losses and the pool's scaled one."""
        borne = ~((self.ends[:, :1] < loss) & (loss <= self.ends[:, 1:])).any(axis=0)
        return groups * borne + np.outer(self.growth, kept(self.ends, loss) - loss * borne)


@dataclass(frozen=True, eq=False, kw_only=True)
class RetainedRisk(CreditRisk):
    """Its `part` is what the bank retains, and its `events` are those of the book before the sale."""

    pools: tuple[Pool, ...]
    """Each has a sold tranche, and no two share a position."""
    options: SimulationSettings
    """For the expected losses of the tranches."""
    is_divided: bool = False
    """Whether a pool is left out, since only some of its positions count."""

    is_whole = False

    @classmethod
    def after(cls, risk: CreditRisk, pools: tuple[Pool, ...], options: SimulationSettings) -> CreditRisk:
        """The risk itself where nothing is sold."""
        sold, plain = tuple(pool for pool in pools if pool.sold.any()), before_sale(risk)
        own = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return cls(**own, pools=sold, options=options) if sold else plain

    @property
    def notes(self) -> tuple[Note, ...]:  # type: ignore[override]
        return (*super().notes, *([_POOL_DIVIDED] if self.is_divided else []))

    @cached_property
    def valuations(self) -> tuple[Valuation, ...]:
        whole = replace(before_sale(self), counted=None)
        return tuple(Valuation(whole, pool, self.options) for pool in self.pools if pool.exposure(self.book) > 0)

    @cached_property
    def _sales(self) -> list[Sale]:
        return [valuation.sale() for valuation in self.valuations]

    @cached_property
    def part(self) -> Part:
        return Retained(self.events, self._sales, self.aim, self.options) if self._sales else before_sale(self).part

    def allocation(self, shares: Shares, std: Floats | None = None) -> Allocation:
        """The loans of a pool share the expected loss that is ceded, and the premiums, by their own expected losses."""
        events, book = self.events, self.book
        ceded, premiums = np.zeros((2, len(book)))
        for valuation, sale in zip(self.valuations, self._sales, strict=True):
            own = events.by_position(events.expected_losses * sale.events).clip(0)
            own = own if own.any() else book.exposure.clip(0) * valuation.pool.members
            ceded += own / own.sum() * sale.ceded.sum()
            premiums += own / own.sum() * (valuation.premiums.sum() if book.has_margins else 0)
        found = super().allocation(shares)
        if events.is_certain:
            found = replace(found, var=found.expected_loss - ceded, es=found.expected_loss - ceded)
        return replace(
            found,
            book=replace(book, margin=book.margin - share(premiums, book.exposure)),
            expected_loss=found.expected_loss - ceded,
            extra={name: values - ceded * (name == "default_expected_loss") for name, values in found.extra.items()},
        )

    def whole(self) -> CreditRisk:
        return before_sale(self)

    def only(self, chosen: Bools) -> Self:
        whole = tuple(pool for pool in self.pools if chosen[pool.members].all())
        divided = any(chosen[pool.members].any() for pool in self.pools if pool not in whole)
        return replace(self, counted=chosen, pools=whole, is_divided=divided)

    def scaled_sales(self, group: Ints, scales: Floats) -> list[ScaledSale]:
        """`group` is each position's place in `scales`."""
        book, sales = replace(self.book, exposure=self.book.exposure * scales[group]), []
        for pool in self.pools:
            growth = share(sum_by(group, self.book.exposure * pool.members, len(scales)), pool.exposure(book))
            sales.append(ScaledSale(self.events.write_offs(pool.members), pool.ends(book)[pool.sold], growth))
        return sales

    def tied(self, chosen: Bools) -> Bools:
        """A pool ties its positions together."""
        found = super().tied(chosen)
        torn = [pool.members for pool in self.pools if found[pool.members].any() and not found[pool.members].all()]
        return self.tied(found | np.any(torn, axis=0)) if torn else found


def before_sale(risk: CreditRisk) -> CreditRisk:
    if not isinstance(risk, RetainedRisk):
        return risk
    return CreditRisk(**{field.name: getattr(risk, field.name) for field in fields(CreditRisk)})
