"""Pykhtin (2004), Multi-factor adjustment.

The values were recomputed independently from the paper's test portfolios.
"""

import numpy as np

from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.credit.concentration.pykhtin import pykhtin
from tests.published import Figure, comparison

_PD = np.array([0.1, 0.2, 0.2, 0.5, 0.5, 1, 1, 2, 2, 5]) / 100
_LOADING = np.repeat([0.6, 0.5, 0.4, 0.3, 0.2], 2)
_LOANS = {"I": [50, 100] * 5, "II": [10, 20] * 5, "III": [10, 20, 50, 50, 100, 100, 200, 200, 500, 1000]}
_TABLE_C = {
    (0.5, "I"): (2.33, 2.76),
    (0.5, "II"): (3.06, 3.55),
    (0.5, "III"): (2.32, 2.77),
    (0.3, "I"): (1.90, 2.18),
    (0.3, "II"): (2.80, 3.15),
    (0.1, "I"): (1.55, 1.71),
    (0.1, "II"): (2.82, 3.09),
}


@comparison(recomputed=True)
def table_c():
    """Table C: VaR and ES at 99.9%, in percent of exposure.

    Ten equal buckets with random LGDs, each in a sector of its own. The tolerance is the rounding to two decimals.
    """
    for (correlation, name), published in _TABLE_C.items():
        bucket = np.repeat(np.arange(10), _LOANS[name])
        book = Book.of(
            10 / np.array(_LOANS[name])[bucket],
            _PD[bucket],
            lgd=np.where(bucket % 2, 0.3, 0.5),
            lgd_sd=np.where(bucket % 2, 0.1, 0.2),
            sector=bucket,
            sectors=tuple(map(str, range(10))),
            asset_correlation=_LOADING[bucket] ** 2,
        )
        row = pykhtin(book, Dependence(correlation), levels=[0.999]).levels[0]
        for measure, value, ours in zip(("VaR", "ES"), published, (row.var, row.es), strict=True):
            yield Figure(f"{measure}, portfolio {name}, sector correlation {correlation}", value, ours, 0.005)
