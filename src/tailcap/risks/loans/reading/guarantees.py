"""Reading guarantees."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import counted, quoted
from tailcap.core.groups import number
from tailcap.core.guarantees import find, guarantor_names, link, obligor_names
from tailcap.core.keys import folded
from tailcap.core.names import label_key
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.labels import PLACEHOLDERS, same_within, without_placeholders
from tailcap.inputs.tape.table import Tape
from tailcap.numerics.arrays import Bools, Floats, Ints, share
from tailcap.risks.loans.reading.exposures import Exposures
from tailcap.risks.loans.reading.regulatory import asset_classes

_NONE = ("0", "no", "n", "false", "nein", "ohne", "kein", "unguaranteed", "not guaranteed", "no guarantor")
_TORN = "differs between the guarantees of one guarantor."


def with_guarantees(book: Book, exposures: Exposures, main: Book | None = None) -> Book:
    """The book with the guarantees of its table. Deals may name the obligors and guarantors of the `main` book."""
    table = exposures.table
    if "guarantor" not in table:
        if given := [
            name for name in ("guaranteed", "guarantor_pd", "guarantor_sector", "guarantor_class") if name in table
        ]:
            message = f'{quoted(given)} is not used: the book has no guarantor. Set book.columns.guarantor = "...".'
            return replace(book, notes=(*book.notes, warning("unused-column", message)))
        return book
    known = len(table.notes)
    names = without_placeholders(table, "guarantor")
    names = names.set(names.str.to_lowercase().is_in([*PLACEHOLDERS, *_NONE]).fill_null(False), None)
    named, size = names.is_not_null().to_numpy(), np.abs(book.exposure)
    amount = exposures.amounts("guaranteed") if "guaranteed" in table else np.full(len(book), np.nan)
    table.complain("guaranteed", ~named & (amount > 0), "has no guarantor. Name one, or empty the cell.")
    covered = np.where(np.isnan(amount), 1.0, np.minimum(share(amount, size), 1)) * named

    owner, pd = number(folded(names)), np.full(len(book), np.nan)
    inside = find(names, obligor_names(book)) >= 0
    if "guarantor_pd" in table:
        pd = table.numbers("guarantor_pd", required=False)
        same_within(table, "guarantor_pd", owner, np.where(inside, np.nan, pd), _TORN)
    sectors, sector = _sectors(book, table, owner, named & ~inside)
    if "guarantor_class" in table:
        given = named & ~inside & table.texts("guarantor_class").is_not_null().to_numpy()
        classes = np.where(given, asset_classes(table, "guarantor_class", given), np.nan)
        classes = same_within(table, "guarantor_class", owner, classes, _TORN)
        book = replace(book, guarantor_class=np.nan_to_num(classes).astype(np.int64))
    book = replace(book, guaranteed=_share_of_loss(book, covered), guaranteed_exposure=covered)
    book = replace(book, guarantor_pd=pd, guarantor_sector=sector, sectors=sectors)
    book = link(replace(book, labels={**book.labels, "guarantor": names}), obligor_names(book), names)

    outside = (book.guaranteed > 0) & ~inside
    if main is not None:
        place = np.where(outside, find(names, pl.concat([obligor_names(main), guarantor_names(main)])), -1)
        outside &= place < 0
        book = replace(
            book, guarantor_pd=np.where(place < 0, book.guarantor_pd, np.r_[main.pd, main.guarantor_pd][place])
        )
    remedy = "Give its guarantor_pd, or set book.defaults.guarantor_pd."
    table.complain("guarantor", outside & np.isnan(book.guarantor_pd), f"is no obligor of the book. {remedy}")
    table.check()
    overruled = inside & (np.abs(book.guarantor_pd - pd) > 1e-12)
    own = (covered > 0) & (book.guaranteed == 0)
    notes = _notes(book, amount > size * (1 + 1e-9), overruled, own, outside & ~np.isin(owner, owner[sector >= 0]))
    if "guaranteed" in table and (whole := np.count_nonzero(named & np.isnan(amount))):
        message = f"No amount is given for {counted(whole, 'guarantee')}, so the whole exposure is covered."
        table.notes.append(info("whole-guarantee", message))
    if (stated := amount[amount > 0]).size and stated.max() <= 100 < np.median(size[amount > 0]) / 100:
        message = "The guaranteed amounts look like shares of the exposure. They are read as amounts of money."
        table.notes.append(warning("implausible-values", message))
    return replace(book, notes=(*book.notes, *table.notes[known:], *notes))


def _share_of_loss(book: Book, covered: Floats) -> Floats:
    """A guarantee covers the unsecured part of a position first, which has the higher LGD."""
    unsecured = 1 - np.minimum(book.collateral_cover, 1)
    of_loss = np.minimum(share(unsecured * np.nan_to_num(book.unsecured_lgd), book.lgd), 1)
    first = np.minimum(covered, unsecured)
    mixed = share(first, unsecured) * of_loss + share(covered - first, 1 - unsecured) * (1 - of_loss)
    return np.where((unsecured < 1) & (book.lgd > 0) & (covered < 1), mixed, covered)


def _sectors(book: Book, table: Tape, owner: Ints, outside: Bools) -> tuple[tuple[str, ...], Ints]:
    """The book's sectors with those that only guarantors have, and each outside guarantor's, or −1."""
    if "guarantor_sector" not in table:
        return book.sectors, np.full(len(book), -1)
    if not book.sectors or book.loadings:
        message = "The guarantor_sector is not used, because the book's factors are not sectors."
        table.notes.append(warning("unused-column", message))
        return book.sectors, np.full(len(book), -1)
    text = table.texts("guarantor_sector").set(pl.Series(~outside), None)
    spellings = text.drop_nulls().unique(maintain_order=True).to_list()
    spelled = {label_key(name): name for name in book.sectors}
    for name in spellings:
        spelled.setdefault(label_key(name), name)
    if new := list(spelled.values())[len(book.sectors) :]:
        message = f"The book has no sector {quoted(new)}, so its guarantors get a factor of their own."
        table.notes.append(info("guarantor-sector", f"{message} Check the spelling."))
    places = {name: list(spelled).index(label_key(name)) for name in spellings}
    sector = np.array([places.get(name, -1) for name in text])
    same_within(table, "guarantor_sector", owner, np.where(sector < 0, np.nan, sector), _TORN)
    return tuple(spelled.values()), sector


def _notes(book: Book, too_large: Bools, overruled: Bools, own: Bools, without_sector: Bools) -> Iterator[Note]:
    guaranteed = book.guaranteed > 0
    inside = np.count_nonzero(book.guarantor_position >= 0)
    yield info(
        "guarantees",
        f"Guarantees cover {book.exposure @ book.guaranteed_share:,.2f} on {counted(guaranteed.sum(), 'position')}, "
        f"which is lost only if the guarantor defaults too. "
        f"For {inside:,} of them the guarantor is an obligor of the book.",
    )
    if count := np.count_nonzero(too_large):
        yield info("guarantee-capped", f"The amount of {counted(count, 'guarantee')} is cut to the exposure.")
    if count := np.count_nonzero(overruled):
        message = "the guarantor is an obligor of the book, and has that obligor's PD in place of the guarantor_pd."
        yield info("guarantor-is-obligor", f"For {counted(count, 'position')} {message}")
    if count := np.count_nonzero(own):
        message = "is the obligor itself or shares all its risk, so the guarantee does not count."
        yield info("own-guarantor", f"The guarantor of {counted(count, 'position')} {message}")
    if (len(book.sectors) > 1 or book.loadings) and without_sector.any():
        who = counted(len(np.unique(book.guarantor[without_sector])), "guarantor")
        what = (
            "loadings of the first obligor that it guarantees"
            if book.loadings
            else "sector in which it guarantees most"
        )
        yield info("guarantor-sector", f"No sector is known for {who}. Each takes the {what}.")
