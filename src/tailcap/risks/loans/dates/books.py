"""The books on the way from one date to another, each with one more kind of change than the last."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.guarantees import find, following_obligors, no_names, obligor_names
from tailcap.numerics.arrays import Floats, Ints, label_rows, share
from tailcap.risks.loans.dates.matching import Matching, obligor_keys
from tailcap.risks.loans.dates.stacking import merged, stack

_NAMED = {"sector": "sectors", "guarantor_sector": "sectors", "country": "countries", "guarantor_country": "countries"}
_NUMBERED = ("obligor", "guarantor", "connection")
_ROUNDING = 1e-12  # of an amount that was converted and converted back


class Stage(NamedTuple):
    """A book, and the numbers by which its positions and their obligors are known at both dates."""

    book: Book
    position: Ints
    obligor: Ints


def with_keys(model: FactorModel, stage: Stage) -> FactorModel:
    """The same model, in which each obligor and each position has the random numbers that it has at other stages."""
    own = np.full(stage.book.obligors, np.iinfo(np.int64).max)
    np.minimum.at(own, stage.book.obligor, stage.obligor)  # a group may be one obligor
    repeated = np.arange(len(own)) != (labelled := label_rows([own]))[1][labelled[0]]  # and a name several
    own[repeated] = own.max() + 1 + np.arange(np.count_nonzero(repeated))
    return replace(model, obligor_key=own[stage.book.obligor], position_key=stage.position)


def stages(old: Book, new: Book, matching: Matching, read: Collection[str] = ()) -> Iterator[tuple[str, Stage]]:
    """The old book, and then the book after each driver whose inputs changed. The last describes the new book.

    `read` names the columns of text that bear on the total, such as those that make up a pool.
    """
    old_names, new_names = obligor_keys(old, new, matching)
    added, kept = matching.added, matching.kept
    yield "", (stage := Stage(old, np.arange(len(old)), old_names))
    deals = [_as_known(new.take(added), old)] if len(added) else []
    for driver, changed, held in (("new", len(added), np.arange(len(old))), ("ended", len(kept) < len(old), kept)):
        if changed:
            book = _compact(stack([*([old.take(held)] if len(held) else []), *deals]))
            stage = Stage(book, np.r_[held, matching.places[added]], np.r_[old_names[held], new_names[added]])
            yield driver, stage
    target = new.take(np.argsort(matching.places))
    for driver, change in (("exposure", _exposures), ("currency", _rates), ("pd", _pds), ("lgd", _lgds)):
        columns = change(stage.book, target, len(kept))
        if not all(_equal(getattr(stage.book, name), values) for name, values in columns.items()):
            stage = stage._replace(book=following_obligors(replace(stage.book, **columns)))
            yield driver, stage
    if not _same_data(stage.book, target, read):
        yield "other-data", Stage(new, matching.places, new_names)


def _as_known(deals: Book, old: Book) -> Book:
    """Until other data change, an obligor of the old book has the sector, correlation and group that it had there."""
    if not old.sectors:
        deals = replace(deals, sector=0 * deals.sector, sectors=())
    if "obligor" not in deals.labels or "obligor" not in old.labels:
        return deals
    names = obligor_names(deals)
    anchor = find(names, obligor_names(old))
    known = (anchor >= 0) & (names == old.labels["obligor"].gather(anchor.clip(0))).fill_null(False).to_numpy()
    sectors, (_, place) = merged([old.sectors, deals.sectors])
    columns: dict[str, Any] = {"sector": place[deals.sector] if deals.sectors else deals.sector}
    for name in ("sector", "asset_correlation", "group_correlation"):
        columns[name] = np.where(known, getattr(old, name)[anchor], columns.get(name, getattr(deals, name)))
    loadings = {name: np.where(known, own[anchor], deals.loadings.get(name, 0.0)) for name, own in old.loadings.items()}
    labels = dict(deals.labels)
    if "group" in labels or "group" in old.labels:
        theirs = old.labels.get("group", no_names(len(old))).gather(anchor.clip(0))
        labels["group"] = theirs.zip_with(pl.Series(known), labels.get("group", no_names(len(deals))))
    guarantor_sector = place[deals.guarantor_sector] if deals.sectors else deals.guarantor_sector
    return replace(
        deals, **columns, guarantor_sector=guarantor_sector, sectors=sectors, loadings=loadings, labels=labels
    )


def _compact(book: Book) -> Book:
    """Without the sectors that nobody has any more, since the default correlations depend on which there are."""
    used = np.unique(np.r_[book.sector, book.guarantor_sector[book.guarantor_sector >= 0]])
    if len(used) >= len(book.sectors):
        return book
    place = np.full(len(book.sectors) + 1, -1)
    place[used] = np.arange(len(used))
    sectors = tuple(book.sectors[index] for index in used)
    return replace(book, sectors=sectors, sector=place[book.sector], guarantor_sector=place[book.guarantor_sector])


def _exposures(book: Book, target: Book, matched: int) -> dict[str, Any]:
    """The new amounts at the old rates. The first positions are `matched`; the others have the new rates."""
    held = np.arange(len(book)) < matched
    if "currency" in book.labels and "currency" in target.labels:
        held &= book.labels["currency"].eq_missing(target.labels["currency"]).to_numpy()
    rate = np.where(
        held & bool(book.exchange_rates) & bool(target.exchange_rates), book.exchange_rate / target.exchange_rate, 1
    )
    exposure = _settled(target.exposure * rate, book.exposure)
    cover = book.guaranteed * book.exposure
    same_cover = np.isclose(target.guaranteed * exposure, cover, rtol=_ROUNDING, atol=0) | (target.guaranteed == 1)
    guaranteed = np.where(
        same_cover & (book.guaranteed > 0) & (exposure != book.exposure), target.guaranteed, book.guaranteed
    )
    values = [name for name in target.labels if name.lower().startswith(("value_", "value "))]
    return {"exposure": exposure, "count": target.count, "guaranteed": guaranteed} | _labels(book, target, values)


def _rates(book: Book, target: Book, _: int) -> dict[str, Any]:
    exposure = _settled(target.exposure, book.exposure)
    return {"exposure": exposure} | (
        {} if _equal(exposure, book.exposure) else {"exchange_rates": target.exchange_rates}
    )


def _pds(book: Book, target: Book, _: int) -> dict[str, Any]:
    backed = (book.guarantor >= book.obligors) & (target.guarantor >= target.obligors)
    guarantor_pd = np.where(backed, target.guarantor_pd, book.guarantor_pd)
    return {"pd": target.pd, "pd_sd": target.pd_sd, "guarantor_pd": guarantor_pd} | _labels(book, target, ["rating"])


def _lgds(_: Book, target: Book, __: int) -> dict[str, Any]:
    return {"lgd": target.lgd, "lgd_sd": target.lgd_sd, "elbe": target.elbe}


def _labels(book: Book, target: Book, names: list[str]) -> dict[str, Any]:
    return {"labels": {**book.labels, **{name: target.labels[name] for name in names if name in target.labels}}}


def _settled(amounts: Floats, before: Floats) -> Floats:
    return np.where(np.abs(share(amounts - before, before)) < _ROUNDING * (before != 0), before, amounts)


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(_equal(value, second[name]) for name, value in first.items())
    if isinstance(first, pl.Series):
        return first is second or first.equals(second)
    return np.array_equal(first, second, equal_nan=True) if isinstance(first, np.ndarray) else bool(first == second)


def _same_data(book: Book, target: Book, read: Collection[str]) -> bool:
    """In all that a model reads, whatever the numbering. Of the text, that is the coupon and what `read` names."""

    def described(each: Book) -> dict[str, Any]:
        columns = {field.name: getattr(each, field.name) for field in fields(Book)}
        columns = {
            name: values for name, values in columns.items() if isinstance(values, np.ndarray) and name != "rows"
        }
        for name, names in _NAMED.items():
            own = merged([getattr(book, names), getattr(each, names)])[1][1]
            columns[name] = own[columns[name]] if getattr(each, names) else np.zeros(len(each))
        columns |= {name: label_rows([columns[name]])[0] for name in _NUMBERED if name in columns}
        columns |= {"exposure": _settled(each.exposure, book.exposure), "loadings": each.loadings}
        return columns | {name: text for name, text in each.labels.items() if "coupon" in name.lower() or name in read}

    return _equal(described(book), described(target))
