"""What the optimiser must keep, as linear constraints on the scales of the groups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.steering.rules import Rule
from tailcap.core.book import Book
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.numerics.shortfall_programme import Constraints


class Rows(NamedTuple):
    """`rows @ scales <= tops`, and what users call each."""

    rows: Floats
    tops: Floats
    names: list[str]
    estimated: bool = False
    """Whether they are only a linear stand-in for a limit on capital."""


def kept_totals(book: Book, group: Ints) -> Iterator[Rows]:
    exposure = sum_by(group, book.exposure)
    yield Rows(np.array([exposure, -exposure]), exposure.sum() * np.array([1, -1]), ["the total exposure"] * 2)
    if book.has_margins:
        income = sum_by(group, book.income)
        yield Rows(-income[None], -income.sum(keepdims=True), ["the income"])


def limit_rows(rule: Rule, ledger: Ledger, values: Floats, group: Ints, bounds: Floats, margin: Floats | float) -> Rows:
    """For the rule's groups that could reach it. `values` are those at a scale of 1, and `margin` is kept free."""
    count, column = len(bounds), np.full(len(ledger), len(bounds))  # the other parts stay, in a column of their own
    column[ledger.positions.rows[CREDIT]] = group
    ends = values[:, None] * np.vstack([bounds, [1, 1]])[column]
    room = np.broadcast_to(rule.amount - margin, len(rule.names))
    near = np.flatnonzero(rule.sums(ends.max(axis=1)) > room + rule.scaled_part(ends.min(axis=1)))
    place = np.full(len(rule.names), -1)
    place[near] = np.arange(len(near))
    kept = place[rule.terms.group] >= 0
    own, row, weight = rule.terms.group[kept], rule.terms.row[kept], rule.terms.weight[kept]
    cells = sum_by(place[own] * (count + 1) + column[row], weight * values[row], len(near) * (count + 1))
    matrix = cells.reshape(-1, count + 1)
    if rule.among is not None:
        matrix = matrix - rule.share * sum_by(column, values * rule.among, count + 1)
    names = [rule.described(name) for name in rule.names.gather(near)]
    return Rows(matrix[:, :-1], room[near] - matrix[:, -1], names, rule.measure == "capital")


class Demands:
    """All rows together, each scaled to a size of about 1."""

    def __init__(self, parts: Sequence[Rows], bounds: Floats) -> None:
        rows, tops = np.vstack([each.rows for each in parts]), np.concatenate([each.tops for each in parts])
        size = np.maximum(np.abs(rows).sum(axis=1), np.abs(tops))
        size[size == 0] = 1
        self.constraints = Constraints(rows / size[:, None], tops / size, bounds)
        self.names = [name for each in parts for name in each.names]
        self.estimated = np.repeat([each.estimated for each in parts], [len(each.names) for each in parts])

    def named(self, rows: Sequence[int] | Ints) -> list[str]:
        return list(dict.fromkeys(self.names[row] for row in rows))
