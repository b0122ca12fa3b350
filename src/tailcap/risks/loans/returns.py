"""What the loan book earns on the capital that it takes in the bank's total."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.distinct import distinct
from tailcap.core.guarantees import no_names
from tailcap.core.notes import Note
from tailcap.core.record import Record
from tailcap.core.returns import economic_profit, raroc
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.risks.loans.risk import CreditRisk, with_loans

_MOST_GROUPS = 1000  # the contributions have them all
_WORST = 10


@dataclass(frozen=True, kw_only=True)
class Earning:
    """Of some positions together."""

    name: str | None
    exposure: float
    income: float
    """After the premiums for sold tranches."""
    expected_loss: float
    """For one year, like the income, at any horizon."""
    capital: float
    capital_se: float | None
    raroc: float | None
    """(income − expected loss) / capital. None where the capital is 0 or less."""
    raroc_se: float | None
    economic_profit: float
    """Income − expected loss − hurdle × capital."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Returns(Record):
    hurdle: float
    level: float
    total: Earning
    groups: Mapping[str, tuple[Earning, ...]]
    """By each column of `run.group_by`, the most capital first."""
    worst: tuple[Earning, ...]
    """The obligors with the largest economic losses."""
    notes: tuple[Note, ...] = ()


def with_margins(inputs: Inputs) -> CreditRisk | None:
    loans = with_loans(inputs)
    return loans if loans and loans.book.has_margins and CREDIT in inputs.bank.names else None


def run_returns(loans: CreditRisk, inputs: Inputs, ledger: Ledger) -> Returns:
    book, rows = ledger.accounts[CREDIT].book, ledger.positions.rows[CREDIT]  # its income is after premiums

    def earnings(text: pl.Series, worst: bool = False) -> tuple[Earning, ...]:
        names, group = distinct(text.cast(pl.String))
        columns = ledger.values("expected_loss")[rows] / loans.life, ledger.values("capital")[rows]
        return _earnings(book, *columns, ledger.errors(group, rows), group, names.to_list(), worst)

    return Returns(
        hurdle=book.hurdle,
        level=inputs.levels[-1],
        total=earnings(no_names(len(book)))[0],
        groups={by: earnings(book.column(by)) for by in inputs.groups_of(CREDIT)},
        worst=earnings(book.column("obligor"), worst=True),
        notes=ledger.notes,
    )


def _earnings(
    book: Book,
    yearly_losses: Floats,
    capitals: Floats,
    errors: Floats | None,
    group: Ints,
    names: list[str | None],
    worst: bool,
) -> tuple[Earning, ...]:
    """`errors` are those of the groups' capitals."""
    columns = (book.exposure, book.income, yearly_losses, capitals)
    exposure, income, expected, capital = (sum_by(group, values) for values in columns)
    ratio, profit = raroc(income, expected, capital), economic_profit(income, expected, capital, book.hurdle)
    order = np.argsort(profit if worst else -capital, kind="stable")
    return tuple(
        Earning(
            name=names[k],
            exposure=float(exposure[k]),
            income=float(income[k]),
            expected_loss=float(expected[k]),
            capital=float(capital[k]),
            capital_se=None if errors is None else float(errors[k]),
            raroc=float(ratio[k]) if capital[k] > 0 else None,
            raroc_se=float(abs(ratio[k]) * errors[k] / capital[k]) if errors is not None and capital[k] > 0 else None,
            economic_profit=float(profit[k]),
        )
        for k in (order[profit[order] < 0][:_WORST] if worst else order[:_MOST_GROUPS]).tolist()
    )
