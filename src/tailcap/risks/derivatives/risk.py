"""The netting sets as a part of the bank, and their own result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from tailcap.parts import (
    Book,
    Bools,
    Clients,
    Discrete,
    Floats,
    Holding,
    Inputs,
    InputTable,
    Interaction,
    KnownLoss,
    LossDistribution,
    NamedFactors,
    Note,
    Register,
    Result,
    Tie,
    Worsening,
    claims_on,
    clients_following,
    clients_of,
    info,
    read_claims,
    result_alone,
    warning,
)
from tailcap.risks.derivatives.cube import COLUMNS, Cube, netting_sets, read_cube
from tailcap.risks.derivatives.model import CounterpartyLoss
from tailcap.risks.derivatives.settings import DerivativesSettings

_HIGHEST_CORRELATION = 0.99


@dataclass(frozen=True, eq=False)
class NettingSets(Holding):
    book: Book
    """A position's exposure is its mean over the scenarios."""
    clients: Clients
    exposures: Floats
    """Shape (netting sets, scenarios), from the smallest total exposure to the largest."""
    values: Floats
    """Of all trades together."""
    wrong_way: float
    loans: Book | None
    """The book from which its clients are known."""
    notes: tuple[Note, ...]
    links: Mapping[tuple[str, str], float] = field(default_factory=dict)
    with_market: bool = False
    """Whether the fall in the trades' value is a loss too."""

    shares_names = builds_on_others = True
    stresses = ("pd_scale", "lgd_scale", "downgrade", "asset_correlation_scale", "sector_correlation_shift")

    @cached_property
    def part(self) -> CounterpartyLoss:
        market = self.values.mean() - self.values if self.with_market else None
        return CounterpartyLoss(self.clients, self.book.lgd[:, None] * self.exposures, self.wrong_way, market)

    @property
    def factors(self) -> NamedFactors:
        return NamedFactors(("economy",), np.r_[self.clients.economy, 0][None])

    @property
    def positions(self) -> Book:
        return self.book

    def tie(self, parts: Mapping[str, Holding]) -> Tie | None:
        return self.clients.tie(parts, further=1)

    def following(self, parts: Mapping[str, Holding]) -> Self:
        clients = clients_following(self.clients, self.book, parts)
        return self if clients is self.clients else replace(self, clients=clients)

    def registered(self, register: Register, elsewhere: pl.Series) -> Self:
        """A changed book may have put a name into a group."""
        if register.book is self.loans:
            return self
        noise = register.own_noise(self.book.labels["obligor"])
        if all(map(np.array_equal, noise, self.clients.noise)):
            return self
        return replace(self, clients=replace(self.clients, noise=noise), loans=register.book)

    def stressed(self, worsening: Worsening) -> Self:
        book, model, pd = self.book, self.clients.model, self.book.pd
        if worsening.downgrade and book.scale and "rating" in book.labels:
            pd = worsening.downgraded_pds(book, book.scale)[0]
        elif worsening.downgrade:
            worsening.notes.append(warning("stress-not-applied", "the counterparties have no ratings to downgrade."))
        if worsening.sector_correlation_shift:
            worsening.notes.append(warning("stress-not-applied", "the counterparties keep their sector correlations."))
        pd, lgd = (
            worsening.scaled(pd, worsening.pd_scale, 1, "PD"),
            worsening.scaled(book.lgd, worsening.lgd_scale, 1, "LGD"),
        )
        scale = worsening.asset_correlation_scale
        loading = np.sqrt(worsening.scaled(model.loading**2, scale, _HIGHEST_CORRELATION, "asset correlation"))
        larger = np.where(worsening.chosen, worsening.scales.get("derivative_exposure_scale", 1.0), 1)
        return replace(
            self,
            book=replace(book, pd=pd, lgd=lgd, exposure=book.exposure * larger),
            clients=replace(self.clients, pd=pd, model=replace(model, loading=loading)),
            exposures=self.exposures * larger[:, None],
        )

    def only(self, chosen: Bools) -> Self:
        """The scenarios keep the order of the whole."""
        rows = np.flatnonzero(chosen)
        return replace(self, book=self.book.take(rows), clients=self.clients.take(rows), exposures=self.exposures[rows])


def read(settings: DerivativesSettings, inputs: Inputs) -> NettingSets:
    cubes: list[Cube] = []

    def positions(table: InputTable) -> InputTable:
        cubes.append(read_cube(table, settings.as_of or inputs.as_of))
        return netting_sets(table, cubes[0])

    table, cube = read_claims(settings, COLUMNS, settings.lookup, "derivatives", inputs, positions), cubes[0]
    names = table.texts("counterparty").fill_null(cube.names)
    book = claims_on(names, cube.names, cube.exposures.mean(axis=1), table, inputs)
    book = replace(book, labels={**book.labels, "counterparty": names, "netting_set": cube.names})
    notes = list(book.notes)
    if settings.wrong_way is None:
        message = "Exposures of derivatives are independent of defaults. Set derivatives.wrong_way to link them."
        notes.append(info("no-wrong-way", message))
    clients, order = clients_of(book, inputs.credit, notes), np.argsort(cube.exposures.sum(axis=0), kind="stable")
    links = {} if inputs.credit else {("economy", "derivatives.economy"): 1.0}
    loans, wrong_way = inputs.credit.book if inputs.credit else None, settings.wrong_way or 0.0
    return NettingSets(
        book, clients, cube.exposures.take(order, axis=1), cube.values[order], wrong_way, loans, tuple(notes), links
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CounterpartyRisk(Result):
    """The loss from defaults of counterparties."""

    alpha: float | None
    """The capital, over that with each exposure fixed at its mean. None where that is not positive."""
    alpha_se: float | None
    wrong_way: float
    netting_sets: int
    exposure: float
    """The sum of the mean exposures."""
    interaction: Interaction
    """Defaults on fixed exposures, the fall in the trades' value, and both with the exposures moving."""


def own_result(holding: NettingSets, inputs: Inputs) -> CounterpartyRisk:
    result = fixed = result_alone(holding, inputs)
    if np.ptp(holding.exposures, axis=1).any():
        fixed = result_alone(replace(holding, exposures=holding.book.exposure[:, None], wrong_way=0.0), inputs)
    own, base = result.levels[-1], fixed.levels[-1]
    alpha = error = None
    if own.capital is not None and base.capital is not None and base.capital > 0:
        alpha = own.capital / base.capital
        error = (
            0.0 if fixed is result else math.hypot(own.capital_se or 0, alpha * (base.capital_se or 0)) / base.capital
        )

    falls = holding.values.mean() - holding.values
    market = result_alone(
        KnownLoss(Discrete(LossDistribution.of_sample(falls, np.full(len(falls), 1 / len(falls))))), inputs
    )
    integrated = result_alone(replace(holding, with_market=True), inputs) if np.ptp(falls) else fixed
    return CounterpartyRisk(
        **vars(result),
        alpha=alpha,
        alpha_se=error,
        wrong_way=holding.wrong_way,
        netting_sets=len(holding.book),
        exposure=holding.book.total_exposure,
        interaction=Interaction.of(fixed, market, integrated),
    )
