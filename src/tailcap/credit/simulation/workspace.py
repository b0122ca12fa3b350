"""What the kernels work on: a chunk of scenarios, and scratch arrays."""

import threading
from typing import Any, NamedTuple, cast

import numpy as np

from tailcap.core.montecarlo.part import Scenarios
from tailcap.credit.simulation.buckets import LARGEST_BUCKET
from tailcap.credit.simulation.layout import CHUNK, Ladders
from tailcap.numerics.arrays import Bits, Floats, Ints, Singles
from tailcap.numerics.elementary import bits_of, float_of
from tailcap.numerics.jit import inlined, on_demand
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.linear import product
from tailcap.numerics.streams import LANES, block_seed, lanes, word_at

BUFFER = 512
KEPT_STEPS = 8
"""So many steps' limits are remembered from one obligor to the next."""

_QUEUE = CHUNK * (LARGEST_BUCKET + 2) + 2
_FEWEST_TOTALS = 3  # what the contributions need
_LINE = 64  # bytes in a cache line


class Block(NamedTuple):
    """The scenarios of one call."""

    drivers: Floats
    """Without their origin."""
    scale: Floats
    forced: Ints
    depth: Ints
    """Room for that of a chunk."""
    shared_seed: int


def block_of(ladders: Ladders, scenarios: Scenarios, scale: Floats, generator: np.random.Generator) -> Block:
    drivers, obligors = product(ladders.driver_directions, scenarios.factors), ladders.obligors
    depth = np.empty((len(obligors.driver) - ladders.first_guarantor, ladders.chunk), np.uint32)
    seed = int(block_seed(generator).astype(np.int64)) if len(obligors.keys) else 0
    return Block(drivers, np.ascontiguousarray(scale), scenarios.forced.astype(np.int64), depth, seed)


class Chunk(NamedTuple):
    """Up to `CHUNK` scenarios."""

    drivers: Floats
    scale: Floats
    largest: Floats
    """The largest size of the scale, and then of each driver."""
    forced: Ints
    """The step that must default in each scenario, or −1."""
    forcing: Ints
    """The scenarios that have one."""
    depth: Ints
    """For each guarantor and scenario: 1 + the deepest step that it reaches, or 0."""
    first: int
    """Where it starts in its block."""
    obligor_seed: np.uint64
    lgd_seed: np.uint64
    dense_seed: np.uint64
    pool_seed: np.uint64
    shared_seed: np.uint64
    """That of the noise which other parts share."""


class Workspace(NamedTuple):
    """The random numbers and scratch arrays of one block."""

    state: Bits
    seeds: Bits
    used: Ints
    cursor: Bits
    """How far `settle` has got."""
    bucket_state: Bits
    """The random numbers of one dense bucket."""
    exponentials: Floats
    queue: Ints
    gap: Floats
    stepped: Ints
    scenario: Ints
    owner: Ints
    loss: Floats
    loans: Floats
    """The list of one bucket's defaults: where, whose (an obligor, later a step), how much, and how many of a pool."""
    common: Floats
    """The noise that the last dense bucket's group shares."""
    bound: Floats
    scratch: Floats
    singles: Singles
    indices: Ints
    keys: Bits
    words: Ints
    """32 random bits for each scenario of the chunk."""
    forcing: Ints
    exact_drivers: Floats
    largest: Floats
    """These three are the chunk's."""
    drivers: Singles
    """The chunk's scale, and then its drivers."""
    totals: Floats


_KEPT = threading.local()


def workspace(generator: np.random.Generator, ladders: Ladders, totals: int) -> Workspace:
    """A thread has one at a time: it keeps the scratch arrays, as fresh memory costs more than a small block."""
    return _workspace(generator, len(ladders.driver_origin), totals)


def any_workspace(generator: np.random.Generator) -> Workspace:
    """For a caller that keeps its own drivers and totals."""
    return _workspace(generator, *(getattr(_KEPT, "shape", None) or (1, 1)))


def _workspace(generator: np.random.Generator, drivers: int, totals: int) -> Workspace:
    if not hasattr(_KEPT, "arrays"):
        random = np.empty(4 * LANES, np.uint64), np.empty(3, np.uint64), np.empty(1, np.int64)
        more = np.empty(2, np.uint64), np.empty(4 * LANES, np.uint64)
        queue = np.empty(BUFFER), np.empty(_QUEUE, np.uint32), np.empty(_QUEUE), np.empty(BUFFER, np.uint32)
        found = np.empty(_QUEUE, np.uint32), np.empty(_QUEUE, np.uint32), *np.empty((2, _QUEUE)), *np.empty((2, CHUNK))
        rows = aligned_rows(7, np.float64), aligned_rows(8, np.float32), aligned_rows(KEPT_STEPS + 1, np.uint32)
        _KEPT.arrays = *random, *more, *queue, *found, *rows, *aligned_rows(1, np.uint64), *aligned_rows(2, np.uint32)
        _KEPT.shape = None
    totals = max(totals, _FEWEST_TOTALS)
    if _KEPT.shape != (drivers, totals):
        own = aligned_rows(drivers, np.float64), np.empty(1 + drivers), aligned_rows(1 + drivers, np.float32)
        _KEPT.work = packed(Workspace._make((*_KEPT.arrays, *own, aligned_rows(totals, np.float64))))
        _KEPT.shape = drivers, totals
    state, seeds, used, cursor = _KEPT.arrays[:4]
    state[:], seeds[:], used[0], cursor[:] = lanes(generator), generator.bit_generator.random_raw(3), BUFFER, 0
    return cast(Workspace, _KEPT.work)


def aligned_rows(count: int, kind: type[np.generic]) -> Any:
    """Rows of `CHUNK` numbers that start on a cache line, so that no vector straddles two."""
    size = count * CHUNK * np.dtype(kind).itemsize
    memory = np.empty(size + _LINE, np.uint8)
    first = -memory.__array_interface__["data"][0] % _LINE
    return memory[first : first + size].view(kind).reshape(count, CHUNK)


@inlined
def loaded(first: int, ladders: Ladders, block: Block, work: Workspace) -> Chunk:
    """The chunk of a block that starts at scenario `first`."""
    forcing, stop = work.forcing[: _load(first, ladders, block, work)], first + ladders.chunk
    obligors, lgds = word_at(work.seeds[1], first), word_at(work.seeds[2], first)
    seeds = obligors, lgds, word_at(lgds, -3), word_at(lgds, -4), np.uint64(block.shared_seed)
    scale, forced = block.scale[first:stop], block.forced[first:stop]
    return Chunk(work.exact_drivers, scale, work.largest, forced, forcing, block.depth, first, *seeds)


@on_demand
def _load(first: int, ladders: Ladders, block: Block, work: Workspace) -> int:
    """Write the chunk to the workspace, and return the number of scenarios in which a default is forced."""
    scale, forced = block.scale[first : first + ladders.chunk], block.forced[first:]
    drivers, singles, words, forcing, seed = work.exact_drivers, work.drivers, work.words, work.forcing, work.seeds[0]
    for k in range(len(drivers)):
        row, origin = block.drivers[k, first:], ladders.driver_origin[k]
        for s in range(len(scale)):
            drivers[k, s] = row[s] + origin * scale[s]
    for k in range(len(singles)):
        row, bits = drivers[k - 1] if k else scale, np.uint64(0)
        for s in range(len(scale)):
            singles[k, s], bits = row[s], max(bits, bits_of(abs(row[s])))  # a maximum of integers vectorises
        work.largest[k] = float_of(bits)
    found = 0
    for s in range(len(scale)):
        words[s], forcing[found] = word_at(seed, first + s) >> np.uint64(32), s
        found += forced[s] >= 0
    return found


@inlined
def forced_in(ladders: Ladders, bucket: int, chunk: Chunk, out: Ints) -> int:
    """List the scenarios in which a step of this bucket is forced, and return their number."""
    first_step, start = ladders.obligors.first_step, ladders.buckets.start
    low, high, count = first_step[start[bucket]], first_step[start[bucket + 1]], 0
    for s in chunk.forcing:
        out[count] = s
        count += (low <= chunk.forced[s]) & (chunk.forced[s] < high)
    return count
