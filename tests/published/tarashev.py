"""Tarashev (2010), Measuring Portfolio Credit Risk Correctly: Why Parameter Uncertainty Matters.

An exact case of its idea, and not a table of the paper. A fine pool has an asset correlation of 20%, and its PD of 1%
was estimated from some years. With a flat prior its threshold is normal, with the variance 0.2 / years.
"""

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

import tailcap
from tests.published import Figure, comparison

RATES = {5: 18.18, 10: 16.34, 20: 15.44}
POOL = pl.DataFrame({"exposure": [100], "pd": [0.01], "lgd": [1.0], "count": [10**7]})


@comparison(digit=0.01, recomputed=True)
def uncertain_pd():
    """The default rate at 99.9%, in percent. It is 14.55 where the PD is known.

    The tolerance is three standard errors and half of the last digit.
    """
    for years, rate in RATES.items():
        thresholds = ndtri(0.01) + np.sqrt(0.2 / years) * ndtri((np.arange(4000) + 0.5) / 4000)
        found = tailcap.run(
            {"book": {"path": POOL, "columns": {"count": "count"}}, "dependence": {"asset_correlation": 0.2}},
            run={"levels": [0.999], "models": ["simulation"]},
            uncertainty={"draws": pl.DataFrame({"pd_scale": ndtr(thresholds) / 0.01})},
        ).sections["uncertainty"]
        yield Figure(f"{years} years", rate, found.capital + found.expected_loss, 3 * found.capital_se + 0.005)
