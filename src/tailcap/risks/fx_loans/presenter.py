"""The tables of the currency loans."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from tailcap.report.chapter import Presenter
from tailcap.report.formats import percent
from tailcap.report.sections import interaction
from tailcap.report.table import Kind, Table
from tailcap.risks.fx_loans.result import FxLoansResult

_HEADINGS: dict[str, tuple[str, Kind]] = {
    "id": ("Loan", "text"),
    "currency": ("Currency", "text"),
    "factor": ("Factor", "text"),
    "loans": ("Loans", "count"),
    "amount": ("Amount", "money"),
    "exposure": ("Amount", "money"),
    "cover": ("Payment ability / amount", "number"),
    "pd": ("PD", "percent"),
    "lowest_pd": ("Lowest attainable PD", "percent"),
    "sigma": ("σ", "number"),
    "spread": ("Spread, bp", "number"),
    "expected_profit": ("Expected profit", "money"),
    "expected_loss": ("Expected loss", "money"),
    "capital": ("Capital", "money"),
    "capital_se": ("± s.e.", "money"),
    "mean": ("Mean", "number"),
    "std": ("Std", "number"),
    "tail_mean": ("Mean in the tail", "number"),
}


def answer(result: FxLoansResult) -> Iterator[str]:
    return interaction.answer(result, "the currency loans")


def tables(result: FxLoansResult) -> Iterator[Table]:
    yield from interaction.tables(result, "Currency loans")
    level = percent(result.levels[-1].level)
    allocated = "capital" in result.currencies()
    caption = "PD, σ and spread are averages by amount."
    caption += f" Capital is the contribution to the integrated capital at {level}." if allocated else ""
    yield _table("by currency", result.currencies().drop("expected_profit"), caption)
    if (classes := result.classes()) is not None:
        caption = "σ is the volatility of the borrower's own payment ability. At σ = 0 the PD is the lowest attainable."
        yield _table("calibration", classes, caption, technical=True)
    if len(result.factors):
        caption = f"The tail holds the worst scenarios of the integrated analysis: those that make up ES at {level}."
        yield _table("macro factors", result.factors, caption, technical=True)
    if result.largest is not None:
        columns = result.largest.select(
            "id", "currency", "exposure", "pd", "sigma", "spread", "expected_loss", "^capital.*$"
        )
        yield _table("largest contributions", columns, f"To the integrated capital at {level}.")


def _table(title: str, frame: pl.DataFrame, caption: str, technical: bool = False) -> Table:
    shown = frame.select(
        pl.col(name) * 1e4 if name == "spread" else pl.col(name) for name in frame.columns if name in _HEADINGS
    )
    return Table(
        f"Currency loans: {title}",
        dict(map(_HEADINGS.__getitem__, shown.columns)),
        shown.rows(),
        caption,
        technical=technical,
    )


PRESENTER = Presenter(
    "fx_loans",
    "Currency loans",
    tables,
    answer,
    interaction.charts,
    causes=partial(interaction.causes, subject="the currency loans"),
)
