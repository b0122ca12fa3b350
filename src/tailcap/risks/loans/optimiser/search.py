"""The search for the best scales: fit them on some scenarios, and check them on others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.steering.large_exposures import client_rule
from tailcap.analysis.steering.limits import Standing
from tailcap.analysis.steering.rules import rules_of
from tailcap.analysis.totals import plain_ledger, simulated_total
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, listed
from tailcap.core.montecarlo.runner import simulate
from tailcap.core.result import Result
from tailcap.numerics.arrays import Floats, sum_by
from tailcap.numerics.shortfall_programme import conflict, least_shortfall, nearest, slopes
from tailcap.risks.loans.optimiser.constraints import Demands, Rows, kept_totals, limit_rows
from tailcap.risks.loans.optimiser.grouped import Grouped
from tailcap.risks.loans.risk import loans_of

_FITTING, _CHECKING = 300, 310  # branches of the seed
_MOST_GROUPS = 1000
_MOST_CELLS = 20_000_000  # groups × scenarios
_MOST_SCENARIOS = 500_000
_FEWEST_BLOCKS = 16
_FAR = 2.0  # scenarios that were aimed at one book serve another whose scales are within this factor
_MOST_ROUNDS = 8
_SETTLED = 0.02  # a change of scale
_NEGLIGIBLE = 0.05  # a contribution this small against its own slope has no telling rate of growth
_REACH = np.array([0.5, 2.0])  # on the bounds, for which limits to watch: a contribution outgrows its scale
_BINDING = 1e-7
_MOST_NAMED = 8


class Found(NamedTuple):
    scales: Floats
    binding: list[str]
    after: Result
    ledger: Ledger


class Search:
    """Constraints that need no simulation are checked at once."""

    def __init__(self, inputs: Inputs, by: str, lowest: float, highest: float) -> None:
        if inputs.credit is None:
            raise InputError("optimise needs a [book].")
        self._inputs, self._risk = inputs, loans_of(inputs)
        if CREDIT not in inputs.bank.names:
            raise InputError("optimise scales the [book], which aggregation.include leaves out of the total.")
        self.book, self._ends = self._risk.book, (lowest, highest)
        column = self.book.column(by, self._risk.headers)
        names, self.group = distinct(column.cast(pl.String).fill_null("(none)"))
        self.by, self.names = column.name, names.to_list()
        if not 1 < len(names) <= _MOST_GROUPS:
            raise InputError(f'optimise needs from 2 to {_MOST_GROUPS:,} groups, and "{by}" has {len(names):,}.')
        if self._risk.events.is_certain:
            raise InputError("The loss of this book is certain, so no scale changes its capital.")
        empty = sum_by(self.group, np.abs(self.book.exposure)) == 0
        self._bounds = np.where(empty[:, None], 1.0, [lowest, highest])
        self.tier1, ledger = inputs.project.capital and inputs.project.capital.tier1, plain_ledger(inputs)
        rules = [
            *rules_of(inputs.project.limits or (), ledger.positions),
            *([client_rule(self.tier1, ledger.positions)] if self.tier1 else []),
        ]
        self._on_capital = [rule for rule in rules if rule.measure == "capital"]
        self._exact = list(kept_totals(self.book, self.group))
        for rule in (rule for rule in rules if rule.measure != "capital"):
            self._exact.append(limit_rows(rule, ledger, ledger.values(rule.measure), self.group, self._bounds, 0.0))
        self._refuse_conflict(Demands(self._exact, self._bounds))

    def evaluated(self, scales: Floats, branch: int) -> tuple[Result, Ledger]:
        inputs = self._inputs
        if (scales != 1).any():
            inputs = inputs.changed({CREDIT: self._risk.scaled(scales[self.group])})
        found = simulated_total(inputs, inputs.options.apart(branch), "es")
        assert found.ledger is not None
        return found.result, found.ledger

    def run(self, before: Result, ledger: Ledger) -> Found:
        """A contribution to capital is not linear in the scales, so limits on capital take several rounds.

        Each takes the tangents at the last scales, and checks its own on fresh scenarios.
        """
        size, scales = self._scenarios(before), np.ones(len(self.names))
        step, kept, unit = 0 * scales, None, ledger.values("capital")
        self._sample = self._drawn(scales, size, _FITTING)
        for attempt in range(_MOST_ROUNDS):
            demands = Demands([*self._exact, *self._capital_rows(ledger, unit, scales)], self._bounds)
            feasible = not (self._on_capital and conflict(demands.constraints))
            best = self._fitted(demands) if feasible else nearest(demands.constraints, demands.estimated)[0]
            near = self._risk.is_whole and 1 / _FAR - 1e-9 <= best.min() <= best.max() <= _FAR
            if not attempt and feasible and not near:
                self._sample = self._drawn((1 + 3 * best) / 4, size, _FITTING + 1)
                best = self._fitted(demands)
            settled = np.abs(best - scales).max() < _SETTLED
            if not feasible and kept is None and (settled or attempt + 1 == _MOST_ROUNDS):
                self._refuse_conflict(demands)
            step = (best - scales) / (2 if (best - scales) @ step < 0 else 1)  # or the rounds may swing to and fro
            binding, scales = demands.constraints.excess(best) > -_BINDING, (scales + step).clip(*self._bounds.T)
            after, ledger = self.evaluated(scales, _CHECKING + attempt)
            found = Found(scales, demands.named(np.flatnonzero(binding)), after, ledger)
            if feasible and not any(Standing.of(rule, ledger).breached.any() for rule in self._on_capital):
                kept = found
                if settled or not (binding & demands.estimated).any():
                    break
            each = np.ones(len(ledger))
            each[ledger.positions.rows[CREDIT]] = scales[self.group]
            unit = np.divide(ledger.values("capital"), each, out=unit, where=each > 0)
        return kept or found

    def _capital_rows(self, ledger: Ledger, unit: Floats, scales: Floats) -> Iterator[Rows]:
        """`unit` is each row's capital at these scales, over its scale. It moves as its group's share of ES does.

        The rows stay two standard errors clear, so that another run does not find half of them breached.
        """
        if not self._on_capital:
            return
        gradient, hessian = slopes(*self._sample, self._inputs.levels[-1], scales)
        telling = gradient * scales > _NEGLIGIBLE * np.abs(hessian.diagonal()) * scales**2
        bend = np.divide(scales, gradient, out=np.zeros(len(scales)), where=telling)[:, None] * hessian
        for rule in self._on_capital:
            own = limit_rows(rule, ledger, unit, self.group, _REACH * self._bounds, 2 * rule.errors(ledger)[1])
            yield own._replace(rows=own.rows + own.rows @ bend, tops=own.tops + own.rows @ (bend @ scales))

    def _scenarios(self, before: Result) -> int:
        options = self._inputs.options
        wanted = options.scenarios or max(2 * (before.scenarios or 0), _FEWEST_BLOCKS * self._risk.part.block_size)
        return min(wanted, options.max_scenarios, _MOST_SCENARIOS, _MOST_CELLS // len(self.names))

    def _fitted(self, demands: Demands) -> Floats:
        return least_shortfall(*self._sample, self._inputs.levels[-1], demands.constraints, np.ones(len(self.names)))

    def _drawn(self, scales: Floats, size: int, branch: int) -> tuple[Floats, Floats, Floats]:
        """Each scenario's loss on each group, its loss on the other parts, and its probability."""
        inputs = self._inputs
        options = inputs.options.apart(branch).model_copy(update={"scenarios": size})
        part = Grouped(inputs.bank.total, self._risk, self.group, scales)
        run = simulate(part, inputs.levels[-1:], options, inputs.progress)
        rows, weights = zip(*map(run.recall, run.blocks), strict=True)
        losses = np.vstack([each[1:].T for each in rows])
        others = np.concatenate([each[0] for each in rows]) - losses @ scales
        probabilities = np.concatenate(weights) / run.scenarios
        if not self._risk.is_whole:  # the expected loss after a sale has no formula
            losses -= probabilities @ losses / probabilities.sum()
        return losses, others, probabilities

    def _refuse_conflict(self, demands: Demands) -> None:
        if names := demands.named(conflict(demands.constraints)):
            named = listed(names, most=_MOST_NAMED)
            raise InputError(
                f"No scales from {self._ends[0]:g} to {self._ends[1]:g} keep {named}"
                f"{' together' if len(names) > 1 else ''}. "
                "Widen the range, or relax a limit."
            )
