"""What is held: real bonds, or one stand-in for each cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.core.errors import InputError
from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats, Ints
from tailcap.risks.bonds.settings import Cohort


class Quotes(NamedTuple):
    """What the market says the bonds are worth."""

    values: Floats
    """With accrued interest; NaN where there is none."""
    origin: str
    setting: str
    """The line that puts them to use."""
    used: bool
    """Whether they set the bonds' values, or only serve to check them."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Validated columns with one entry for each bond. Times are years from today; coupons are fractions a year."""

    notional: Floats
    maturity: Floats
    coupon: Floats
    frequency: Floats
    lgd: Floats
    """NaN where the cohort's applies."""
    cohort: Ints
    """Index into the model's cohorts."""
    issuer: Ints
    """Numbered from 0 without gaps."""
    pieces: Floats | None = None
    """Of cohorts only: how many issuers share each notional equally. It may be infinite."""
    labels: Mapping[str, pl.Series] = field(default_factory=dict)
    """The text columns: `id`, `obligor` (the issuer), `rating` and any other."""
    notes: tuple[Note, ...] = ()
    quotes: Quotes | None = None
    spread: Floats | None = None
    """At market: each bond's own spread over its cohort's, continuously compounded."""

    def __len__(self) -> int:
        return len(self.notional)

    def one_by_one(self, pieces: Ints) -> "Portfolio":
        """The cohorts as holdings: a bond for each issuer."""
        columns = (self.notional / pieces, self.maturity, self.coupon, self.frequency, self.lgd)
        notional, maturity, coupon, frequency, lgd = (np.repeat(column, pieces) for column in columns)
        cohort = np.repeat(self.cohort, pieces)
        return Portfolio(notional, maturity, coupon, frequency, lgd, cohort, np.arange(len(cohort)))

    @classmethod
    def of_cohorts(cls, cohorts: Sequence[Cohort]) -> "Portfolio":
        if problems := [
            f'bonds.cohorts: "{cohort.name}" needs a notional and a maturity, unless bonds.path names a file of bonds.'
            for cohort in cohorts
            if cohort.notional is None or cohort.maturity is None
        ]:
            raise InputError(*problems)
        notional, maturity, coupon, frequency, lgd = (
            np.array([getattr(cohort, key) for cohort in cohorts], np.float64)
            for key in ("notional", "maturity", "coupon", "frequency", "lgd")
        )
        pieces = np.array([cohort.issuers or np.inf for cohort in cohorts], np.float64)
        index, names = np.arange(len(cohorts)), pl.Series([cohort.name for cohort in cohorts])
        labels = {"id": names, "rating": names}
        return cls(notional, maturity, coupon, frequency, lgd, index, index, pieces, labels)
