import numpy as np
import pytest
from scipy import integrate, stats

import tailcap
from tailcap.aggregation.compound import CompoundPoisson
from tailcap.aggregation.marginals import Lognormal, Pareto


def test_the_published_quantile():
    """Shevchenko (2010) gives 5,853 for a Poisson(100) number of lognormal(0, 2) losses."""
    risk = tailcap.Risk("operational", "compound", frequency=100, log_mean=0, log_std=2)
    result = tailcap.aggregate(risks=[risk]).methods["simulation"]
    assert result.expected_loss == pytest.approx(738.9056)
    assert result.at(0.999).var == pytest.approx(5853, rel=2e-4)


@pytest.mark.parametrize(("frequency", "log_std"), [(0.05, 1.0), (3, 1.5), (200, 0.3)])
def test_against_direct_simulation(frequency, log_std):
    generator, size = np.random.default_rng(0), int(2e6 / max(frequency, 5))
    counts = generator.poisson(frequency, size)
    totals = np.bincount(np.repeat(np.arange(size), counts), generator.lognormal(2, log_std, counts.sum()), size)
    law = CompoundPoisson(frequency, Lognormal.of_logarithm(2, log_std))
    for level in (0.9, 0.99):
        excess = np.maximum(totals - law.var(level), 0) / (1 - level)
        assert abs(law.var(level) + excess.mean() - law.es(level)) < 4 * excess.std() / size**0.5
        assert np.mean(totals > law.var(level)) == pytest.approx(
            min(1 - level, 1 - np.exp(-frequency)), abs=4 * ((1 - level) / size) ** 0.5
        )


@pytest.mark.parametrize(("frequency", "log_std"), [(1e-4, 0.1), (0.5, 3), (100, 2), (20_000, 1), (10, 5)])
def test_its_quantiles_have_its_mean(frequency, log_std):
    law, score = CompoundPoisson(frequency, Lognormal.of_logarithm(0, log_std)), np.linspace(-9, 12, 84_001)
    losses, density = law.at(score), np.exp(-(score**2) / 2)
    assert (np.diff(losses) >= 0).all()
    assert losses @ density / density.sum() == pytest.approx(law.mean, rel=2e-3)


@pytest.mark.parametrize("shape", [-0.4, 0, 0.3, 0.5, 0.9, 1, 2.5])
def test_pareto_against_scipy(shape):
    ours, theirs = Pareto(shape, 3, start=2), stats.genpareto(shape, 2, 3)
    probability, sizes = np.array([0.5, 1e-3, 1e-12]), np.array([0, 1, 2, 4, 9, 50.0])
    assert ours.at(stats.norm.isf(probability)) == pytest.approx(theirs.isf(probability))
    assert ours.exceeded_with(probability) == pytest.approx(theirs.isf(probability))
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), np.nan_to_num(theirs.std(), nan=np.inf)))
    limited = np.array([integrate.quad(theirs.sf, 0, size, points=[2, 9.5])[0] for size in sizes])
    assert ours.limited(sizes) == pytest.approx(limited)
    assert ours.excess(sizes) == pytest.approx(ours.mean - limited, abs=1e-7)
    assert ours.es(0.99) == pytest.approx((theirs.ppf(0.99) + 3 - 2 * shape) / (1 - shape) if shape < 1 else np.inf)


@pytest.mark.parametrize("frequency", [0.5, 20, 5000])
def test_exponential_losses_give_a_mixture_of_gammas(frequency):
    law, count = CompoundPoisson(frequency, Pareto(0, 1)), np.arange(1, 6000)
    var, chance = law.var(0.999), stats.poisson.pmf(count, frequency)
    assert chance @ stats.gamma.sf(var, count) == pytest.approx(0.001, rel=2e-3)
    assert law.es(0.999) == pytest.approx(chance @ (count * stats.gamma.sf(var, count + 1)) / 0.001, rel=2e-3)


def test_losses_without_a_mean_have_a_var_and_no_es():
    law = CompoundPoisson(10, Pareto(1, 1))
    assert law.var(0.999) == pytest.approx(10_081, rel=1e-4)  # Luo and Shevchenko (2009)
    assert law.mean == law.es(0.999) == np.inf
