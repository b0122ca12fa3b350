"""A book of loans in several currencies, and what a loan loses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

from tailcap.core.display import Tabular
from tailcap.core.notes import Note
from tailcap.core.ratings import RatingScale
from tailcap.numerics.arrays import Bools, Floats, Ints

HIGHEST_PD = 0.5
"""From here on the PD need not rise with σ, so it does not determine σ."""

HIGHEST_SPREAD = 0.5
"""Anything higher is taken for a number in percent or basis points."""


@dataclass(frozen=True, eq=False, repr=False)
class Loans(Tabular):
    """Validated one-year loans, each to a borrower of its own. Get them from `tailcap.read_loans`."""

    amount: Floats
    """In the home currency, at today's exchange rate."""
    currency: Ints
    """Index into `currencies`, all of which occur."""
    payment_ability: Floats
    """What the borrower could pay today, in the home currency."""
    pd: Floats
    spread: Floats
    """NaN where the target profit sets it."""
    currencies: tuple[str, ...]
    rows: Ints
    """Each loan's row in `source`."""
    labels: Mapping[str, pl.Series] = field(default_factory=dict)
    """`id`, and the columns that the model does not read."""
    source: str = "the loans"
    scale: RatingScale | None = None
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.amount)

    def to_frame(self) -> pl.DataFrame:
        """The loans as they were understood."""
        numbers = ("amount", "payment_ability", "pd", "spread")
        return pl.DataFrame(
            {
                "id": self.labels.get("id", pl.Series(np.arange(1, len(self) + 1)).cast(pl.String)),
                "currency": pl.Series(self.currencies).gather(self.currency),
                **{name: pl.Series(getattr(self, name), nan_to_null=True) for name in numbers},
            }
        )


class State(NamedTuple):
    """The macro factors in some scenarios. The home currency's `fx` is 1."""

    gdp: Floats
    """Shape (scenarios,)."""
    rate: Floats
    """Shape (currencies, scenarios), like `fx`."""
    fx: Floats

    @classmethod
    def of(cls, values: Floats) -> "State":
        """From rows that hold GDP, then each currency's rate, then each currency's exchange rate."""
        currencies = len(values) // 2
        return cls(values[0], values[1 : 1 + currencies], values[1 + currencies :])


class Terms(NamedTuple):
    """Calibrated loans."""

    amount: Floats
    currency: Ints
    cover: Floats
    """Today's payment ability per unit lent."""
    sigma: Floats
    """The standard deviation of the logarithm of the borrower's own shock."""
    spread: Floats

    def take(self, chosen: Ints | Bools) -> "Terms":
        return Terms._make(column[chosen] for column in self)

    def positions(self, state: State) -> tuple[Floats, Floats]:
        """The obligation and the expected payment ability per unit lent; each of shape (loans, scenarios)."""
        owed = (1 + state.rate[self.currency] + self.spread[:, None]) * state.fx[self.currency]
        return owed, self.cover[:, None] * state.gdp


def default_threshold(owed: Floats, ability: Floats, sigma: Floats) -> Floats:
    """The borrower defaults if the standard normal behind the own shock falls below this."""
    return np.log(owed / ability) / sigma + sigma / 2


def shortfall_moments(owed: Floats, ability: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of (owed − ability × ε)+, for a lognormal ε of mean 1."""
    threshold = default_threshold(owed, ability, sigma)
    pd, paid = ndtr(threshold), ability * ndtr(threshold - sigma)
    mean = np.maximum(owed * pd - paid, 0)
    square = owed * (mean - paid) + ability**2 * np.exp(sigma**2) * ndtr(threshold - 2 * sigma)
    return mean, np.maximum(square - mean**2, 0)
