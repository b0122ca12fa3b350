"""Lando and Skødeberg (2002), Analyzing Rating Transitions and Rating Drift with Continuous Observations.

Ten firms start in A and ten in B. One goes from A to B after a month, one from B to A after two, and one in B defaults
after six. The figures were recomputed from this example.
"""

import tailcap
from tests.published import Figure, comparison

START = [(f"{grade}{firm}", "2021-01-01", grade) for grade in "AB" for firm in range(10)]
ACTIONS = [*START, ("A0", "2021-01-31", "B"), ("B0", "2021-03-03", "A"), ("B1", "2021-07-02", "D")]
MATRICES = {
    "cohort": {"A": (0.9, 0.1, 0), "B": (0.1, 0.8, 0.1)},
    "duration": {"A": (0.90867, 0.08657, 0.00475), "B": (0.08959, 0.81607, 0.09434)},
}


@comparison(unit="in probability", digit=1e-5, recomputed=True)
def transition_matrices():
    """The year's matrix by the cohort and by the duration method.

    The example counts in twelfths of a year and a history in days, which moves the fourth decimal.
    """
    table = dict(zip(("obligor", "date", "rating"), map(list, zip(*ACTIONS, strict=True)), strict=True))
    for estimator, rows in MATRICES.items():
        ours = tailcap.calibrate_loans(table, estimator=estimator, last="2022-01-01").to_dict()["transitions"]
        for start, row in rows.items():
            for end, published in zip("ABD", row, strict=True):
                tolerance = 1e-12 if estimator == "cohort" else 2e-4
                yield Figure(f"{estimator}, {start} to {end}", published, ours[start][end], tolerance)
