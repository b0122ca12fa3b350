"""Gupton, Finger and Bhatia (1997): the examples of the CreditMetrics technical document, quoted second-hand."""

import numpy as np
import polars as pl

import tailcap
from tests.published import Figure, comparison
from tests.shared import shared

RECOVERY, RECOVERY_SD = 0.5113, 0.2545


def bonds(*ratings, lgd_sd=0.0, printed_values=True):
    """The five-year 6% BBB bond and the three-year 5% A bond, by their printed values or on the printed curves."""
    frame = pl.DataFrame({"rating": ["BBB", "A"], "coupon": [0.06, 0.05], "maturity": [5, 3], "exposure": 100})
    valuation = {"curves": shared("data/creditmetrics_forward_curves_pct.csv")}
    if printed_values:
        values = pl.read_csv(shared("data/creditmetrics_reference_bond_values.csv")).head(7)
        frame = frame.with_columns(pl.Series(f"value_{grade}", row) for grade, *row in values.rows())
        valuation = {}
    defaults = {"pd": 0.001, "lgd": 1 - RECOVERY, "lgd_sd": lgd_sd}
    book = tailcap.read_book(frame.filter(pl.col("rating").is_in(ratings)), defaults=defaults)
    transitions = shared("data/transition_creditmetrics_1997_pct.csv")
    settings = {"importance_sampling": False, "scenarios": 1_000_000, "levels": [0.01, 0.99], "contributions": False}
    return tailcap.migration(
        book, tailcap.Dependence(asset_correlation=0.3), transitions=transitions, **valuation, **settings
    )


@comparison(digit=0.01)
def one_bond():
    """The five-year 6% BBB bond

    From the printed values the tolerance is the last printed digit. The printed curves are rounded, and give values
    about 0.02 below the printed ones.
    """
    result = bonds("BBB")
    yield Figure("Mean", 107.09, result.details["mean_value"], 0.005)
    yield Figure("Standard deviation", 2.99, result.std, 0.005)
    yield Figure("Standard deviation with random recovery", 3.18, bonds("BBB", lgd_sd=RECOVERY_SD).std, 0.005)
    result = bonds("BBB", printed_values=False)
    yield Figure("Mean, on the curves", 107.09, result.details["mean_value"], 0.03)
    yield Figure("Standard deviation, on the curves", 2.99, result.std, 0.01)


@comparison(digit=0.01)
def two_bonds():
    """With the three-year 5% A bond, at an asset correlation of 0.3

    The mean is misprinted in the source as 213.63. The probability is simulated, with a standard error of 0.04.
    """
    result = bonds("BBB", "A")
    unchanged = result.distribution.probabilities[np.abs(result.distribution.losses) < 1e-9].sum()
    yield Figure("Both keep their rating, in %", 79.69, 100 * unchanged, 0.16)
    yield Figure("First percentile", 204.40, result.details["unchanged_value"] - result.at(0.99).var, 0.005)
    yield Figure("Mean", 213.29, result.details["mean_value"], 0.01, recomputed=True)
