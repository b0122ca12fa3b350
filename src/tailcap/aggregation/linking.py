"""From the parts of a bank and the ways to state their links to one factor space."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from tailcap.aggregation import links
from tailcap.aggregation.bank import Bank
from tailcap.aggregation.heavy_tails import on_heavy_tails
from tailcap.aggregation.links import Anchors, Entry, Space, entries_of, factor_names, tie_loose_parts
from tailcap.aggregation.matrices import SETTING, Correlations, GivenCorrelations, Table, score_directions
from tailcap.aggregation.pairing import CreditMarket, is_credit
from tailcap.aggregation.register import on_shared_names
from tailcap.aggregation.roles import DefaultLoss, LinearLoss
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.settings import CREDIT, ECONOMY, MARKET, AggregationTerms
from tailcap.core.errors import InputError, quoted, suggestion
from tailcap.core.holding import Holding, Tie
from tailcap.core.horizon import span
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.names import find_labels, label_key
from tailcap.core.notes import Note, info, once, warning

_TINY = 0.003  # a risk in thousands beside one in units
_FROM_THE_STD = {"stated-correlation", "copula-parameter"}
_UNCHECKED = info(
    "correlation-unchecked",
    "The correlation between credit and market needs a simulation here, so only a run checks it against the others.",
)


def by_name(parts: Sequence[tuple[str, Holding]]) -> dict[str, Holding]:
    """With the part that defines the economy first, and then one that is linear in its factors."""
    names = [name for name, _ in parts]
    keys = [label_key(name) for name in names]
    if repeated := [name for place, name in enumerate(names) if keys[place] in (*keys[:place], ECONOMY)]:
        raise InputError(
            f"More than one risk is named {quoted(repeated)}. Rename it; "
            f'"{CREDIT}" is the [book], "{MARKET}" is [market] and "{ECONOMY}" is a factor.'
        )
    return dict(sorted(parts, key=lambda part: (not is_credit(part[1]), not isinstance(part[1], LinearLoss))))


def linked_bank(
    holdings: Mapping[str, Holding],
    terms: AggregationTerms,
    correlation: Correlations | None = None,
    factor_correlation: Table | None = None,
    horizon: float = 1.0,
    may_simulate: bool = True,
) -> Bank:
    """`holdings` come from `by_name`. `correlation` is between the parts, and `factor_correlation` between factors.

    Unless it `may_simulate` the moments that are not known exactly, the bank serves only to check the inputs.
    """
    if not holdings:
        raise InputError("There is nothing to aggregate. Give a [book], [market] or [[risks]].")
    notes = list[Note]()
    included = _included(holdings, terms, notes)
    horizon, of_other_horizons = _one_horizon(included, horizon, terms.include is not None, notes)
    kept = {name: holding for name, holding in included.items() if name not in of_other_horizons}
    left_out = [name for name in holdings if name not in kept]
    credit = next((each for each in kept.values() if isinstance(each, DefaultLoss)), None)
    kept = {name: each.beside(credit) if isinstance(each, LinearLoss) else each for name, each in kept.items()}
    notes += (note for holding in kept.values() for note in holding.notes)
    notes += on_shared_names(kept)

    pair = CreditMarket.of(kept, terms, may_simulate, notes)
    is_rough = pair.sensitivity is not None and pair.sensitivity.is_rough and pair.linked
    if not may_simulate:
        kept = {name: each.whole() if isinstance(each, DefaultLoss) else each for name, each in kept.items()}
    notes += (*_on_the_sizes(kept, pair), *on_heavy_tails(kept))
    names = factor_names(kept, pair.link is not None)
    pair, entries = pair.with_entries(entries_of(factor_correlation, names, left_out, notes))
    own = ((two, value) for holding in kept.values() for two, value in holding.links.items())
    entries += (Entry(names[a], names[b], value) for (a, b), value in own if a in names and b in names)
    ties = {name: tie for name, holding in kept.items() if (tie := holding.tie(kept))}
    given = GivenCorrelations.of(tuple(kept), correlation, left_out)
    notes += given.notes
    flat = isinstance(correlation, int | float)
    pair, stated, entries = _stated(kept, pair, given, flat, terms.repair or is_rough, entries, names, ties, notes)
    space = Space.of(kept, _anchors(kept, pair, stated, notes), entries, ties)
    notes += space.notes
    matrix, score_matrix = _matrices(tuple(kept), space, pair, stated, entries)
    pair = pair.with_matrix(matrix, terms, notes)
    if is_rough:
        notes = [note for note in notes if note.code not in _FROM_THE_STD and note not in stated.notes] + [_UNCHECKED]
    return Bank(kept, horizon, space, matrix, score_matrix, stated.labels, pair, terms, of_other_horizons, once(notes))


def _included(holdings: Mapping[str, Holding], terms: AggregationTerms, notes: list[Note]) -> Mapping[str, Holding]:
    if (include := terms.include) is None:
        return holdings
    places = find_labels(include, tuple(holdings))
    if None in places:
        unknown = include[places.index(None)]
        raise InputError(f'aggregation.include: the project has no "{unknown}". {suggestion(unknown, holdings)}')
    kept = {name: holding for place, (name, holding) in enumerate(holdings.items()) if place in places}
    if left_out := quoted(name for name in holdings if name not in kept):
        notes.append(info("part-left-out", f"The total leaves out {left_out} (aggregation.include)."))
    return kept


def _one_horizon(
    holdings: Mapping[str, Holding], wanted: float, all_asked_for: bool, notes: list[Note]
) -> tuple[float, tuple[str, ...]]:
    """The run's horizon, or else that of the first part; and the parts that are left out for having another."""
    first = next((name for name, each in holdings.items() if each.horizon == wanted != 1), next(iter(holdings)))
    horizon = holdings[first].horizon
    if wanted not in (1, horizon):
        message = f"The total is for {span(horizon)}, since none of its parts can follow run.horizon = {wanted:g}."
        notes.append(warning("horizon-not-followed", message))
    if not (other := tuple(name for name, each in holdings.items() if each.horizon != horizon)):
        return horizon, ()
    spans = ", ".join(f'"{name}" for {span(holdings[name].horizon)}' for name in other)
    verdict = (
        "They are added up all the same, as aggregation.include asks"
        if all_asked_for
        else f"The total leaves out {quoted(other)}"
    )
    notes.append(warning("horizons-differ", f'"{first}" is for {span(horizon)}, but {spans}. {verdict}.'))
    return horizon, () if all_asked_for else other


def _on_the_sizes(holdings: Mapping[str, Holding], pair: CreditMarket) -> Iterator[Note]:
    stds = {name: each.part.std() for name, each in holdings.items()} if len(holdings) > 1 else {}
    sizes = {name: std for name, std in stds.items() if std and math.isfinite(std)}
    sizes |= {pair.names[0]: pair.sensitivity.std} if pair.sensitivity else {}
    largest = max(sizes, key=lambda name: sizes[name], default="")
    if tiny := quoted(name for name, std in sizes.items() if std < _TINY * sizes[largest]):
        message = (
            f'The standard deviation of {tiny} is below {_TINY:.1%} of that of "{largest}". Check that all '
            "amounts are in the same unit and for one year."
        )
        yield warning("units-differ", message)


def _stated(
    holdings: Mapping[str, Holding],
    pair: CreditMarket,
    given: GivenCorrelations,
    flat: bool,
    repair: bool,
    entries: list[Entry],
    names: Mapping[str, links.Owned],
    ties: Mapping[str, Tie],
    notes: list[Note],
) -> tuple[CreditMarket, CorrelationMatrix, list[Entry]]:
    """The matrix of the parts that only `aggregation.correlation` links, and entries that link the others.

    One number for all pairs, which is `flat`, yields to the factors where these link both of a pair. A part
    with a tie follows the other part, and so takes neither `aggregation.correlation` nor the worst case.
    """
    anchored = pair.names
    risky = [name for name, each in holdings.items() if not (isinstance(each, DefaultLoss) and pair.link is None)]
    by_factors = {factor.owner for entry in entries for factor in entry[:2]} - {None, *anchored}
    leader: dict[str | None, str] = {name: tie.part for name, tie in ties.items()}
    pairs = [two for two in combinations(risky, 2) if not math.isnan(given[two])]
    for name in (name for name in ties if any(name in two for two in pairs)):
        message = f'{SETTING} is not used for "{name}", which shares the factors of "{leader[name]}".'
        notes.append((info if flat else warning)("unused-correlation", message))
    risky, pairs = [name for name in risky if name not in ties], [two for two in pairs if not set(two) & ties.keys()]
    if flat and by_factors:
        pairs = [two for two in pairs if not (set(two) <= {*by_factors, *anchored} and set(two) & by_factors)]
        notes.append(info("unused-correlation", f"{SETTING} is not used between the parts that {links.SETTING} links."))
    members = [
        name for name in risky if name in anchored or (name not in by_factors and any(name in two for two in pairs))
    ]
    entries = [*entries, *(Entry(names[a], names[b], given[a, b]) for a, b in pairs if {a, b} & by_factors)]
    pair, between = pair.with_stated(given, flat, notes)
    matrix = given.matrix(members, between, repair)
    notes += matrix.notes
    owners = [*combinations(members, 2), *((entry.first.owner, entry.second.owner) for entry in entries)]
    owners = [(leader.get(first, first), leader.get(second, second)) for first, second in owners]
    if pair.link is None and pair.market is not None and (own := pair.market.factor_correlation) is not None:
        if isinstance(own, Mapping) or len(members) == len(risky) or any(set(two) == {None, MARKET} for two in owners):
            message = "market.factor_correlation has no effect, as there are no credit factors."
            notes.append(warning("unused-setting", message))
        else:
            entries, owners = [*entries, Entry(names[ECONOMY], names[MARKET], own)], [*owners, (None, MARKET)]
    return pair, matrix, [*entries, *tie_loose_parts(risky, owners, names, notes)]


def _anchors(
    holdings: Mapping[str, Holding], pair: CreditMarket, stated: CorrelationMatrix, notes: list[Note]
) -> Anchors:
    """The factors of credit come first, then the market's own noise, the stated risks', and the market's shock."""
    link = pair.link
    size = holdings[pair.names[0]].part.dimension if link else 1
    rows = np.zeros((len(pair.names), size + pair.linked))
    if link is not None:
        rows[0, : len(link.loadings)] = -link.worst_loadings
        if pair.linked:
            rows[1, : len(link.loadings)], rows[1, -1] = -link.loadings, math.sqrt(1 - link.explained_variance)
    rows, moved = score_directions(rows, stated, "joint simulation", stated.labels)
    notes += moved
    shocked = pair.market is not None and holdings[MARKET].part.dimension > 1
    own_shock = shocked and not pair.shares_shock
    rows = np.pad(rows, ((0, 0), (0, int(own_shock))))
    scores, unit = dict(zip(stated.labels, rows, strict=True)), np.eye(rows.shape[1])
    embeddings = {name: row[None] for name, row in scores.items() if isinstance(holdings[name], KnownLoss)}
    if shocked:
        embeddings[MARKET] = np.array([scores[MARKET], unit[-1 if own_shock or link is None else len(link.loadings)]])
    if pair.sensitivity:
        embeddings[pair.names[0]] = unit[:size]
    return Anchors(-rows[0] if link else unit[0], scores, embeddings)


def _matrices(
    names: tuple[str, ...], space: Space, pair: CreditMarket, stated: CorrelationMatrix, entries: Sequence[Entry]
) -> tuple[CorrelationMatrix, CorrelationMatrix]:
    """The correlations of the losses and of their scores. What is stated serves as both.

    Else a loss is taken to move with its score, but for the book, whose correlation with it is known.
    """
    scores = (space.scores @ space.scores.T).clip(-1, 1).round(12)
    tie = np.array([pair.link.bound if pair.link and not place else 1.0 for place in range(len(scores))])
    linear = scores * np.outer(tie, tie)
    for first, second, correlation in entries:
        if first.name in names and second.name in names:
            i, j = names.index(first.name), names.index(second.name)
            linear[i, j] = linear[j, i] = correlation
    places = np.ix_(*[np.array([names.index(name) for name in stated.labels], np.int64)] * 2)
    for values in (linear, scores):
        values[places] = stated.values
        np.fill_diagonal(values, 1)
    return replace(stated, labels=names, values=linear), replace(stated, labels=names, values=scores)
