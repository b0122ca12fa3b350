import numpy as np
import pytest
from scipy.special import ndtr

from tailcap.core.montecarlo.part import Replay
from tailcap.core.montecarlo.tail import Tail
from tailcap.risks.fx_loans.contributions import Defaults, integrated_out
from tailcap.risks.fx_loans.loans import State, Terms


@pytest.mark.parametrize("spread_of_totals", [0.5, 50.0])
@pytest.mark.parametrize("window", [0.0, 0.3, 10.0])
def test_skipping_scenarios_far_from_var_changes_nothing(spread_of_totals, window):
    rng = np.random.default_rng(1)
    n, size = 30, 400
    amount, sigma = rng.lognormal(size=n), rng.uniform(0.1, 0.5, n)
    terms = Terms(amount, rng.integers(2, size=n), rng.uniform(1, 2, n), sigma, rng.uniform(-0.01, 0.1, n))
    state = State(rng.lognormal(0, 0.1, size), rng.normal(0.02, 0.03, (2, size)), rng.lognormal(0, 0.2, (2, size)))
    owed, ability = (amount[:, None] * each for each in terms.positions(state))
    sigma = sigma[:, None]
    lost = np.maximum(owed - ability * rng.lognormal(-(sigma**2) / 2, sigma, (n, size)), 0)
    totals, weights = rng.normal(100, spread_of_totals, size), rng.lognormal(size=size)

    def beyond(edge):
        paid = np.maximum(owed - np.maximum(100 + edge - (totals - lost), 0), 1e-200)
        threshold = np.log(paid / ability) / sigma + sigma / 2
        return (owed * ndtr(threshold) - ability * ndtr(threshold - sigma)) @ weights

    replay = Replay(None, None, totals[None], weights, 0.0, Tail(100.0, 0.0, 0.0, -window, 2 * window, 100.0, 0.0))
    ours = integrated_out(terms, state, Defaults(*np.nonzero(lost), lost[lost > 0]), replay)
    np.testing.assert_allclose(ours, [beyond(-window) - beyond(2 * window), beyond(0)], rtol=1e-9, atol=1e-10)
