"""From what the user says about correlations to the sum of all parts on one set of factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcap.aggregation.matrices import Table
from tailcap.aggregation.roles import DefaultLoss
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.settings import CREDIT, ECONOMY
from tailcap.core.errors import InputError, Problem, quoted, suggestion
from tailcap.core.factors import Factor, Link, NamedFactors, embeddings
from tailcap.core.holding import Holding, Tie
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.tuning import worst_direction
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats

SETTING = "aggregation.factor_correlation"
_BAD_YEAR = 0.999  # at which a part's worst direction is taken, so that the model does not depend on run.levels


class Owned(NamedTuple):
    """A factor's name, and the risk type whose factor it is. The economy of a bank without a book has none."""

    name: str
    owner: str | None


class Entry(NamedTuple):
    first: Owned
    second: Owned
    correlation: float


def factor_names(types: Mapping[str, Holding], has_economy: bool) -> dict[str, Owned]:
    """The book's factors go by their own names. A risk type's name is its worst direction, with high for good."""
    names = {name: Owned(name, name) for name in types}
    names[ECONOMY] = Owned(ECONOMY, next(iter(types)) if has_economy else None)
    for name, risk in types.items():
        for factor in risk.factors.names:
            full = factor if isinstance(risk, DefaultLoss) else f"{name}.{factor}"
            names.setdefault(full, Owned(full, name))
    return names


def entries_of(
    table: Table | None, names: Mapping[str, Owned], left_out: Sequence[str], notes: list[Note]
) -> list[Entry]:
    """One triangle of the matrix is enough, and it may have gaps."""
    if table is None:
        return []
    found: dict[frozenset[str], Entry] = {}
    known, source = tuple(names), table.source
    notes += table.notes
    for *labels, value in table.cells():
        places = find_labels(tuple(labels), known)
        if None in places:
            label = labels[places.index(None)]
            if None not in find_labels((label.partition(".")[0],), tuple(left_out)) or CREDIT in left_out:
                notes.append(info("unused-correlation", f'{source}: "{label}" is no factor of the parts in the total.'))
                continue
            raise InputError(Problem(f'there is no factor "{label}". {suggestion(label, known)}', source))
        first, second = (names[known[place or 0]] for place in places)
        pair = f'"{first.name} / {second.name}"'
        if first == second and value == 1:
            continue
        if not abs(value) <= 1 or first == second:
            raise InputError(
                Problem(f"{pair} is {value:g}. It must be 1 on the diagonal, and else between -1 and 1.", source)
            )
        if abs(found.setdefault(frozenset((first.name, second.name)), Entry(first, second, value))[2] - value) > 1e-9:
            raise InputError(Problem(f"must be symmetric, but not so for {pair}.", source))
    return list(found.values())


class Anchors(NamedTuple):
    """The first block of factors: the book's, and those of the risks that `aggregation.correlation` ties to it."""

    economy: Floats
    scores: Mapping[str, Floats]
    """The worst direction of each of these risk types."""
    embeddings: Mapping[str, Floats]
    """Of those that have no factors outside this block."""


@dataclass(frozen=True, eq=False)
class Space:
    total: Sum
    factors: NamedFactors
    """All that have a name, over the factors of the total."""
    scores: Floats
    """The worst direction of each member."""
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls, types: Mapping[str, Holding], anchors: Anchors, entries: Sequence[Entry], ties: Mapping[str, Tie]
    ) -> "Space":
        apart = [name for name in types if name not in anchors.embeddings]
        block = dict.fromkeys(anchors.embeddings, 0) | {name: place for place, name in enumerate(apart, 1)}
        sizes = [
            len(anchors.economy),
            *(max(types[n].part.dimension, types[n].factors.directions.shape[1]) for n in apart),
        ]
        factors = {ECONOMY: Factor(ECONOMY, 0, anchors.economy)}
        for name, risk in types.items():
            factors[name] = Factor(name, block[name], -(_worst(risk) if block[name] else anchors.scores[name]))
            for factor, row in zip(*risk.factors[:2], strict=True):
                full = factor if isinstance(risk, DefaultLoss) else f"{name}.{factor}"
                factors.setdefault(full, Factor(full, block[name], row))
        links, notes = [], []
        for first, second, correlation in entries:
            link = Link(factors[first.name], factors[second.name], correlation)
            if link.first.block != link.second.block:
                links.append(link)
            elif abs((found := _inner(link.first.row, link.second.row)) - correlation) > 5e-3:
                message = f'"{link}" is not used: the parts\' own models give these two factors {found:.4g}.'
                notes.append(warning("unused-correlation", f"{SETTING}: {message}"))
        links += (
            Link(Factor(f"the score of {n}", 0, -anchors.scores[n]), factors[n], 1.0)
            for n in apart
            if n in anchors.scores
        )
        for name, tie in ties.items():
            for place, (own, theirs) in enumerate(zip(tie.own, tie.theirs, strict=True), 1):
                other = Factor(f"{tie.part} (shared factor {place})", block[tie.part], theirs)
                links.append(Link(other, Factor(f"{name} (shared factor {place})", block[name], own), 1.0))
        rows = embeddings(sizes, links, SETTING)
        members = []
        for name, risk in types.items():
            own = anchors.embeddings[name] if name in anchors.embeddings else rows[block[name]][: risk.part.dimension]
            members.append(Member(name, risk.part, None if np.array_equal(own, np.eye(*own.shape)) else own))
        placed = {name: factor.row @ rows[factor.block][: len(factor.row)] for name, factor in factors.items()}
        notes += _without_effect(entries, factors, types)
        named = NamedFactors(tuple(placed), np.array(list(placed.values())))
        return cls(Sum(members, sum(sizes)), named, -np.array([placed[name] for name in types]), tuple(notes))


def _worst(risk: Holding) -> Floats:
    """Among the factors that all its positions share."""
    return np.ones(1) if isinstance(risk, KnownLoss) else worst_direction(risk.part, _BAD_YEAR, risk.shared_factors)


def _inner(first: Floats, second: Floats) -> float:
    size = min(len(first), len(second))
    return float(first[:size] @ second[:size])


def _without_effect(
    entries: Sequence[Entry], factors: Mapping[str, Factor], types: Mapping[str, Holding]
) -> Iterator[Note]:
    named = dict.fromkeys(
        factor for entry in entries for factor in entry[:2] if factor.owner and factors[factor.name].block
    )
    if idle := [name for name, owner in named if not factors[name].row[: types[owner or ""].part.dimension].any()]:
        yield info("unused-correlation", f"No loss depends on {quoted(idle)}, so {SETTING} has no effect there.")


def tie_loose_parts(
    linked: Sequence[str], pairs: Sequence[tuple[str | None, str | None]], names: Mapping[str, Owned], notes: list[Note]
) -> list[Entry]:
    """Entries that tie each risk type without any to the economy. `pairs` are the owners that something links."""
    economy = names[ECONOMY]
    loose = [name for name in linked if name != economy.owner and not any(name in pair for pair in pairs)]
    if len(linked) < 2:
        return []
    if loose:
        example = next(
            (full for full, owned in names.items() if owned.owner == loose[0] and full != loose[0]), loose[0]
        )
        message = (
            f"Nothing says how {quoted(loose)} move{'s' if len(loose) == 1 else ''} with the rest of the bank, so no "
            "diversification is assumed: bad years come with the economy's. Under VaR that is not the worst case, "
            f"which aggregation.bounds gives. Set {SETTING}, as in "
            f'{{ {ECONOMY} = {{ "{example}" = 0.5 }} }}.'
        )
        notes.append(warning("worst-case-link", message))
    reached = {economy.owner, *loose} if economy.owner or loose else {linked[0]}
    for _ in pairs:
        reached |= {name for pair in pairs if reached & set(pair) for name in pair}
    if apart := [name for name in linked if name not in reached]:
        message = f"No correlation leads from {quoted(apart)} to the rest of the bank, so they are independent of it."
        notes.append(warning("independent-parts", message))
    return [Entry(economy, names[name], 1.0) for name in loose]
