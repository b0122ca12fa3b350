"""For models of single defaults: each guaranteed amount as a loan of its own, and the result back on the positions."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.factor_model import FactorModel
from tailcap.core.notes import warning
from tailcap.core.result import Allocation, Result
from tailcap.credit.guarantees.double_default import DoubleDefault
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, share, sum_by

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=Result)

_APPROXIMATE = warning(
    "guarantees-approximated",
    "The analytic approximations and CreditRisk+ take each guaranteed amount as a loan of its own, with the exact "
    "probability of a double default. They miss that all guarantees of one guarantor fail together, and so may "
    "understate the tail. The simulation has no such error.",
)


class Legs(NamedTuple):
    """A `book` without guarantees, with a row for each position's open amount and then for each guaranteed one."""

    book: Book
    position: Ints
    guaranteed: Bools

    @classmethod
    def of(cls, book: Book) -> "Legs":
        open_, covered = np.flatnonzero(book.guaranteed < 1), np.flatnonzero(book.guaranteed)
        position = np.r_[open_, covered]
        exposure = book.exposure[position] * np.r_[1 - book.guaranteed[open_], book.guaranteed[covered]]
        legs = replace(book.take(position), exposure=exposure, guaranteed=np.zeros(len(position)))
        return cls(legs, position, np.arange(len(position)) >= len(open_))

    def folded(self, allocation: Allocation, book: Book) -> Allocation:
        def summed(values: Floats | None) -> Any:
            return None if values is None else sum_by(self.position, values, len(book))

        figures = {name: summed(getattr(allocation, name)) for name in ("expected_loss", "std", "var", "es")}
        extra = {name: summed(values) for name, values in allocation.extra.items()}
        return Allocation(book, **figures, extra=extra)


def equivalent_loans(book: Book, factors: FactorModel) -> Legs:
    """Each guaranteed amount as a loan with the PD of the double default, which the factors move as strongly.

    It has the sector and country of whichever of the two names moves it more.
    """
    legs, both = Legs.of(book), DoubleDefault(replace(book, lgd=np.ones(len(book))), factors)
    vectors, moved_by_guarantor = both.equivalent_loadings()
    own, covered = legs.book, legs.guaranteed

    def with_(values: Any, guaranteed: Any) -> Any:
        return np.r_[values[~covered], guaranteed]

    pd = with_(own.pd, both.loss_rate().clip(0, 1))
    obligor = label_rows([own.obligor, np.where(covered, own.guarantor, -1), pd * covered])[0]
    changes = {"pd": pd, "obligor": obligor, "pd_sd": own.pd_sd * share(pd, own.pd)}
    if book.loadings:
        changes["loadings"] = {name: with_(x, vectors[:, k]) for k, (name, x) in enumerate(own.loadings.items())}
    else:
        changes["asset_correlation"] = with_(factors.loading[legs.position] ** 2, (vectors**2).sum(axis=1))
        moved = with_(covered, moved_by_guarantor)
        changes["sector"] = np.where(moved, own.guarantor_sector, own.sector)
        if factors.countries:
            group = with_(factors.group[legs.position], np.where(moved[covered], both.group[1], both.group[0]))
            changes["country"] = factors.countries.country[group]
    return legs._replace(book=replace(own, **changes))


def on_equivalent_loans(model: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a model of `book` and `dependence` that knows no double default approximate it, with a warning."""
    signature = inspect.signature(model)

    @wraps(model)
    def approximated(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        call = signature.bind(*arguments, **keywords)
        book, dependence = call.arguments["book"], call.arguments.get("dependence") or Dependence()
        if not book.has_guarantees:
            return model(*arguments, **keywords)
        factors = dependence.factor_model(book)
        legs = equivalent_loans(book, factors)
        if len(book.sectors) > 1 and not book.loadings:
            dependence = replace(dependence, sector_correlation=factors.sector_correlation)
        call.arguments.update(book=legs.book, dependence=dependence)
        result: Result = model(*call.args, **call.kwargs)
        of_legs = dependence.factor_model(legs.book).notes
        notes = (*factors.notes, *(note for note in result.notes if note not in of_legs), _APPROXIMATE)
        allocation = result.allocation and legs.folded(result.allocation, book)
        return cast(_Result, replace(result, notes=notes, allocation=allocation))

    return approximated
