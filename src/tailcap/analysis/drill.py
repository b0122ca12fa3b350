"""A run's capital from the top down: the bank, its parts, any groups within or across them, and the positions."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.positions import PART, Listing, Positions
from tailcap.analysis.outcome import Analysis
from tailcap.core.result import Result

_METHODS = {"aggregation-simulation": "joint simulation", "retained": "simulation, after the sale of tranches"}


@dataclass(frozen=True, eq=False)
class Branch:
    """Some positions of the bank. Their contributions stay those to the whole."""

    ledger: Ledger
    whole: Result
    """The result to which all positions add up."""
    method: str
    """What gave that result."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Branch | None":
        """All positions of a run that has just been made or, where it has no answer, those of a model of its book."""
        if analysis.answer is not None and analysis.ledger is not None:
            source = analysis.answer.source
            return cls(analysis.ledger, analysis.results()[source], _METHODS.get(source, source))
        if (name := analysis.allocating_model) is None or (shares := analysis.models[name].allocation) is None:
            return None
        part = next(iter(analysis.titles))
        listing = Listing(shares.book, analysis.title(part), {}, {}, has_positions=True, has_clients=True)
        return cls(Ledger(Positions({part: listing}), {part: shares}, analysis.measure), analysis.models[name], name)

    @property
    def columns(self) -> list[str]:
        """Those by which it can be summed."""
        positions = self.ledger.positions
        own = [name for name in positions.columns if name != "id" and positions.has(name)]
        return [PART, *own] if len(positions.listings) > 1 else own

    def rows(self, by: str | None) -> pl.DataFrame:
        """The sums `by` a column, or the positions with their data. The largest capital comes first."""
        positions = self.ledger.positions
        if by is not None:
            frame = self.ledger.contributions([by])
        else:
            frame = self.ledger.rows(["rating"] if positions.has("rating") else [])
            data = (
                pl.Series(name, np.where(positions.clients, positions.values(name), np.nan), nan_to_null=True)
                for name in ("pd", "lgd")
            )
            frame = frame.with_columns(data).sort("capital", "expected_loss", descending=True, maintain_order=True)
        whole = self.whole.levels[-1].capital
        return frame.with_columns(share=pl.col("capital") / whole) if whole and whole > 0 else frame

    def where(self, column: str, value: object) -> "Branch":
        """None selects the positions that have no value."""
        return replace(self, ledger=self.ledger.take(self.ledger.positions.text(column).eq_missing(value).to_numpy()))
