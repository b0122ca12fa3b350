"""Pluto and Tasche (2011), Estimating Probabilities of Default for Low Default Portfolios.

Three grades have 100, 400 and 300 obligors, and each is pooled with all worse ones. The figures are in percent. The
best grade's bound at 75% with three defaults and no correlation is printed as 0.65, and recomputes as 0.64.
"""

import numpy as np

from tailcap.calibration.loans.prudent import prudent_pds
from tests.published import Figure, comparison

CONFIDENCES = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
BOUNDS = {
    ((0, 0, 0), 0.0): ".09 .17 .29 .37 .57 .86 | .10 .20 .33 .43 .66 .98 | .23 .46 .76 .99 1.52 2.28",
    ((0, 2, 1), 0.0): ".46 .64 .83 .97 1.25 1.62 | .52 .73 .95 1.10 1.43 1.85 | .56 .90 1.29 1.57 2.19 3.04",
    ((0, 0, 0), 0.12): ".15 .40 .86 1.31 2.65 5.29 | .17 .45 .96 1.45 2.92 5.77 | .37 .92 1.89 2.78 5.30 9.84",
    ((0, 2, 1), 0.12): ".72 1.42 2.5 3.42 5.88 10.08 | .81 1.59 2.77 3.77 6.43 10.92 | .84 1.76 3.19 4.41 7.68 13.14",
}


@comparison(unit="points", digit=0.01)
def most_prudent_pds():
    """The upper bounds on the PDs, without and with defaults and correlation.

    The tolerance is one unit of the last digit, within which an independent calculation meets the printed figures.
    """
    for (defaults, correlation), rows in BOUNDS.items():
        printed = np.array([row.split() for row in rows.split("|")], float)
        for confidence, column in zip(CONFIDENCES, printed.T, strict=True):
            ours = 100 * prudent_pds(
                np.array([[100.0, 400, 300]]), np.array([defaults], float), correlation, confidence
            )
            for grade, published, bound in zip("ABC", column, ours, strict=True):
                name = f"{grade}, {sum(defaults)} defaults, correlation {correlation:.0%}, at {confidence:.1%}"
                is_misprint = (grade, defaults, correlation, confidence) == ("A", (0, 2, 1), 0.0, 0.75)
                yield Figure(name, published, bound, 0.01, recomputed=is_misprint)
