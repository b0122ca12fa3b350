"""Basel Committee (2005), Studies on the Validation of Internal Rating Systems, Working Paper 14.

The binomial test with correlation. For 0.5% of 1,000 without correlation the paper prints 11, but 11 or more defaults
have a probability of 1.3%, so the reference here is the recomputed 12.
"""

from tailcap.credit.backtest import Cohort
from tests.published import Figure, comparison

CORRELATIONS = (0, 0.05, 0.1, 0.15, 0.2)
CRITICAL = {
    (0.01, 100): (5, 6, 7, 8, 10),
    (0.005, 1000): (12, 20, 29, 37, 45),
    (0.01, 1000): (19, 35, 49, 63, 77),
    (0.05, 1000): (68, 128, 172, 212, 252),
    (0.01, 10_000): (125, 322, 470, 613, 755),
}


@comparison
def critical_numbers():
    """The fewest defaults that reject a PD at 1%.

    They are whole numbers, and must agree exactly.
    """
    for (pd, obligors), row in CRITICAL.items():
        for correlation, published in zip(CORRELATIONS, row, strict=True):
            ours = Cohort(obligors, pd, correlation).rejected_from(0.01)
            name = f"{pd:.1%} of {obligors:,}, correlation {correlation:.0%}"
            yield Figure(name, published, ours, 0, recomputed=(pd, correlation) == (0.005, 0))
