"""The `[[tranches]]` tables of a project."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem
from tailcap.core.settings import Label, Number, Settings
from tailcap.credit.tranches.pools import Pool, Tranche, pools_of
from tailcap.risks.loans.selection import selected
from tailcap.tables.options import Selection


def _not_in_percent(value: float) -> float:
    if abs(value) > 1:
        raise ValueError(f"should be a fraction; for {value:g}% write {value / 100:.10g}")
    return value


_Rate = Annotated[Number, AfterValidator(_not_in_percent)]
_Share = Annotated[Number, Field(ge=0), AfterValidator(_not_in_percent)]


class TrancheSettings(Settings):
    """The losses of a pool of the book's loans between two points."""

    name: str | None = None
    """Default: its ends, such as "3-6%"."""
    attachment: Annotated[_Share, Label("It loses from", "percent")]
    """The tranche begins to lose where the pool has lost this fraction of its exposure."""
    detachment: Annotated[_Share, Label("Up to", "percent")]
    """Here the tranche is lost in full."""
    where: Selection = Field(default_factory=dict)
    """The positions of the pool. Default: the whole book."""
    sold: Annotated[bool, Label("Its losses", choices=("Are sold", "Stay with the bank"))] = False
    """Whether its losses leave the bank."""
    rate: Annotated[_Rate, Label("Risk-free rate", "percent")] = 0.0
    """The risk-free rate, continuously compounded, at which the fair spread is found."""
    spread: Annotated[_Share | None, Label("Yearly price if sold", "percent")] = None
    """What the bank pays each year for a sold tranche, as a fraction of it. Default: the fair spread."""

    @model_validator(mode="after")
    def _is_a_tranche(self) -> Self:
        if self.attachment >= self.detachment:
            raise ValueError(f"attachment = {self.attachment:g} must be below detachment = {self.detachment:g}")
        if self.spread is not None and not self.sold:
            raise ValueError("spread is the price of a sold tranche, so it needs sold = true")
        return self

    @property
    def tranche(self) -> Tranche:
        name = self.name or f"{100 * self.attachment:.10g}-{100 * self.detachment:.10g}%"
        return Tranche(name, self.attachment, self.detachment, self.sold, self.rate, self.spread)


def read_pools(settings: Sequence[TrancheSettings], book: Book, headers: Mapping[str, str]) -> tuple[Pool, ...]:
    """`headers` holds what each of the book's columns is called in its file."""
    tranches, members, problems = [each.tranche for each in settings], [], list[Problem]()
    names = [tranche.name for tranche in tranches]
    for name in dict.fromkeys(name for name in names if names.count(name) > 1):
        problems.append(Problem(f'More than one tranche is named "{name}". Give each a name of its own.'))
    for name, each in zip(names, settings, strict=True):
        try:
            members.append(selected(book, headers, each.where))
        except InputError as error:
            problems += (replace(one, message=f'Tranche "{name}": {one.message}') for one in error.problems)
    if problems:
        raise InputError(*problems)
    return pools_of(book, zip(tranches, members, strict=True))


def pools_so_far(settings: Sequence[TrancheSettings], book: Book, headers: Mapping[str, str]) -> tuple[Pool, ...]:
    """On a changed book, which may lack what `where` names. A pool that is empty there is left out."""
    found = ((each.tranche, selected(book, headers, each.where, must_occur=False)) for each in settings)
    return pools_of(book, ((tranche, members) for tranche, members in found if book.exposure[members].sum() > 0))
