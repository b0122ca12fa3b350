"""Pools and tied names as a part of the book."""

import math
from collections.abc import Iterator

import numpy as np

from tailcap.core.montecarlo.part import Aim, Outcome, Part, Replay, Scenarios
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.forcing import factors_given_default
from tailcap.credit.simulation.tied import kernels
from tailcap.credit.simulation.tied.kernels import State
from tailcap.credit.simulation.tied.ladders import Ladders
from tailcap.credit.simulation.tied.lgd import RandomLgds, is_random
from tailcap.credit.simulation.tied.outlook import Outlook, tail_moments
from tailcap.numerics import shock
from tailcap.numerics.arrays import Bools, Floats, inner, share
from tailcap.numerics.linear import product
from tailcap.numerics.streams import LANES, fill_uniform, keyed, lanes

_CELLS = 1 << 16  # steps × scenarios of a chunk, whose arrays then stay in the cache
_SHORT_CHUNK, _MOST_CELLS = 128, 1 << 21  # shorter loops are slow, so only the memory may ask for them
_NOTICEABLE = 0.05  # of the other names' rare events; below it, none are forced here


class Tied(Part):
    """Every name is drawn in every scenario, and a pool's defaults are one binomial draw.

    The rare events are the defaults of single names, or of one loan of a pool. `layers` is as for `Merton`. `rivals` is
    the sum of the `tail_moments` of the book's other names.
    """

    def __init__(self, events: Events, aim: Aim, layers: Floats | None = None, rivals: float = 0.0) -> None:
        self._book, self._factors = book, factors = events.book, events.factors
        random = is_random(book, events.lgd_threshold)
        self._ladders = ladders = Ladders.of(book, factors, random)
        position, steps, hooks = ladders.position, ladders.steps, ladders.hooks
        self._lgds = RandomLgds(book, factors, events.lgd_threshold, position[random[position]])
        self._random_steps = hooks.own[random[position]]
        self._layers = np.ones((1, len(position))) if layers is None else np.ascontiguousarray(layers[:, position])
        self.outputs, self.dimension = len(self._layers), factors.directions.shape[1] + (not factors.gaussian)
        self.expected_losses = events.expected_losses
        self.expected_loss = inner(self._layers[0], self.expected_losses[position])
        self.smallest_loss, self.largest_loss = (
            float(hooks.amount.clip(None, 0).sum()),
            float(hooks.amount.clip(0).sum()),
        )

        loss = book.default_loss[position]
        self._outlook = Outlook(ladders, loss * self._layers.mean(axis=0), factors.degrees_of_freedom)
        moments = tail_moments(ladders, loss, 1 - aim.level)
        self.has_rare_events = bool(moments.sum() > _NOTICEABLE * rivals)
        forcing = share(moments, moments.sum()) * self.has_rare_events
        self._cumulative_forcing, self._event_ratio = np.cumsum(forcing), share(forcing, ladders.pd)

        depth = np.arange(len(steps.name)) - steps.first[steps.name]
        pooled = steps.size > 1
        self._pool_steps = [np.flatnonzero(pooled & (depth == d)) for d in range(depth[pooled].max(initial=-1) + 1)]
        rows = len(depth) + len(self._random_steps)
        self._chunk = max(_CELLS // rows, min(_SHORT_CHUNK, _MOST_CELLS // rows), 8)
        work = 50 + len(depth) + len(position) + 30 * int(pooled.sum())  # for one scenario, in a few nanoseconds
        self.block_size = int(np.clip(2 ** round(math.log2(4e6 / work)), 512, 16384))

    def _scale(self, factors: Floats) -> Floats:
        if self._factors.gaussian:
            return np.ones(factors.shape[1])
        return shock.scale_at(factors[self.dimension - 1], self._factors.degrees_of_freedom)

    def _states(self, scenarios: Scenarios, generator: np.random.Generator) -> Iterator[tuple[slice, State]]:
        ladders, steps, scale = self._ladders, self._ladders.steps, self._scale(scenarios.factors)
        names, state = len(steps.first) - 1, lanes(generator)
        room = np.empty(names * self._chunk + LANES)
        for first in range(0, len(scale), self._chunk):
            chunk = slice(first, first + self._chunk)
            factors, forced = scenarios.factors[:, chunk], scenarios.forced[chunk]
            size = len(forced)
            shared = generator.standard_normal((ladders.connections, size))
            pd, hit = np.empty((len(ladders.kinds.slope), size)), np.empty((len(steps.name), size))
            drivers = np.vstack([product(ladders.directions, factors), shared])
            kernels.conditional_pds(ladders.kinds, drivers, scale[chunk], pd)
            fill_uniform(state, room, names * size)
            uniforms, where = room[: names * size].reshape(names, size), np.flatnonzero(forced >= 0)
            uniforms[steps.name[forced[where]], where] *= pd[steps.kind[forced[where]], where]
            kernels.compare(steps, uniforms, pd, hit)
            self._fill_pools(pd, hit, generator)
            lgd = self._lgds.means(factors)
            self._lgds.scatter(lgd, hit[self._random_steps] * steps.size[self._random_steps, None], generator)
            yield chunk, State(pd, hit, lgd)

    def _fill_pools(self, pd: Floats, hit: Floats, generator: np.random.Generator) -> None:
        """`hit` has each pool's first loan. Of the others, those that reach one step may reach the next."""
        steps, others = self._ladders.steps, np.empty(0, np.int64)
        for depth, own in enumerate(self._pool_steps):
            chance, count = pd[steps.kind[own]], steps.size[own, None]
            if depth:
                kept = np.searchsorted(self._pool_steps[depth - 1], own - 1)
                others = generator.binomial(others[kept], share(chance, pd[steps.kind[own - 1]]).clip(0, 1))
            else:
                others = generator.binomial(count.astype(np.int64) - 1, chance)
            hit[own] = (hit[own] + others) / count

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses, ratio = np.zeros((self.outputs, len(scenarios.forced))), np.zeros(len(scenarios.forced))
        for chunk, state in self._states(scenarios, generator):
            for counts, out in zip(self._layers, losses, strict=True):
                kernels.add_losses(self._ladders.hooks, state, counts, out[chunk])
            ratio[chunk] = product(self._event_ratio[None], state.hit)[0]
        return Outcome(losses, ratio)

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        hooks, out = self._ladders.hooks, np.zeros((len(weights), len(self._book)))
        for chunk, (_, hit, lgd) in self._states(scenarios, generator):
            lost = hit[hooks.own] * lgd[hooks.lgd_row] * (1 - hooks.guaranteed[:, None] * (1 - hit[hooks.guarantor]))
            out[:, self._ladders.position] += hooks.amount * np.einsum("ws,ls->wl", weights[:, chunk], lost)
        return out * counted

    def mean(self, factors: Floats) -> Floats:
        return self._outlook.at(factors, self._scale(factors), 0.0)

    def guide(self, factors: Floats) -> Floats:
        return self._outlook.at(factors, self._scale(factors), 1.0) - self._outlook.certain

    def candidate_directions(self) -> Floats:
        """Each name's factor going down or up, and the shock."""
        directions = np.pad(self._ladders.directions, ((0, 0), (0, not self._factors.gaussian)))
        return np.vstack([-directions, directions, -np.eye(self.dimension)[self._factors.directions.shape[1] :]])

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        ladders, cumulative = self._ladders, self._cumulative_forcing
        step = np.searchsorted(cumulative, np.clip(uniforms, 1e-300, 1) * cumulative[-1])
        direction, freedom = ladders.directions[ladders.group[step]].T, self._factors.degrees_of_freedom
        return Scenarios(
            factors_given_default(ladders.pd[step], ladders.loading[step], direction, freedom, generator), step
        )

    @property
    def tally_size(self) -> int:
        return 6 * len(self._ladders.position) + 2 * (len(self._ladders.steps.first) - 1)

    def _sums(self, tally: Floats) -> tuple[Floats, Floats]:
        """Those of `add_shares` for each measure, and each name's own estimate of the two measures' weight."""
        cut = 6 * len(self._ladders.position)
        return tally[:cut].reshape(2, 3, -1), tally[cut:].reshape(-1, 2)

    def tally(self, replay: Replay) -> Floats:
        """As for single names, each name's own default is integrated out. An LGD that was not needed is drawn now."""
        steps, hooks = self._ladders.steps, self._ladders.hooks
        tally = np.zeros(self.tally_size)
        fresh = keyed(replay.generator, "fresh") if len(self._random_steps) else None
        (loans, mass), event_ratio = self._sums(tally), replay.event_share * self._event_ratio
        single = steps.size[self._random_steps, None] == 1
        for chunk, state in self._states(replay.scenarios, replay.generator):
            if fresh is not None:
                unseen = single & (state.hit[self._random_steps[self._lgds.leader]] == 0)
                self._lgds.scatter(state.lgd, unseen * 1.0, fresh)
            stakes, reached = np.zeros_like(state.hit), np.empty((2, *state.hit.shape))
            kernels.add_stakes(hooks, state, stakes)
            scenarios = np.array([replay.losses[0, chunk], 1 / replay.weights[chunk]])
            work = np.empty((5, scenarios.shape[1]))
            kernels.integrate_out(steps, state, stakes, event_ratio, scenarios, replay.tail, work, reached, mass)
            for own, out in zip(reached, loans, strict=True):
                kernels.add_shares(hooks, state, own, out)
        return tally

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        (loans, masses), hooks, name = self._sums(tally), self._ladders.hooks, self._ladders.steps.name
        own, theirs = masses[name[hooks.own]].T, masses[name[hooks.guarantor]].T
        lost = (1 - hooks.guaranteed) * share(loans[:, 0], own) + hooks.guaranteed * share(loans[:, 1], theirs)
        out = np.zeros((3, len(self._book)))
        out[:, self._ladders.position] = *(hooks.amount * lost), share(loans[1, 2], own[1])
        return out

    def room_to_adjust(self, shares: Floats) -> Floats:
        """A loss that is certain in the tail stays as it is, and none passes 0."""
        loss = self._book.default_loss
        return np.abs(shares) * (1 - np.minimum(share(shares, loss), 1) * (self._book.lgd_sd == 0))
