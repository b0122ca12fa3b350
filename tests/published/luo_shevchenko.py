"""Luo and Shevchenko (2009): quantiles of compound Poisson losses, recomputed independently."""

from tailcap.aggregation.compound import CompoundPoisson
from tailcap.aggregation.marginals import Lognormal, Pareto
from tests.published import Figure, comparison

_QUANTILES = {
    "Lognormal(0, 2)": (Lognormal.of_logarithm(0, 2), (105.36, 490.55, 1779.2, 5853.1, 21_149)),
    "Generalised Pareto(1, 1)": (Pareto(1, 1), (99.352, 1004.9, 10_081, 101_050, 1.0128e6)),
}


@comparison(recomputed=True)
def quantiles():
    """VaR at 99.9%

    The references have five digits, so the tolerance is 0.01%. The Pareto losses have no mean.
    """
    for name, (severity, row) in _QUANTILES.items():
        for frequency, var in zip((0.1, 1, 10, 100, 1000), row, strict=True):
            yield Figure(
                f"{name}, {frequency:g} a year", var, CompoundPoisson(frequency, severity).var(0.999), 1e-4 * var
            )
