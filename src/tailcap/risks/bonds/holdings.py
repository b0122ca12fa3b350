"""From a table of bonds to a validated `Portfolio`."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.notes import info, once, warning
from tailcap.inputs.book_columns import ID, LGD, MATURITY, OBLIGOR
from tailcap.inputs.labels import borrowers
from tailcap.inputs.opt_in import without_unnamed
from tailcap.inputs.ratings import PD, RATING, grades_of
from tailcap.inputs.tape.currencies import note_currencies
from tailcap.numerics.arrays import Floats, Ints
from tailcap.risks.bonds.portfolio import Portfolio
from tailcap.risks.bonds.quotes import QUOTES, with_quotes
from tailcap.risks.bonds.settings import FREQUENCIES, LONGEST_MATURITY, Cohort
from tailcap.tables.files import Files
from tailcap.tables.headers import POWERS, Column
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table, read_table

HOLDINGS_COLUMNS = (
    Column("issuer", "text", ("", "obligor", *OBLIGOR.synonyms[1:])),
    replace(ID, synonyms=("bond id,security id", *ID.synonyms[1:], "bond,security")),
    RATING,
    Column(
        "notional",
        "amount",
        (
            "par,par value,par amount,face,face value,face amount,nominal,nominal value,nominal amount,nennwert",
            "notional amount,notional value,principal",
        ),
        required=True,
    ),
    Column("coupon", "fraction", ("coupon rate,cpn,kupon,zinssatz",)),
    replace(MATURITY, required=True),
    Column("frequency", "number", ("coupon frequency,coupons per year,payments per year",)),
    LGD,
    *(each.column for each in QUOTES),
)

_HIGH_COUPON, _HIGHEST_COUPON = 0.1, 0.3


def read_holdings(
    settings: TableSettings, cohorts: Sequence[Cohort], as_of: datetime.date | None, files: Files, frame: Any = None
) -> Portfolio:
    table = read_table(without_unnamed(settings, QUOTES), HOLDINGS_COLUMNS, key="bonds", files=files, frame=frame)
    notional, cohort = table.numbers("notional"), _cohorts(table, cohorts)
    coupon, frequency = _coupons(table)
    maturity, lgd = _maturities(table, as_of), table.numbers("lgd", required=False)
    labels = {"id": table.texts("id") if "id" in table else pl.Series(table.rows).cast(pl.String)}
    issuer = _issuers(table, labels)
    table.check()
    if not notional.any():
        raise InputError(Problem("every notional is 0.", table.source))

    labels["rating"] = pl.Series([each.name for each in cohorts]).gather(cohort)
    for place, header in enumerate(table.headers):
        if header in table.others:
            labels.setdefault("sector" if header.casefold() == "sector" else header, table.texts(place))
    note_currencies(table, labels)
    if unused := [header for header in table.others if PD.rank(header) is not None]:
        message = f"{quoted(unused)} is not used. A bond's PD is that of its cohort."
        table.notes.append(warning("unused-column", message).about(table.source))
    portfolio = Portfolio(notional, maturity, coupon, frequency, lgd, cohort, issuer, None, labels)
    return replace(with_quotes(portfolio, table, settings), notes=once(table.notes))


def _cohorts(table: Table, cohorts: Sequence[Cohort]) -> Ints:
    owner: dict[str, int] = {}
    for index, cohort in enumerate(cohorts):
        for rating in (cohort.name, *cohort.ratings):
            if owner.setdefault(rating, index) != index:
                both = quoted([cohorts[owner[rating]].name, cohort.name])
                raise InputError(f'bonds.cohorts: the rating "{rating}" belongs to both of {both}.')
    if "rating" in table:
        if "rating" not in table.understood:
            message = f'Every bond is rated "{table.texts("rating")[0]}", from bonds.defaults.'
            table.notes.append(info("bonds-one-rating", message))
        return np.array(list(owner.values()))[grades_of(table, list(owner), "bonds.cohorts")]
    if len(cohorts) > 1:
        remedy = 'Set bonds.columns.rating = "...", or bonds.defaults.rating to the name of a cohort.'
        raise InputError(Problem(f"has no rating column. {remedy}", table.source))
    message = f'{table.source} has no ratings, so every bond belongs to "{cohorts[0].name}".'
    table.notes.append(info("bonds-one-rating", message))
    return np.zeros(len(table), np.int64)


def _coupons(table: Table) -> tuple[Floats, Floats]:
    if "coupon" not in table:
        table.notes.append(warning("bonds-no-coupon", f"{table.source} has no coupon column, so every bond is a zero."))
        return np.zeros(len(table)), np.ones(len(table))
    coupon = table.numbers("coupon")
    if table.unit("coupon") not in POWERS and not (coupon > 1).any():
        hint = 'If the column is in percent, set bonds.percent = ["coupon"]; if not, write it with a percent sign.'
        table.complain("coupon", coupon > _HIGHEST_COUPON, f"is above {_HIGHEST_COUPON:.0%} a year. {hint}")
        if coupon.any() and np.median(coupon[coupon != 0]) >= _HIGH_COUPON:
            message = f"{table.source}: most coupons are {_HIGH_COUPON:.0%} or more. {hint}"
            table.notes.append(warning("bonds-high-coupons", message))
    if "frequency" not in table:
        if coupon.any():
            message = "Coupons are paid once a year. For twice, set bonds.defaults.frequency = 2."
            table.notes.append(info("bonds-yearly-coupons", message))
        return coupon, np.ones(len(table))
    frequency = np.where(coupon == 0, 1.0, table.numbers("frequency", required=False))
    allowed = ", ".join(map(str, FREQUENCIES))
    table.complain("frequency", ~np.isin(frequency, FREQUENCIES), f"must be the payments a year: one of {allowed}.")
    return coupon, frequency


def _maturities(table: Table, as_of: datetime.date | None) -> Floats:
    if table.holds_dates("maturity"):
        if as_of is None:
            as_of = datetime.date.today()
            message = f"The bonds' maturities count from today, {as_of}. Set bonds.as_of to fix the date."
            table.notes.append(info("as-of-today", message))
        # Whole months count as twelfths, so that no coupon appears or vanishes with a leap day.
        dates, start = table.dates("maturity", due=as_of), np.datetime64(as_of)
        months = dates.astype("datetime64[M]")
        days = (dates - months) / np.timedelta64(1, "D") - (as_of.day - 1)
        if (as_of + datetime.timedelta(1)).day == 1:  # from the end of one month to that of another is whole months
            days = np.minimum(days, 0) * ((dates + np.timedelta64(1, "D")).astype("datetime64[M]") == months)
        years = (months - start.astype("datetime64[M]")) / np.timedelta64(12, "M") + days / 372
        years = table.or_default_years("maturity", years)
        fault = f"is not after {as_of}. Remove bonds that have matured, or set bonds.as_of."
    else:
        years, fault = table.numbers("maturity", signed=True), "must be more than 0 years."
    table.complain("maturity", years <= 0, fault)
    hint = 'Give years from today or a full date; for other units, use the header "maturity (days)" or "(months)".'
    table.complain("maturity", years > LONGEST_MATURITY, f"is more than {LONGEST_MATURITY:g} years away. {hint}")
    return years


def _issuers(table: Table, labels: dict[str, pl.Series]) -> Ints:
    if "issuer" not in table:
        message = f"{table.source} names no issuers, so each bond has its own. Set bonds.columns.issuer."
        table.notes.append(warning("bonds-no-issuers", message))
        return np.arange(len(table))
    labels["obligor"], issuer = borrowers(table, "issuer", "notional")
    labels["issuer"] = labels["obligor"]
    return issuer
