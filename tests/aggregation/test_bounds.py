import itertools

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tailcap.aggregation.bounds import best_var, worst_var
from tailcap.aggregation.marginals import Discrete, Lognormal, Normal, Pareto, StudentT
from tailcap.core.distribution import LossDistribution


@pytest.mark.parametrize("level", [0.9, 0.9997])
@pytest.mark.parametrize("parts", [(Lognormal(1, 2), Normal(0, 3)), (Pareto(1.2, 1), StudentT(5, 100, 4))])
def test_two_parts_against_makarovs_formula(parts, level):
    (first, second), share = parts, ndtr(np.linspace(-7, 7, 100_001))
    tails = first.at(-ndtri((1 - level) * share)) + second.at(-ndtri((1 - level) * (1 - share)))
    bodies = first.at(ndtri(level * share)) + second.at(ndtri(level * (1 - share)))
    assert worst_var(parts, level) == pytest.approx(tails.min(), rel=1e-5)
    assert best_var(parts, level) == pytest.approx(bodies.max(), rel=0.01)  # 0.03% of the body is only 39 rows


@pytest.mark.parametrize("seed", range(3))
def test_no_arrangement_of_scenarios_lies_outside(seed):
    losses = np.sort(np.random.default_rng(seed).lognormal(0, 1, (3, 4)))
    parts = [Discrete(LossDistribution(row, np.full(4, 0.25))) for row in losses]
    orders = itertools.product(map(list, itertools.permutations(range(4))), repeat=2)
    quantiles = [np.sort(losses[0] + losses[1][a] + losses[2][b])[2] for a, b in orders]
    assert best_var(parts, 0.6) <= min(quantiles) + 1e-12
    assert max(quantiles) - 1e-12 <= worst_var(parts, 0.6) <= sum(part.es(0.6) for part in parts)


def test_one_part_and_a_certain_amount_leave_no_room():
    parts = [Pareto(0.3, 2), Normal(7, 0)]
    assert best_var(parts, 0.99) == worst_var(parts, 0.99) == parts[0].var(0.99) + 7
