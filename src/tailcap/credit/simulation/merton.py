"""The multi-factor Merton model of single names."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tailcap.core.montecarlo.part import Aim, Outcome, Part, Replay, Scenarios, Split
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation import kernels
from tailcap.credit.simulation.contributions import Attribution
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.forcing import factors_given_default
from tailcap.credit.simulation.outlook import Outlook
from tailcap.credit.simulation.pool import Outputs, lay_out
from tailcap.credit.simulation.weighted import weighted_losses
from tailcap.credit.simulation.workspace import block_of, workspace
from tailcap.numerics import shock
from tailcap.numerics.arrays import Bools, Floats, Ints, inner, run_starts, sum_by
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.linear import product

_MOST_SPLIT = 500  # of more obligors, some default anyway
_STEP = 1e-3


class Merton(Part):
    """The rare events are the defaults of single tranches.

    `layers` says how much of each position's loss counts in each output; shape (outputs, positions).
    """

    def __init__(self, events: Events, aim: Aim, layers: Floats | None = None) -> None:
        self.book, self.factors = book, factors = events.book, events.factors
        self.layout = layout = lay_out(book, factors, events.lgd_threshold, *aim)
        self._outputs = packed(layout.outputs(book, layers))
        self.outputs, self.dimension = len(self._outputs.fixed), factors.directions.shape[1] + (not factors.gaussian)
        self.expected_losses = book.expected_losses
        self.expected_loss = book.expected_loss if layers is None else inner(layers[0], self.expected_losses)
        self.smallest_loss, self.largest_loss = (float(end.sum()) for end in layout.extremes)
        self.has_rare_events = bool(layout.forcing.any())
        if self.has_rare_events and aim.importance_sampling:
            self._outputs = self._with_ratio(layout.pool.tranches.event_ratio)
        self._cumulative_forcing = np.cumsum(layout.forcing)
        self._head = layout.position[run_starts(layout.tranche)]
        defaults = float(np.minimum(layout.pd * (8 if aim.importance_sampling else 1), 1).sum())
        defaults *= 5 if len(layout.pool.random_lgd) else 1
        work = 50 + 4 * len(layout.pool.buckets.driver) + defaults  # for one scenario, in nanoseconds or so
        steps = 2e6 if aim.importance_sampling else 8e6
        self.block_size = int(np.clip(2 ** round(math.log2(steps / work)), 512, 16384))
        self._counted = book.default_loss if layers is None else book.default_loss * layers.mean(axis=0)

    @cached_property
    def _outlook(self) -> Outlook:
        """A run that borrows its aim needs none."""
        return Outlook(self.layout, sum_by(self.layout.tranche, self._counted[self.layout.position]))

    def scale(self, factors: Floats) -> Floats:
        """The global shock's scale in each scenario."""
        if self.factors.gaussian:
            return np.ones(factors.shape[1])
        return shock.scale_at(factors[self.factors.directions.shape[1]], self.factors.degrees_of_freedom)

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        factors, forced = scenarios
        return self._simulate(self._outputs, factors, self.scale(factors), forced, generator)

    def _with_ratio(self, ratio: Floats) -> Outputs:
        """The event ratio is added up like one more output."""
        return packed(self._outputs._replace(fixed=np.vstack([self._outputs.fixed[: self.outputs], ratio])))

    def _simulate(
        self, outputs: Outputs, factors: Floats, scale: Floats, forced: Ints, generator: np.random.Generator
    ) -> Outcome:
        pool, totals = self.layout.packed, np.empty((len(outputs.fixed), len(scale)))
        block, work = packed(block_of(pool, factors, scale, forced)), workspace(generator, pool, len(totals))
        kernels.simulate(pool, outputs, block, work, totals)
        return Outcome(totals[: self.outputs], *totals[self.outputs :])

    def split(self, factors: Floats, generator: np.random.Generator) -> Split:
        """With Σp the sum of the PDs, pick one obligor by its PD and make it default.

        An outcome with n defaults then comes n / Σp times too often.
        """
        pool, scale, size = self.layout.pool, self.scale(factors), factors.shape[1]
        forced, total = np.full(size, -1), np.ones(size)
        if len(pool.obligors.intercept) <= _MOST_SPLIT:
            drivers = product(pool.driver_directions, factors) + np.outer(pool.driver_origin, scale)
            probit = np.outer(pool.obligors.intercept, scale)
            for k, slope in enumerate(pool.obligors.slope.T):
                probit -= slope[:, None] * drivers[pool.obligors.driver + k]
            cumulative = np.cumsum(ndtr(probit), axis=0)
            total = cumulative[-1]
            picked = (cumulative < generator.random(size) * total).sum(axis=0)
            forced = np.where(total < 1, pool.obligors.first_tranche[picked].astype(np.int64), -1)
        ones = np.ones(len(self.layout.pd))  # as event ratios, they count the obligors in default
        losses, defaults = self._simulate(self._with_ratio(ones), factors, scale, forced, generator)
        return Split(np.zeros_like(losses), losses, np.where(forced < 0, 1, total / np.maximum(defaults, 1)))

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        scale = self.scale(scenarios.factors)
        return weighted_losses(self.book, self.layout, scenarios, scale, generator, counted, weights)

    @cached_property
    def _attribution(self) -> Attribution:
        return Attribution(self.book, self.factors, self.layout)

    @property
    def tally_size(self) -> int:
        return self._attribution.tally_size

    def tally(self, replay: Replay) -> Floats:
        return self._attribution.tally(replay, self.scale(replay.scenarios.factors))

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        return self._attribution.shares(tally, mass, tail)

    def room_to_adjust(self, shares: Floats) -> Floats:
        return self._attribution.room_to_adjust(shares)

    def mean(self, factors: Floats) -> Floats:
        return self._outlook.certain + self._outlook.at(factors, self.scale(factors), 0.0)

    def guide(self, factors: Floats) -> Floats:
        return self._outlook.at(factors, self.scale(factors), 1.0)

    def guide_slope(self, factors: Floats) -> Floats:
        scale, slope = self.scale(factors), np.zeros(factors.shape)
        along_factors, along_scale = self._outlook.slopes(factors, scale)
        slope[: len(along_factors)] = along_factors
        if not self.factors.gaussian:
            slope[-1] = along_scale * (self.scale(factors + _STEP) - scale) / _STEP
        return slope

    def candidate_directions(self) -> Floats:
        """Each driver going down or up, and the shock."""
        directions = self.layout.pool.driver_directions
        candidates = np.zeros((2 * len(directions), self.dimension))
        candidates[:, : directions.shape[1]] = np.vstack([-directions, directions])
        return candidates if self.factors.gaussian else np.vstack([candidates, -np.eye(self.dimension)[-1]])

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        cumulative, model = self._cumulative_forcing, self.factors
        tranche = np.searchsorted(cumulative, np.clip(uniforms, 1e-300, 1) * cumulative[-1])
        position = self._head[tranche]
        pd, loading, direction = (
            self.book.pd[position],
            model.loading[position],
            model.directions[model.group[position]],
        )
        return Scenarios(factors_given_default(pd, loading, direction.T, model.degrees_of_freedom, generator), tranche)
