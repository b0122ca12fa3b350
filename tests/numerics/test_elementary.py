import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tailcap.numerics import elementary, streams


def apply(function, values):
    return np.array([function(float(value)) for value in values])


@pytest.mark.parametrize(
    ("function", "reference", "points"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 700, 4001)),
        (elementary.log, np.log, np.r_[np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 2000)]),
        (elementary.hazard, lambda p: -np.log1p(-p), np.r_[np.geomspace(1e-300, 0.5, 2000), 0.9, 1 - 1e-15]),
        (elementary.normal_cdf, ndtr, np.linspace(-37, 9, 9001)),
    ],
)
def test_agrees_with_the_library_function(function, reference, points):
    np.testing.assert_allclose(apply(function, points), reference(points), rtol=1e-12)


def test_normal_cdf_is_exact_at_the_extremes():
    assert apply(elementary.normal_cdf, [-np.inf, -1e200, -40, 40, 1e200, np.inf]).tolist() == [0, 0, 0, 1, 1, 1]


def test_each_lane_is_numpys_sfc64():
    state = streams.lanes(streams.stream(1))
    twins = [np.random.SFC64() for _ in range(streams.LANES)]
    for twin, words in zip(twins, state.reshape(4, -1).T, strict=True):
        twin.state = twin.state | {"state": {"state": words.copy()}}
    out = np.empty(100 * streams.LANES)
    streams.fill_uniform(state, out, len(out))
    expected = np.array([(twin.random_raw(100) >> np.uint64(12)) + 0.5 for twin in twins]) / 2**52
    assert np.array_equal(out.reshape(100, -1), expected.T)


def test_the_normal_quantile():
    probabilities = np.r_[np.logspace(-300, -1, 300), np.linspace(0.1, 0.9, 101), 1 - np.logspace(-15, -1, 30)]
    found = [elementary.normal_quantile(p) for p in probabilities]
    assert found == pytest.approx(ndtri(probabilities), abs=1e-11, rel=0)
