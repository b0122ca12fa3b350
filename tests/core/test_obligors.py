import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.core.obligors import Register
from tailcap.numerics.streams import keyed, stream

BOOK = {
    "obligor": ["Mill Ltd", "Mine", "Shop", "Twin A", "Twin B"],
    "group": ["g", "g", None, "t", "t"],
    "group_correlation": [0.6, 0.6, None, 1, 1],
    "exposure": [1] * 5,
    "pd": [0.01] * 5,
}


def test_a_name_has_the_same_noise_in_every_part_and_a_group_shares_its_own():
    register, block = Register(tailcap.read_book(BOOK)), stream(0, 1, 0)
    names = pl.Series(["MILL LTD.", "Mine", "Shop", "Twin A", "Twin B", "Stranger"])
    noise = register.own_noise(names).draw(keyed(block, "bonds"), 50_000)
    again = register.own_noise(pl.Series(["stranger", "Mill Ltd"])).draw(keyed(keyed(block, "a"), "b"), 50_000)
    assert np.array_equal(again, noise[[5, 0]])
    expected = np.eye(6)
    expected[0, 1] = expected[1, 0] = 0.6
    expected[3, 4] = expected[4, 3] = 1
    assert np.cov(noise) == pytest.approx(expected, abs=0.025)
    assert not np.array_equal(noise, register.own_noise(names).draw(stream(0, 1, 1), 50_000))
