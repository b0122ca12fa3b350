"""The engine for parts that bring their own severities: who crosses a threshold in which scenario, and how deep.

An obligor crosses where its own noise lies below intercept × scale − slope × driver. Its *place* is Φ(noise), so given
a crossing it is uniform up to the conditional PD. Obligors are sorted into the `buckets` of a loan book, and take its
`walk`. Those whose noise must be the same elsewhere, in another part or another version of this one, are tested in
every scenario instead.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcap.core.obligors import PRIVATE, OwnNoise
from tailcap.credit.simulation.buckets import Bounds, arrange, bounds_of
from tailcap.credit.simulation.layout import CHUNK
from tailcap.credit.simulation.walk import fill_bound, walk
from tailcap.credit.simulation.workspace import Workspace, any_workspace
from tailcap.numerics.arrays import Bools, Floats, Index, Ints, label_rows
from tailcap.numerics.elementary import exp, hazard, log, normal_cdf
from tailcap.numerics.jit import kernel, on_demand
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.streams import LANES, block_seed, fill_keyed_normal, fill_uniform, uniform_at, word_at

_BATCH = 32_768  # crossings, which then stay in the cache
_PROBITS = -5, 5  # beyond them, a difference is no reason for another bucket
_NO_NUMBERS, _NO_NAMES = np.empty(0), np.empty(0, np.int64)


class Crossed(NamedTuple):
    """A batch of crossings. The next batch overwrites it."""

    obligor: Ints
    scenario: Ints
    place: Floats


class Forced(NamedTuple):
    """In each scenario, the name whose place is drawn `below` a probability, or −1."""

    name: Ints
    below: Floats


class Twist(NamedTuple):
    """In a twisted scenario, a walked bucket's odds of a candidate and the mean of −ln(place / bound) grow by a boost.

    That is nearly the exponential twist of a loss that grows with the depth.
    """

    boost: Floats
    """Of each bucket."""
    twisted: Floats
    """1 for a twisted scenario, and else 0."""
    log_ratio: Floats
    """ln(twisted density / true one) is added to this, in every scenario."""


class _Obligors(NamedTuple):
    """`order` lists them bucket after bucket. The arrays after it are in the caller's order."""

    start: Ints
    bounds: Bounds
    tested: Bools
    order: Ints
    intercept: Floats
    slope: Floats
    name: Ints
    noise: OwnNoise


class _Block(NamedTuple):
    drivers: Floats
    scale: Floats
    forced: Forced
    twist: Twist
    shared_seed: int
    thins: bool
    done: Ints
    """How many pairs of a chunk and a bucket have been listed."""
    found: Crossed


_UNFORCED, _UNTWISTED = Forced(_NO_NAMES, _NO_NUMBERS), Twist(_NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS)


class Crossings:
    """Each argument has an entry for each obligor.

    `driver` is a row of the drivers, which should stray by about 1 from where most crossings happen. `typical` is the
    probit of the PD there, unless that is the intercept. No bucket mixes `kinds`. These affect only the speed.

    An obligor with a key in `noise` has the register's. With `names`, numbered from 0, the others have one noise for
    each name, which can be forced, and stays the same under other thresholds. Without, they are independent.
    """

    def __init__(
        self,
        intercept: Floats,
        slope: Floats,
        driver: Ints,
        *,
        noise: OwnNoise | None = None,
        names: Ints | None = None,
        typical: Floats | None = None,
        kinds: Ints | None = None,
    ) -> None:
        size, driver = len(driver), driver.astype(np.int64)
        noise = OwnNoise.private(size) if noise is None else noise
        tested, plain = (noise.key != PRIVATE) | (names is not None), np.zeros(size, np.int64)
        apart = 2 * driver + tested if kinds is None or not size else label_rows([driver, tested, kinds])[0]
        features = np.column_stack([np.clip(intercept if typical is None else typical, *_PROBITS), slope])
        self.order, self.start, _ = arrange(apart, features, plain, plain, may_sweep=False)
        """The obligors, bucket after bucket; and where each bucket starts among them, with the end."""
        self.tested = tested[self.order[self.start[:-1]]]
        """Whether each bucket is tested, and so cannot be twisted."""
        self._bounds = bounds_of(intercept[self.order], slope[self.order, None], driver[self.order], self.start)
        own = intercept.copy(), slope.copy(), plain if names is None else names.astype(np.int64), noise
        self._obligors = packed(_Obligors(self.start, self._bounds, self.tested, self.order.astype(np.uint32), *own))
        self._room = _BATCH + CHUNK * int(np.diff(self.start).max(initial=0)) + LANES

    def expected_candidates(self, drivers: Floats) -> Floats:
        """In each bucket, for one value of each driver."""
        row, intercept, slope, spread, _ = self._bounds
        bound = intercept[:, 1] + spread[:, 0] * np.abs(drivers[row]) - slope[:, 0] * drivers[row]
        return np.diff(self.start) * ndtr(bound)

    def find(
        self,
        drivers: Floats,
        generator: np.random.Generator,
        *,
        scale: Floats | None = None,
        forced: Forced = _UNFORCED,
        twist: Twist = _UNTWISTED,
        candidates: bool = False,
    ) -> Iterator[Crossed]:
        """The crossings for `drivers` of the shape (any, scenarios), and the `generator` that a part received.

        With `candidates`, those that cross only their bucket's bound are listed too. That is quicker for a severity
        that is 0 there anyway. The thread must simulate no other defaults before it has taken the last batch.
        """
        scale = np.ones(drivers.shape[1]) if scale is None else np.ascontiguousarray(scale)
        seed = int(block_seed(generator).astype(np.int64)) if self.tested.any() else 0
        found = Crossed(np.empty(self._room, np.uint32), np.empty(self._room, np.uint32), np.empty(self._room))
        done, work = np.zeros(1, np.int64), any_workspace(generator)
        block = _Block(np.ascontiguousarray(drivers), scale, forced, twist, seed, not candidates, done, found)
        while done[0] < math.ceil(len(scale) / CHUNK) * len(self.tested):
            count = _next_batch(self._obligors, block, work)
            yield Crossed._make(column[:count] for column in found)


@kernel
def _next_batch(obligors: _Obligors, block: _Block, work: Workspace) -> int:
    count, buckets = 0, len(obligors.tested)
    while count < _BATCH and block.done[0] // buckets * CHUNK < len(block.scale):
        first, bucket = block.done[0] // buckets * CHUNK, block.done[0] % buckets
        scale, before = block.scale[first : first + CHUNK], count
        fill_bound(obligors.bounds, bucket, True, scale, block.drivers, first, work.bound)
        if obligors.tested[bucket]:
            count = _tested(obligors, bucket, block, first, len(scale), work, count)
        else:
            count = _walked(obligors, bucket, block, first, len(scale), work, count)
        if block.thins and not obligors.bounds.exact[bucket]:
            count = _thin(obligors, bucket, block, before, count, work.loss)
        block.done[0] += 1
    return count


@on_demand
def _walked(obligors: _Obligors, bucket: int, block: _Block, first: int, size: int, work: Workspace, count: int) -> int:
    """Add a bucket's candidates in the chunk from scenario `first` to the `count` in the list, and return how many."""
    start, stop, order = obligors.start[bucket], obligors.start[bucket + 1], obligors.order
    bound, walked = work.scratch[0], work.bound
    for s in range(size):
        bound[s] = walked[s]
    extra = block.twist.boost[bucket] - 1 if len(block.twist.boost) else 0.0
    twisted, log_ratio = block.twist.twisted[first:], block.twist.log_ratio[first:]
    for s in range(size if extra else 0):
        walked[s] *= (1 + extra * twisted[s]) / (1 + extra * twisted[s] * bound[s])
        log_ratio[s] += (stop - start) * hazard(-extra * bound[s])

    more, where, who = walk(start, stop, size, work), work.scenario, work.owner
    obligor, scenario, place = block.found.obligor[count:], block.found.scenario[count:], block.found.place[count:]
    fill_uniform(work.state, place, more)
    if extra:
        _deepen(extra, where[:more], twisted, place, work.loss, log_ratio)
    for j in range(more):
        obligor[j], scenario[j], place[j] = order[who[j]], first + where[j], place[j] * bound[where[j]]
    return count + more


@on_demand
def _deepen(extra: float, scenario: Ints, twisted: Floats, uniform: Floats, depth: Floats, log_ratio: Floats) -> None:
    for j in range(len(scenario)):
        depth[j] = 1 + extra * twisted[scenario[j]]
    for j in range(len(scenario)):
        depth[j] *= -log(uniform[j])
        uniform[j] = exp(-depth[j])
    for j in range(len(scenario)):
        log_ratio[scenario[j]] += extra / (1 + extra) * depth[j]


@on_demand
def _tested(obligors: _Obligors, bucket: int, block: _Block, first: int, size: int, work: Workspace, count: int) -> int:
    """As `_walked`, from a place that is a function of the name and the scenario."""
    obligor, scenario, place = block.found.obligor, block.found.scenario, block.found.place
    noise, shared_seed = obligors.noise, np.uint64(block.shared_seed)
    uniform, bound, hits = work.scratch[0, :size], work.bound, work.scenario
    forced, below = block.forced.name[first : first + size], block.forced.below[first:]
    for i in obligors.order[obligors.start[bucket] : obligors.start[bucket + 1]]:
        name, key = obligors.name[i], noise.group_key[i] if noise.sharing[i] == 1 else noise.key[i]
        if 0 < noise.sharing[i] < 1:
            _fill_connected(obligors, i, shared_seed, first, work.common[:size], uniform)
        else:
            own = word_at(work.seeds[0], name) if key == PRIVATE else word_at(shared_seed, key)
            for s in range(size):
                uniform[s] = uniform_at(own, first + s)
        for s in range(len(forced)):
            uniform[s] *= below[s] if forced[s] == name else 1.0
        more = np.uint64(0)
        for s in range(size):
            hits[more] = s
            more += np.uint64(uniform[s] < bound[s])
        for hit in hits[:more]:
            j, count = np.uint64(count), count + 1
            obligor[j], scenario[j], place[j] = i, first + hit, uniform[hit]
    return count


@on_demand
def _fill_connected(obligors: _Obligors, i: Index, seed: np.uint64, first: int, common: Floats, out: Floats) -> None:
    """The places of a name that shares a part of its noise with its group."""
    fill_keyed_normal(seed, obligors.noise.key[i], first, out)
    fill_keyed_normal(seed, obligors.noise.group_key[i], first, common)
    shared, own = math.sqrt(obligors.noise.sharing[i]), math.sqrt(1 - obligors.noise.sharing[i])
    for s in range(len(out)):
        out[s] = normal_cdf(shared * common[s] + own * out[s])


@on_demand
def _thin(obligors: _Obligors, bucket: int, block: _Block, start: int, stop: int, pd: Floats) -> int:
    """Keep those of a bucket's candidates that cross their own threshold, and return where the list then ends."""
    obligor, scenario, place = block.found.obligor[start:], block.found.scenario[start:], block.found.place[start:]
    driver, kept = block.drivers[obligors.bounds.driver[bucket]], np.uint64(0)
    intercept, slope, scale = obligors.intercept, obligors.slope, block.scale
    for j in range(stop - start):
        pd[j] = intercept[obligor[j]] * scale[scenario[j]] - slope[obligor[j]] * driver[scenario[j]]
    for j in range(stop - start):
        pd[j] = normal_cdf(pd[j])
    for j in range(stop - start):
        obligor[kept], scenario[kept], place[kept] = obligor[j], scenario[j], place[j]
        kept += np.uint64(place[j] < pd[j])
    return start + len(place[:kept])
