"""One-year transition matrices, by the cohort or the duration method (Lando and Skødeberg 2002).

Counts and matrices have a row for each grade, and a column for each grade and then for default.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaincinv, ndtri, owens_t, xlogy

from tailcap.numerics.arrays import Floats, share

_MOST_ITERATIONS = 5000
_STILL_TO_GAIN = 1e-7  # in log-likelihood, by one iteration


def cohort_matrix(counts: Floats, obligors: Floats) -> Floats:
    """Default is a share of all `obligors` at risk. The rest is shared out like the survivors of known grade."""
    default = (counts[:, -1] / obligors)[:, None]
    survivors = counts[:, :-1] + np.diag(counts[:, :-1].sum(axis=1) == 0)
    return np.hstack([(1 - default) * survivors / survivors.sum(axis=1, keepdims=True), default])


def generator_of(moves: Floats, years: Floats) -> Floats:
    """The yearly intensities, with a row for default, from all `moves` and the `years` spent in each grade."""
    intensities = np.vstack([share(moves, years[:, None]), np.zeros(moves.shape[1])])
    return intensities - np.diag(intensities.sum(axis=1))


def fitted_generator(counts: Mapping[float, Floats]) -> tuple[Floats, float]:
    """The most likely intensities and their log-likelihood, where grades are seen only so many years apart.

    The moves and the times in between are filled in by their expectations, again and again (Bladt and Sørensen 2005).
    """
    from scipy.linalg import expm

    moves = sum(counts.values(), np.zeros(1))
    generator = generator_of(moves + 0.01, sum((gap * seen.sum(axis=1) for gap, seen in counts.items()), np.ones(1)))
    size, likelihood = len(generator), -np.inf
    for _ in range(_MOST_ITERATIONS):
        before, likelihood, flows = likelihood, 0.0, np.zeros_like(generator)
        for gap, seen in counts.items():
            matrix = expm(gap * generator)[:-1]
            likelihood += float(xlogy(seen, matrix).sum())
            weights = np.vstack([share(seen, matrix), np.zeros(size)]) / moves.sum()
            flows += expm(gap * np.block([[generator.T, weights], [0 * weights, generator.T]]))[:size, size:]
        if likelihood - before < _STILL_TO_GAIN:
            break
        generator = generator_of((generator * flows)[:-1].clip(0), np.diag(flows)[:-1])
    return generator, likelihood


def year_of(generator: Floats) -> Floats:
    from scipy.linalg import expm

    return np.clip(expm(generator)[:-1], 0, 1)


def intervals(matrix: Floats, obligors: Floats, correlation: float) -> tuple[Floats, Floats]:
    """Jeffreys' 95% intervals, from as many independent obligors as these correlated ones are worth.

    `obligors` has the shape (years, grades). A move is taken to follow the cycle like an equally likely default.
    """
    probability = matrix.clip(1e-9, 1 - 1e-9)
    joint = probability - 2 * owens_t(ndtri(probability), np.sqrt((1 - correlation) / (1 + correlation)))
    alike = (joint - probability**2).clip(0) / (probability * (1 - probability))
    total = obligors.sum(axis=0)[:, None]
    worth = total / (1 + alike * (obligors**2).sum(axis=0)[:, None] / total)
    low, high = (betaincinv(worth * matrix + 0.5, worth * (1 - matrix) + 0.5, end) for end in (0.025, 0.975))
    return np.minimum(low, matrix), np.maximum(high, matrix)
