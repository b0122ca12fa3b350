"""The keyword arguments of the functions that take a project, so that an editor can complete them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

_Table = Mapping[str, Any]


class ProjectKeywords(TypedDict, total=False):
    """The tables of a project file. That of a plugin is taken too, though it cannot be listed here."""

    run: _Table
    simulation: _Table
    economy: _Table
    aggregation: _Table
    stress: Sequence[_Table]
    capital: _Table
    limits: Sequence[_Table]
    sensitivity: _Table
    book: _Table
    dependence: _Table
    concentration: _Table
    migration: _Table
    plan: _Table
    uncertainty: _Table
    tranches: Sequence[_Table]
    irb: _Table
    granularity: _Table
    diversification_factor: _Table
    infection: _Table
    creditrisk_plus: _Table
    risks: Sequence[_Table]
    market: _Table
    bonds: _Table
    fx_loans: _Table
    trading: _Table
    interest: _Table
    operational: _Table
    derivatives: _Table
