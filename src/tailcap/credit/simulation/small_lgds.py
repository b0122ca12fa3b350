"""Random LGDs that are too small to be drawn one by one.

Given the defaults, the sum of their scatter is drawn as one normal variable with the exact variance. The first thing
that this misses is the third cumulant κ, which moves the figures of a loss with the deviation σ by about κ / 6σ²
(Cornish and Fisher 1938). The smallest loans are taken for as long as a bound on that stays below `TOLERANCE` × σ.
"""

import numpy as np
from scipy.special import ndtr

from tailcap.credit.simulation.legs import Legs
from tailcap.numerics.arrays import Bools, Floats, Ints, inner, running_sums, share, sum_by

TOLERANCE = 1e-4

_BAD_YEAR = 3.1  # standard deviations of the factor, at which the defaults are counted
_FEWEST_DEFAULTS = 30  # expected among them: fewer are no cost to draw, and their sum need not be normal
_MOST_COVARIANCES = 5e7  # pairs of outputs × legs
_ROUNDING = 1e-12


def least_stds(legs: Legs, probit: Floats, layers: Floats | None) -> Floats:
    """For each output, that of the part of the open loss that is linear in the factors, under the Gaussian copula."""
    factors = legs.factors
    slope = legs.open_loss * factors.loading * np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi)
    by_group = (
        sum_by(factors.group, slope * row, len(factors.directions)) for row in ([1.0] if layers is None else layers)
    )
    along = ((row[:, None] * factors.directions).sum(axis=0) for row in by_group)
    return np.sqrt([inner(row, row) for row in along])


def are_small(legs: Legs, rows: Ints, leader: Ints, free: Bools, probit: Floats, layers: Floats | None) -> Bools:
    """Which of these legs are small in every output. Those of a `leader` go together, and must all be `free`."""
    book, outputs = legs.book, 1 if layers is None else len(layers)
    if legs.lgd_threshold is not None or outputs * (outputs + 1) / 2 * len(book) > _MOST_COVARIANCES:
        return np.zeros(len(rows), np.bool_)
    loading = legs.factors.loading[rows]
    pd = ndtr((probit[rows] + _BAD_YEAR * loading) / np.sqrt(np.maximum(1 - loading**2, _ROUNDING)))
    size = np.zeros(len(rows))
    for std, counts in zip(least_stds(legs, probit, layers), [1.0] if layers is None else layers[:, rows], strict=True):
        size = np.maximum(size, sum_by(leader, np.abs(book.exposure[rows] * counts), len(rows)) / max(std, 1e-50))
    # An LGD strays from its mean by less than 1, so its third cumulant is below its variance.
    error = np.where(sum_by(leader, 1.0 * ~free, len(rows)) > 0, np.inf, pd * size**3 * book.lgd_sd[rows] ** 2 / 6)
    order, small = np.argsort(error, kind="stable"), np.empty(len(rows), np.bool_)
    small[order] = np.cumsum(error[order]) <= TOLERANCE
    small = small[leader]
    return small & (book.pd[rows].sum(where=small & (leader == np.arange(len(rows)))) >= _FEWEST_DEFAULTS)


def added_covariances(deviations: Floats, leader: Ints) -> list[Floats]:
    """What each leg adds to the covariance of each two outputs, once the earlier legs of its `leader` are lost.

    `deviations` has a row for each output.
    """
    order, so_far = np.argsort(leader, kind="stable"), np.empty(deviations.shape)
    for row, own in zip(so_far, deviations, strict=True):
        row[order] = running_sums(leader[order], own[order])
    before, pairs = so_far - deviations, zip(*np.triu_indices(len(deviations)), strict=True)
    return [so_far[u] * so_far[v] - before[u] * before[v] for u, v in pairs]


def scatter_of_sums(covariances: Floats, outputs: int, generator: np.random.Generator) -> Floats:
    """Normal variables with each scenario's `covariances`. Outputs that are the same get the very same."""
    left, (first, second) = np.empty((outputs, outputs, covariances.shape[1])), np.triu_indices(outputs)
    left[first, second] = left[second, first] = covariances
    out, variances = np.zeros(left.shape[1:]), left.diagonal().T.copy()
    for k, normals in enumerate(generator.standard_normal((outputs, out.shape[1]))):
        own = np.where(left[k, k] > _ROUNDING * np.abs(variances[k]), left[k, k], 0.0)
        slopes = share(left[k], own)
        out += slopes * (np.sqrt(own) * normals)
        left -= slopes[:, None] * left[k]
    return out
