"""The differences between losses that were simulated on the same scenarios, with their standard errors."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailcap.core.distribution import SAME_LOSS, LossDistribution
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.sample import Sample
from tailcap.numerics.arrays import Floats, sum_by

_GROUPS = 32
_ATOM = 50  # scenarios with the same loss
_WINDOWS = (0.02, 0.08, 0.3)  # as parts of the tail probability


class Change(NamedTuple):
    """The second loss's figures less the first's."""

    var: float
    es: float
    var_se: float
    es_se: float


def change(before: Sample, after: Sample, level: float) -> Change:
    """Between two outputs of one run. Equal outputs give 0 with an error of 0."""
    return steps([before, after], level)[-1]


def steps(samples: Sequence[Sample], level: float) -> list[Change]:
    """From each output of one run to the next and, last, from the first to the last. The steps add up to that."""
    pairs = [*pairwise(range(len(samples))), (0, len(samples) - 1)]
    differ = np.array([not _same(samples[a].distribution, samples[b].distribution) for a, b in pairs])
    figures = np.array([_jackknife(sample, level) for sample in samples])
    moves = np.array([figures[b] - figures[a] for a, b in pairs])
    changes, errors = moves[:, 0], moves[:, 1:].std(axis=1) * math.sqrt(moves.shape[1] - 2)
    # On atoms the average also misses by the rounding of both VaRs, so their plain difference may be better.
    rounding = max(atom_step(sample, level) for sample in samples) / math.sqrt(6) * differ
    var, var_se = _of_var(changes[:, 1:], np.hypot(errors[:, 1:], rounding[:, None]))
    if rounding.any():
        own = [sample.estimate(level) for sample in samples]
        plain_se = np.array([math.hypot(own[a].var_se, own[b].var_se) for a, b in pairs]) * differ
        if np.linalg.norm(plain_se) <= np.linalg.norm(var_se):
            var, var_se = np.array([own[b].var - own[a].var for a, b in pairs]), plain_se
    return [Change(*row) for row in np.column_stack([var, changes[:, 0], var_se, errors[:, 0]]).tolist()]


def capital_change(moved: Change, measure: str, before: Part, after: Part) -> tuple[float, float]:
    """With its error."""
    change = getattr(moved, measure) - (after.expected_loss - before.expected_loss)
    return change, math.hypot(getattr(moved, f"{measure}_se"), expected_change_se(before, after))


def expected_change_se(before: Part, after: Part) -> float:
    """Expected losses that were simulated have the same error only where they are the same figure."""
    errors = before.expected_loss_se, after.expected_loss_se
    return math.hypot(*errors) if errors[0] != errors[1] else 0.0


def _same(first: LossDistribution, second: LossDistribution) -> bool:
    return np.array_equal(first.losses, second.losses) and np.array_equal(first.probabilities, second.probabilities)


def _of_var(changes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Those of the widest window in which the whole change agrees with that in all narrower ones (Lepski 1990)."""
    best, whole, error = 0, changes[-1], errors[-1]
    while best + 1 < len(whole) and (np.abs(whole[best + 1] - whole) <= 2 * error)[: best + 1].all():
        best += 1
    return changes[:, best], errors[:, best]


def _jackknife(sample: Sample, level: float) -> Floats:
    """ES, and VaR averaged over each window: a row for the whole sample, then one without each group of batches.

    Two sample quantiles differ by noise alone unless both sit on atoms, hence the averages. All figures are areas under
    the quantile function, which is summed from the top.
    """
    floor, tail = max(sample.distribution.var(1 - 3 * (1 - level)), sample.body.ceiling), 1 - level
    kept = slice(int(np.searchsorted(sample.losses, floor, side="right")), None)
    excess, weights, group = (each[kept][::-1] for each in (sample.losses - floor, sample.weights, sample.batch))
    sizes = sum_by(np.arange(len(sample.batches)) % _GROUPS, sample.batches.astype(np.float64))
    reaches = np.array(_WINDOWS) * min(tail, level)
    ends, group, rows = np.r_[tail, tail + reaches, tail - reaches], group % _GROUPS, []
    mass, area = np.zeros((2, len(weights) + 1))
    for left, size in ((-1, 0.0), *enumerate(sizes)):
        probabilities = np.where(group == left, 0.0, weights) / (sample.size - size)
        np.cumsum(probabilities, out=mass[1:])
        np.cumsum(probabilities * excess, out=area[1:])
        rows.append(np.interp(ends, mass, area))
    whole, wide, narrow = np.split(np.array(rows), [1, 1 + len(reaches)], axis=1)
    return floor + np.hstack([whole / tail, (wide - narrow) / (2 * reaches)])


def atom_step(sample: Sample, level: float) -> float:
    """Where VaR is an atom, the wider of the gaps to the losses next to it. Else 0."""
    var, losses = sample.distribution.var(level), sample.distribution.losses
    first, stop = np.searchsorted(losses, [var - SAME_LOSS * abs(var), var + SAME_LOSS * abs(var)], "right")
    first = min(first, np.searchsorted(losses, var))
    if stop - first < _ATOM and var > sample.body.ceiling:
        return 0.0
    return float(np.abs(losses.take([first - 1, stop], mode="clip") - var).max())
