"""The chance of having defaulted by each year's end, given the path of the factors.

In a year with the factor Y, an obligor ends in a grade or a worse one with probability Φ((Φ⁻¹(c) − r Y) / √(1 − r²)),
where c is that probability over all years (Belkin, Suchower and Forest 1998). Its own noise is new each year, so given
the path its grade is a Markov chain.
"""

from typing import NamedTuple

import numpy as np

from tailcap.credit.years.curves import yearly_pds
from tailcap.numerics.arrays import Floats, Ints, label_rows, share
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import kernel
from tailcap.numerics.shock import NEVER, latent_quantile


class Chains(NamedTuple):
    """One for each kind of obligor. The first grade is that of the unrated, who leave it only by default."""

    start: Ints
    loading: Floats
    group: Ints
    rows: Ints
    """The row of `thresholds` for each year and grade; shape (kinds, years, grades)."""
    thresholds: Floats
    """Of ending below each grade. The last is that of default."""

    @classmethod
    def of(
        cls, yearly: Floats, grade: Ints, loading: Floats, group: Ints, transitions: Floats | None, freedom: float
    ) -> "Chains":
        """`yearly` holds each kind's PDs given survival, were the years independent. A `grade` of −1 is none.

        Where these are not the matrix's, that year's PDs of all grades are scaled, and survivors move as before.
        """
        matrix = np.eye(1, 2) if transitions is None else np.pad(transitions, ((1, 0), (1, 0)))
        matrix[0, 0], start = 1.0, grade + 1
        implied = yearly_pds(matrix, yearly.shape[1])[start, :, None]
        pd = np.where(
            implied > 0, np.minimum(matrix[:, -1] * share(yearly[:, :, None], implied), 1), yearly[:, :, None]
        )
        pd[:, 0] = yearly[:, :1]
        origin = np.broadcast_to(np.arange(len(matrix)), pd.shape).ravel()
        row, first = label_rows([origin, pd.ravel()])
        alive, own = matrix[:, :-1], pd.ravel()[first, None]
        below = (1 - share(np.cumsum(alive, axis=1), np.cumsum(alive, axis=1)[:, -1:])).clip(0, 1)
        below[:, -1] = 0
        chances = (own + (1 - own) * below[origin[first]]).clip(0, 1)
        thresholds = latent_quantile(chances.ravel(), freedom).reshape(chances.shape)
        return cls(start, loading, group.astype(np.int64), row.reshape(pd.shape), thresholds)

    def defaulted(self, drivers: Floats, scale: Floats) -> Floats:
        """By today and each year's end; shape (kinds, years + 1, scenarios).

        `drivers` holds each year's factor of each group, and `scale` each year's shock.
        """
        (kinds, years, grades), size = self.rows.shape, scale.shape[1]
        out, scratch = np.zeros((kinds, years + 1, size)), np.empty((2 * grades + 2, size))
        _run(self, np.ascontiguousarray(drivers), np.ascontiguousarray(scale), scratch, out)
        return out


@kernel
def _run(chains: Chains, drivers: Floats, scale: Floats, scratch: Floats, out: Floats) -> None:
    (kinds, years, grades), size = chains.rows.shape, scale.shape[1]
    now, then, upper, lower = scratch[:grades], scratch[grades:-2], scratch[-2], scratch[-1]
    for k in range(kinds):
        loading = chains.loading[k]
        steepness = 1 / max(np.sqrt(1 - loading**2), 1e-7)
        for year in range(years):
            factor, shock, defaulted = drivers[year, chains.group[k]], scale[year], out[k, year + 1]
            now, then = then, now
            for s in range(size):
                defaulted[s] = out[k, year, s]
            for g in range(grades):
                for s in range(size):
                    now[g, s], then[g, s] = now[g, s] if year else 1.0, 0.0
            rated = chains.start[k] > 0
            for g in range(1, grades) if year and rated else range(chains.start[k], chains.start[k] + 1):
                thresholds, mass, earlier = chains.thresholds[chains.rows[k, year, g]], now[g], NEVER
                for s in range(size):
                    upper[s] = mass[s]
                for j in range(0 if year + 1 < years else grades - 1, grades):
                    if thresholds[j] < earlier:
                        earlier, target = thresholds[j], then[j]
                        for s in range(size):
                            lower[s] = mass[s] * normal_cdf((earlier * shock[s] - loading * factor[s]) * steepness)
                        for s in range(size):
                            target[s], upper[s] = target[s] + upper[s] - lower[s], lower[s]
                for s in range(size):
                    defaulted[s] += upper[s]
