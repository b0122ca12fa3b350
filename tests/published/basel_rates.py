"""Basel Framework, SRP31: interest rate risk in the banking book."""

import numpy as np
import polars as pl

import tailcap
from tailcap.risks.interest.shocks import SHOCKS, shifts
from tests.published import Figure, comparison


@comparison(digit=0.1)
def worked_example():
    """The shocks at 3.5 years, in basis points

    The short and the long shock are 100 basis points. The tolerance is the rounding.
    """
    ours = dict(zip(SHOCKS, 1e4 * shifts((100, 100, 100), np.array([3.5]))[:, 0], strict=True))
    for name, published in {"short_up": 41.7, "steepener": 25.4, "flattener": -1.6}.items():
        yield Figure(name, published, ours[name], 0.05)


@comparison(recomputed=True, digit=1e-4)
def three_flows():
    """The value of three cash flows, and its losses

    They are −800, 500 and 500 at 0.375, 3.5 and 9.5 years, at a flat 3% and under the euro's shocks of 2024.
    """
    flows = {"amount": [-800, 500, 500], "time": [0.375, 3.5, 9.5]}
    settings = {"path": pl.DataFrame(flows), "rate": 0.03, "currency": "EUR"}
    result = tailcap.run({"interest": settings}, simulation={"scenarios": 1000, "threads": 1}).sections["interest"]
    yield Figure("value", 35.11895, result.value, 5e-6)
    for name, loss in zip(SHOCKS, (99.8064, -119.7882, 54.7613, -30.6749, 24.4645, -25.8853), strict=True):
        yield Figure(name, loss, result.shocks[name], 5e-5)
