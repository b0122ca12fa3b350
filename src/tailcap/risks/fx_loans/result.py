"""What the analysis of a book of currency loans answers."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import polars as pl

from tailcap.core.record import UNSAVED, Key
from tailcap.core.result import Result
from tailcap.integrated.interaction import Interaction

_MOST_CLASSES = 50
_LARGEST_LOANS = 20
_CLASS = ("currency", "cover", "pd", "sigma", "spread", "lowest_pd")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoanResult(Result):
    """A result whose contributions stand beside each loan's terms."""

    terms: Annotated[pl.DataFrame, UNSAVED]

    def contributions(self, by: str | None = None) -> pl.DataFrame:
        frame = super().contributions(by)
        return frame if by else frame.hstack(self.terms.select("currency", "pd", "sigma", "spread"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FxLoansResult(Interaction):
    """The three analyses of a book of currency loans."""

    by_currency: Annotated[pl.DataFrame, Key("currencies")]
    by_class: Annotated[pl.DataFrame | None, Key("classes")]
    factors: pl.DataFrame
    """Each macro factor's `mean` and `std`, and its `tail_mean` over the scenarios that make up the highest ES."""
    largest: pl.DataFrame | None = None
    """The contributions of the loans that need most capital."""
    terms: Annotated[pl.DataFrame, UNSAVED] = field(default_factory=pl.DataFrame)
    """One row for each loan: what was given, and `sigma`, `spread`, `expected_profit` and `lowest_pd`."""

    @classmethod
    def of(cls, credit: Result, market: Result, integrated: Result, **fields: Any) -> Self:
        tables = {"by_currency": _currencies(fields["terms"], integrated), "by_class": _classes(fields["terms"])}
        return super().of(credit, market, integrated, **tables, **fields).completed()  # type: ignore[arg-type]

    def completed(self) -> Self:
        if not self.integrated.itemised:
            return self
        ranked = self.contributions().sort("capital", descending=True, maintain_order=True)
        return replace(self, largest=ranked.head(_LARGEST_LOANS))

    def contributions(self, by: str | None = None) -> pl.DataFrame:
        """To the integrated figures at the highest level: of each loan, or summed `by` "currency" or another column."""
        return self.integrated.contributions(by)

    def classes(self) -> pl.DataFrame | None:
        """The distinct terms, with the loans and the amount that have them; None if there are too many to list."""
        return self.by_class

    def currencies(self) -> pl.DataFrame:
        """The book by currency. Averages are weighted by amount; `capital` is a share of the integrated one."""
        return self.by_currency


def _classes(terms: pl.DataFrame) -> pl.DataFrame | None:
    terms = terms.with_columns(cover=(pl.col("payment_ability") / pl.col("amount")).round(10))
    totals = (pl.len().alias("loans"), pl.col("amount").sum(), pl.col(*_CLASS[3:]).first())
    classes = terms.group_by(*_CLASS[:3], pl.col("spread").round(8).alias("key"), maintain_order=True).agg(totals)
    return classes.select("loans", "amount", *_CLASS) if len(classes) <= _MOST_CLASSES else None


def _currencies(terms: pl.DataFrame, integrated: Result) -> pl.DataFrame:
    amount = pl.col("amount")
    averages = ((pl.col(name) * amount).sum() / amount.sum() for name in ("pd", "sigma", "spread"))
    frame = terms.group_by("currency", maintain_order=True).agg(
        pl.len().alias("loans"), amount.sum(), *averages, pl.col("expected_profit").sum()
    )
    if not integrated.itemised:
        return frame
    parts = integrated.contributions("currency").select("currency", "expected_loss", "var", "es", "capital", "^.*_se$")
    return frame.join(parts, "currency", maintain_order="left")
