"""The loan book before and after a trade. Afterwards it is the book that a run of the changed tape would have."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.deals import doubled_ids
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.dependence import default_rule
from tailcap.core.errors import InputError, Problem, counted, listed, quoted
from tailcap.core.factor_model import FactorModel
from tailcap.core.guarantees import find
from tailcap.core.holding import Trade
from tailcap.core.keys import near_matches
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Bools, Floats
from tailcap.risks.loans.building import with_book
from tailcap.risks.loans.dates.books import Stage, with_keys
from tailcap.risks.loans.dates.stacking import merged
from tailcap.risks.loans.horizon import read_run_off
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.rows import reread

_ACROSS_ROWS = {"negative-exposure", "guarantor-is-obligor", "own-guarantor", "guarantor-sector", "guarantee-capped"}
"""The notes of a tape that depend on several of its rows."""
_SAME = 1e-12
_MOST_NAMED = 5


def trade(loans: CreditRisk, stays: Bools, new: Sequence[Book], inputs: Inputs) -> Trade:
    default_sector = inputs.origins[CREDIT].settings.defaults.get("sector")
    book = reread(loans.book, stays, new, None if default_sector is None else str(default_sector))
    if book is None:
        return Trade(loans, None, np.ones(len(stays), np.bool_), np.zeros(0, np.bool_), has_new_factors=False)
    notes = [note.about(each.source) for each in new for note in each.notes]
    notes += (
        note.about("Afterwards") for note in book.notes if note.code in _ACROSS_ROWS and note not in loans.book.notes
    )
    if loans.model.countries and (lacking := (book.country < 0)[np.count_nonzero(stays) :]).any():
        rows = book.rows[-len(lacking) :][lacking].tolist()
        raise InputError(Problem("is needed for an obligor that is not in the book.", new[0].source, "country", rows))
    for each in new if loans.timeline.run_off else ():
        read_run_off(each, [])  # so that an error names the deals' file
    old_book, book = _on_common_factors(loans.book, replace(book, notes=()))
    old_model = loans.model if old_book is loans.book else loans.dependence.factor_model(old_book)
    model, kept = loans.dependence.factor_model(book), np.flatnonzero(stays)
    notes += _on_the_factors(loans, old_book, old_model, book, model, len(kept), new)

    added = np.arange(len(book) - len(kept))
    obligors = np.r_[old_book.obligor[kept], old_book.obligors + book.obligor[len(kept) :]]
    old_model = with_keys(old_model, Stage(old_book, np.arange(len(old_book)), old_book.obligor))
    model = with_keys(model, Stage(book, np.r_[kept, len(stays) + added], obligors))
    before, after = replace(loans, book=old_book, model=old_model), with_book(loans, book, inputs, model)
    notes += (
        note.about("Afterwards")
        for note in after.notes
        if note.severity == "warning" and note.code not in {each.code for each in loans.notes}
    )
    notes += (*_on_the_pools(before, after, stays), *doubled_ids(book, np.ones(len(book), np.bool_), len(kept)))
    return Trade(before, after, *_touched(before, after, stays), old_book is not loans.book, tuple(notes))


def _on_common_factors(old: Book, new: Book) -> tuple[Book, Book]:
    """Each with the sectors and countries of both. One in which nothing is at risk changes no correlation."""
    books = [old, new]
    for one, several in (("sector", "sectors"), ("country", "countries")):
        names, places = merged([getattr(book, several) for book in books])
        for k, (book, own) in enumerate(zip(books, places, strict=True)):
            if getattr(book, several) != names:
                columns: dict[str, Any] = {key: own[getattr(book, key)] for key in (one, f"guarantor_{one}")}
                columns[several] = names
                books[k] = replace(book, **columns)
    return books[0], books[1]


def _touched(before: CreditRisk, after: CreditRisk, stays: Bools) -> tuple[Bools, Bools]:
    """The positions that leave, come or change, with all that either book ties to them."""
    kept = np.flatnonzero(stays)
    old, new = ~stays, np.arange(len(after.book)) >= len(kept)
    for first, second in zip(_described(before), _described(after), strict=True):
        same = np.isclose(first[kept], second[: len(kept)], rtol=_SAME, atol=_SAME, equal_nan=True)
        old[kept] |= ~same.reshape(len(kept), -1).all(axis=1) if len(kept) else False
    while True:
        old = before.tied(old)
        new[: len(kept)] |= old[kept]
        new = after.tied(new)
        if np.array_equal(old[kept], new[: len(kept)]):
            return old, new
        old[kept] |= new[: len(kept)]


def _described(loans: CreditRisk) -> Iterator[Floats]:
    """All of a position's loss that other rows can bear on. Its factor is told by one projection of its direction."""
    book = loans.book
    yield from (book.exposure, book.lgd, book.lgd_sd, book.guaranteed, book.guarantor_pd)
    yield (
        np.where(book.connection >= 0, book.group_correlation, 1) if book.connection is not None else np.ones(len(book))
    )
    for model, counts in ((loans.model, True), (loans.model.of_guarantors(book), book.guaranteed > 0)):
        yield model.loading * counts
        yield (model.directions @ np.sqrt(np.arange(2, 2 + model.directions.shape[1])))[model.group] * counts


def _on_the_factors(
    loans: CreditRisk,
    old: Book,
    old_model: FactorModel,
    book: Book,
    model: FactorModel,
    kept: int,
    deals: Sequence[Book],
) -> Iterator[Note]:
    if (
        (sectors := old.sectors[len(loans.book.sectors) :])
        and old_model.sector_correlation
        and model.sector_correlation
    ):
        size = len(loans.book.sectors)
        was, now = old_model.sector_correlation.values, model.sector_correlation.values
        if not np.allclose(was[:size, :size], now[:size, :size]):
            message = (
                "has a new sector, which would change the correlations of the others. "
                "Check its spelling, or set dependence.sector_correlation."
            )
            raise InputError(Problem(message, deals[0].source, "sector"))
        yield warning(
            "new-sector",
            f"The book has no sector {quoted(sectors)}, so such a deal diversifies it. Check the spelling.",
        )
    if (countries := old.countries[len(loans.book.countries) :]) and model.countries:
        yield warning(
            "new-country",
            f"The book has no country {quoted(countries)}, so such a deal diversifies it. Check the spelling.",
        )
    by_rule = (
        loans.dependence.asset_correlation is None and np.isnan(book.asset_correlation).any() and not book.loadings
    )
    if by_rule and (rule := default_rule(book)) != default_rule(old):
        message = (
            f'The number of sectors changes, so the whole book takes the asset correlations "{rule}", as in a run. '
            f'That is part of the change. To keep them, set dependence.asset_correlation = "{default_rule(old)}".'
        )
        yield warning("correlation-rule-changes", message)
    is_known = np.isin(book.obligor[kept:], book.obligor[:kept])
    if is_known.any():
        message = (
            f"{counted(is_known.sum(), 'deal')} with obligors of the book: they keep their sector and their group."
        )
        yield info("deal-with-known-obligor", message)
    lacking = np.count_nonzero(np.isnan(book.asset_correlation[kept:]))
    if lacking and not np.isnan(old.asset_correlation).all():
        message = (
            f"Unlike the book, {counted(lacking, 'deal')} without an asset correlation take that of the dependence."
        )
        yield info("deal-asset-correlation", message)
    for column in ("obligor", "group"):
        yield from _near_matches(book, kept, column)


def _on_the_pools(before: CreditRisk, after: CreditRisk, stays: Bools) -> Iterator[Note]:
    """A run knows a pool only by its `where`, and its tranches only as shares of it."""
    if any(pool.sold.any() and pool.members[np.count_nonzero(stays) :].any() for pool in after.all_pools):
        message = (
            "A deal meets the where of a pool whose tranches are sold. So it enters the pool, and the tranches grow "
            "with it, as in a run. If the pool is closed, give the deal another value in that column."
        )
        yield warning("deals-in-pool", message)
    if any(pool.sold.any() and pool.members[~stays].any() for pool in before.all_pools):
        yield info("pool-shrinks", "A position leaves a pool whose tranches are sold, and these shrink with it.")


def largest_first(names: pl.Series, exposure: Floats) -> pl.Series:
    return names.gather(np.argsort(-exposure, kind="stable")).drop_nulls().unique(maintain_order=True)


def _near_matches(book: Book, kept: int, column: str) -> Iterator[Note]:
    """A deal's obligor or group that the book spells a little differently counts as new, which lowers capital."""
    if column not in book.labels:
        return
    own = largest_first(book.labels[column][:kept], book.exposure[:kept])
    new = book.labels[column][kept:].drop_nulls().unique(maintain_order=True)
    if not len(new := new.filter(~new.is_in(own.implode()))):
        return
    pairs = [pair for pair in near_matches(pl.concat([new, own])).items() if any(name in new for name in pair)]
    numbers = find(new.str.strip_chars_start("0"), own.str.strip_chars_start("0")).tolist()
    pairs += ((name, own[place]) for name, place in zip(new, numbers, strict=True) if place >= 0)
    if pairs:
        both = listed([f'"{name}" beside "{other}"' for name, other in pairs], most=_MOST_NAMED)
        message = (
            f"These {column}s count as unrelated, but may be one: {both}. If so, spell the deal's as the book does."
        )
        yield warning("near-match", message)
