"""The `[fx_loans]` section: its settings, and from a table or from cohorts to validated `Loans`."""

import os
from dataclasses import replace
from typing import Annotated, Any, Self, Unpack

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.errors import InputError, Problem, counted
from tailcap.core.groups import number
from tailcap.core.keywords import TableKeywords
from tailcap.core.notes import once, warning
from tailcap.core.ratings import RatingScale
from tailcap.core.settings import Label, Number, Positive, Settings, Whole
from tailcap.inputs.book_columns import CURRENCY, EXPOSURE, ID, OBLIGOR
from tailcap.inputs.gvar_file import read_gvar
from tailcap.inputs.ratings import PD, RATING, read_scale
from tailcap.inputs.tape.pds import assumed_scale, default_probabilities
from tailcap.inputs.tape.table import Tape, read_tape
from tailcap.numerics.arrays import Floats
from tailcap.risks.fx_loans.factors import Factors
from tailcap.risks.fx_loans.loans import HIGHEST_PD, HIGHEST_SPREAD, Loans
from tailcap.risks.fx_loans.macro_factors import (
    SCENARIO_COLUMNS,
    GvarSettings,
    LognormalSettings,
    from_gvar,
    from_moments,
    from_scenarios,
)
from tailcap.risks.fx_loans.settings import Currency, FxModelSettings, Margin
from tailcap.tables.files import Files
from tailcap.tables.headers import MULTIPLES, Column
from tailcap.tables.options import File, TableSettings
from tailcap.tables.table import read_table

_MOST_LOANS = 5_000_000
_AMOUNTS = f"exposure,{EXPOSURE.synonyms[0]}"
_COLUMNS = (
    ID,
    OBLIGOR,
    Column("amount", "amount", (EXPOSURE.synonyms[-1], _AMOUNTS), required=True),
    replace(CURRENCY, required=True),
    Column("payment_ability", "amount", ("ability to pay,repayment capacity,zahlungsfähigkeit",), required=True),
    PD,
    RATING,
    Column("spread", "number", ("margin,marge,credit spread,aufschlag",)),
)


class Cohort(Settings):
    """Equal loans, each to a borrower of its own."""

    name: str | None = None
    """Its label in the results."""
    count: Annotated[Whole, Field(ge=1, le=_MOST_LOANS)] = 1
    """The number of loans."""
    amount: Annotated[Positive, Label("Amount", "amount")]
    """Of each loan, in the home currency."""
    currency: Currency
    """In which the borrowers owe."""
    payment_ability: Annotated[Positive, Label("Payment ability", "amount")]
    """What each borrower could pay today, in the home currency."""
    pd: Annotated[Number, Field(gt=0, lt=HIGHEST_PD)] | None = None
    """The one-year default probability."""
    rating: str | None = None
    """In place of the PD, with a rating scale."""
    spread: Annotated[Margin | None, Label("Spread", "percent")] = None
    """Default: what earns the target profit."""


class LoanTableSettings(TableSettings):
    """A table of loans."""

    rating_scale: File | None = None
    """A table of rating and pd, or "agency", for loans that have no PD of their own. Default: that of `[book]`."""


class FxLoansSettings(LoanTableSettings, FxModelSettings):
    """One-year loans in several currencies: a file or cohorts, and one source of macro factors."""

    cohorts: tuple[Cohort, ...] = ()
    """The loans, where there is no file."""
    factors: LognormalSettings | None = None
    """Lognormal macro factors."""
    scenarios: File | None = None
    """A table with a row for each scenario, the columns gdp, rate_* and fx_*, and optionally a probability."""
    gvar: GvarSettings | None = None
    """Macro factors from a fitted GVAR."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.has_source and not self.cohorts:
            raise ValueError("give the loans, as a path or as [[fx_loans.cohorts]]")
        if all(source is None for source in (self.factors, self.scenarios, self.gvar)):
            raise ValueError("give the macro factors, as [fx_loans.factors], scenarios or [fx_loans.gvar]")
        if self.scenarios is not None and self.gvar is not None:
            raise ValueError("give the macro factors as scenarios or as [fx_loans.gvar], not both")
        return self


class LoanKeywords(TableKeywords, total=False):
    rating_scale: Any


def read_loans(source: str | os.PathLike[str] | Any, **settings: Unpack[LoanKeywords]) -> Loans:
    """Read currency loans from a `source`: a file, or a data frame (pandas, Polars, a dict of columns).

    The columns are `amount`, `currency`, `payment_ability`, `pd` or `rating`, and optionally `id` and `spread`.
    `settings` are those of every table, and `rating_scale`.
    """
    is_path = isinstance(source, str | os.PathLike)
    given = {**settings, "path": source} if is_path else settings
    parsed = LoanTableSettings.parse({k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in given.items()})
    table = read_tape(parsed, _COLUMNS, key="fx_loans", files=Files(), frame=None if is_path else source)
    return _loans(table, read_scale(parsed.rating_scale, "fx_loans.rating_scale", Files()))


def loans_of(settings: FxLoansSettings, files: Files, book_scale: RatingScale | None = None) -> Loans:
    """A file takes the place of the cohorts, so that `--set fx_loans.path=...` tries an example on a real book."""
    scale = read_scale(settings.rating_scale, "fx_loans.rating_scale", files)
    if not settings.has_source:
        return _cohorts(settings.cohorts, scale, book_scale)
    table = read_tape(settings, _COLUMNS, key="fx_loans", files=files)
    if settings.cohorts:
        message = f"The loans are those of {table.source}; fx_loans.cohorts is not used."
        table.notes.append(warning("unused-setting", message))
    return _loans(table, scale, book_scale)


def factors_of(settings: FxLoansSettings, files: Files) -> Factors:
    """Scenarios or a GVAR take the place of the lognormal moments."""
    factors: Any
    if settings.gvar is not None:
        factors = from_gvar(read_gvar(settings.gvar.path, files), settings.home_currency, settings.gvar)
    elif settings.scenarios is not None:
        factors = from_scenarios(
            read_table(settings.scenarios, SCENARIO_COLUMNS, key="fx_loans.scenarios", files=files)
        )
    else:
        assert settings.factors is not None
        return from_moments(settings.factors)
    unused = warning(
        "unused-setting", f"The macro factors are those of {factors.source}; fx_loans.factors is not used."
    )
    return replace(factors, notes=(unused, *factors.notes)) if settings.factors else factors


def _cohorts(cohorts: tuple[Cohort, ...], scale: RatingScale | None, book_scale: RatingScale | None) -> Loans:
    """They pass the checks of a table, with one row for each."""
    counts = [cohort.count for cohort in cohorts]
    if sum(counts) > _MOST_LOANS:
        raise InputError(f"fx_loans.cohorts holds {sum(counts):,} loans, more than the limit of {_MOST_LOANS:,}.")
    rows = [
        cohort.model_dump(exclude={"name", "count"}, exclude_none=True) | {"cohort": cohort.name or str(place)}
        for place, cohort in enumerate(cohorts, 1)
    ]
    frame = pl.DataFrame(rows, infer_schema_length=None)
    table = read_tape(TableSettings(totals=False), _COLUMNS, key="fx_loans", files=Files(), frame=frame)
    table.source = "fx_loans.cohorts"
    loans, each = _loans(table, scale, book_scale), np.repeat(np.arange(len(cohorts)), counts)
    columns = ("amount", "currency", "payment_ability", "pd", "spread", "rows")
    labels = {name: values.gather(each) for name, values in loans.labels.items() if name != "id"}
    return replace(loans, **{name: getattr(loans, name)[each] for name in columns}, labels=labels)


def _loans(table: Tape, scale: RatingScale | None, book_scale: RatingScale | None = None) -> Loans:
    scale = scale or (book_scale if "rating" in table else None) or assumed_scale(table)
    amount, ability = table.numbers("amount"), table.numbers("payment_ability")
    for name, values in (("amount", amount), ("payment_ability", ability)):
        table.complain(name, values == 0, "must be positive. Leave the loan out if it has been repaid or written off.")
    table.complain("payment_ability", (ability > 1e9 * amount) & (amount > 0), "is over a billion times the amount.")
    units = (table.unit("amount"), table.unit("payment_ability"))
    if len({unit if unit in MULTIPLES else None for unit in units}) > 1:
        message = "the amount and the payment ability are in different units. Give both in the same."
        table.problems.append(Problem(message, table.source))
    currency = table.texts("currency", required=True).str.to_uppercase()
    pd, spread = _default_probabilities(table, scale), table.numbers("spread", required=False, signed=False)
    remedy = f'Spreads are fractions, unless the header says "(bp)" or "(%)", or {table.setting("percent")} names them.'
    table.complain("spread", spread >= HIGHEST_SPREAD, f"is {HIGHEST_SPREAD:.0%} or more. {remedy}")
    labels = {name: table.texts(name) for name in ("id", "obligor", "rating") if name in table}
    if "id" in labels:
        repeated = labels["id"].is_duplicated() & labels["id"].is_not_null()
        table.complain("id", repeated.to_numpy(), "occurs more than once. Remove doubled rows.")
    table.check()

    if "obligor" in labels and (shared := labels["obligor"].drop_nulls().is_duplicated().sum()):
        message = (
            f"{counted(int(shared), 'loan')} of {table.source} share a borrower, yet each defaults on its own, which "
            "understates the risk. Join a borrower's loans in one row."
        )
        table.notes.append(warning("borrowers-split", message))
    read = ("id", "obligor", "rating", "currency")
    labels |= {header: text for header, text in table.other_texts().items() if header not in read}
    labels.setdefault("id", pl.Series(table.rows).cast(pl.String))
    notes = once((*(scale.notes if scale and "rating" in table else ()), *table.notes))
    currencies = tuple(currency.unique(maintain_order=True))
    index = number(currency).astype(np.int64)
    return Loans(amount, index, ability, pd, spread, currencies, table.rows, labels, table.source, scale, notes)


def _default_probabilities(table: Tape, scale: RatingScale | None) -> Floats:
    pd = default_probabilities(table, scale)[0]
    limits = f"must be above 0 and below {HIGHEST_PD:.0%}: the model has no riskless loans, and none in default."
    outside = (pd == 0) | ((pd >= HIGHEST_PD) & (pd <= 1))
    if scale is not None and "rating" in table:
        by_rating = table.given("pd")[1] & np.isin(pd, scale.pd)
        table.complain("rating", outside & by_rating, f"its PD in {scale.source} {limits}")
        outside &= ~by_rating
    table.complain("pd", outside, f"the PD {limits}")
    return pd
