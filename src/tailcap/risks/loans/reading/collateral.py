"""Collateral, as Basel's foundation approach recognises it (CRE32).

The secured part of a position is min(exposure, collateral × (1 − haircut)) and has the LGD of its type. The rest keeps
the position's own LGD. The position's LGD is the mean of the two, weighted by their amounts.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import counted, quoted
from tailcap.core.names import fold
from tailcap.core.notes import info, warning
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.risks.loans.reading.exposures import Exposures
from tailcap.tables.table import Table


class _Type(NamedTuple):
    lgd: float
    haircut: float
    spellings: str


_TYPES = {
    "financial": _Type(0.0, 0.0, "financial collateral,cash,deposit,deposits,securities,gold,bar,wertpapiere"),
    "receivables": _Type(0.2, 0.4, "receivable,trade receivables,accounts receivable,forderungen,zession"),
    "real-estate": _Type(
        0.2,
        0.4,
        "property,mortgage,residential real estate,commercial real estate,rre,cre,immobilie,immobilien,grundschuld",
    ),
    "other": _Type(0.25, 0.4, "other physical,physical,equipment,machinery,vehicle,vehicles,inventory,sonstige"),
}
_PLACES = {
    fold(spelling): place
    for place, (name, each) in enumerate(_TYPES.items())
    for spelling in (name, *each.spellings.split(","))
}
_FINANCIAL, _OTHER = _PLACES["financial"], _PLACES["other"]


def with_collateral(exposures: Exposures, exposure: Floats, unsecured: dict[str, Floats]) -> dict[str, Any]:
    """The book's columns of LGD and collateral. Only the unsecured part's LGD is uncertain."""
    table = exposures.table
    if "collateral" not in table:
        if "collateral_type" in table or "haircut" in table:
            message = 'No collateral counts: the book has no amounts for it. Set book.columns.collateral = "...".'
            table.notes.append(warning("unused-column", message))
        return unsecured
    collateral = np.nan_to_num(exposures.amounts("collateral"))
    pledged = (collateral > 0) & (exposure > 0)
    kind, haircut = _types(table, pledged), table.numbers("haircut", required=False)
    if uncut := np.count_nonzero(pledged & (kind == _FINANCIAL) & np.isnan(haircut)):
        message = (
            f"The financial collateral of {counted(uncut, 'position')} has no haircut, and counts in full. "
            "That is right only for cash in the loan's currency."
        )
        table.notes.append(warning("no-haircut", message))
    secured_lgd, usual_haircut = np.array([(each.lgd, each.haircut) for each in _TYPES.values()])[kind].T
    value = collateral * (1 - np.where(np.isnan(haircut), usual_haircut, haircut))
    cover = np.divide(value, exposure, out=np.zeros(len(exposure)), where=pledged)
    share = np.minimum(cover, 1)
    if raised := np.count_nonzero((share > 0) & (secured_lgd > unsecured["lgd"])):
        message = (
            f"Collateral is left out for {counted(raised, 'position')}, whose own LGD it would raise. "
            'If the LGDs allow for collateral already, set book.columns.collateral = "".'
        )
        table.notes.append(warning("collateral-raises-lgd", message))
    message = f"Collateral secures {np.dot(share, exposure):,.2f}, in {counted(np.count_nonzero(share), 'position')}."
    table.notes.append(info("collateral", message))
    after = {name: (1 - share) * values for name, values in unsecured.items()}
    kept = {"collateral_cover": cover, "collateral_type": kind, "unsecured_lgd": unsecured["lgd"]}
    return after | {"lgd": after["lgd"] + share * np.minimum(secured_lgd, unsecured["lgd"])} | kept


def collateral_type(name: str) -> int:
    """A type's number in `Book.collateral_type`."""
    if fold(name) not in _PLACES:
        raise ValueError(f'"{name}" is not a type of collateral. Choose from {quoted(_TYPES)}')
    return _PLACES[fold(name)]


def revalued_lgd(book: Book, changes: Mapping[str, float]) -> Floats:
    """The LGDs after the value of each named type of collateral has changed by this share."""
    lgd = book.lgd
    for name, change in changes.items():
        kind = collateral_type(name)
        cover = book.collateral_cover * (book.collateral_type == kind)
        uncovered = np.minimum(cover, 1) - np.minimum(cover * (1 + change), 1)
        lgd = lgd + uncovered * np.nan_to_num(book.unsecured_lgd - list(_TYPES.values())[kind].lgd).clip(0)
    return lgd


def _types(table: Table, pledged: Bools) -> Ints:
    text = table.texts("collateral_type")
    places = {name: _PLACES.get(fold(name), -1) for name in text.unique().drop_nulls()}
    kind = text.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy()
    untyped = text.is_null().to_numpy()
    remedy = f"Choose from {quoted(_TYPES)}, or translate your own codes with a [[book.lookup]]."
    table.complain("collateral_type", pledged & (kind < 0) & ~untyped, f"is not a type of collateral. {remedy}")
    if count := np.count_nonzero(pledged & untyped):
        message = (
            f'The collateral of {counted(count, "position")} has no type, and counts as "other", the weakest. '
            "Set book.columns.collateral_type or book.defaults.collateral_type."
        )
        table.notes.append(warning("collateral-type-assumed", message))
    return np.where(kind < 0, _OTHER, kind)
