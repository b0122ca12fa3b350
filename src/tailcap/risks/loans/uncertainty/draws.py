"""Reading the draws of the parameters, and the loan book at one of them."""

import re
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl

from tailcap.analysis.inputs import Inputs
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.holding import Worsening
from tailcap.core.names import find_labels, fold
from tailcap.core.notes import Note, warning
from tailcap.core.ratings import find_ratings
from tailcap.core.settings import Label, Settings
from tailcap.credit.uncertainty.draws import Draws
from tailcap.numerics.arrays import Floats, Ints, share, sum_by
from tailcap.risks.loans.risk import CreditRisk, loans_of
from tailcap.tables.headers import Column, split_unit
from tailcap.tables.options import File
from tailcap.tables.table import Table, read_table

RANGE = (0.05, 0.95)
"""The shares of the draws between which their range is given."""

_COLUMNS = (Column("asset_correlation", "fraction"), Column("pd_scale"), Column("lgd_scale"))
_NUMBERING = ("draw", "id", "index", "row")
_HIGHEST_CORRELATION = 0.999


class UncertaintySettings(Settings):
    """How uncertain the loan book's parameters are."""

    draws: Annotated[File, Label("Draws of the parameters")]
    """Equally likely rows, as `tailcap calibrate loans` writes them. The columns are any of asset_correlation,
    pd_scale, lgd_scale, pd_<grade>, and asset_correlation_<grade or sector>."""


def one_year_pds(loans: CreditRisk) -> Floats:
    return loans.book.pd if loans.revaluation is None else loans.revaluation.below[:, -1]


def read_draws(settings: UncertaintySettings, inputs: Inputs) -> tuple[Draws, list[Note]]:
    loans, table = loans_of(inputs), read_table(settings.draws, _COLUMNS, key="uncertainty.draws", files=inputs.files)
    pds, correlations = _named(table, "pd"), _named(table, "asset[ _]correlation")
    known = (*pds.values(), *correlations.values())
    unknown = [header for header in table.others if header not in known and fold(header) not in _NUMBERING]
    if unknown or not (known or table.understood):
        fault = f"{quoted(unknown)} is no parameter" if unknown else "has no parameter"
        message = f"{fault}. Use asset_correlation, pd_scale, lgd_scale, or a grade's name as in pd_BB."
        raise InputError(Problem(message, table.source))
    pd_scale, lgd_scale = (
        table.numbers(name, signed=False) if name in table else np.ones(len(table))
        for name in ("pd_scale", "lgd_scale")
    )
    common = ["asset_correlation"] if "asset_correlation" in table else []
    pd, correlation = _fractions(table, [*pds.values()]), _fractions(table, [*correlations.values(), *common])
    table.check()

    grade, family = _places(loans, [*pds], table, sectors=False), _places(loans, [*correlations], table, sectors=True)
    family = np.where(family < 0, len(correlations) if common else -1, family)
    family = family[np.unique(loans.book.obligor, return_index=True)[1]][loans.book.obligor]  # one for each obligor
    own = one_year_pds(loans)
    reference = _grades_pds(loans, [*pds], np.where(own < 1, grade, -1), own)
    grade = np.where(np.r_[reference, 0][grade] > 0, grade, -1)
    if pds and (left := np.count_nonzero((own < 1) & ((grade < 0) | (own == 0)))):
        message = f"{counted(left, 'position')} keep their PD in every draw: their grade has no column, or a PD of 0."
        table.notes.append(warning("draws-not-applied", message).about(table.source))
    correlation = np.minimum(correlation, _HIGHEST_CORRELATION)
    return Draws(pd_scale, lgd_scale, share(pd, reference), grade, correlation, family, bool(common)), table.notes


def _named(table: Table, prefix: str) -> dict[str, str]:
    """The headers that go on with a name, by that name."""
    bare = {split_unit(header)[0] if "%" in header else header: header for header in table.others}
    return {found[1]: header for name, header in bare.items() if (found := re.fullmatch(f"(?i){prefix}[ _](.+)", name))}


def _fractions(table: Table, names: list[str]) -> Floats:
    columns = [table.numbers(name, signed=False) for name in names]
    for name, column in zip(names, columns, strict=True):
        if name not in table:
            table.complain(name, column > 1, "must not exceed 1 (100%).")
    return np.array(columns).reshape(len(names), len(table)).T


def _places(loans: CreditRisk, names: list[str], table: Table, sectors: bool) -> Ints:
    """Each position's place among these names of grades, or perhaps of sectors, or −1."""
    book, places = loans.book, np.full(len(loans.book), -1)
    if names and "rating" in book.labels:
        places = find_ratings(book.labels["rating"], names)[0]
    if sectors and book.sectors and (places < 0).all():
        places = np.array([-1 if x is None else x for x in find_labels(book.sectors, tuple(names))])[book.sector]
    if names and (places < 0).all():
        message = (
            f"has columns for {quoted(names)}, but no position has such a rating{' or sector' if sectors else ''}."
        )
        raise InputError(Problem(message, table.source))
    return places


def _grades_pds(loans: CreditRisk, names: list[str], grade: Ints, own: Floats) -> Floats:
    """The PDs in whose place the draws stand: those of the rating scale, or else the average of each grade."""
    totals, counts = (sum_by(grade + 1, values, len(names) + 1)[1:] for values in (own, np.ones(len(own))))
    scale = loans.book.scale
    if scale is None or not names or (loans.revaluation is not None and loans.revaluation.pd is None):
        return share(totals, counts)
    place = find_ratings(pl.Series(names), scale.grades)[0]
    return np.where(place >= 0, scale.pd[place], share(totals, counts))


def drawn(loans: CreditRisk, one: Draws) -> CreditRisk:
    """With the parameters of a single draw. An asset correlation that follows from the PD follows the drawn one."""
    everyone = np.arange(len(loans.book))
    for grade, scale in enumerate(one.grade_scale[0].tolist()):
        if scale != 1 and (chosen := one.grade == grade).any():
            loans = loans.stressed(Worsening(chosen, pd_scale=scale))
    scales = float(one.pd_scale[0]), float(one.lgd_scale[0])
    loans = loans.stressed(Worsening(everyone >= 0, *scales, keeps_correlations=one.has_common))
    model = replace(loans.model, loading=one.loadings(everyone, loans.model.loading)[0])
    if one.has_common and model.guarantor_loading is not None:
        model = replace(model, guarantor_loading=np.full(len(everyone), np.sqrt(one.correlation[0, -1])))
    return replace(loans, model=model)
