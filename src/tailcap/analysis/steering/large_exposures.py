"""Exposures to groups of connected clients, against Tier 1 capital (Basel Framework, LEX10 and LEX20)."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl

from tailcap.aggregation.positions import Positions
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.steering.limits import ROUNDING
from tailcap.analysis.steering.rules import Rule, Terms
from tailcap.core.distinct import distinct
from tailcap.core.errors import listed
from tailcap.core.guarantees import find, guarantor_names, no_names
from tailcap.core.notes import Note, warning
from tailcap.core.record import WHOLE, Record
from tailcap.numerics.arrays import Floats, share, sum_by

REPORTED, LIMIT = 0.10, 0.25
"""As shares of Tier 1."""
_MOST_NAMED = 5
_GROUP, _CLIENT = "g", "c"  # in front of a name, since a group and a client may have the same


@dataclass(frozen=True, kw_only=True)
class LargeExposure:
    name: str
    exposure: float
    """A guaranteed amount counts towards the guarantor."""
    share_of_tier1: float
    breached: bool
    before_guarantees: float | None = None


@dataclass(frozen=True, eq=False)
class LargeExposures(Record):
    """Those from 10% of Tier 1, before or after guarantees; the largest first."""

    rows: Annotated[tuple[LargeExposure, ...], WHOLE]
    notes: tuple[Note, ...] = ()

    @property
    def breaches(self) -> list[LargeExposure]:
        return [row for row in self.rows if row.breached]


def tier1(inputs: Inputs) -> float | None:
    """None also where no part has clients. Another may still use it, as for the outlier test."""
    capital = inputs.project.capital
    return capital.tier1 if capital and any(each.has_clients for each in inputs.holdings.values()) else None


def run_large_exposures(tier1: float, inputs: Inputs) -> LargeExposures:
    """Of all parts, since an exposure is large whether or not the total counts its risk."""
    rows = tuple(large_exposures(tier1, inputs.positions).values())
    return LargeExposures(rows, tuple(remarks(rows, "is above")))


def large_exposures(
    tier1: float, positions: Positions, keys: Collection[str] | None = None
) -> dict[str, LargeExposure]:
    """By a key that is the same for a group in any bank. With `keys`: these groups, whether large or not."""
    rule, values = _of_counted(tier1, positions), _counted(positions)
    net, own = rule.sums(values), rule.terms.group[: len(positions)]
    gross = sum_by(own, values / positions.values("count"), len(net))
    large = np.flatnonzero(np.maximum(net, gross) >= REPORTED * tier1 * (1 - ROUNDING))
    if keys is not None:
        large = np.flatnonzero(rule.names.is_in(list(keys)).to_numpy())
    return {
        rule.names[group]: LargeExposure(
            name=client_name(rule.names[group]),
            exposure=float(net[group]),
            share_of_tier1=float(net[group]) / tier1,
            breached=bool(net[group] > rule.amount * (1 + ROUNDING)),
            before_guarantees=float(gross[group]),
        )
        for group in large[np.argsort(-net[large], kind="stable")].tolist()
    }


def client_name(key: str) -> str:
    return key[len(_GROUP) :]


def client_rule(tier1: float, positions: Positions) -> Rule:
    """For each unit of the positions' exposures."""
    rule, per_unit = _of_counted(tier1, positions), share(_counted(positions), positions.values("exposure"))
    return replace(rule, terms=rule.terms._replace(weight=rule.terms.weight * per_unit[rule.terms.row]))


def _counted(positions: Positions) -> Floats:
    """Neither a short position nor a credit balance offsets anything, and an undrawn amount counts at least by 10%."""
    return (positions.values("exposure").clip(0) + positions.values("unreduced")) * positions.clients


def _of_counted(tier1: float, positions: Positions) -> Rule:
    """The first terms are the rows' own, and the guarantors' follow. A guarantor in default takes over nothing.

    An issuer or a guarantor with the name of an obligor is that obligor, and so in its group.
    """
    books = [each.book for each in positions.listings.values()]
    clients = positions.column("obligor")[0].fill_null("")
    groups = pl.concat([book.labels.get("group", no_names(len(book))) for book in books])
    guarantors = pl.concat([guarantor_names(book) for book in books])
    covered = positions.values("guaranteed_share") * positions.values("exposure").clip(0)
    guaranteed = share(covered, _counted(positions)) * (positions.values("guarantor_pd") < 1)
    backed, first = np.flatnonzero(guaranteed > 0), next(iter(positions.rows.values())).stop
    keys = (_GROUP + groups).fill_null(_CLIENT + clients)
    others = pl.concat([clients[first:], guarantors.gather(backed)])
    keys = pl.concat([keys, _CLIENT + guarantors.gather(backed)])
    same = np.r_[np.arange(first), find(others, clients[:first])]
    same[same < 0] = first + find(others, others)[same[first:] < 0]
    names, group = distinct(keys.gather(same))
    weight = np.r_[(1 - guaranteed) / positions.values("count"), guaranteed[backed]]
    terms = Terms(group, np.r_[np.arange(len(positions)), backed], weight)
    return Rule("the limit on large exposures", "client", names, terms, "exposure", LIMIT * tier1, shown=client_name)


def remarks(rows: Sequence[LargeExposure], verdict: str) -> Iterator[Note]:
    if named := [f'"{row.name}" ({row.share_of_tier1:.1%})' for row in rows if row.breached]:
        clients = listed(named, most=_MOST_NAMED)
        yield warning("large-exposure", f"The exposure to {clients} {verdict} {LIMIT:.0%} of Tier 1.")
