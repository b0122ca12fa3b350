"""From factors to losses. Each bucket's defaults are found the cheapest way: by `walk`, `sweep`, `dense` or `pools`."""

from tailcap.credit.simulation.dense import dense_defaults
from tailcap.credit.simulation.layout import GUARANTEE, Ladders, Outputs
from tailcap.credit.simulation.lgd import settle, settled
from tailcap.credit.simulation.pools import pool_defaults
from tailcap.credit.simulation.sweep import sweep
from tailcap.credit.simulation.walk import walked_defaults
from tailcap.credit.simulation.workspace import Block, Chunk, Workspace, loaded
from tailcap.numerics.arrays import Bools, Floats, Index, Ints
from tailcap.numerics.jit import inlined, kernel, on_demand


@kernel
def simulate(ladders: Ladders, outputs: Outputs, block: Block, work: Workspace, out: Floats) -> None:
    """Add up all outputs in one pass. `out` has the shape (totals, scenarios)."""
    buckets, fixed, scenario, step = ladders.buckets, outputs.fixed, work.scenario, work.owner
    totals, everyone = work.totals[: len(out)], buckets.swept[:0]
    for first in range(0, len(block.scale), ladders.chunk):
        chunk = chunk_at(first, ladders, block, work)
        size = len(chunk.scale)
        for row in range(len(out)):
            for s in range(size):
                totals[row, s] = 0.0
        for bucket in range(len(buckets.driver)):
            listed = buckets.listed[bucket]
            wanted = everyone if listed else ladders.obligors.draws_lgds
            count = _defaults(ladders, bucket, chunk, work, fixed, totals[: 0 if listed else len(out)], wanted)
            for row in range(len(out) * listed):
                for j in range(count):
                    totals[row, scenario[j]] += fixed[row, step[j]] * share_in_default(ladders, bucket, j, work)
            if buckets.draws_lgds[bucket]:
                _add_drawn(ladders, bucket, count, chunk, work, outputs.exposure)
        for row in range(len(out)):
            for s in range(size):
                out[row, first + s] = totals[row, s]


@on_demand
def _add_drawn(ladders: Ladders, bucket: int, count: int, chunk: Chunk, work: Workspace, exposure: Floats) -> None:
    """Add the listed defaults' legs in `drawn_lgd` to the totals."""
    (entry, leg, _, lost), totals, scenario = settled(work), work.totals, work.scenario
    legs = settle(ladders, bucket, count, chunk, work)
    while legs:
        for row in range(len(exposure)):
            for n in range(legs):
                totals[row, scenario[entry[n]]] += exposure[row, leg[n]] * lost[n]
        legs = settle(ladders, bucket, count, chunk, work)


@on_demand
def _add_drawn_to_list(
    ladders: Ladders, bucket: int, count: int, chunk: Chunk, work: Workspace, exposure: Floats, stakes: Floats
) -> None:
    """The same to the losses in the list, and to the `stakes`."""
    (entry, leg, claimed, lost), first_stake = settled(work), len(ladders.steps.obligor) - len(stakes)
    legs = settle(ladders, bucket, count, chunk, work)
    while legs:
        for n in range(legs):
            amount, guarantee = exposure[0, leg[n]], int(ladders.drawn_lgd[leg[n], GUARANTEE])
            work.loss[entry[n]] += amount * lost[n]
            if guarantee >= first_stake:
                stakes[guarantee - first_stake, work.scenario[entry[n]]] += amount * claimed[n]
        legs = settle(ladders, bucket, count, chunk, work)


@inlined
def share_in_default(ladders: Ladders, bucket: int, entry: Index, work: Workspace) -> float:
    """The share of its loans for which an entry in the list of defaults stands: 1, but in a pool."""
    loans = ladders.buckets.loans[bucket]
    return float(work.loans[entry] / loans) if loans > 1 else 1.0


@inlined
def chunk_at(first: int, ladders: Ladders, block: Block, work: Workspace) -> Chunk:
    """The chunk of a block that starts at scenario `first`, with the fate of the guarantors."""
    chunk = loaded(first, ladders, block, work)
    if len(chunk.depth):
        _find_guarantors(ladders, chunk, work)
    return chunk


@on_demand
def _find_guarantors(ladders: Ladders, chunk: Chunk, work: Workspace) -> None:
    depth, buckets, nothing = chunk.depth, ladders.buckets, work.totals[:0]
    for i in range(len(depth)):
        for s in range(len(chunk.scale)):
            depth[i, s] = 0
    for bucket in range(len(buckets.driver)):
        if buckets.start[bucket] >= ladders.first_guarantor:
            for j in range(dense_defaults(ladders, bucket, chunk, work, nothing, nothing, buckets.swept[:0])):
                step = work.owner[j]
                depth[ladders.steps.obligor[step] - ladders.first_guarantor, work.scenario[j]] = step + 1


@kernel
def defaults_in(
    ladders: Ladders, outputs: Outputs, bucket: int, chunk: Chunk, work: Workspace, wanted: Bools, stakes: Floats
) -> tuple[Ints, Ints, Floats]:
    """The scenario, deepest step and loss of each default of the `wanted` obligors in a bucket.

    It retraces `simulate`. Any bucket may be left out, except a walked one before another. Unless `stakes` has no rows,
    what the guarantors owe for these defaults is added to it, by their steps and the scenario.
    """
    scenario, step, loss, count = work.scenario, work.owner, work.loss, 0
    for j in range(_defaults(ladders, bucket, chunk, work, outputs.fixed, outputs.fixed[:0], wanted)):
        t = step[j]
        scenario[count], step[count] = scenario[j], t
        loss[count] = outputs.fixed[0, t] * share_in_default(ladders, bucket, j, work)
        count += wanted[ladders.steps.obligor[t]]
    if ladders.buckets.draws_lgds[bucket]:
        _add_drawn_to_list(ladders, bucket, count, chunk, work, outputs.exposure, stakes)
    return scenario[:count], step[:count], loss[:count]


@inlined
def _defaults(
    ladders: Ladders, bucket: int, chunk: Chunk, work: Workspace, fixed: Floats, totals: Floats, wanted: Bools
) -> int:
    """List the defaults of at least the `wanted` obligors, and return their number. An empty `wanted` means all.

    Unless `totals` has no rows, each row of `fixed` is added to its total for all obligors. A bucket that is `listed`
    cannot do that.
    """
    buckets = ladders.buckets
    if buckets.swept[bucket]:
        if len(totals):
            sweep(ladders, bucket, chunk, work, fixed, totals, wanted[:0])
        if len(totals) and not buckets.draws_lgds[bucket]:
            return 0
        return sweep(ladders, bucket, chunk, work, fixed, totals[:0], wanted)
    if buckets.loans[bucket] > 1:
        return pool_defaults(ladders, bucket, chunk, work)
    if buckets.dense[bucket]:
        return dense_defaults(ladders, bucket, chunk, work, fixed, totals, wanted)
    return walked_defaults(ladders, bucket, chunk, work)
