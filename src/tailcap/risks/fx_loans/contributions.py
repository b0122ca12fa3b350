"""Euler contributions to the integrated VaR and ES.

Let m(L) say how far a total L belongs to the event, and ℓ be a loan's shortfall. Given the macro factors, ℓ is
independent of the rest L − ℓ. Where the work allows, ℓ is therefore integrated out of E[ℓ m(L)] in every scenario.
For larger books, with μ the mean of ℓ given the macro factors,

    E[ℓ m(L)] = E[μ m(L)] + E[(ℓ − μ) (m(L) − m(L − ℓ))].

The first term is integrated over the macro scenarios of the event. The second needs only the few defaults that carry
the total across an edge of the event. Both ways are unbiased, and a loan that never defaulted still gets its due.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tailcap.core.montecarlo.part import Replay
from tailcap.numerics.arrays import Floats, Ints, label_rows, sum_by
from tailcap.risks.fx_loans import kernels
from tailcap.risks.fx_loans.loans import State, Terms, shortfall_moments
from tailcap.risks.fx_loans.nodes import Nodes, expected_shortfalls, scenario_nodes

_DENSE_LOANS = 2000
_ENOUGH_TWINS = 20  # so many equal loans average each other's noise away


class Defaults(NamedTuple):
    loan: Ints
    scenario: Ints
    shortfall: Floats


def integrates_out(twins: Ints) -> bool:
    """Whether the first way is worth its work. `twins` numbers the groups of equal loans."""
    return len(twins) <= _DENSE_LOANS and np.bincount(twins).min() < _ENOUGH_TWINS


def to_next_edge(replay: Replay) -> Floats:
    """How far each total can fall before its membership changes."""
    tail, totals = replay.tail, replay.losses[0]
    edges = tail.var + np.array([-np.inf, tail.below, -tail.rounding, tail.rounding, tail.above])
    return totals - edges[np.searchsorted(edges, totals, side="right") - 1]


def integrated_out(terms: Terms, state: State, defaults: Defaults, replay: Replay) -> Floats:
    """Each loan's weighted shortfall near VaR and in the tail, from all defaults; shape (2, loans)."""
    amount, currency, cover, sigma, spread = terms
    to_var, edges = replay.tail.var - replay.losses[0], np.array([replay.tail.above, 0.0, replay.tail.below])
    order = np.argsort(to_var, kind="stable")
    place = np.empty(len(order))
    place[order] = np.arange(len(order))
    rows = (1 + state.rate) * state.fx, state.fx, state.gdp, replay.weights, to_var
    macro = np.stack(np.broadcast_arrays(*rows), axis=1).take(order, axis=2)
    # A loan moves the total by no more than its debt, so it decides only the scenarios that are so near an edge.
    most = amount * np.maximum(1 + state.rate.max(axis=1)[currency] + spread, 0) * state.fx.max(axis=1)[currency]
    ranges = np.searchsorted(to_var[order], np.outer(most, [-1, 1])[:, None] - edges[:, None])
    loans = np.column_stack([amount, amount * spread, amount * cover, sigma])
    fallen = np.array([defaults.loan, place[defaults.scenario], defaults.shortfall])
    above, beyond, below = kernels.tail_shortfalls(loans, currency, macro, fallen, edges, ranges)
    return np.array([below - above, beyond])


def by_crossings(terms: Terms, state: State, defaults: Defaults, replay: Replay) -> Floats:
    """The same from the defaults that exceed `to_next_edge`."""
    loan, scenario, shortfall = defaults
    amount, currency, cover, sigma, spread = terms.take(loan)
    owed = (1 + state.rate[currency, scenario] + spread) * state.fx[currency, scenario]
    surprise = shortfall - amount * shortfall_moments(owed, cover * state.gdp[scenario], sigma)[0]
    totals = replay.losses[0, scenario]
    crossed = replay.tail.membership(totals) - replay.tail.membership(totals - shortfall)
    sums = np.array([sum_by(loan, replay.weights[scenario] * surprise * row, len(terms.amount)) for row in crossed])
    for row, weights in zip(sums, replay.tail_weights, strict=True):
        if (inside := weights > 0).any():
            nodes = partial(_nodes, weights[inside] / weights.sum(), State(*(each[..., inside] for each in state)))
            row += weights.sum() * mean_shortfalls(terms, nodes)
    return sums


def _nodes(probability: Floats, state: State, currency: int, spreads: Floats) -> Nodes:
    return scenario_nodes(probability, state.gdp, state.rate[currency], state.fx[currency], spreads)


def mean_shortfalls(terms: Terms, nodes: Callable[[int, Floats], Nodes]) -> Floats:
    """Each loan's expected shortfall. `nodes` gives a currency's macro factors, for loans with these spreads."""
    kind, first = label_rows(terms[1:])
    means = np.empty(len(first))
    for currency in np.unique(terms.currency).tolist():
        own = terms.currency[first] == currency
        _, _, cover, sigma, spread = terms.take(first[own])
        means[own] = expected_shortfalls(nodes(currency, spread), cover, sigma, spread)
    return terms.amount * means[kind]
