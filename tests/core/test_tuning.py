"""The aim finds every cause of a remote loss."""

import numpy as np
from scipy.special import ndtr

from tailcap.core.montecarlo.exceedance import aimed_exceedance
from tailcap.core.montecarlo.part import Outcome, Part
from tailcap.core.montecarlo.runner import SimulationSettings

SECTORS, LINK, AMOUNT = 50, 0.2, 2700


class TwoCauses(Part):
    """A mild loss on the first factor, which no candidate direction hits, and a wild one that is linked to it."""

    dimension, block_size, expected_loss = SECTORS + 2, 512, 0.0

    @staticmethod
    def mild(economy):
        return 30 * np.maximum(economy + 3, 0) ** 2.25

    def mean(self, factors):
        wild = LINK * factors[0] + np.sqrt(1 - LINK**2) * factors[1]
        return self.mild(factors[0]) + 900 * np.exp(1.55 * (wild - 4.38))

    def outcome(self, scenarios, generator):
        return Outcome(self.mean(scenarios.factors)[None])

    def candidate_directions(self):
        rows = np.eye(self.dimension)
        return np.vstack([0.88 * rows[0] + 0.47 * rows[2:], LINK * rows[0] + np.sqrt(1 - LINK**2) * rows[1]])


def test_a_cause_that_overtakes_the_worst_one_beyond_the_level_counts_in_the_chance():
    economy = np.linspace(-10, 10, 200_001)
    needed = 4.38 + np.log(np.maximum(AMOUNT - TwoCauses.mild(economy), 1e-30) / 900) / 1.55
    density = np.exp(-(economy**2) / 2)
    exact = density @ ndtr((LINK * economy - needed) / np.sqrt(1 - LINK**2)) / density.sum()
    seeds = (SimulationSettings(seed=seed, threads=1) for seed in range(100))
    chance, error = np.transpose([aimed_exceedance(TwoCauses(), AMOUNT, exact, each) for each in seeds])
    assert abs(chance.mean() - exact) < error.mean() < 0.01 * exact
    assert np.mean(np.abs(chance - exact) < 3 * error) >= 0.95
