"""Nodes and weights for the mean of a smooth function of correlated normal variables."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from tailcap.numerics.arrays import Floats

_POINTS = {1: 96, 2: 48, 3: 20}  # of Gauss and Hermite's rule along each axis, by their number
_SOBOL_POINTS = 2**13
_NEGLIGIBLE = 1e-15


def normal_nodes(dimension: int) -> tuple[Floats, Floats]:
    """For independent ones; shapes (dimension, nodes) and (nodes,). Beyond three, the first axes are served best."""
    if dimension in _POINTS:
        axis, mass = hermegauss(_POINTS[dimension])
        nodes, masses = (np.array(np.meshgrid(*[each] * dimension)).reshape(dimension, -1) for each in (axis, mass))
        weights = masses.prod(axis=0) / mass.sum() ** dimension
        return nodes[:, weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, seed=0).random(_SOBOL_POINTS)
    return ndtri(points.T.clip(_NEGLIGIBLE)), np.full(_SOBOL_POINTS, 1 / _SOBOL_POINTS)


def principal_root(rows: Floats) -> Floats:
    """What makes `rows @ Z` from the fewest independent normals, the weightiest first. It takes a stack of matrices."""
    left, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    return (left * sizes[..., None, :])[..., : max(int((sizes > 1e-7).sum(axis=-1).max()), 1)]
