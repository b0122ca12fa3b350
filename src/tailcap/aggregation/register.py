"""The names that several parts of a bank hold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import polars as pl

from tailcap.aggregation.roles import DefaultLoss
from tailcap.core.errors import counted, listed, quoted
from tailcap.core.holding import Holding
from tailcap.core.keys import NO_MATCH, match, near_matches
from tailcap.core.notes import Note, info, warning
from tailcap.core.obligors import OwnNoise, Register

_FAR_APART = 2.0  # a ratio of two PDs
_MOST_NAMED = 5
_LARGEST = 1000  # names of each part, among which near matches are looked for


@dataclass(frozen=True, eq=False, kw_only=True)
class SharingNames(Holding):
    """A holding that draws its own noise, but for the names that other parts hold."""

    register: Register | None = None
    elsewhere: pl.Series | None = None
    """The names that other parts hold."""

    shares_names = True

    @cached_property
    def noise(self) -> OwnNoise | None:
        """Of each position, once it is registered."""
        if self.register is None or self.elsewhere is None or self.obligor_names is None:
            return None
        return self.register.shared_noise(self.obligor_names, self.elsewhere)

    def registered(self, register: Register, elsewhere: pl.Series) -> Self:
        if self.obligor_names is None:
            return self
        if self.elsewhere is not None:
            elsewhere = pl.concat([self.elsewhere, elsewhere]).unique(maintain_order=True)
        changed = replace(self, register=register, elsewhere=elsewhere)
        before, after = self.noise, changed.noise
        return self if before and after and all(map(np.array_equal, before, after)) else changed


def registered(holdings: Mapping[str, Holding]) -> dict[str, Holding]:
    """Each knows the names that the others hold. One for which that changes nothing stays the same object."""
    names = {part: each.obligor_names for part, each in holdings.items() if each.shares_names and len(holdings) > 1}
    register = Register(next((each.book for each in holdings.values() if isinstance(each, DefaultLoss)), None))
    found = dict(holdings)
    for part in names:
        if others := [own for other, own in names.items() if other != part and own is not None]:
            found[part] = holdings[part].registered(
                register, pl.concat(others).drop_nulls().unique(maintain_order=True)
            )
    return found


def on_shared_names(holdings: Mapping[str, Holding]) -> Iterator[Note]:
    """How each two parts' names were matched."""
    named = [part for part, each in holdings.items() if len(holdings) > 1 and each.obligor_names is not None]
    tables = {part: _names(holdings[part]) for part in named} if len(named) > 1 else {}
    for (first, own), (second, theirs) in combinations(tables.items(), 2):
        place, parts = match([theirs["name"]], [own["name"]], {}), f'"{first}" and "{second}"'
        both, known = theirs.filter(place != NO_MATCH), own[place[place != NO_MATCH]]
        held = f"{parts} both hold {counted(len(both), 'name')}, such as {quoted(both['name'].head(3))}."
        if len(both) and not (holdings[first].shares_names and holdings[second].shares_names):
            yield warning("names-not-shared", f"{held} Their models let them default apart, which understates capital.")
        elif len(both):
            message = "Each has one own risk. It keeps the PD and the factors that each part gives it."
            yield info("shared-names", f"{held} {message}")
            ratio = (both["pd"] / known["pd"]).to_numpy()
            apart = both["name"].filter((ratio > _FAR_APART) | (ratio < 1 / _FAR_APART))
            if len(apart) and holdings[first].horizon == holdings[second].horizon == 1:
                message = f"In {parts}, the PDs of {quoted(apart, _MOST_NAMED)} differ by a factor of more than 2."
                yield warning("shared-names-differ", f"{message} Such a name may default in one part alone.")
        ours, lone = own["name"].head(_LARGEST), theirs["name"].filter(place == NO_MATCH).head(_LARGEST)
        near = near_matches(pl.concat([ours, lone])).items()
        if pairs := [f'"{name}" beside "{other}"' for name, other in near if (name in lone) != (other in lone)]:
            message = f"These names of {parts} count as unrelated, but may be one: {listed(pairs, most=_MOST_NAMED)}."
            yield warning("near-match", f"{message} If so, spell them alike.")


def _names(holding: Holding) -> pl.DataFrame:
    """Each with its highest PD, the largest first. A guarantor has neither size nor PD."""
    book, names = holding.positions, holding.obligor_names
    assert book is not None
    assert names is not None
    more = (0, len(names) - len(book))
    columns = {"name": names, "size": np.pad(book.exposure, more), "pd": np.pad(book.pd, more, constant_values=np.nan)}
    frame = pl.DataFrame(columns, nan_to_null=True).drop_nulls("name").group_by("name", maintain_order=True)
    return frame.agg(pl.col("size").sum(), pl.col("pd").max()).sort("size", descending=True, maintain_order=True)
