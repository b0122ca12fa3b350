"""The banking book's cash flows as a part of the bank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.special import ndtri

from tailcap.parts import (
    Book,
    Bools,
    CurveMoves,
    Floats,
    Holding,
    InputError,
    Inputs,
    NamedFactors,
    Note,
    RateRisk,
    Tie,
    Worsening,
    distinct,
    info,
    quoted,
    stacked_labels,
    warning,
)
from tailcap.risks.interest.curves import Currency, historical_moves, read_currencies
from tailcap.risks.interest.flows import Flows, read_flows
from tailcap.risks.interest.model import RateLoss, Values, on_nodes
from tailcap.risks.interest.settings import InterestSettings, Rule
from tailcap.risks.interest.shocks import shifts

_TENORS = np.array([0, 0.5, 1, 2, 3.5, 5, 7.5, 10, 15, 20])
_SHOCK_LEVEL = 0.99  # at which a supervisor's shock stands for a year's move, where nothing else tells it
_SAME_VOLATILITY = 1.25


@dataclass(frozen=True, eq=False)
class BankingBook(Holding):
    book: Book
    values: Values
    moves: tuple[CurveMoves, ...]
    """Those to which `values.currency` points. The first are the home currency's."""
    named: Mapping[str, Floats]
    currencies: tuple[Currency, ...]
    rule: Rule
    notes: tuple[Note, ...]
    builds_on_others: bool = False

    has_clients = False

    @cached_property
    def part(self) -> RateLoss:
        return RateLoss(*on_nodes(self.values, self.moves, len(self.book)))

    @property
    def factors(self) -> NamedFactors:
        return NamedFactors(tuple(self.named), np.array(list(self.named.values())))

    @property
    def positions(self) -> Book:
        return self.book

    def tie(self, parts: Mapping[str, Holding]) -> Tie | None:
        """What the other part loses to rates is one variable, under its moves and under these."""
        if (found := _moving_rates(parts)) is None:
            return None
        name, rates = found
        own, theirs = rates.loss_slope(self.moves[0]), rates.loss_slope(rates.moves)
        return Tie(name, own[None] / np.linalg.norm(own), theirs[None] / np.linalg.norm(theirs))

    def stressed(self, worsening: Worsening) -> Self:
        scale, values = worsening.scales["volatility_scale"], self.values
        wider = (each._replace(responses=scale * each.responses) for each in self.moves)
        currency = values.currency + len(self.moves) * worsening.chosen[values.position]
        return replace(self, values=values._replace(currency=currency), moves=(*self.moves, *wider))

    def only(self, chosen: Bools) -> Self:
        kept = Values._make(column[chosen[self.values.position]] for column in self.values)
        values = kept._replace(position=(np.cumsum(chosen) - 1)[kept.position])
        return replace(self, values=values, book=self.book.take(np.flatnonzero(chosen)))

    def joined(self, deals: Self) -> Self:
        new = deals.values._replace(
            position=deals.values.position + len(self.book), currency=deals.values.currency + len(self.moves)
        )
        labels = stacked_labels(*((each.book.labels, len(each.book)) for each in (self, deals)))
        return replace(
            self,
            book=Book.without_exposure(labels, self.book.source, np.r_[self.book.rows, deals.book.rows]),
            values=Values._make(map(np.concatenate, zip(self.values, new, strict=True))),
            moves=self.moves + deals.moves,
        )


def _moving_rates(parts: Mapping[str, Holding]) -> tuple[str, RateRisk] | None:
    found = ((name, each.rates) for name, each in parts.items())
    return next(((name, rates) for name, rates in found if rates and rates.loss_slope(rates.moves).any()), None)


def read(settings: InterestSettings, inputs: Inputs) -> BankingBook:
    flows = read_flows(settings, inputs.files, settings.as_of or inputs.as_of)
    notes, home = list(flows.notes), _home_currency(settings, flows, inputs.currency)
    book = flows.positions
    own = book.labels.get("currency", pl.repeat(home, len(book), eager=True)).fill_null(home)
    codes, place = distinct(pl.concat([pl.Series([home, *settings.currencies]), own]))
    known_rates = dict(inputs.credit.book.exchange_rates) if inputs.credit and home == inputs.currency else {}
    currencies = read_currencies(settings, codes.to_list(), known_rates, inputs.files, notes)

    currency = place[len(place) - len(book) :][flows.position]
    value = flows.amount.copy()
    for index, each in enumerate(currencies):
        time = flows.time[currency == index]
        value[currency == index] *= each.exchange_rate * np.exp(-each.zero_rates(time) * time)
    moves, named = _moves(currencies, inputs.holdings, notes)
    book = replace(book, labels={**book.labels, "currency": own})
    values = Values(flows.position, currency, flows.time, value)
    borrows = bool(known_rates) or not currencies[0].history  # the book's exchange rates, or another part's moves
    return BankingBook(book, values, tuple(moves), named, tuple(currencies), settings.rule, tuple(notes), borrows)


def _home_currency(settings: InterestSettings, flows: Flows, of_the_book: str | None) -> str:
    if settings.currency and of_the_book not in (None, settings.currency):
        raise InputError(
            f'interest.currency is "{settings.currency}", but the results are in "{of_the_book}". Give the flows a '
            f"column currency, and their rates in interest.currencies.{settings.currency}."
        )
    found = flows.positions.labels.get("currency", pl.Series(dtype=pl.String)).drop_nulls().unique().sort()
    if home := settings.currency or of_the_book or (found[0] if len(found) == 1 else None):
        return home
    among = f"one of {quoted(found)}" if len(found) else 'such as "EUR"'
    raise InputError(f"The shocks depend on the currency. Set interest.currency to the home currency, {among}.")


def _moves(
    currencies: Sequence[Currency], parts: Mapping[str, Holding], notes: list[Note]
) -> tuple[list[CurveMoves], dict[str, Floats]]:
    """From the history; or else those of another part; or else from the supervisor's shocks."""
    other = _moving_rates(parts)
    if other is None and (still := [name for name, each in parts.items() if each.rates]):
        message = f"The rates of {quoted(still)} never move, so cash flows that hedge them show as an open position."
        notes.append(warning("rates-not-shared", message))
    if currencies[0].history:
        moves, named = historical_moves(currencies, notes)
        notes += [_compared(*other, moves[0])] if other and parts[other[0]].horizon == 1 else []
        return moves, named
    if other:
        notes.append(info("rates-shared", f'Without interest.history, rates move as in the model of "{other[0]}".'))
        responses = other[1].moves.responses
        home = other[1].moves._replace(responses=responses[responses.any(axis=1)])
    else:
        message = (
            "Without interest.history, the supervisor's parallel shock and steepener are each taken for a move that "
            "one year in a hundred exceeds. The six shocks do not depend on that, but the capital does."
        )
        notes.append(warning("moves-assumed", message))
        home = CurveMoves(_TENORS, shifts(currencies[0].shock_sizes, _TENORS)[[0, 2]] / ndtri(_SHOCK_LEVEL))
    return [home] * len(currencies), dict(zip(("level", "slope"), np.eye(len(home.responses)), strict=False))


def _compared(name: str, rates: RateRisk, moves: CurveMoves) -> Note:
    ratio = float(np.linalg.norm(rates.loss_slope(moves)) / np.linalg.norm(rates.loss_slope(rates.moves)))
    message = (
        f'The cash flows and "{name}" share their rates. By interest.history, the rate risk of "{name}" would be '
        f"{ratio:.2f} times that in its own model."
    )
    if 1 / _SAME_VOLATILITY < ratio < _SAME_VOLATILITY:
        return info("rates-shared", message)
    return warning("volatilities-differ", f"{message} So a hedge between them is off. Fit both to the same yields.")
