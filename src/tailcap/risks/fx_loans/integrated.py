"""Integrated risk: the macro factors and the borrowers' own shocks move together."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from tailcap.core.montecarlo.part import Outcome, Replay, Scenarios
from tailcap.core.montecarlo.tail import Tail
from tailcap.core.obligors import PRIVATE, OwnNoise
from tailcap.credit.simulation.crossings import Twist
from tailcap.numerics.arrays import Floats, Ints, label_rows, share, sum_by
from tailcap.risks.fx_loans import kernels
from tailcap.risks.fx_loans.aiming import MacroLoss
from tailcap.risks.fx_loans.burden import Burden
from tailcap.risks.fx_loans.contributions import (
    Defaults,
    by_crossings,
    integrated_out,
    integrates_out,
    mean_shortfalls,
    to_next_edge,
)
from tailcap.risks.fx_loans.factors import Factors, ScenarioFactors
from tailcap.risks.fx_loans.loans import State, Terms, shortfall_moments

_MOST_LARGE = 8
_CHUNK = 4096


class IntegratedLoss(MacroLoss):
    """The own shocks of the few loans that could make the tail alone are factors, so that sampling can aim at them.

    That of a borrower whom another part holds is the register's. It is neither a factor nor twisted.
    """

    def __init__(
        self,
        terms: Terms,
        factors: Factors,
        level: float,
        shortfall: Floats,
        unpaid: float = 0.0,
        noise: OwnNoise | None = None,
    ) -> None:
        """`shortfall` is what each borrower fails to pay on average."""
        super().__init__(terms, factors, unpaid)
        self.expected_losses, self.expected_loss = shortfall, float(shortfall.sum()) - unpaid
        noise = OwnNoise.private(len(shortfall)) if noise is None else noise
        self._shared, self._burden = noise.key != PRIVATE, Burden(terms, factors)
        self._typical = self._burden.representatives(terms)
        if isinstance(factors, ScenarioFactors) and not factors.ranked:
            parts = np.array_split(factors.values, math.ceil(factors.values.shape[1] / _CHUNK), axis=1)
            losses = [self.income_loss(state) + self._outlook(state) for state in map(State.of, parts)]
            self.factors = factors.worst_first(np.concatenate(losses))

        self._large = self._large_loans(level)
        self._small = np.delete(np.arange(len(terms.amount)), self._large)
        amount, currency, cover, sigma, spread = small = terms.take(self._small)
        if len(self._large):
            self._typical = self._burden.representatives(small)
        self._crossings = self._burden.crossings(small, noise.take(self._small))
        self._boosts = self._burden.boosts(small, self._crossings, level)
        median = amount * cover * np.exp(-(sigma**2) / 2)
        self._table = np.column_stack([amount, amount * spread, median, sigma, currency])
        self.dimension, work = factors.dimension + len(self._large), self._burden.work(self._crossings)
        self.block_size = int(np.clip(2 ** round(math.log2(2e5 / (work + 50))), 256, 8192))
        self.aim(level, twist=bool((self._boosts > 1).any()))

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return self._simulate(scenarios, generator, None)[0]

    def _simulate(
        self, scenarios: Scenarios, generator: np.random.Generator, above: Floats | None
    ) -> tuple[Outcome, list[Defaults]]:
        """The outcome and, with `above`, the defaults that exceed their scenario's entry in it or are shared."""
        state, (totals, log_twist), batches = self.state(scenarios.factors), np.zeros((2, len(scenarios.forced))), []

        def record(loans: Ints, loan: Ints, scenario: Ints, shortfall: Floats) -> None:
            if above is not None:
                least = above.take(scenario)
                if self._crossings.tested.any():
                    least[self._shared[loans[loan]]] = 0
                kept = np.flatnonzero(shortfall > least)
                batches.append(Defaults(loans[loan[kept]], scenario[kept].astype(np.int64), shortfall[kept]))

        rows = np.broadcast_arrays((1 + state.rate) * state.fx, state.fx, state.gdp)
        macro, twist = np.ascontiguousarray(np.dstack(rows)), Twist(self._boosts, self.twisted(scenarios), log_twist)
        for candidates in self._crossings.find(self._burden.drivers(state), generator, twist=twist, candidates=True):
            kernels.settle(self._table, macro, candidates, totals)
            record(self._small, *candidates)
        if len(self._large):
            owed, ability = self._large_positions(state, scenarios.factors)
            shortfall = self.terms.amount[self._large, None] * np.maximum(owed - ability, 0)
            totals += shortfall.sum(axis=0)
            loan, scenario = np.nonzero(shortfall)
            record(self._large, loan, scenario, shortfall[loan, scenario])
        losses = totals + self.income_loss(state) + self.offset
        return Outcome(losses[None], self.event_ratio(scenarios.factors, log_twist)), batches

    @cached_property
    def _twins(self) -> Ints:
        return label_rows([*self.terms, np.cumsum(self._shared) * self._shared])[0]

    def tally(self, replay: Replay) -> Floats:
        """A shared borrower's shortfalls count as they fell, since the rest of the total depends on its shock too."""
        dense, state, weights = integrates_out(self._twins), self.state(replay.scenarios.factors), replay.tail_weights
        above = np.zeros(len(replay.weights)) if dense else to_next_edge(replay)
        batches = self._simulate(replay.scenarios, replay.generator, above)[1]
        loan, scenario, shortfall = defaults = Defaults._make(map(np.concatenate, zip(*batches, strict=True)))
        sums = (integrated_out if dense else by_crossings)(self.terms, state, defaults, replay)
        if self._shared.any():
            fallen = [sum_by(loan, row[scenario] * shortfall, len(self._shared)) for row in weights]
            sums = np.where(self._shared, fallen, sums)
        return np.r_[sums.ravel(), np.einsum("ms,cs->mc", weights, self._expected_fx - state.fx).ravel()]

    @property
    def tally_size(self) -> int:
        return 2 * (len(self._twins) + len(self.income))

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        """Equal loans get equal shares."""
        terms, twins = self.terms, self._twins
        shortfalls, moves = (share(sums.reshape(2, -1), mass[:, None]) for sums in np.split(tally, [2 * len(twins)]))
        shortfalls = np.array([np.maximum(sum_by(twins, row) / np.bincount(twins), 0)[twins] for row in shortfalls])
        return shortfalls + terms.amount * terms.spread * moves[:, terms.currency]

    def room_to_adjust(self, shares: Floats) -> Floats:
        return np.abs(shares)

    def expected_given(self, mean: Floats, root: Floats) -> float:
        size, terms = self.factors.dimension, self.terms
        factors = self.factors.given(mean[:size], root[:size])
        shortfall = mean_shortfalls(terms, factors.nodes)
        return float(shortfall.sum() + self.income_loss(factors.reference)[0]) + self.offset

    def shortfall(self, factors: Floats) -> Floats:
        state = self.state(factors)
        shortfall = self._outlook(state)
        if len(self._large):  # blurred by their own σ, so that there is a slope before they default
            blurred, _ = shortfall_moments(*self._large_positions(state, factors), self.terms.sigma[self._large, None])
            shortfall += np.sum(self.terms.amount[self._large, None] * blurred, axis=0)
        return shortfall

    def _outlook(self, state: State, deviations: float = 1.0) -> Floats:
        """Roughly, the shortfalls' conditional mean plus so many conditional standard deviations."""
        typical, squares = self._typical
        mean, variance = shortfall_moments(*typical.positions(state), typical.sigma[:, None])
        expected = np.sum(typical.amount[:, None] * mean, axis=0)
        return expected + deviations * np.sqrt(np.sum(squares[:, None] * variance, axis=0))

    def _large_positions(self, state: State, factors: Floats) -> tuple[Floats, Floats]:
        large = self.terms.take(self._large)
        owed, ability = large.positions(state)
        sigma = large.sigma[:, None]
        return owed, ability * np.exp(sigma * factors[self.factors.dimension :] - sigma**2 / 2)

    def _large_loans(self, level: float) -> Ints:
        """The loans that stand out from the rest, and whose own bad case is a good part of the book's."""
        terms, depth = self.terms, -float(ndtri((1 - level) / 10))
        owed, ability = (column[:, 0] for column in terms.positions(self.factors.reference))
        deviation = np.hypot(terms.sigma, self._burden.std[terms.currency])
        bad = terms.amount * np.maximum(owed - ability * np.exp(-depth * deviation), 0)
        book = self._outlook(self._burden.stressed(2.0), 2.0)[0] - self._outlook(self.factors.reference, 0.0)[0]
        rest = np.sort(bad)[-_MOST_LARGE - 1] if len(bad) > _MOST_LARGE else 0.0
        return np.flatnonzero((bad > max(1.5 * rest, 0.25 * book)) & ~self._shared)
