"""The Basel asset classes and their asset correlations (Basel Committee, CRE31)."""

import numpy as np

from tailcap.core.reuse import reused
from tailcap.numerics.arrays import Bools, Floats, Ints

ASSET_CLASSES = (
    "corporate",
    "bank",
    "sovereign",
    "financial",  # large or unregulated financial institutions
    "hvcre",  # high-volatility commercial real estate
    "mortgage",
    "revolving",
    "transactor",  # revolving retail that is repaid in full each period
    "other-retail",
)
RETAIL = ("mortgage", "revolving", "transactor", "other-retail")

BASEL_LEVEL = 0.999

# The correlation at PD 0, that at PD 1, and how fast the one decays to the other.
_CURVES = {
    "financial": (0.24 * 1.25, 0.12 * 1.25, 50),
    "hvcre": (0.30, 0.12, 50),
    "mortgage": (0.15, 0.15, 50),
    "revolving": (0.04, 0.04, 50),
    "transactor": (0.04, 0.04, 50),
    "other-retail": (0.16, 0.03, 35),
}
_CORPORATE = (0.24, 0.12, 50)
_CURVE_OF_CLASS = np.array([_CURVES.get(name, _CORPORATE) for name in ASSET_CLASSES]).T


def in_classes(asset_class: Ints, *names: str) -> Bools:
    """Which positions belong to one of the named classes."""
    return np.isin(ASSET_CLASSES, names)[asset_class]


def decaying_correlation(
    pd: Floats, highest: Floats | float, lowest: Floats | float, decay: Floats | float = 50
) -> Floats:
    """Basel's form: `highest` at PD 0, falling exponentially to `lowest` at PD 1."""
    return highest + (lowest - highest) * np.expm1(-decay * pd) / np.expm1(-decay)


@reused
def basel_correlation(pd: Floats, asset_class: Ints, turnover: Floats) -> Floats:
    """The regulatory asset correlation. `turnover` is in millions of euros, and NaN where it is unknown."""
    correlation = decaying_correlation(pd, *_CURVE_OF_CLASS[:, asset_class])
    small = in_classes(asset_class, "corporate") & (turnover < 50)
    correlation[small] -= 0.04 * (50 - np.maximum(turnover[small], 5)) / 45
    return correlation


def basel_consistent_correlation(
    pd: Floats, asset_class: Ints, turnover: Floats, highest: float = 0.34, lowest: float = 0.185
) -> Floats:
    """The correlation within a sector at which a well-diversified book needs its Basel capital.

    Hibbeln (2010), equation (5.8). That study has no retail loans. Their Basel correlation is raised in the same
    ratio as a corporate's of the same PD, or diversification between sectors would count twice for them.
    """
    retail = in_classes(asset_class, *RETAIL)
    correlation = decaying_correlation(pd, highest, lowest)
    own = basel_correlation(pd[retail], asset_class[retail], turnover[retail])
    correlation[retail] *= own / decaying_correlation(pd[retail], *_CORPORATE)
    return correlation
