"""The positions of a bank with their shares of its figures. The group view, the limits and the drill-down read it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tailcap.aggregation.positions import PART, Positions
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note
from tailcap.core.result import Allocation, Measure, with_returns
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, sum_by

FIGURES = ("exposure", "expected_loss", "var", "es", "capital")
DERIVED = ("income", "raroc", "economic_profit", "capital_se")
_NONE = pl.lit(None, pl.Float64)


@dataclass(frozen=True, eq=False)
class Ledger:
    """`accounts` holds each part's contributions at the highest level, or only its expected losses."""

    positions: Positions
    accounts: Mapping[str, Allocation]
    measure: Measure = "var"
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    def values(self, figure: str) -> Floats:
        """Of each row: its exposure, expected_loss, var, es or capital."""
        if figure == "exposure":
            return self.positions.values(figure)
        if figure == "capital":
            return self.values(self.measure) - self.values("expected_loss")
        columns = (getattr(account, figure) for account in self.accounts.values())
        sizes = (len(account.expected_loss) for account in self.accounts.values())
        return np.concatenate([np.full(n, np.nan) if x is None else x for x, n in zip(columns, sizes, strict=True)])

    def deviations(self) -> Iterator[Floats]:
        """Of each row's capital, section by section. See `Deviations`."""
        known = {
            name: x.values[:, int(self.measure == "es")] for name, a in self.accounts.items() if (x := a.deviations)
        }
        for section in range(max(map(len, known.values()), default=0)):
            values = np.zeros(len(self))
            for name, sections in known.items():
                values[self.positions.rows[name]] = sections[section]
            yield values

    def errors(self, group: Ints, rows: Ints | slice = slice(None)) -> Floats | None:
        """The standard errors of the capital of groups of some rows. None where it is exact."""
        variances = None
        for section in self.deviations():
            variances = sum_by(group, section[rows]) ** 2 + (0 if variances is None else variances)
        return None if variances is None else np.sqrt(variances)

    def take(self, chosen: Bools) -> "Ledger":
        """That of some rows. Their contributions stay those to the whole."""
        places = {
            name: np.flatnonzero(chosen[rows]) for name, rows in self.positions.rows.items() if chosen[rows].any()
        }
        accounts = {name: self.accounts[name].take(own) for name, own in places.items()}
        listings = {name: self.positions.listings[name]._replace(book=each.book) for name, each in accounts.items()}
        return replace(self, positions=Positions(listings), accounts=accounts)

    def contributions(self, by: Sequence[str]) -> pl.DataFrame:
        """The sums by these columns, the largest capital first."""
        texts = [self.positions.column(name)[0] for name in by]
        group, first = label_rows([distinct(text).places for text in texts])
        frame = pl.DataFrame(
            [*(_as_key(text.gather(first)) for text in texts), pl.Series("positions", np.bincount(group))]
        )
        frame = frame.with_columns(self._figures(partial(sum_by, group), self.errors(group)))
        return frame.sort("capital", "expected_loss", descending=True, maintain_order=True)

    def rows(self, columns: Sequence[str] = ()) -> pl.DataFrame:
        """One for each position, with these columns beside its part, id, obligor and sector."""
        table = self.positions
        parts = pl.concat([pl.repeat(name, len(each.book), eager=True) for name, each in table.listings.items()])
        keys = {PART: parts, "id": pl.concat([each.book.column("id") for each in table.listings.values()])}
        for name in ("obligor", "sector", *columns):
            text = _as_key(table.text(name))
            keys.setdefault(text.name, text)
        return pl.DataFrame(keys).with_columns(self._figures(lambda values: values, self._own_errors()))

    def _figures(self, summed: Callable[[Floats], Floats], errors: Floats | None) -> list[pl.Series | pl.Expr]:
        """With the return on capital where every row has a margin."""
        figures: dict[str, Floats | None] = {name: summed(self.values(name)) for name in FIGURES}
        accounts = self.accounts.values()
        if all(each.book.has_margins for each in accounts):
            figures["income"] = summed(np.concatenate([each.book.income for each in accounts]))
            yearly = (each.expected_loss / (1 if each.life is None else each.life) for each in accounts)
            figures["yearly_expected_loss"] = summed(np.concatenate(list(yearly)))
            figures = with_returns(figures, next(iter(accounts)).book.hurdle)
            del figures["yearly_expected_loss"]
        columns = figures | {"capital_se": errors}
        return [_NONE.alias(name) if x is None else pl.Series(name, x, nan_to_null=True) for name, x in columns.items()]

    def _own_errors(self) -> Floats | None:
        if not any(account.deviations for account in self.accounts.values()):
            return None
        return np.concatenate(
            [
                each.deviations.standard_errors()[int(self.measure == "es")]
                if each.deviations
                else 0 * each.expected_loss
                for each in self.accounts.values()
            ]
        )


def summed(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """`Ledger.contributions` from its saved `rows`. A group's error does not follow from its positions'."""
    known = {fold(name): name for name in rows.select(pl.col(pl.String)).columns}
    if lacking := [name for name in by if fold(name) not in known]:
        raise InputError(
            f"This saved result has contributions by {quoted(known.values())} only. For {quoted(lacking)}, run it "
            "with the column in run.group_by."
        )
    groups = rows.group_by([known[fold(name)] for name in by], maintain_order=True)
    sums = groups.agg(pl.len().cast(pl.Int64).alias("positions"), pl.col(*FIGURES).sum())
    return sums.with_columns(capital_se=_NONE).sort("capital", "expected_loss", descending=True)


def _as_key(text: pl.Series) -> pl.Series:
    return text.alias(f"{text.name}_group") if text.name in (*FIGURES, *DERIVED, "positions") else text
