"""From a finished run to what users see."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tailcap.core.distribution import LossDistribution, tail_membership
from tailcap.core.montecarlo.runner import Block, Run
from tailcap.core.notes import Note
from tailcap.core.result import Request, Result, Tail
from tailcap.numerics.arrays import Floats


def run_result(run: Run, request: Request, std: float | None, notes: Sequence[Note] = (), **rest: Any) -> Result:
    """Of the first output. `rest` holds further fields of the result."""
    sample = run.samples[0]
    return request.result(
        run.part.expected_loss,
        std,
        map(sample.estimate, request.levels),
        run.part.expected_loss_se,
        scenarios=run.scenarios,
        notes=(*notes, *run.notes),
        distribution=sample.distribution,
        **rest,
    )


def certain_result(
    loss: float, request: Request, notes: Sequence[Note] = (), simulated: bool = True, **rest: Any
) -> Result:
    """Of a loss without risk. A model that would have `simulated` it gives errors of 0."""
    error = 0.0 if simulated else None
    return request.result(
        loss,
        0.0,
        [Tail(var=loss, es=loss, var_se=error, es_se=error)] * len(request.levels),
        scenarios=0 if simulated else None,
        notes=tuple(notes),
        distribution=LossDistribution(np.array([loss]), np.ones(1)),
        **rest,
    )


def tail_means(run: Run, level: float, figures: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """The means of some rows of `figures` of the factors in the worst 1 − level of outcomes, and their errors."""
    distribution = run.samples[0].distribution
    work = partial(_batch_sums, run, figures, distribution.var(level), distribution.atom_share(level))
    moments = np.hstack(list(run.map(work, run.blocks, "Tracing the tail")))
    mass, sums = moments[0], moments[1:]
    mean = sums.sum(axis=1) / mass.sum()
    return mean, np.linalg.norm(sums - np.outer(mean, mass), axis=1) / mass.sum()


def _batch_sums(run: Run, figures: Callable[[Floats], Floats], var: float, atom_share: float, block: Block) -> Floats:
    losses, weights = run.recall(block)
    mass = weights * tail_membership(losses[0], var, atom_share)
    inside = np.flatnonzero(mass)
    found = figures(run.restart(block)[0].factors.take(inside if len(inside) else [0], axis=1))
    terms = np.zeros((1 + len(found), len(mass)))
    terms[0], terms[1:, inside] = mass, mass[inside] * found
    return np.add.reduceat(terms, np.cumsum(block.batches) - block.batches, axis=1)
