import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom, t

from tailcap.credit.backtest import Cohort


def test_jeffreys_p_value():
    assert Cohort(1000, 0.01).jeffreys(15) == pytest.approx(0.063228, abs=5e-7)


@pytest.mark.parametrize("defaults", [0, 1, 15, 1000, 1001])
def test_without_correlation_the_test_is_the_binomial_one(defaults):
    assert Cohort(1000, 0.01).at_least(defaults) == pytest.approx(binom.sf(defaults - 1, 1000, 0.01), rel=1e-9)


def test_under_the_t_copula_it_agrees_with_simulated_latent_variables():
    random = np.random.default_rng(0)
    latent = np.sqrt(0.1) * random.standard_normal((50_000, 1)) + np.sqrt(0.9) * random.standard_normal((50_000, 60))
    defaults = (latent / np.sqrt(random.chisquare(5, (50_000, 1)) / 5) < t.ppf(0.03, 5)).sum(axis=1)
    assert Cohort(60, 0.03, 0.1, 5).at_least(8) == pytest.approx((defaults >= 8).mean(), abs=0.003)


def test_no_number_of_defaults_rejects_a_single_weak_obligor():
    assert Cohort(1, 0.2, 0.1).rejected_from(0.05) == 2
    assert Cohort(50, 0.0, 0.1).rejected_from(0.05) == 1


@pytest.mark.parametrize(("test", "correlation"), [("at_least", 0.12), ("jeffreys", 0.0)])
def test_a_true_model_is_rejected_at_the_stated_rate(test, correlation):
    """`benchmarks/history.py` has the same for the whole command."""
    random, years = np.random.default_rng(0), 4000
    rates = ndtr((ndtri(0.02) + np.sqrt(correlation) * random.normal(size=years)) / np.sqrt(1 - correlation))
    defaults, often = np.unique(random.binomial(5000, rates), return_counts=True)
    p_value = getattr(Cohort(5000, 0.02, correlation), test)
    rejected = often[[p_value(count) <= 0.05 for count in defaults.tolist()]].sum()
    assert rejected / years == pytest.approx(0.05, abs=0.012)
