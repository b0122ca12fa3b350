"""Each position's loss as it fell in a block, summed over the scenarios under any weights."""

import numpy as np

from tailcap.credit.simulation.kernels import chunk_at, defaults_in, share_in_default
from tailcap.credit.simulation.layout import CENTRE, EXPOSURE, ROW, Ladders, Layout, Outputs
from tailcap.credit.simulation.lgd import settle, settled
from tailcap.credit.simulation.workspace import Block, Chunk, Workspace, workspace
from tailcap.numerics.arrays import Bools, Floats, running_sums, sum_by
from tailcap.numerics.jit import kernel, on_demand
from tailcap.numerics.jit.packing import packed


def weighted_losses(
    layout: Layout, block: Block, generator: np.random.Generator, counted: Bools, weights: Floats
) -> Floats:
    """Of the `counted` legs, and 0 for the others; shape (rows of `weights`, legs)."""
    ladders, out = layout.packed, np.zeros((len(weights), len(counted)))
    obligor, weights = ladders.steps.obligor, np.ascontiguousarray(weights)
    wanted = sum_by(obligor[layout.step], 1.0 * counted[layout.leg]) > 0
    deepest, deviations = np.zeros((len(obligor), len(weights))), np.zeros((len(ladders.random_lgd), len(weights)))
    work = workspace(generator, ladders, 1)
    _add_block(ladders, packed(layout.plain_outputs), wanted, packed(block), weights, work, deepest, deviations)
    for row, own, deviation in zip(out, deepest.T, deviations.T, strict=True):
        row[layout.leg] = layout.legs.open_loss[layout.leg] * running_sums(obligor[::-1], own[::-1])[::-1][layout.step]
        row[layout.leg[layout.random]] += deviation
    return out * counted


@kernel
def _add_block(
    ladders: Ladders,
    outputs: Outputs,
    wanted: Bools,
    block: Block,
    weights: Floats,
    work: Workspace,
    deepest: Floats,
    deviations: Floats,
) -> None:
    for first in range(0, len(block.scale), ladders.chunk):
        chunk = chunk_at(first, ladders, block, work)
        for bucket in range(len(ladders.buckets.driver)):
            count = len(defaults_in(ladders, outputs, bucket, chunk, work, wanted, weights[:0])[0])
            add_as_fallen(ladders, bucket, count, chunk, work, weights, deepest, deviations)


@on_demand
def add_as_fallen(
    ladders: Ladders,
    bucket: int,
    count: int,
    chunk: Chunk,
    work: Workspace,
    weights: Floats,
    deepest: Floats,
    deviations: Floats,
) -> None:
    """For the listed defaults, add the weights by the deepest step, and the weighted losses less their `CENTRE` by the
    row of `random_lgd`. Both have a column for each row of `weights`."""
    scenario, rows = work.scenario, ladders.drawn_lgd
    for j in range(count):
        share = share_in_default(ladders, bucket, j, work)
        for column in range(len(weights)):
            deepest[work.owner[j], column] += share * weights[column, chunk.first + scenario[j]]
    entry, leg, _, lost = settled(work)
    legs = settle(ladders, bucket, count, chunk, work) if ladders.buckets.draws_lgds[bucket] else 0
    while legs:
        for n in range(legs):
            k, share = leg[n], share_in_default(ladders, bucket, entry[n], work)
            deviation = rows[k, EXPOSURE] * (lost[n] - share * rows[k, CENTRE])
            for column in range(len(weights)):
                deviations[int(rows[k, ROW]), column] += deviation * weights[column, chunk.first + scenario[entry[n]]]
        legs = settle(ladders, bucket, count, chunk, work)
