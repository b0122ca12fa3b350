"""The factors of several years, as independent normals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcap.core.economy import path_root
from tailcap.numerics.arrays import Floats


@dataclass(frozen=True)
class Economy:
    """Each factor has this correlation with its value a year before, and so has the shock of the t copula.

    The normals come in one set for each year. The first set is the factors' averages over the `years`, standardised,
    so these take the place that the one draw has without an economy: in links to other parts, and in a stress.
    """

    persistence: float
    years: int

    @cached_property
    def basis(self) -> Floats:
        """A factor's value in each year, from its normal in each set; shape (years, years)."""
        root = path_root(self.persistence, self.years)
        average = root.sum(axis=0) if np.abs(root.sum(axis=0)).max() > 1e-9 else root[0]
        rotation, triangle = np.linalg.qr(np.column_stack([average, np.eye(self.years)]))
        return root @ rotation * np.sign(triangle[0, 0])

    def by_year(self, directions: Floats) -> Floats:
        """From rows over one set to each year's rows over all sets; shape (years, rows, years × set)."""
        rows: Floats = np.kron(self.basis, directions).astype(np.float64)
        return rows.reshape(self.years, len(directions), self.years * directions.shape[1])
