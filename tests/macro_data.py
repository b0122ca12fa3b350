"""Synthetic macro histories, and loss rates that follow them by known coefficients."""

import numpy as np
import polars as pl
from scipy.signal import lfilter
from scipy.special import ndtr

TRUE = {"constant": -2.4, "unemployment": 0.05, "unemployment:change": 0.1, "gdp": -0.03}
TERMS = ("--variable", "unemployment", "--variable", "unemployment:change", "--variable", "gdp")


def history(seed=0, years=40, noise=0.1, memory=0.0):
    """Quarters up to 2024. The column `rate` is in percent."""
    random, size = np.random.default_rng(seed), 4 * years + 4
    unemployment = 6 + lfilter([0.45], [1, -0.95], random.standard_normal(size))
    gdp = 2 + lfilter([1.5], [1, -0.6], random.standard_normal(size))
    rest = lfilter([noise * np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(size))
    terms = np.column_stack([np.ones(size), unemployment, unemployment - np.roll(unemployment, 4), gdp])
    return pl.DataFrame(
        {
            "date": [f"{2024 - years + place // 4}Q{place % 4 + 1}" for place in range(size)],
            "unemployment": unemployment,
            "gdp": gdp,
            "rate": 100 * ndtr(terms @ list(TRUE.values()) + rest),
        }
    )


def in_rows(frame):
    return frame.drop("date").transpose(include_header=True, header_name="Indicator", column_names=frame["date"])
