import numpy as np
import pytest

from tailcap.core.obligors import OwnNoise
from tailcap.numerics.streams import stream


@pytest.mark.parametrize("spread", [0.1, 3.0])
def test_the_quick_defaults_are_those_of_the_drawn_noise(spread):
    generator, keys = np.random.default_rng(0), np.arange(300)
    noise = OwnNoise(keys, 1000 + keys // 3, np.where(keys < 30, 0.6, 0.0))
    level, slope = np.r_[np.linspace(-4, 1, 298), -1e150, 1e150], generator.uniform(0, spread, 300)
    scale, drivers, row = generator.uniform(0.5, 1.5, 2000), generator.standard_normal((4, 2000)), keys % 4
    expected = noise.draw(stream(1, 2, 3), 2000) < np.outer(level, scale) - slope[:, None] * drivers[row]
    assert np.array_equal(noise.below(stream(1, 2, 3), level, scale, slope, drivers, row), expected)
