"""A limit as sums over the rows of a ledger. The reports, what-if and the optimiser all read it in this form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.positions import Positions
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, Problem
from tailcap.inputs.steering import LimitMeasure, LimitSettings
from tailcap.numerics.arrays import Bools, Floats, Ints, sum_by
from tailcap.tables.matching import matches

_OF_ONE_CLIENT = ("id", "obligor", "group")


class Terms(NamedTuple):
    """Each term adds so much of a row's value to a group's."""

    group: Ints
    row: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class Rule:
    """Each group's sum may reach `amount` plus `share` times the sum over the rows `among`."""

    title: str
    """How messages refer to it."""
    by: str | None
    names: pl.Series
    terms: Terms
    measure: LimitMeasure
    amount: float = 0.0
    share: float = 0.0
    among: Bools | None = None
    shown: Callable[[str], str] = str
    """A group's name for the user, where `names` are keys."""

    def described(self, name: str | None) -> str:
        """For one of its groups."""
        return (
            self.title
            if self.by is None
            else f'{self.title} for "{self.shown(name)}"'
            if name
            else f"{self.title} without a {self.by}"
        )

    def sums(self, values: Floats) -> Floats:
        group, row, weight = self.terms
        return sum_by(group, weight * values[row], len(self.names))

    def scaled_part(self, values: Floats) -> float:
        """The part of the limit that moves with the values."""
        return self.share * float(values.sum(where=self.among, dtype=np.float64)) if self.among is not None else 0.0

    def errors(self, ledger: Ledger) -> tuple[Floats, Floats]:
        """The standard errors of each group's sum, and of its distance from the limit."""
        variances = np.zeros((2, len(self.names)))
        for section in ledger.deviations() if self.measure == "capital" else ():
            variances += (self.sums(section) - [[0.0], [self.scaled_part(section)]]) ** 2
        return np.sqrt(variances[0]), np.sqrt(variances[1])


def rules_of(limits: Sequence[LimitSettings], positions: Positions, known: Sequence[Positions] = ()) -> list[Rule]:
    """A value that `where` names must occur among the positions, or among those `known` beside it."""
    rules, problems = [], list[Problem]()
    for place, limit in enumerate(limits, 1):
        try:
            title = f"limits[{place}] on {limit.measure.replace('_', ' ')}"
            rules.append(_rule(limit, title, positions, known))
        except InputError as error:
            problems += (replace(each, message=f"limits[{place}]: {each.message}") for each in error.problems)
    if problems:
        raise InputError(*problems)
    return rules


def _rule(limit: LimitSettings, title: str, positions: Positions, known: Sequence[Positions]) -> Rule:
    named = parts = positions.named_parts(limit.parts)
    columns = {}
    for name in dict.fromkeys([*([] if limit.by is None else [limit.by]), *limit.where]):
        columns[name], parts = positions.column(name, parts)
        if limit.parts and (lacking := [part for part in named if part not in parts]):
            raise InputError(f'"{lacking[0]}" has no column "{name}".')
    among = positions.among(parts)
    chosen = among.copy()
    for name, values in limit.where.items():
        text = pl.concat([columns[name], *(other.column(name, parts)[0] for other in known)])
        chosen &= matches(text, values, "its where", f'column "{name}"').to_numpy()[: len(positions)]
    if not (chosen.any() or known):
        raise InputError("it selects no position: none meets all conditions of its where.")
    rows, weight = np.flatnonzero(chosen), np.ones(len(positions))
    group: Ints
    by, names, group = None, pl.Series([_description(limit, parts)]), np.zeros(len(rows), np.int64)
    if limit.by is not None:
        by, text = columns[limit.by].name, columns[limit.by]
        if by == "group":  # a client outside any group stands for itself
            text = text.fill_null(positions.column("obligor", parts)[0])
        names, group = distinct(text.gather(rows))
        if by in _OF_ONE_CLIENT:
            weight /= positions.values("count")  # a pool counts towards one client with one of its loans
    terms = Terms(group, rows, weight[rows])
    return Rule(title, by, names, terms, limit.measure, limit.max or 0.0, limit.max_share or 0.0, among)


def _description(limit: LimitSettings, parts: tuple[str, ...]) -> str:
    return selection(limit) or (", ".join(parts) if limit.parts else "all")


def selection(limit: LimitSettings) -> str | None:
    """Its `where` in words."""
    return "; ".join(f"{name} = {', '.join(map(str, values))}" for name, values in limit.where.items()) or None
