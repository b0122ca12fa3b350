"""Finding common defaults by testing every obligor in every scenario, many scenarios to an instruction.

An obligor draws a uniform 32-bit number, and a step is reached where that is below its PD × 2³². The number is
a × w + b modulo 2³², with random words a and b of the obligor and w of the scenario. Within a scenario the obligors are
therefore independent. So are any two scenarios, and the variance of an estimate depends on nothing more. It takes two
instructions, and any obligor's defaults can be found again without those of the others.

A default sets a bit in its scenario's *marks*. What eight steps lose together is then looked up in a table of the
256 sums, which is exact, and costs far less than adding eight amounts to each output.
"""

import numpy as np

from tailcap.credit.simulation.curves import curve_of, fill_pds
from tailcap.credit.simulation.layout import Ladders
from tailcap.credit.simulation.workspace import KEPT_STEPS, Chunk, Workspace, forced_in
from tailcap.numerics.arrays import Bools, Floats, Index, Ints
from tailcap.numerics.jit import inlined, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import word_at

_ALWAYS = 2**32 - 1
_SIGN = np.uint32(2**31)
_MARKS = 16  # steps: two tables


@inlined
def _words(seed: np.uint64, obligor: Index) -> tuple[np.uint32, np.uint32]:
    word = word_at(seed, obligor)
    return np.uint32(word >> np.uint64(32)), np.uint32(word ^ _SIGN)


@inlined
def _mark(own: tuple[np.uint32, np.uint32], word: np.uint32, limit: np.uint32, bit: Index) -> np.uint32:
    """`bit` if the number is below the limit. Both have their sign flipped, as vector lanes compare only with signs."""
    return np.uint32(bit) if np.int32(own[0] * word + own[1]) < np.int32(limit ^ _SIGN) else np.uint32(0)


@on_demand
def sweep(
    ladders: Ladders, bucket: int, chunk: Chunk, work: Workspace, fixed: Floats, totals: Floats, wanted: Bools
) -> int:
    """Add each row of `fixed` to its total.

    If `totals` has no rows, list instead the scenario and the deepest step of each default, and return their number.
    Unless `wanted` is empty, it picks the obligors.
    """
    chunk = borrowed(chunk)
    first_step, intercept = ladders.obligors.first_step, ladders.steps.intercept
    start, stop, exact = ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1], ladders.buckets.exact[bucket]
    size, words, forced, limits = len(chunk.scale), work.words, chunk.forced, work.indices
    scenario, owner, depth, known, pinned = work.scenario, work.owner, limits[KEPT_STEPS], work.bound, work.scratch[0]
    places = work.stepped[: forced_in(ladders, bucket, chunk, work.stepped)]
    alike = exact and len(totals) > 0 and first_step[stop] - first_step[start] == stop - start
    curve = curve_of(ladders, bucket, work.drivers, chunk.largest, _ALWAYS, work.singles, size)
    for row in range(KEPT_STEPS):
        known[row] = np.nan
    count, marks, marked = np.uint64(0), depth, np.int64(first_step[start])
    for s in range(size):
        marks[s] = 0
    for i in range(start, stop):
        if len(wanted) and not wanted[i]:
            continue
        first, last, own = np.int64(first_step[i]), np.int64(first_step[i + 1]), _words(chunk.obligor_seed, i)
        for t in range(first, last):
            row = int(t - first) % KEPT_STEPS
            if not (exact and known[row] == intercept[t]):
                known[row] = intercept[t]
                fill_pds(curve, intercept[t], i, limits, row, size)
            if alike:
                _add_alike(ladders, start, stop, chunk, places, work, fixed, totals)
                return 0
            for s in places:  # the limit given that the forced step defaults
                if first <= forced[s] < last:
                    if forced[s] == t:
                        pinned[s] = max(limits[row, s], 1)
                    limits[row, s] = _ALWAYS * (min(limits[row, s] / pinned[s], 1.0) if t > forced[s] else 1.0)
                    known[row] = np.nan
            if len(totals):
                bit = np.int64(1) << (t - marked)
                for s in range(size):
                    marks[s] |= _mark(own, words[s], limits[row, s], bit)
                if t + 1 - marked == _MARKS or t + 1 == first_step[stop]:
                    _add_marked(ladders, marked, t + 1, size, work, fixed, totals)
                    marked = np.int64(t + 1)
            else:
                reached, earlier = np.uint32(t + 1), np.uint32(_ALWAYS * (t > first))
                for s in range(size):
                    before = np.uint32(depth[s] & earlier)
                    depth[s] = reached if _mark(own, words[s], limits[row, s], 1) else before
        for s in range(size * (not len(totals))):
            reached = depth[s]
            scenario[count], owner[count] = s, reached - np.uint32(1)
            count += np.uint64(reached > 0)
    return len(scenario[:count])


@on_demand
def _add_alike(
    ladders: Ladders, start: int, stop: int, chunk: Chunk, places: Ints, work: Workspace, fixed: Floats, totals: Floats
) -> None:
    """Obligors of one PD and with one step each, four in a pass."""
    seed, size, offset = chunk.obligor_seed, len(chunk.scale), np.int64(ladders.obligors.first_step[start]) - start
    words, limits, marks = work.words, work.indices[0], work.indices[KEPT_STEPS]
    for first in range(start, stop, _MARKS):
        last = min(first + _MARKS, stop)
        for i in range(first, last, 4):
            own = _words(seed, i), _words(seed, i + 1), _words(seed, i + 2), _words(seed, i + 3)
            bit = 1 << (i - first)
            bits = bit, 2 * bit * (i + 1 < last), 4 * bit * (i + 2 < last), 8 * bit * (i + 3 < last)
            for s in range(size):
                word, limit = words[s], limits[s]
                pair = _mark(own[0], word, limit, bits[0]) | _mark(own[1], word, limit, bits[1])
                marks[s] |= pair | _mark(own[2], word, limit, bits[2]) | _mark(own[3], word, limit, bits[3])
        for s in places:
            if first <= chunk.forced[s] - offset < last:
                marks[s] |= 1 << (chunk.forced[s] - offset - first)
        _add_marked(ladders, first + offset, last + offset, size, work, fixed, totals)


@on_demand
def _add_marked(
    ladders: Ladders, first: Index, stop: Index, size: int, work: Workspace, fixed: Floats, totals: Floats
) -> None:
    """Add what the marked ones among these steps lose, and clear the marks."""
    totals = borrowed(totals)
    obligor, marks, tables = ladders.steps.obligor, work.indices[KEPT_STEPS], work.scratch
    for output in range(len(totals)):
        tables[1, 0], tables[2, 0], matters = 0.0, 0.0, False
        for t in range(first, stop):
            amount = fixed[output, t] - (fixed[output, t - 1] if t and obligor[t - 1] == obligor[t] else 0.0)
            table, known = np.uint64(1 + (t - first) // 8), np.uint64(1 << (t - first) % 8)
            for entry in range(known):
                tables[table, known + entry] = tables[table, entry] + amount
            matters |= amount != 0
        low, high, row = tables[1], tables[2], totals[output]
        for s in range(size * matters):
            row[s] += low[np.uint8(marks[s])] + high[np.uint8(marks[s] >> 8)]
    for s in range(size):
        marks[s] = 0
