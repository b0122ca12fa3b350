"""Embrechts, Puccetti and Rüschendorf (2013), Model uncertainty and VaR aggregation.

The references were recomputed independently from the terms of their example, and of Aas and Puccetti's (2014) for DNB.
"""

import numpy as np
import polars as pl

from tailcap.aggregation.bounds import best_var, worst_var
from tailcap.aggregation.marginals import Discrete, Lognormal, Pareto
from tailcap.core.distribution import LossDistribution
from tests.published import Figure, comparison
from tests.shared import shared


@comparison(recomputed=True)
def pareto():
    """Bounds on VaR at 99.9% for Pareto risks

    Each risk has the survival function (1 + x)⁻². The tolerance is a unit of the last digit, half of which is for
    the finite number of rows that are rearranged.
    """
    for count, (best, total, worst) in {8: (30.62, 244.98, 465.29), 56: (52.57, 1714.88, 3453.99)}.items():
        parts = [Pareto(shape=0.5, scale=0.5)] * count
        yield Figure(f"{count} risks, best", best, best_var(parts, 0.999), 0.01)
        yield Figure(f"{count} risks, sum", total, sum(part.var(0.999) for part in parts), 0.005)
        yield Figure(f"{count} risks, worst", worst, worst_var(parts, 0.999), 0.01)


@comparison(recomputed=True)
def dnb():
    """The six risks of the bank DNB at 99.97%

    Three are the largest 2,500 of 2.5 million simulated losses, and three are lognormal. The tolerance is the rounding.
    """
    tails, chances = pl.read_csv(shared("data/dnb_tail_losses.csv")).drop("rank"), np.r_[0.999, [1 / 2.5e6] * 2500]
    parts = [Discrete(LossDistribution.of_sample(np.r_[0, column], chances)) for column in tails]
    logarithms = (6.4741049, 0.7213475), (6.445997, 0.574740), (6.0534537, 0.2489763)
    parts += [Lognormal.of_logarithm(*terms) for terms in logarithms]
    yield Figure("Sum of VaRs", 93_136, sum(part.var(0.9997) for part in parts), 0.5)
    yield Figure("Worst VaR", 105_839, worst_var(parts, 0.9997), 0.5)
    yield Figure("Sum of expected shortfalls", 110_589, sum(part.es(0.9997) for part in parts), 0.5)
