"""Hull and White (2004), Valuation of a CDO and an nth to Default CDS Without Monte Carlo Simulation.

A pool of 100 equal names has a hazard rate of 1% and a recovery of 40%. The tranches run for five years, with quarterly
premiums and a rate of 5%. The figures here were recomputed from these terms by quadrature. The paper's spreads, in
basis points, are 2279, 450, 89 and 1 at an asset correlation of 0.1, and 1487, 472, 203 and 7 at 0.3.
"""

import math
from functools import cache

import numpy as np

import tailcap
from tailcap.core.book import Book
from tests.published import Figure, comparison

ENDS = ((0, 0.03), (0.03, 0.06), (0.06, 0.1), (0.1, 1))
EXPECTED_LOSSES = {0.1: (0.68161, 0.21901, 0.04763, 0.00038), 0.3: (0.51003, 0.21658, 0.10045, 0.00383)}
SPREADS = {0.1: (2274.3, 455.2, 91.1, 0.7), 0.3: (1487.9, 474.1, 204.2, 7.4)}


@cache
def tranches(correlation):
    return tailcap.run(
        Book.of(np.ones(100), np.full(100, -math.expm1(-0.01)), lgd=np.full(100, 0.6)),
        dependence={"asset_correlation": correlation},
        run={"horizon": 5, "models": []},
        tranches=[{"attachment": low, "detachment": high, "rate": 0.05} for low, high in ENDS],
    ).sections["tranches"]


def figures(table, key, unit, rounding):
    for correlation, row in table.items():
        for (name, ours), published in zip(tranches(correlation).by_name.items(), row, strict=True):
            tolerance = 3 * unit * getattr(ours, f"{key}_se") + rounding
            assert tolerance - rounding < 0.02 * published
            yield Figure(f"{name}, correlation {correlation}", published, unit * getattr(ours, key), tolerance)


@comparison(recomputed=True)
def expected_losses():
    """The expected loss of each tranche, as a share of it.

    The tolerance is three standard errors, which is less than 2%, and half of the last digit.
    """
    yield from figures(EXPECTED_LOSSES, "expected_loss", 1, 5e-6)


@comparison(recomputed=True)
def fair_spreads():
    """The fair spreads, in basis points.

    The tolerance is three standard errors, which is less than 2%, and half of the last digit.
    """
    yield from figures(SPREADS, "fair_spread", 10_000, 0.05)
