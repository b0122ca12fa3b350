"""The loan book: frozen columns with one entry for each position."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.core.display import Tabular
from tailcap.core.errors import InputError, suggestion
from tailcap.core.names import fold
from tailcap.core.notes import Note
from tailcap.core.ratings import RatingScale
from tailcap.numerics.arrays import Floats, Ints, label_rows, sum_by

DEFAULT_LGD = 0.45
DEFAULT_MATURITY = 2.5
DEFAULT_HURDLE = 0.10


class AsRead(NamedTuple):
    """To read a book's rows again beside others: the cells that netting, collateral or guarantees have changed."""

    columns: pl.DataFrame
    negative: str


@dataclass(frozen=True, eq=False, repr=False)
class Book(Tabular):
    """A validated loan book. Get one from `tailcap.read_book`.

    Optional numbers are NaN where the user gave none. Positions of one obligor share their sector, their given
    asset correlation and their loadings.
    """

    exposure: Floats
    pd: Floats
    lgd: Floats
    lgd_sd: Floats
    obligor: Ints
    """Numbered from 0 without gaps."""
    sector: Ints
    """Index into `sectors`; all 0 in a book without them."""
    asset_correlation: Floats
    asset_class: Ints
    """Index into `basel.ASSET_CLASSES`."""
    maturity: Floats
    turnover: Floats
    elbe: Floats
    """The best estimate of expected loss on a defaulted position, as a fraction of its exposure."""
    pd_sd: Floats
    group_correlation: Floats
    """The share of their own risk that the members of the position's group have in common."""
    rows: Ints
    """Each position's row in `source`."""
    count: Floats
    """Above 1 for a pool: so many equal loans to different obligors, whose total is the exposure. It has one number
    in `obligor`, and shares that only with other events on the same loans."""
    country: Ints
    """Index into `countries`, or −1."""
    guaranteed: Floats
    """The share of the loss that arises only if the guarantor defaults too."""
    guaranteed_exposure: Floats
    """That share of the exposure, where collateral makes the two differ. Read it through `guaranteed_share`."""
    guarantor: Ints
    """Numbered like `obligor`, and from `obligors` on where it is none of the book's. −1 without a guarantee."""
    guarantor_pd: Floats
    guarantor_sector: Ints
    guarantor_country: Ints
    guarantor_class: Ints
    """The asset class of a guarantor that is no obligor of the book."""
    unreduced: Floats
    """What the rules on large exposures count on top of `exposure`: they allow no netting, and no CCF below 10%."""
    margin: Floats
    """The yearly income after funding and costs, for each unit of exposure."""
    collateral_cover: Floats
    """The collateral after its haircut, over the exposure. `lgd` allows for it already."""
    collateral_type: Ints
    unsecured_lgd: Floats
    origination_pd: Floats
    stage: Ints
    """That of IFRS 9, or 0 where none is given."""
    provisions: Floats
    hurdle: float = field(default=DEFAULT_HURDLE, kw_only=True)
    """The return that the income should give on capital. It is the project's."""
    one_year_pd: Floats | None = field(default=None, kw_only=True)
    """Where `pd` is for another horizon. Read it through `basel_pd`."""
    countries: tuple[str, ...] = field(default=(), kw_only=True)
    sectors: tuple[str, ...] = ()
    connection: Ints | None = None
    """The group of each position whose group is not simply one obligor, else −1. None where there is no such."""
    loadings: Mapping[str, Floats] = field(default_factory=dict)
    sector_weights: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, pl.Series] = field(default_factory=dict)
    """The text columns: `id`, `obligor`, `sector` and all that no model reads."""
    notation: tuple[tuple[str, Any], ...] = ()
    """The settings by which the numbers among `labels` are to be read, and under "unused" the columns that are not."""
    source: str = "the book"
    notes: tuple[Note, ...] = ()
    scale: RatingScale | None = None
    """The rating scale that the book was read with."""
    currency: str | None = None
    """That of all amounts here, if the user named it. Each position's own is the label `currency`."""
    exchange_rates: tuple[tuple[str, float], ...] = ()
    """What one unit of each currency was converted into. Empty if nothing was converted."""
    as_read: AsRead | None = None

    def __post_init__(self) -> None:
        columns = [getattr(self, column.name) for column in fields(self)]
        for column in (*columns, *self.loadings.values(), *self.sector_weights.values()):
            if isinstance(column, np.ndarray):
                column.setflags(write=False)

    @classmethod
    def of(cls, exposure: Floats, pd: Floats, **columns: Any) -> "Book":
        """A book from columns that are known to be valid, with the defaults for all others."""
        size = len(exposure)
        missing, zero = np.broadcast_to(np.nan, size), np.broadcast_to(0, size)
        defaults: dict[str, Any] = {
            "lgd": np.broadcast_to(DEFAULT_LGD, size),
            "lgd_sd": np.broadcast_to(0.0, size),
            "obligor": np.arange(size),
            "rows": np.arange(1, size + 1),
            "sector": zero,
            "asset_class": zero,
            "count": np.broadcast_to(1.0, size),
            "guaranteed": np.broadcast_to(0.0, size),
            "guaranteed_exposure": missing,
            "guarantor_pd": missing,
            "guarantor_class": zero,
            "unreduced": np.broadcast_to(0.0, size),
            "margin": missing,
        } | dict.fromkeys(("asset_correlation", "maturity", "turnover", "elbe", "pd_sd", "group_correlation"), missing)
        defaults |= dict.fromkeys(("unsecured_lgd", "origination_pd", "provisions"), missing)
        defaults |= {"collateral_cover": np.broadcast_to(0.0, size), "collateral_type": zero, "stage": zero}
        nobody = np.broadcast_to(-1, size)
        defaults |= dict.fromkeys(("country", "guarantor", "guarantor_sector", "guarantor_country"), nobody)
        return cls(exposure, pd, **(defaults | columns))

    @classmethod
    def stand_in(cls, name: str) -> "Book":
        """One row without exposure, for a part of the bank that has no positions."""
        return cls.without_exposure({"id": pl.Series([name])}, f'"{name}"')

    @classmethod
    def without_exposure(cls, labels: Mapping[str, pl.Series], source: str, rows: Ints | None = None) -> "Book":
        """Positions that are no claims, such as desks. `rows` are their places in the file called `source`."""
        size = len(next(iter(labels.values())) if rows is None else rows)
        rows = np.arange(1, size + 1) if rows is None else rows
        return cls.of(np.zeros(size), np.zeros(size), labels=labels, source=source, rows=rows)

    def __len__(self) -> int:
        return len(self.exposure)

    @cached_property
    def obligors(self) -> int:
        return int(self.obligor.max()) + 1

    @cached_property
    def has_pools(self) -> bool:
        return bool(self.count.max(initial=1) > 1)

    @cached_property
    def has_guarantees(self) -> bool:
        return bool(self.guaranteed.any())

    @cached_property
    def has_shorts(self) -> bool:
        return bool(self.exposure.min(initial=0) < 0)

    @cached_property
    def has_margins(self) -> bool:
        return not np.isnan(self.margin).all()

    @property
    def basel_pd(self) -> Floats:
        """The PD for one year, which sets the asset correlation in Basel's formulas at any horizon."""
        return self.pd if self.one_year_pd is None else self.one_year_pd

    @property
    def guaranteed_share(self) -> Floats:
        """Of the exposure."""
        return np.where(
            (self.guaranteed > 0) & (self.guaranteed_exposure > 0), self.guaranteed_exposure, self.guaranteed
        )

    @property
    def income(self) -> Floats:
        return self.exposure * self.margin

    @cached_property
    def guarantor_position(self) -> Ints:
        """A position of each position's guarantor, or −1 where that is no obligor of the book."""
        position = np.full(self.obligors + 1, -1)
        position[self.obligor] = np.arange(len(self))
        return position[np.minimum(self.guarantor, self.obligors)]

    @property
    def exchange_rate(self) -> Floats:
        """Each position's `exposure` for one unit of its own currency."""
        if not self.exchange_rates or "currency" not in self.labels:
            return np.ones(len(self))
        rates = self.labels["currency"].replace_strict(dict(self.exchange_rates), default=1.0, return_dtype=pl.Float64)
        return rates.to_numpy()

    @property
    def default_loss(self) -> Floats:
        """What each position loses, on average, if it defaults."""
        return self.exposure * self.lgd

    @property
    def expected_losses(self) -> Floats:
        """Before guarantees, whose worth depends on the correlations."""
        return self.default_loss * self.pd

    @cached_property
    def expected_loss(self) -> float:
        return float(self.expected_losses.sum())

    @cached_property
    def total_exposure(self) -> float:
        return float(self.exposure.sum())

    @cached_property
    def largest_loss(self) -> float:
        """The loss if everything that can default does, at the worst LGD."""
        return float((self.exposure * np.where(self.lgd_sd > 0, 1, self.lgd))[self.pd > 0].clip(0).sum())

    def by_obligor(self, values: Floats) -> Floats:
        """The sum of `values` over each obligor's positions."""
        return sum_by(self.obligor, values, self.obligors)

    def take(self, index: Ints) -> "Book":
        """The book of these positions, which may repeat."""
        changes: dict[str, Any] = {}
        rows = self.rows[index]
        for name, value in ((column.name, getattr(self, column.name)) for column in fields(self)):
            if isinstance(value, np.ndarray):
                changes[name] = value[index] if any(value.strides) else np.broadcast_to(value[:1], len(rows))
            elif isinstance(value, Mapping):
                changes[name] = {key: column[index] for key, column in value.items()}
        changes["obligor"], changes["guarantor"] = renumbered(changes["obligor"], changes["guarantor"])
        return replace(self, **changes, as_read=None)

    def excerpt(self, index: Ints) -> "Book":
        """Some of its rows, which can be read again beside others. None may be tied to a row that is left out."""
        read = self.as_read
        cells = read._replace(columns=read.columns[index]) if read and read.columns.width else read
        return replace(self.take(index), as_read=cells)

    def name_of(self, position: int) -> str:
        """What the user calls a position's obligor."""
        names = (self.labels[name][position] for name in ("obligor", "id") if name in self.labels)
        return next((name for name in names if name is not None), f"row {self.rows[position]}")

    def column(self, name: str, headers: Mapping[str, str] | None = None) -> pl.Series:
        """A column to group by, found in any case. Without an `id` the row number serves, and so for `obligor`.

        `headers` holds what each column is called in the file, which serves too.
        """
        if not isinstance(name, str):
            raise InputError(f"Name one column, not a {type(name).__name__}.")
        name = {header.casefold(): known for known, header in (headers or {}).items()}.get(name.casefold(), name)
        names = ["id", "obligor", "sector", *self.labels, "exposure", "pd", "lgd", "lgd_sd", "maturity"]
        found = name if name in names else next((known for known in names if fold(known) == fold(name)), None)
        if found is None:
            raise InputError(f'{self.source} has no column "{name}". {suggestion(name, names)}')
        if found in self.labels:
            return self.labels[found].alias(found)
        if found == "id":
            return pl.Series("id", self.rows).cast(pl.String)
        if found == "obligor":
            return self.column("id").alias(found)
        if found == "sector":
            return pl.Series(found, self.sectors or [None], pl.String).gather(self.sector)
        return pl.Series(found, getattr(self, found), nan_to_null=True)

    def to_frame(self) -> pl.DataFrame:
        """The book as it was understood, one row for each position."""
        names = dict.fromkeys(["id", "obligor", "sector", "exposure", "pd", "lgd", "lgd_sd", *self.labels])
        numbers = {name: getattr(self, name) for name in ("asset_correlation", "maturity", "turnover", "elbe", "pd_sd")}
        numbers["margin"] = self.margin
        if self.has_pools:
            numbers["count"] = self.count
        if self.has_guarantees:
            numbers |= {"guaranteed": self.guaranteed_share * self.exposure, "guarantor_pd": self.guarantor_pd}
        numbers |= {f"loading_{name}": values for name, values in self.loadings.items()}
        numbers |= {f"weight_{name}": values for name, values in self.sector_weights.items()}
        given = [pl.Series(name, x, nan_to_null=True) for name, x in numbers.items() if not np.isnan(x).all()]
        return pl.DataFrame([self.column(name) for name in names]).with_columns(given)


def renumbered(obligor: Ints, guarantor: Ints) -> tuple[Ints, Ints]:
    """Obligors from 0 without gaps, and after them the guarantors that are none of these."""
    if not (named := guarantor >= 0).any():
        return label_rows([obligor])[0], guarantor
    numbers, guarantor = label_rows([np.r_[obligor, guarantor[named]]])[0], np.full(len(named), -1)
    guarantor[named] = numbers[len(obligor) :]
    return numbers[: len(obligor)], guarantor
