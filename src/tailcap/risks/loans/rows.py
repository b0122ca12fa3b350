"""A book's rows with deals below them, read again as one tape. Netting, groups and guarantees so see them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.basel import ASSET_CLASSES
from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem
from tailcap.core.guarantees import find, guarantor_names, no_names, obligor_names
from tailcap.core.names import fold
from tailcap.inputs.tape.settings import BookSettings
from tailcap.numerics.arrays import Bools, Ints
from tailcap.risks.loans.deals import AS_ITS_OBLIGOR
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.risks.loans.reading.families import FAMILY
from tailcap.tables.files import Files

_OF_THE_BOOK = ("source", "notation", "scale", "currency", "exchange_rates", "hurdle")
_ROW_BY_ROW = ("rows", "maturity", "turnover", "elbe", "pd_sd", "margin", "origination_pd", "stage", "provisions")
"""No other row bears on these columns, so they need not be read again."""
_NAMES = ("obligor", "sector", "group", "guarantor")
_OF_THE_OBLIGOR = ("sector", "country", "group")


def reread(book: Book, stays: Bools, deals: Sequence[Book], default_sector: str | None = None) -> Book | None:
    """The book of the rows that stay and of the deals. None where that has no exposure."""
    own = _rows(book, obligor_names(book))
    new = [_as_known(_rows(each, _deal_names(each, book)), each, own, book, default_sector) for each in deals]
    rows = _with_former_obligors(pl.concat([own.filter(stays), *new], how="diagonal_relaxed"), book, stays)
    if not (rows["exposure"] != 0).any() and "undrawn" not in rows:
        return None
    rows = rows.select(name for name in rows.columns if rows[name].count() and name not in _ROW_BY_ROW)
    named = {name: name for name in rows.columns if not FAMILY.fullmatch(name)}
    negative = book.as_read.negative if book.as_read else "error"
    if negative == "error" and any(each.has_shorts for each in (book, *deals)):
        negative = "short"
    settings = BookSettings.parse({"columns": named, "negative": negative, "totals": False, "decimal": "."})
    pieces = [*([book.take(np.flatnonzero(stays))] if stays.any() else []), *deals]
    try:
        table = book_table(settings, Files(), rows)
        table.reopened = None  # no setting of the user's bears on these rows
        found = book_of(table, settings, None)
    except InputError as error:
        raise InputError(*(_in_its_file(each, pieces) for each in error.problems)) from None
    weights = dict.fromkeys(name for each in pieces for name in each.sector_weights)
    rest: dict[str, Any] = {name: getattr(book, name) for name in _OF_THE_BOOK}
    rest |= {name: np.concatenate([getattr(each, name) for each in pieces]) for name in _ROW_BY_ROW}
    return replace(
        found,
        **rest,
        sector_weights={
            k: np.concatenate([x.sector_weights.get(k, np.zeros(len(x))) for x in pieces]) for k in weights
        },
        labels=_labels(book, stays, deals) | {name: text for name, text in found.labels.items() if name in _NAMES},
    )


def _rows(book: Book, obligors: pl.Series) -> pl.DataFrame:
    """In the book's currency and unit, and with all that lookups and defaults gave."""
    numbers = {name: getattr(book, name) for name in ("exposure", "pd", "lgd", "lgd_sd", "asset_correlation")}
    numbers |= {f"loading_{name}": values for name, values in book.loadings.items()}
    texts = {"obligor": obligors if not book.has_pools else obligors.fill_null(book.labels.get("obligor", obligors))}
    if "group" in book.labels:
        texts["group"] = book.labels["group"]
        numbers["group_correlation"] = np.where(book.group_correlation < 1, book.group_correlation, np.nan)
    for name, values, places in (("sector", book.sectors, book.sector), ("country", book.countries, book.country)):
        texts[name] = _at(pl.Series(values, dtype=pl.String), places) if values else no_names(len(book))
    texts["asset_class"] = pl.Series(ASSET_CLASSES).gather(book.asset_class)
    columns = {name: pl.Series(np.asarray(values), nan_to_null=True) for name, values in numbers.items()}
    return pl.DataFrame(columns | texts | (book.as_read.columns.to_dict() if book.as_read else {}))


def _deal_names(deals: Book, book: Book) -> pl.Series:
    """An id names an obligor only where no table has a column for them, and never one of the book."""
    names = obligor_names(deals)
    if "obligor" in deals.labels:
        return names
    if "obligor" in book.labels:
        return no_names(len(deals))
    return names.set(names.is_in(obligor_names(book).implode()).fill_null(False), None)


def _as_known(
    rows: pl.DataFrame, deals: Book, own: pl.DataFrame, book: Book, default_sector: str | None
) -> pl.DataFrame:
    """Where a deal says nothing, its obligor has the sector, country, group and loadings that it has in the book."""
    obligor, guarantor = find(rows["obligor"], obligor_names(book)), find(rows["obligor"], guarantor_names(book))
    rows = rows.with_columns(
        pl.col("sector").replace(AS_ITS_OBLIGOR, None) if book.sectors else no_names(len(rows)).alias("sector")
    )
    loadings = [f"loading_{name}" for name in book.loadings]
    if set(deals.loadings) - set(book.loadings) or (loadings and not deals.loadings and (obligor < 0).any()):
        raise InputError(Problem("needs the same loading columns as the book.", deals.source))
    for name in (name for name in (*_OF_THE_OBLIGOR, *loadings) if name in own):
        known = _at(own[name], obligor)
        rows = rows.with_columns((rows[name].fill_null(known) if name in rows else known).alias(name))
    for name, values, places in (
        ("sector", book.sectors, book.guarantor_sector),
        ("country", book.countries, book.guarantor_country),
    ):
        if values:
            rows = rows.with_columns(
                pl.col(name).fill_null(_at(pl.Series(values), np.where(guarantor < 0, -1, places[guarantor])))
            )
    if book.sectors:
        fallback = default_sector or (book.sectors[0] if len(book.sectors) == 1 or loadings else None)
        rows = rows.with_columns(pl.col("sector").fill_null(fallback)) if fallback else rows
        if (lacking := rows["sector"].is_null().to_numpy()).any():
            message = "is needed for an obligor that is not in the book."
            raise InputError(Problem(message, deals.source, "sector", deals.rows[lacking].tolist()))
    return rows


def _with_former_obligors(rows: pl.DataFrame, book: Book, stays: Bools) -> pl.DataFrame:
    """A guarantor whose own loans all leave keeps its PD and its sector, where the rows give it none."""
    if not book.has_guarantees or stays.all():
        return rows
    former = np.where(find(rows["guarantor"], rows["obligor"]) < 0, find(rows["guarantor"], guarantor_names(book)), -1)
    known = {"guarantor_pd": _at(pl.Series(book.guarantor_pd), former)}
    if book.sectors and not book.loadings:
        was_obligor = (former >= 0) & (book.guarantor_position[former] >= 0)
        known["guarantor_sector"] = _at(
            pl.Series(book.sectors), np.where(was_obligor, book.guarantor_sector[former], -1)
        )
    return rows.with_columns(
        (
            pl.col(name).fill_null(pl.col(name).max().over("guarantor")).fill_null(values) if name in rows else values
        ).alias(name)
        for name, values in known.items()
    )


def _labels(book: Book, stays: Bools, deals: Sequence[Book]) -> dict[str, pl.Series]:
    """Where a deal has no value in a column that describes obligors, such as the region, it takes its obligor's."""
    obligors, labels = obligor_names(book), {}
    theirs = [{fold(name): text for name, text in each.labels.items()} for each in deals]
    anchors = [find(_deal_names(each, book), obligors) for each in deals]
    spelled = {fold(name): name for each in (*deals, book) for name in each.labels}
    for key, name in spelled.items():
        own = book.labels.get(name, no_names(len(book)))
        texts = [found.get(key, no_names(len(each))) for each, found in zip(deals, theirs, strict=True)]
        wanting = any(
            (text.is_null().to_numpy() & (anchor >= 0)).any() for text, anchor in zip(texts, anchors, strict=True)
        )
        if (
            wanting
            and name not in ("id", *_NAMES)
            and pl.DataFrame({"a": obligors, "b": own}).n_unique() == obligors.n_unique()
        ):
            texts = [text.fill_null(_at(own, anchor)) for text, anchor in zip(texts, anchors, strict=True)]
        labels[name] = pl.concat([own.filter(stays), *texts])
    ids = (
        each.labels.get("id", no_names(len(each))).fill_null("deal " + pl.Series(each.rows).cast(pl.String))
        for each in deals
    )
    return labels | {"id": pl.concat([book.column("id").filter(stays), *ids])}


def _at(values: pl.Series, places: Ints) -> pl.Series:
    """Null at the place −1."""
    index = pl.Series(np.asarray(places))
    return values.gather(index.set(index < 0, None))


def _in_its_file(problem: Problem, pieces: Sequence[Book]) -> Problem:
    """The problem of the last of the `pieces` that it concerns, with that one's own row numbers."""
    piece = np.repeat(np.arange(len(pieces)), [len(each) for each in pieces])
    places = np.array(problem.rows, np.int64) - 1
    last = piece[places].max() if len(places) else len(pieces) - 1
    rows = np.concatenate([each.rows for each in pieces])[places[piece[places] == last]]
    return Problem(
        f"{problem.message} That is so once the book and the deals are one tape.",
        pieces[last].source,
        problem.column,
        rows.tolist(),
    )
