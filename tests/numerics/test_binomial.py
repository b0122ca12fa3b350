import numpy as np
import pytest
from scipy import stats

from tailcap.numerics.binomial import binomial


@pytest.mark.parametrize(
    ("trials", "chance"), [(5, 0.3), (2000, 0.004), (21, 0.5), (2000, 0.06), (300, 0.9), (1e12, 0.02)]
)
def test_against_the_exact_distribution(trials, chance):
    seeds = np.random.default_rng(0).integers(2**63, 2**64, size=40_000, dtype=np.uint64)
    drawn = np.sort([binomial(float(trials), chance, seed) for seed in seeds])
    values = np.unique(drawn)
    gap = np.searchsorted(drawn, values, side="right") / len(drawn) - stats.binom.cdf(values, trials, chance)
    assert np.abs(gap).max() < 1.7 / len(drawn) ** 0.5
    assert drawn.var() == pytest.approx(trials * chance * (1 - chance), rel=0.03)
