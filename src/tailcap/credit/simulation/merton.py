"""The multi-factor Merton model."""

import math
from functools import cached_property

import numpy as np

from tailcap.core.montecarlo.part import Aim, Outcome, Part, Replay, Scenarios, Split
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation import kernels
from tailcap.credit.simulation.contributions import Attribution
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.forcing import Triggers, factors_given_default
from tailcap.credit.simulation.layout import Outputs, lay_out
from tailcap.credit.simulation.legs import Legs
from tailcap.credit.simulation.outlook import Outlook
from tailcap.credit.simulation.small_lgds import scatter_of_sums
from tailcap.credit.simulation.weighted import weighted_losses
from tailcap.credit.simulation.workspace import Block, block_of, workspace
from tailcap.numerics import shock
from tailcap.numerics.arrays import Bools, Floats, inner, run_starts, share
from tailcap.numerics.jit.packing import packed

_STEP = 1e-3


class Merton(Part):
    """The rare events are single steps: of an obligor, of a guarantor, or of one loan of a pool.

    `layers` says how much of each event's loss counts in each output; shape (outputs, events).
    """

    def __init__(self, events: Events, aim: Aim, layers: Floats | None = None) -> None:
        self.book, self.factors = events.book, events.factors
        self.expected_losses = events.expected_losses
        self.expected_loss = inner(self.expected_losses, np.ones(1) if layers is None else layers[0])
        self.outputs = 1 if layers is None else len(layers)
        self.dimension = events.dimension

        self._legs = legs = Legs.of(events)
        self._layers = None if layers is None else legs.of_events(layers)
        self.layout = layout = lay_out(legs, aim, self._layers)
        self.smallest_loss, self.largest_loss = (float(end.sum()) for end in layout.extremes)
        self._gains = self.book.has_shorts or (layers is not None and bool(layers.min() < 0))
        self._outputs = packed(layout.outputs(self._layers))
        self._totals = len(self._outputs.fixed)
        self.has_rare_events = bool(layout.forcing.any())
        if self.has_rare_events and aim.importance_sampling:
            self._outputs = self._counting(layout.ladders.steps.event_ratio)
        self._cumulative_forcing = np.cumsum(layout.forcing)
        self._head = layout.leg[run_starts(layout.step)]

        buckets = layout.ladders.buckets
        defaults = float(np.minimum(layout.pd * (8 if aim.importance_sampling else 1), 1).sum())
        defaults *= 5 if len(layout.ladders.random_lgd) else 1
        work = 50 + 4 * len(buckets.driver) + 30 * np.count_nonzero(buckets.loans > 1) + defaults  # nanoseconds or so
        steps = 2e6 if aim.importance_sampling else 8e6
        self.block_size = int(np.clip(2 ** round(math.log2(steps / work)), 512, 16384))

    @cached_property
    def _outlook(self) -> Outlook:
        """A run that borrows its aim needs none."""
        return Outlook(self.layout, 1.0 if self._layers is None else self._layers.mean(axis=0))

    def scale(self, factors: Floats) -> Floats:
        """The global shock's scale in each scenario."""
        if self.factors.gaussian:
            return np.ones(factors.shape[1])
        return shock.scale_at(factors[self.factors.directions.shape[1]], self.factors.degrees_of_freedom)

    def _block(self, scenarios: Scenarios, generator: np.random.Generator) -> Block:
        return block_of(self.layout.ladders, scenarios, self.scale(scenarios.factors), generator)

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses, ratio = self._simulate(self._outputs, scenarios, generator)
        return Outcome(losses, *ratio)

    def _counting(self, rows: Floats) -> Outputs:
        """These rows, such as the event ratio, are added up over the deepest steps like further outputs."""
        return packed(self._outputs._replace(fixed=np.vstack([self._outputs.fixed[: self._totals], rows])))

    def _simulate(
        self, outputs: Outputs, scenarios: Scenarios, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The losses, and what else the `outputs` count."""
        ladders, totals = self.layout.packed, np.empty((len(outputs.fixed), len(scenarios.forced)))
        block, work = packed(self._block(scenarios, generator)), workspace(generator, ladders, len(totals))
        kernels.simulate(ladders, outputs, block, work, totals)
        losses, covariances = totals[: self.outputs], totals[self.outputs : self._totals]
        if len(covariances):
            losses += scatter_of_sums(covariances, self.outputs, generator)
            losses = losses if self._gains else np.maximum(losses, 0)
        return losses, totals[self._totals :]

    @cached_property
    def _triggers(self) -> tuple[Triggers, Outputs]:
        triggers = Triggers(self.layout)
        return triggers, self._counting(triggers.counts)

    def split(self, factors: Floats, generator: np.random.Generator) -> Split:
        triggers, outputs = self._triggers
        pick = triggers.pick(factors, self.scale(factors), generator)
        losses, counts = self._simulate(outputs, Scenarios(factors, pick.forced), generator)
        return Split(np.zeros_like(losses), losses, pick.probability(counts))

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        legs, block = self._legs, self._block(scenarios, generator)
        counted = counted if legs.event is None else counted[legs.event]
        return legs.by_event(weighted_losses(self.layout, block, generator, counted, weights))

    @cached_property
    def _attribution(self) -> Attribution:
        return Attribution(self.layout)

    @property
    def tally_size(self) -> int:
        return self._attribution.tally_size

    def tally(self, replay: Replay) -> Floats:
        return self._attribution.tally(replay, self._block(replay.scenarios, replay.generator))

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        return self._attribution.shares(tally, mass, tail)

    def room_to_adjust(self, shares: Floats) -> Floats:
        """By how uncertain the loss is in the tail: a certain loss stays as it is, and none passes 0 or its whole."""
        book = self.book
        fixed = share(book.lgd**2, book.lgd**2 + book.lgd_sd**2)
        return np.abs(shares) * (1 - np.minimum(share(shares, book.default_loss), 1) * fixed)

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
        directions = self.layout.ladders.driver_directions
        candidates = np.zeros((2 * len(directions), self.dimension))
        candidates[:, : directions.shape[1]] = np.vstack([-directions, directions])
        return candidates if self.factors.gaussian else np.vstack([candidates, -np.eye(self.dimension)[-1]])

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        cumulative, model = self._cumulative_forcing, self._legs.factors
        step = np.searchsorted(cumulative, np.clip(uniforms, 1e-300, 1) * cumulative[-1])
        leg = self._head[step]
        pd, loading, direction = self.layout.pd[step], model.loading[leg], model.directions[model.group[leg]]
        return Scenarios(factors_given_default(pd, loading, direction.T, model.degrees_of_freedom, generator), step)
