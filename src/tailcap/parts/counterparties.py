"""The PD, LGD and factors of named clients: from their own table and its lookups, or else from the loan book."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.aggregation.correlation import book_correlation
from tailcap.aggregation.market_link import MarketLink
from tailcap.aggregation.roles import DefaultLoss
from tailcap.aggregation.sensitivity import CreditSensitivity
from tailcap.analysis.inputs import Inputs
from tailcap.core.basel import basel_correlation
from tailcap.core.book import DEFAULT_LGD, Book
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.factor_model import FactorModel
from tailcap.core.holding import Holding
from tailcap.core.keys import folded
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.obligors import Register
from tailcap.core.ratings import RatingScale
from tailcap.inputs.book_columns import BOOK_COLUMNS
from tailcap.inputs.ratings import AGENCY_SCALE, grades_of
from tailcap.inputs.tape.currencies import note_currencies
from tailcap.inputs.tape.lookups import taken_columns
from tailcap.inputs.tape.pds import unrated
from tailcap.inputs.tape.settings import LookupSettings
from tailcap.inputs.tape.table import Tape, read_tape
from tailcap.numerics.arrays import Floats, Ints, label_rows
from tailcap.parts.clients import Clients
from tailcap.tables.headers import Column
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table

TERMS = ("pd", "rating", "lgd", "sector", "asset_correlation")
"""The columns that describe a client."""


def read_claims(
    settings: TableSettings,
    columns: Sequence[Column],
    lookups: Sequence[LookupSettings],
    key: str,
    inputs: Inputs,
    positions: Callable[[Table], Table],
) -> Tape:
    """A table with these `columns` and the `TERMS`. `positions` narrows it to one row for each, before the lookups."""
    columns = (*columns, *(column for column in BOOK_COLUMNS if column.name in TERMS))
    taken = [taken_columns(lookup, settings, columns) for lookup in lookups]
    return read_tape(settings, columns, key=key, files=inputs.files, lookups=lookups, taken=taken, positions=positions)


def claims_on(names: pl.Series, ids: pl.Series, exposure: Floats, table: Tape, inputs: Inputs) -> Book:
    """The positions of a table from `read_claims`, with their clients' `names`."""
    book = inputs.credit.book if inputs.credit else None
    place, scale = Register(book).find(names), (book.scale if book else None) or AGENCY_SCALE
    known = place >= 0

    def filled(own: Floats, name: str) -> Floats:
        return own if book is None else np.where(np.isnan(own) & known, getattr(book, name)[place], own)

    pd = filled(_own_pds(table, scale, is_assumed=not (book and book.scale)), "basel_pd")
    if table.has_default("pd"):
        pd = table.with_default("pd", pd, np.isnan(pd))
    lgd, correlation = (table.numbers(name, required=False) for name in ("lgd", "asset_correlation"))
    labels = table.other_texts() | {name: table.texts(name) for name in ("sector", "rating") if name in table}
    note_currencies(table, labels)
    table.check()
    if (lacking := np.isnan(pd)).any():
        message = (
            f"there is no PD for {quoted(names.filter(lacking).unique(maintain_order=True), 10)}. Give a column pd or "
            f"rating, here or in {table.setting('lookup')}; or spell the name as the loan book does."
        )
        raise InputError(Problem(message, table.source))
    if book is not None and known.any():
        message = (
            f"The loan book holds {names.filter(known).n_unique():,} of these {counted(names.n_unique(), 'name')}. "
            "They take their factors, and a PD or an LGD that they lack, from their loan with the highest PD."
        )
        table.notes.append(info("terms-from-the-book", message))
        for name in book.labels.keys() & {"sector", "rating", "group", "country"}:
            theirs = book.labels[name].gather(place.clip(0)).set(pl.Series(~known), None)
            own = labels.get(name, theirs)
            labels[name] = own.fill_null(theirs) if name == "rating" else theirs.fill_null(own)
    if (lacking := np.isnan(lgd := filled(lgd, "lgd"))).any():
        table.notes.append(
            info("default-lgd", f"The LGD of {counted(lacking.sum(), 'position')} is {DEFAULT_LGD:.0%}.")
        )
    notes = (*table.notes, *(note for lookup in table.lookups for note in lookup.table.notes))
    return Book.of(
        exposure,
        pd,
        lgd=np.nan_to_num(lgd, nan=DEFAULT_LGD),
        asset_correlation=correlation,
        obligor=distinct(folded(names)).places,
        labels=labels | {"id": ids, "obligor": names},
        rows=table.rows,
        source=table.source,
        scale=scale,
        notes=once(note.about(table.source) if table.source not in note else note for note in notes),
    )


def _own_pds(table: Tape, scale: RatingScale, is_assumed: bool) -> Floats:
    pd, empty = table.given("pd")
    if "rating" in table and (rated := empty & ~unrated(table)).any():
        pd = np.where(rated, scale.pd[grades_of(table, scale.grades, scale.source, rated)], pd)
        if is_assumed:
            message = "The built-in scale of agency ratings gives the PDs. Give a column pd, or set book.rating_scale."
            table.notes.append(warning("scale-assumed", message))
    return pd


def clients_of(claims: Book, credit: DefaultLoss | None, notes: list[Note]) -> Clients:
    """A name of the book has its factors there. Any other has its sector's, or else the economy.

    Positions of one name share the factors of its first.
    """
    first: Ints = np.unique(claims.obligor, return_index=True)[1][claims.obligor]
    names, given = claims.labels["obligor"], claims.asset_correlation[first]
    register, pd = Register(credit.book if credit else None), claims.pd[first]
    if credit is None or credit.events.is_certain:
        if np.isnan(given).any():
            message = "One factor drives the defaults, with Basel's asset correlations where the table gives none."
            notes.append(info("one-factor", message).about(claims.source))
        by_rule = basel_correlation(pd, claims.asset_class, claims.turnover)
        model = FactorModel(np.sqrt(np.where(np.isnan(given), by_rule, given)), claims.sector, np.ones((1, 1)))
        return Clients(claims.pd, model, register.own_noise(names), np.ones(1))

    place, theirs = register.find(names), credit.model
    economy = book_correlation(CreditSensitivity(credit.events, may_simulate=False), MarketLink()).worst_loadings
    sectors, sector = distinct(claims.labels.get("sector", pl.repeat("", len(claims), eager=True)).fill_null(""))
    found = find_labels(tuple(sectors), credit.factors.names)
    rows = np.array([economy if each is None else credit.factors.directions[each] for each in found])[sector[first]]
    lost = (place < 0) & np.array([each is None for each in found])[sector[first]]
    if len(economy) > 1 and lost.any():
        message = f"{quoted(names.filter(lost).unique().sort(), 5)} has no sector of the book, and follows the economy."
        notes.append(info("sector-unknown", message).about(claims.source))
    by_rule = credit.dependence.correlations_beside(credit.book, claims)[first]
    loading = np.where(place < 0, np.sqrt(np.where(np.isnan(given), by_rule, given)), theirs.loading[place])
    rows = np.where(place[:, None] < 0, rows, theirs.directions[theirs.group[place]])
    group, heads = label_rows(rows.T)
    model = FactorModel(loading, group, rows[heads], theirs.degrees_of_freedom)
    economy = np.pad(economy, (0, int(not theirs.gaussian)))
    return Clients(claims.pd, model, register.own_noise(names), economy, credit.factors)


def clients_following(clients: Clients, claims: Book, parts: Mapping[str, Holding]) -> Clients:
    """For `Holding.following`: on the loan book's changed factors and copula, with the PDs and loadings as they are."""
    credit = next((each for each in parts.values() if isinstance(each, DefaultLoss)), None)
    if credit is None or (old := clients.named) is None:
        return clients
    new, same_copula = credit.factors, credit.model.degrees_of_freedom == clients.model.degrees_of_freedom
    same_shape = old.names == new.names and old.directions.shape == new.directions.shape
    if same_copula and same_shape and np.allclose(old.directions, new.directions, rtol=0, atol=1e-9):
        return clients
    found = clients_of(claims, credit, [])
    return replace(found, pd=clients.pd, model=replace(found.model, loading=clients.model.loading))
