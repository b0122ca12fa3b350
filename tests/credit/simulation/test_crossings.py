import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import kstest

from tailcap.core.obligors import OwnNoise
from tailcap.credit.simulation.crossings import Crossings, Forced, Twist
from tailcap.numerics.streams import stream


def places(crossings, drivers, **more):
    """Shape (obligors, scenarios), and NaN where there is no crossing."""
    found = np.full((len(crossings.order), drivers.shape[1]), np.nan)
    for obligor, scenario, place in crossings.find(drivers, stream(1, 2, 3), **more):
        assert np.isnan(found[obligor, scenario]).all()
        found[obligor, scenario] = place
    return found


@pytest.mark.parametrize("spread", [0.1, 3.0])
def test_shared_names_cross_where_the_registers_noise_does(spread):
    generator, keys = np.random.default_rng(0), np.arange(300)
    noise = OwnNoise(keys, 1000 + keys // 3, np.select([keys < 30, keys > 250], [0.6, 1.0]))
    level, slope = np.r_[np.linspace(-4, 1, 298), -1e150, 1e150], generator.uniform(0, spread, 300)
    scale, drivers, row = generator.uniform(0.5, 1.5, 2000), generator.standard_normal((4, 2000)), keys % 4
    drawn = noise.draw(stream(1, 2, 3), 2000)
    expected = np.where(drawn < np.outer(level, scale) - slope[:, None] * drivers[row], ndtr(drawn), np.nan)
    found = places(Crossings(level, slope, row, noise=noise), drivers, scale=scale)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("names", [None, np.arange(700)], ids=["walked", "tested"])
def test_obligors_cross_independently_at_their_pds_and_at_uniform_places(names):
    generator = np.random.default_rng(0)
    level, slope, row = generator.uniform(-3, 0, 700), generator.uniform(-0.2, 0.8, 700), np.arange(700) % 2
    drivers = generator.standard_normal((2, 3000))
    pd = ndtr(level[:, None] - slope[:, None] * drivers[row])
    found = places(Crossings(level, slope, row, names=names), drivers)
    for axis in (0, 1):
        scores = (np.isfinite(found) - pd).sum(axis) / np.sqrt((pd * (1 - pd)).sum(axis))
        assert scores.mean() == pytest.approx(0, abs=4 / np.sqrt(len(scores)))
        assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(scores)))
    assert kstest((found / pd)[np.isfinite(found)], "uniform").pvalue > 0.001


def test_a_name_keeps_its_place_under_other_thresholds_and_can_be_forced():
    names, drivers, none = np.array([0, 1, 1, 2]), np.zeros((1, 1500)), np.zeros(4)
    own = places(Crossings(none + 40, none, 0 * names, names=names), drivers)
    assert np.array_equal(own[1], own[2])
    level, forced = np.array([-1.0, -2, 0, -1]), Forced(np.arange(1500) % 3 - 1, np.full(1500, 0.02))
    own *= np.where(names[:, None] == forced.name, 0.02, 1)
    found = places(Crossings(level, none, 0 * names, names=names), drivers, forced=forced)
    np.testing.assert_array_equal(found, np.where(own < ndtr(level)[:, None], own, np.nan))


def test_the_ratio_of_a_twist_undoes_it():
    level, size = np.linspace(-2.5, -1.5, 12), 100_000
    crossings = Crossings(level, np.zeros(12), np.arange(12) % 2)
    twist = Twist(np.linspace(1.5, 2.5, len(crossings.tested)), np.arange(size) % 2.0, np.zeros(size))
    depths = np.nansum(1 - places(crossings, np.zeros((2, size)), twist=twist) / ndtr(level)[:, None], axis=0)
    assert depths[1::2].mean() > 2 * depths[::2].mean()
    weights = 2 / (1 + np.exp(twist.log_ratio))
    for values, mean in ((weights, 1), (weights * depths, ndtr(level).sum() / 2)):
        assert values.mean() == pytest.approx(mean, abs=4 * values.std() / np.sqrt(size))
