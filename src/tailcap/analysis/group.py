"""The view of the group: the bank's capital by any column and by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.totals import Capital
from tailcap.core.distinct import distinct
from tailcap.core.notes import Note, info
from tailcap.core.record import UNSAVED, WHOLE, Record
from tailcap.numerics.arrays import Ints, sum_by

ENTITY = "entity"
UNLABELLED = "null"
"""Stands for the positions without an entity, where a name is a key."""
_NAMES = 10


@dataclass(frozen=True, kw_only=True)
class Slice:
    """The positions of all parts that have one value in a column."""

    name: str | None
    capital: float
    """Their contribution to the bank's."""
    capital_se: float | None
    parts: Mapping[str, float]
    """The same, part by part."""
    exposure: float
    expected_loss: float


@dataclass(frozen=True, eq=False)
class Breakdown(Record):
    """It is indexed by the columns. The slices of each add up to the headline, and the largest comes first."""

    by_column: Annotated[Mapping[str, tuple[Slice, ...]], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()

    def __getitem__(self, column: str) -> tuple[Slice, ...]:
        return self.by_column[column]


@dataclass(frozen=True, eq=False)
class LargestNames(Record):
    """The clients that take most capital, over all parts. A pool is many small names, and so is none of them."""

    rows: Annotated[tuple[Slice, ...], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()


def breakdown_columns(inputs: Inputs) -> tuple[str, ...] | None:
    """Those of `run.group_by`, and the entity where the entities have capital of their own."""
    by_entity = inputs.project.capital and inputs.project.capital.entities and inputs.positions.has(ENTITY)
    entity = [inputs.positions.column(ENTITY)[0].name] if by_entity else []
    return tuple(dict.fromkeys([*inputs.group_by, *entity])) or None


def run_breakdown(columns: Sequence[str], inputs: Inputs, headline: Capital | None) -> Breakdown | None:
    if headline is None or (ledger := headline.ledger) is None:
        return None
    by_column, notes = {}, list[Note]()
    for name in columns:
        text = ledger.positions.text(name)
        by_column[name] = slices(ledger, text)
    if not headline.is_simulated and len(ledger.accounts) > 1:
        message = (
            "The total's method knows only whole parts. Each part's share is divided among its positions as its own "
            'capital is. For their shares of the joint tail, add "simulation" to aggregation.methods.'
        )
        notes.append(info("breakdown-pro-rata", message))
    return Breakdown(by_column, tuple(notes))


def run_largest_names(_: object, inputs: Inputs, headline: Capital | None) -> LargestNames | None:
    if headline is None or (ledger := headline.ledger) is None:
        return None
    if not (single := ledger.positions.clients & (ledger.positions.values("count") == 1)).any():
        return LargestNames(())
    text, rows = ledger.positions.column("obligor")[0], np.flatnonzero(single)
    group = distinct(text if single.all() else text.gather(rows)).places
    capital = sum_by(group, ledger.values("capital")[rows])
    largest = np.argpartition(-capital, min(_NAMES, len(capital)) - 1)[:_NAMES]
    return LargestNames(slices(ledger, text, rows[np.isin(group, largest)]))


def slices(ledger: Ledger, text: pl.Series, rows: Ints | slice = slice(None)) -> tuple[Slice, ...]:
    names, group = distinct(text[rows])
    sizes = [len(each.expected_loss) for each in ledger.accounts.values()]
    cell = group * len(sizes) + np.repeat(np.arange(len(sizes)), sizes)[rows]
    counts = np.bincount(cell, minlength=len(names) * len(sizes)).reshape(len(names), -1)
    capital = sum_by(cell, ledger.values("capital")[rows], counts.size).reshape(counts.shape)
    exposure, expected = (sum_by(group, ledger.values(name)[rows]) for name in ("exposure", "expected_loss"))
    errors, whole = ledger.errors(group, rows), capital.sum(axis=1)
    return tuple(
        Slice(
            name=names[k],
            capital=float(whole[k]),
            capital_se=None if errors is None else float(errors[k]),
            parts={
                part: float(x) for part, x, count in zip(ledger.accounts, capital[k], counts[k], strict=True) if count
            },
            exposure=float(exposure[k]),
            expected_loss=float(expected[k]),
        )
        for k in np.argsort(-whole, kind="stable").tolist()
    )
