"""A loan book in an economy that moves: each year has its own factors, and ratings migrate from year to year.

The events are those of `steps`. An event's PD is that of a default by some date, were the years independent. It is lost
by a default up to that date.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.guarantees import components
from tailcap.core.montecarlo.part import Aim, Outcome, Part, Replay, Scenarios
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.tail import Tail
from tailcap.core.obligors import PRIVATE
from tailcap.credit.downturn import lgd_thresholds
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.layers import by_keys
from tailcap.credit.simulation.layout import BAD_TIMES, concentrations
from tailcap.credit.simulation.legs import Legs
from tailcap.credit.simulation.merton import Merton
from tailcap.credit.simulation.moments import NO_STD, Covariances
from tailcap.credit.simulation.small_lgds import are_small
from tailcap.credit.years import path_kernels as kernels
from tailcap.credit.years.economy import Economy
from tailcap.credit.years.path_kernels import GROUP_SEED, OWN_SEED, SHARED_SEED, PathLegs, Stretch
from tailcap.credit.years.survival import Chains
from tailcap.credit.years.timeline import Timeline
from tailcap.numerics import shock
from tailcap.numerics.arrays import Bits, Bools, Floats, Ints, inner, label_rows, run_starts, share, sum_by
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.linear import product
from tailcap.numerics.nodes import normal_nodes, principal_root
from tailcap.numerics.streams import block_seed

_CELLS = 2**22  # kinds × years × scenarios at a time
_LONGEST_STRETCH = 512
_STEP = 0.01


@dataclass(frozen=True, eq=False)
class PathEvents(Events):
    timeline: Timeline = field(kw_only=True)
    """Of the `positions`. It has an economy."""

    @property
    def economy(self) -> Economy:
        assert self.timeline.economy is not None
        return self.timeline.economy

    @property
    def dimension(self) -> int:
        return super().dimension * self.economy.years

    @cached_property
    def lgd_threshold(self) -> Floats | None:
        """From the PD of one year, as each year has its own factor."""
        pd = self.positions.pd[slice(None) if self.position is None else self.position]
        return lgd_thresholds(replace(self.book, pd=pd), self.factors) if self.factors.lgd_correlation else None

    @cached_property
    def layout(self) -> "PathLayout":
        return PathLayout(self)

    @cached_property
    def expected_losses(self) -> Floats:
        if self.is_certain:
            return super().expected_losses
        return self.layout.means(np.zeros(self.dimension), np.eye(self.dimension))

    @cached_property
    def _covariances(self) -> Covariances:
        return Covariances(np.zeros(len(self.book))) if self.is_certain else Covariances(None, (NO_STD,))

    def sensitivities(self) -> Floats:
        """How fast each event's expected loss falls as the averages of its factors rise."""
        lift = _STEP * self.economy.basis[: self.timeline.years, :1]
        low, high = (self.layout.means(np.zeros(self.dimension), np.eye(self.dimension), x) for x in (-lift, lift))
        return (low - high) / (2 * _STEP)

    def given(self, mean: Floats, root: Floats) -> "PathEvents | None":
        return self if self.is_certain else None

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return self.expected_loss if self.is_certain else float(self.layout.means(mean, root).sum())


class PathLayout:
    """The legs that can be lost, component after component, and last the guarantors' defaults."""

    def __init__(self, events: PathEvents) -> None:
        self.legs = legs = Legs.of(events)
        book, factors, timeline, positions = legs.book, legs.factors, events.timeline, events.positions
        self.event = event = np.arange(len(book)) if legs.event is None else legs.event
        position, theirs = event if events.position is None else events.position[event], legs.is_guarantor
        yearly = np.where(
            theirs[:, None], timeline.guarantor_pds(positions)[position], timeline.pds(positions)[position]
        )
        grade = np.where(theirs, *(each[position] for each in timeline.grades_today(positions)[::-1]))
        kind, first = label_rows([*yearly.T, grade, factors.loading, factors.group])
        own = yearly[first], grade[first], factors.loading[first], factors.group[first]
        self.chains = Chains.of(*own, timeline.transitions, factors.degrees_of_freedom)
        self.by_year = np.pad(1 - np.cumprod(1 - yearly[first], axis=1), ((0, 0), (1, 0)))
        """Each kind's PD by today and each year's end, were the years independent."""
        year = (self.by_year[kind, 1:-1] < book.pd[:, None]).sum(axis=1)
        before, after = self.by_year[kind, year], self.by_year[kind, year + 1]

        keys, component = _keys(events, legs), components(events.book)[event]
        rows = np.flatnonzero((book.pd > 0) & (book.default_loss != 0) | theirs)
        self.order = order = rows[
            np.lexsort([x[rows] for x in (-book.pd, keys[:, 2], book.obligor, component, theirs)])
        ]
        self.size = int(np.count_nonzero(~theirs[order]))
        self.ends = np.flatnonzero(np.r_[run_starts(component[order[: self.size]]), True])
        self.is_shared = np.logical_or.reduceat(
            np.isin(component, component[(keys[:, 3:] == SHARED_SEED).any(axis=1)])[order[: self.size]], self.ends[:-1]
        )
        place, tie = np.full(len(book) + 1, -1), factors.lgd_correlation
        place[order] = np.arange(len(order))
        connected = np.zeros(len(book), np.bool_) if book.connection is None else book.connection >= 0
        opens = run_starts(book.obligor[order], keys[order, 2], book.lgd[order], book.lgd_sd[order])
        leader, free = np.flatnonzero(opens)[np.cumsum(opens) - 1], (book.count == 1) & (legs.guarantee < 0) & ~theirs
        small = are_small(legs, order, leader, free[order], shock.latent_quantile(book.pd, math.inf), None)
        arrays = PathLegs(
            kind[order],
            year[order],
            share(book.pd - before, after - before).clip(0, 1)[order],
            run_starts(book.obligor[order]),
            opens,
            keys[order],
            np.where(connected, book.group_correlation, 0.0)[order],
            book.count[order],
            book.exposure[order],
            book.lgd[order],
            concentrations(book.lgd[order], book.lgd_sd[order]) * ~small,
            book.lgd_sd[order] * small,
            np.zeros(len(order)) if legs.lgd_threshold is None else legs.lgd_threshold[order] / math.sqrt(1 - tie),
            math.sqrt(tie / (1 - tie)),
            factors.group[order].astype(np.int64),
            place[legs.guarantee[order]],
        )
        self.arrays = packed(arrays)
        width, self._freedom = events.dimension // events.economy.years, factors.degrees_of_freedom
        padded = np.pad(factors.directions, ((0, 0), (0, width - factors.directions.shape[1])))
        self.directions = events.economy.by_year(padded)[: timeline.years]
        self.shocks = events.economy.by_year(np.eye(width)[factors.directions.shape[1] :])[: timeline.years]
        """Each year's factor of each group, and under the t copula its shock, as rows over the normals."""
        self._stretch = int(
            np.clip(_CELLS // (self.by_year.size + self.directions[:, :, 0].size), 16, _LONGEST_STRETCH)
        )

    def stretches(self, factors: Floats, generator: np.random.Generator) -> Iterator[tuple[slice, Stretch]]:
        seeds = np.r_[block_seed(generator), generator.bit_generator.random_raw(4)].astype(np.uint64)
        return self._stretches(self.directions, 0.0, self.shocks, factors, seeds)

    def _stretches(
        self, directions: Floats, shift: Floats | float, shocks: Floats, normals: Floats, seeds: Bits
    ) -> Iterator[tuple[slice, Stretch]]:
        for first in range(0, normals.shape[1], self._stretch):
            own = normals[:, first : first + self._stretch]
            size = own.shape[1]
            drivers = product(directions.reshape(-1, len(own)), own).reshape(len(directions), -1, size) + shift
            scale = (
                shock.scale_at(product(shocks[:, 0], own), self._freedom)
                if shocks.size
                else np.ones((len(drivers), size))
            )
            scratch = np.empty((kernels.ROWS, size)), np.empty(size, np.uint64), np.empty((2, size + 1), np.uint32)
            yield (
                slice(first, first + size),
                packed(Stretch(self.chains.defaulted(drivers, scale), drivers, first, seeds, *scratch)),
            )

    def means(self, mean: Floats, root: Floats, lift: Floats | float = 0.0) -> Floats:
        """Each event's expected loss, where the normals are `mean + root @ Z`. The shock is none of those that move.

        `lift` is added to all factors, year by year. An open amount depends on the path of its own factor alone, so
        all groups can share a few axes.
        """
        years, groups, _ = self.directions.shape
        rows, shift = self.directions @ root, (self.directions @ mean + lift)[:, :, None]
        covered = self.arrays.guarantee >= 0
        own_path = principal_root(rows.transpose(1, 0, 2)).transpose(1, 0, 2)
        found = self._integrated(own_path, shift, covered * (groups == 1) | (self.arrays.lgd_slope > 0))
        if groups > 1 and covered.any():
            jointly = principal_root(rows.reshape(years * groups, -1)).reshape(years, groups, -1)
            found = np.where(covered, self._integrated(jointly, shift, covered), found)
        return self.by_event(found[None])[0]

    def _integrated(self, directions: Floats, shift: Floats, products: Bools) -> Floats:
        """Each leg's mean. Only those that are `products` of several chances are worked out node by node."""
        shocks = principal_root(self.shocks[:, 0])[:, None] if self.shocks.size else self.shocks[:, :, :0]
        nodes, weights = normal_nodes(shocks.shape[2] + directions.shape[2])
        padded = np.pad(directions, ((0, 0), (0, 0), (shocks.shape[2], 0)))
        shocks, legs = np.pad(shocks, ((0, 0), (0, 0), (0, directions.shape[2]))), self.arrays
        starts = np.flatnonzero(legs.opens_position)
        ranges = np.column_stack([starts, np.r_[starts[1:], len(products)]])[np.logical_or.reduceat(products, starts)]
        out, curves = np.zeros((2, 1, len(products))), np.zeros(self.by_year.shape)
        for part, stretch in self._stretches(padded, shift, shocks, nodes, np.zeros(5, np.uint64)):
            kernels.add_means(legs, stretch, ranges, weights[None, part].copy(), out)
            curves += np.einsum("kys,s->ky", stretch.defaulted, weights[part])
        before, after = curves[legs.kind, legs.year], curves[legs.kind, legs.year + 1]
        return np.where(products, out[0, 0], legs.exposure * legs.lgd * (before + legs.part * (after - before)))

    def by_event(self, values: Floats) -> Floats:
        return np.array([sum_by(self.event[self.order], row, self.legs.events) for row in values])


def _keys(events: Events, legs: Legs) -> Ints:
    """The `keys` of `PathLegs`. They are the same in every version of the book."""
    book, event = by_keys(events), slice(None) if legs.event is None else legs.event
    name = np.where(legs.is_guarantor, book.guarantor[event], book.obligor[event])
    holder = np.where(legs.is_guarantor, events.book.guarantor_position[event], np.arange(len(book))[event])
    connection = None if book.connection is None else book.connection[holder]
    position = np.arange(len(name)) if legs.factors.position_key is None else legs.factors.position_key
    own = np.column_stack([name, np.zeros(len(name), np.int64) if connection is None else connection])
    shared = np.full(own.shape, PRIVATE) if legs.factors.shared_keys is None else legs.factors.shared_keys[:, :2]
    seeds = np.where(shared == PRIVATE, [OWN_SEED, GROUP_SEED], SHARED_SEED)
    return np.column_stack([np.where(shared == PRIVATE, own, shared), position, seeds]).astype(np.int64)


class PathLoss(Part):
    """Each version of the book is an output or, with `layers` as for `Merton`, the one version makes several.

    The contributions are to the first. A position's loss ℓ, with the mean μ given the path, is independent of the total
    R without the names that are tied to it. So, if m says how far a total counts towards the tail,
    E[ℓ m(L)] = E[μ m(R)] + E[ℓ (m(L) − m(R))], and every scenario informs on every position.
    """

    def __init__(self, versions: Sequence[PathEvents], aim: Aim, layers: Floats | None = None) -> None:
        self._versions, self._aim, first = versions, aim, versions[0]
        self._layers = np.ones((1, len(first.book))) if layers is None else layers
        self.outputs, self.dimension = len(versions) * len(self._layers), first.dimension
        self.expected_losses = first.expected_losses * (not first.is_certain)
        self.expected_loss = inner(self._layers[0], self.expected_losses)
        worst = first.book.exposure * np.where(first.book.lgd_sd + first.factors.lgd_correlation > 0, 1, first.book.lgd)
        self._bounds = np.minimum(worst, 0) * (first.book.pd > 0), np.maximum(worst, 0) * (first.book.pd > 0)
        self.smallest_loss, self.largest_loss = (float(end.sum()) for end in self._bounds)
        self.block_size = int(np.clip(2 ** round(math.log2(4e6 / (len(first.book) + 200))), 512, 8192))

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses = np.zeros((len(self._versions), len(self._layers), len(scenarios.forced)))
        for events, own in zip(self._versions, losses, strict=True):
            if not events.is_certain:
                layout = events.layout
                counts = np.empty((0, 0)) if len(losses) > 1 else self._layers.take(layout.event[layout.order], 1)
                for part, stretch in layout.stretches(scenarios.factors, copy.deepcopy(generator)):
                    found = np.zeros(own[:, part].shape)
                    kernels.add_losses(layout.arrays, stretch, counts, 0, layout.size, found)
                    own[:, part] = found
        return Outcome(losses.reshape(self.outputs, -1))

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        layout = self._versions[0].layout
        out = np.zeros((2, len(weights), len(layout.order)))
        for part, stretch in layout.stretches(scenarios.factors, generator):
            kernels.weigh(layout.arrays, stretch, 0, layout.size, weights[:, part].copy(), 0 * weights[:, part], out)
        return layout.by_event(out[0]) * counted

    @property
    def tally_size(self) -> int:
        return 3 * len(self.expected_losses)

    def tally(self, replay: Replay) -> Floats:
        layout = self._versions[0].layout
        out, seen = np.zeros((2, 2, len(layout.order))), np.array([replay.losses[0], replay.weights])
        for part, stretch in layout.stretches(replay.scenarios.factors, replay.generator):
            own, scratch = seen[:, part].copy(), np.empty((5, stretch.rows.shape[1]))
            kernels.add_tail(layout.arrays, stretch, layout.ends, layout.is_shared, own, replay.tail, scratch, out)
        defaults = np.zeros(len(self.expected_losses))
        defaults[layout.event[layout.order[: layout.size]]] = out[1, 1, : layout.size]
        return np.r_[layout.by_event(out[0]).ravel(), defaults]

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        out = share(tally.reshape(3, -1), mass[[0, 1, 1], None])
        return np.vstack([out[:2].clip(*self._bounds), out[2].clip(0, 1)])

    def room_to_adjust(self, shares: Floats) -> Floats:
        return np.abs(shares) * (1 - share(shares, self._bounds[0] + self._bounds[1])).clip(0)

    @cached_property
    def _outlook(self) -> Sum:
        """Each name's loss in each year as a loan of its own, in a model of one period."""
        members = [_outlook(str(n), each, self._aim) for n, each in enumerate(self._versions) if not each.is_certain]
        return Sum([member._replace(mix=np.array([[1 / len(self._versions)]])) for member in members], self.dimension)

    def mean(self, factors: Floats) -> Floats:
        return self._outlook.mean(factors)

    def guide(self, factors: Floats) -> Floats:
        return self._outlook.guide(factors)

    def guide_slope(self, factors: Floats) -> Floats:
        return self._outlook.guide_slope(factors)

    def candidate_directions(self) -> Floats:
        """Each group's factor in all years, all factors in each year, and the shocks."""
        layout = next(each.layout for each in self._versions if not each.is_certain)
        throughout = layout.directions.sum(axis=0)
        found = np.vstack(
            [-throughout, throughout, -layout.directions.sum(axis=1), *-layout.shocks, -layout.shocks.sum(axis=0)]
        )
        return found[np.abs(found).max(axis=1) > 1e-6]


def _outlook(name: str, events: PathEvents, aim: Aim) -> Member:
    layout, legs = events.layout, events.layout.arrays
    (years, groups, width), pd, amount = (
        layout.directions.shape,
        layout.legs.book.pd[layout.order],
        legs.exposure * legs.lgd,
    )
    covered = np.flatnonzero(legs.guarantee >= 0)
    likely = ndtr(ndtri(pd) + BAD_TIMES) / 2
    amount[covered] *= likely[legs.guarantee[covered]]
    amount += sum_by(legs.guarantee[covered], (legs.exposure * legs.lgd * likely)[covered], len(amount))
    owner, first = label_rows([layout.legs.book.obligor[layout.order], legs.kind])
    lost = [sum_by(owner, amount * (legs.year + legs.part - year).clip(0, 1)) for year in range(years)]
    kind, factors = legs.kind[first], events.factors
    book = Book.of(
        np.concatenate(lost),
        np.diff(layout.by_year[kind]).T.ravel(),
        lgd=np.ones(years * len(kind)),
        count=np.tile(legs.loans[first], years),
    )
    group = (layout.chains.group[kind] + groups * np.arange(years)[:, None]).ravel()
    model = FactorModel(
        np.tile(layout.chains.loading[kind], years),
        group,
        layout.directions.reshape(-1, width),
        factors.degrees_of_freedom,
        factors.sector_correlation,
    )
    average_shock = np.eye(width)[factors.directions.shape[1] :][: not factors.gaussian]
    return Member(name, Merton(Events.of_defaults(book, model), aim), np.vstack([np.eye(width), average_shock]))
