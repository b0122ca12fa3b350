"""Making defaults happen, so that rare ones are seen often."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcap.credit.simulation.layout import Layout
from tailcap.numerics import shock
from tailcap.numerics.arrays import Floats, Ints, run_starts, running_sums, share
from tailcap.numerics.linear import product

_MOST_TRIGGERS = 500  # of more, some happen anyway


def factors_given_default(
    pd: Floats, loading: Floats, direction: Floats, freedom: float, generator: np.random.Generator
) -> Floats:
    """Draw the latent variable below its threshold, the shock given that, and the factors given both.

    Each scenario has its own name. `direction` has the shape (factors, scenarios).
    """
    latent = shock.latent_quantile(pd * (1 - generator.random(len(pd))), freedom)
    rows = []
    if np.isfinite(freedom):
        scale = np.sqrt(generator.chisquare(freedom + 1, len(latent)) / (freedom + latent**2))
        latent *= scale
        rows.append(shock.normal_at(scale, freedom))
    factors = generator.standard_normal(direction.shape)
    along = (direction * factors).sum(axis=0)
    factors += direction * (loading * latent + (np.sqrt(1 - loading**2) - 1) * along)
    return np.vstack([factors, *rows])


class Pick(NamedTuple):
    """In each scenario, the step that is forced or −1, and what it takes to undo that."""

    forced: Ints
    total: Floats
    boost: Floats

    def probability(self, counts: Floats) -> Floats:
        """An outcome comes too often by the boosted number of its triggers over their boosted `total` PD."""
        return np.where(self.forced < 0, 1, self.total / np.maximum(counts[0] + self.boost * counts[1], 1))


class Triggers:
    """Steps of which one must be reached for anything to be lost.

    An open amount has its own step, and a guaranteed one the rarer of its two. Those of the second sort would seldom be
    picked by their PDs alone, so they are boosted. A name that other parts hold cannot be forced by one of them.
    """

    def __init__(self, layout: Layout) -> None:
        self._ladders, legs, (_, own, theirs) = layout.ladders, layout.legs, layout.guarantees
        obligor, loans = layout.ladders.steps.obligor, np.ones(len(layout.pd))
        loans[layout.step] = legs.book.count[layout.leg]
        open_ = np.unique(layout.step[legs.open_loss[layout.leg] != 0])
        rarer = np.unique(np.where(layout.pd[own] * loans[own] < layout.pd[theirs], own, theirs))
        sorts = [steps[run_starts(obligor[steps])] for steps in (open_, rarer)]
        self._steps, self._open = np.concatenate(sorts), len(sorts[0])
        self._loans = loans[self._steps, None]
        self.counts = np.array([running_sums(obligor, loans * np.bincount(x, minlength=len(loans))) for x in sorts])
        """How many of each sort a default passes, by its deepest step."""
        self._idle = len(self._steps) > _MOST_TRIGGERS or bool((layout.ladders.obligors.keys >= 0).any())

    def pick(self, factors: Floats, scale: Floats, generator: np.random.Generator) -> Pick:
        """One trigger by its boosted PD, wherever these add up to less than 1."""
        ladders, size = self._ladders, len(scale)
        if self._idle:
            return Pick(np.full(size, -1), np.ones(size), np.ones(size))
        obligor = ladders.steps.obligor[self._steps]
        drivers = product(ladders.driver_directions, factors) + np.outer(ladders.driver_origin, scale)
        probit = np.outer(ladders.steps.intercept[self._steps], scale)
        for k, slope in enumerate(ladders.obligors.slope[obligor].T):
            probit -= slope[:, None] * drivers[ladders.obligors.driver[obligor] + k]
        pd = ndtr(probit) * self._loans
        open_, guaranteed = pd[: self._open].sum(axis=0), pd[self._open :].sum(axis=0)
        boost = share(np.minimum(open_, (1 - open_) / 2), guaranteed + 1e-100).clip(1)
        pd[self._open :] *= boost
        cumulative = np.cumsum(pd, axis=0)
        picked = (cumulative < generator.random(size) * cumulative[-1]).sum(axis=0)
        return Pick(np.where(cumulative[-1] < 1, self._steps[picked], -1), cumulative[-1], boost)
