"""Discrete LGDs: one distribution for the whole book, or one for each obligor and factor (Warnung's slides).

A Poisson stream of defaults splits into independent streams, one for each factor and LGD. So the model needs no
special case: each such stream becomes an obligor of its own, with a fixed LGD.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.distinct import first_rows
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.keys import NO_MATCH, folded, match
from tailcap.core.notes import Note, info, warning
from tailcap.credit.creditrisk_plus.events import Portfolio
from tailcap.credit.creditrisk_plus.sectors import Sectors
from tailcap.credit.creditrisk_plus.settings import CreditRiskPlusSettings
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, sum_by
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table, read_table

_KEY = "creditrisk_plus.lgd_table"
_OWN_RISK = "idiosyncratic"
_COLUMNS = (
    Column("obligor", "text", ("name, borrower, counterparty, id",), required=True),
    Column("sector", "text", ("factor",)),
    Column("lgd", "fraction", ("loss given default",), required=True),
    Column("probability", "fraction", ("prob",), required=True),
)


@dataclass(frozen=True, eq=False)
class Distributions:
    """The LGDs of distribution d are `lgd[starts[d] : starts[d + 1]]`. NaN stands for the book's own LGD."""

    lgd: Floats
    probability: Floats
    starts: Ints
    chosen: Ints
    """The distribution of each position, in a row for each of the sectors' slots, or in one row for all."""
    listed: Bools
    """The positions that take these LGDs. Others of the same group default with them, at their own."""
    notes: tuple[Note, ...]


def portfolio_of(book: Book, settings: CreditRiskPlusSettings, lgd_table: Any, files: Files | None) -> Portfolio:
    """The book as the model sees it. `lgd_table` is a file or a frame."""
    book = replace(book, exposure=np.maximum(book.exposure, 0)) if book.has_shorts else book
    if lgd_table is None and settings.lgd_distribution is None:
        return Portfolio.of(book, Sectors.of(book), settings)
    if lgd_table is not None and settings.lgd_distribution is not None:
        raise InputError(f"Give creditrisk_plus.lgd_distribution or {_KEY}, not both.")
    sectors = Sectors.of(replace(book, lgd=np.ones(len(book))))
    if settings.lgd_distribution is not None:
        return _split(book, sectors, _for_all(book, np.array(settings.lgd_distribution)), settings)
    return _split(book, sectors, _by_obligor(book, sectors, _read(lgd_table, files)), settings)


def _for_all(book: Book, pairs: Floats) -> Distributions:
    lgd, probability = pairs[:, 0], pairs[:, 1] / pairs[:, 1].sum()
    mean = lgd @ probability
    sd = np.sqrt((lgd - mean) ** 2 @ probability)
    note = info(
        "lgd-distribution",
        f"LGDs follow lgd_distribution (mean {mean:.2%}, standard deviation {sd:.2%}), not the book's lgd "
        "or lgd_sd. One draw holds for all positions of an obligor.",
    )
    chosen = np.zeros((1, len(book)), np.int64)
    return Distributions(lgd, probability, np.array([0, len(lgd)]), chosen, np.ones(len(book), np.bool_), (note,))


def _read(given: Any, files: Files | None) -> Table:
    if isinstance(given, Mapping) and "path" in given:
        given = TableSettings.parse(given, _KEY)
    if isinstance(given, str | PathLike | TableSettings):
        return read_table(given, _COLUMNS, key=_KEY, files=files)
    return read_table(TableSettings(), _COLUMNS, key=_KEY, frame=given)


def _by_obligor(book: Book, sectors: Sectors, table: Table) -> Distributions:
    names, factor = table.texts("obligor", required=True), _factors(table, sectors)
    lgd, probability = table.numbers("lgd"), table.numbers("probability")
    table.check()
    name = first_rows(folded(names))  # the first row of each name stands for it, with its spelling
    names = names.gather(name)
    keys, distribution = np.unique(name * (sectors.rows + 1) + factor, return_inverse=True)
    total = sum_by(distribution, probability)[distribution]
    message = "must add up to 1 over the rows of one obligor and sector."
    table.complain("probability", np.abs(total - 1) > 1e-6, message)
    table.check()

    own, of_obligor = _named(book, names, table.source)
    chosen = np.full((len(sectors.slots), len(book)), len(keys))
    for found, (row, weight) in zip(chosen, sectors.slots, strict=True):
        for wanted in (sectors.rows, row):  # rows that name the sector win over those that name none
            key = of_obligor * (sectors.rows + 1) + wanted
            place = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
            np.copyto(found, place, where=(keys[place] == key) & (weight > 0))
    notes = [
        *table.notes,
        info(
            "lgd-table",
            f"{table.source} gives the LGDs of {counted(np.count_nonzero(own), 'position')}, in place of the book's, "
            "for the sectors that it lists. One draw holds for all positions of an obligor.",
        ),
    ]
    if (unused := ~np.isin(distribution, chosen)).any():
        whose = quoted(names.filter(unused).unique(maintain_order=True))
        message = (
            f"{table.source}: {counted(unused.sum(), 'row')} changed nothing, for {whose}. "
            "The book has no such obligor, or gives it no weight on that sector."
        )
        notes.append(warning("lgd-table-unused", message))
    order = np.argsort(distribution, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(distribution)), len(order) + 1]
    lgd, probability = np.r_[lgd[order], np.nan], np.r_[(probability / total)[order], 1]
    return Distributions(lgd, probability, starts, chosen, own, tuple(notes))


def _factors(table: Table, sectors: Sectors) -> Ints:
    """Each row's sector. After the sectors comes the idiosyncratic risk, and then an empty cell."""
    if "sector" not in table:
        return np.full(len(table), sectors.rows)
    texts, known = table.texts("sector"), [*sectors.names, _OWN_RISK]
    factor = np.where(texts.is_null().to_numpy(), sectors.rows, match([texts], [pl.Series(known)], {}))
    table.complain("sector", factor == NO_MATCH, f"is none of {quoted(known)}. Leave it empty for all sectors.")
    return factor


def _named(book: Book, names: pl.Series, source: str) -> tuple[Bools, Ints]:
    """Whether each position is named, and the first row that names its obligor."""
    labels = [book.labels[column] for column in ("obligor", "id") if column in book.labels]
    if not labels:
        raise InputError(Problem(f"names obligors, but {book.source} has no column obligor or id.", source))
    own = match([pl.select(pl.coalesce(labels)).to_series()], [names], {})
    of_obligor = np.full(book.obligors, NO_MATCH)
    np.maximum.at(of_obligor, book.obligor, own)
    if len(other := np.flatnonzero((own != NO_MATCH) & (own != of_obligor[book.obligor]))):
        both = names.gather([own[other[0]], of_obligor[book.obligor[other[0]]]])
        raise InputError(Problem(f"lists {quoted(both)}, which default as one group. List only one of them.", source))
    return own != NO_MATCH, of_obligor[book.obligor]


def _split(book: Book, sectors: Sectors, given: Distributions, settings: CreditRiskPlusSettings) -> Portfolio:
    """A row for each position, factor and LGD. The `whole` book has their mean and standard deviation."""
    by_factor = len(given.chosen) > 1
    weights = np.array([weight for _, weight in sectors.slots]) if by_factor else np.ones((1, len(book)))
    position, slot = np.nonzero(weights.T)
    distribution = given.chosen[slot, position]
    counts = np.diff(given.starts)[distribution]
    outcome = np.arange(counts.sum()) + np.repeat(given.starts[distribution] - np.cumsum(counts) + counts, counts)
    position, slot = np.repeat(position, counts), np.repeat(slot, counts)

    chance = weights[slot, position] * given.probability[outcome]
    kept = ~given.listed[position] | np.isnan(given.lgd[outcome])
    lgd, lgd_sd = np.where(kept, book.lgd[position], given.lgd[outcome]), kept * book.lgd_sd[position]
    mean = sum_by(position, chance * lgd)
    sd = np.sqrt(sum_by(position, chance * ((lgd - mean[position]) ** 2 + lgd_sd**2)))
    whole = Portfolio.of(replace(book, lgd=mean, lgd_sd=np.where(sd > 1e-12, sd, 0)), sectors, settings)

    live = (whole.intensity[position] * chance * lgd) > 0
    gone = np.flatnonzero(book.pd == 1)
    origin = np.r_[position[live], gone]

    def with_gone(values: Any, of_gone: Any) -> Any:
        return np.r_[values[live], np.broadcast_to(of_gone, len(gone))]

    chance, slot = with_gone(chance, 1), with_gone(slot, 0)
    streams = Book.of(
        book.exposure[origin],
        book.pd[origin] * chance,
        lgd=with_gone(lgd, mean[gone]),
        lgd_sd=with_gone(lgd_sd, whole.book.lgd_sd[gone]),
        count=book.count[origin],
        obligor=label_rows([book.obligor[origin], slot, with_gone(outcome, -1)])[0],
    )
    slots = tuple(
        (row if isinstance(row, int) else row[origin], 1.0 * (slot == place) if by_factor else weight[origin])
        for place, (row, weight) in enumerate(sectors.slots)
    )
    notes = [*whole.notes, *given.notes]
    if whole.book.lgd_sd[gone].any():
        notes.append(
            info("defaulted-lgd", "In default, a random LGD is a beta variable of the same mean and variance.")
        )
    split = Portfolio.with_intensity(streams, Sectors(sectors.names, slots), whole.intensity[origin] * chance, notes)
    return replace(split, split_from=(whole, origin))
