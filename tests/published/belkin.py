"""Belkin, Suchower and Forest (1998): a transition matrix that moves with one factor, quoted second-hand."""

import math

import numpy as np
import polars as pl

from tailcap.risks.loans.plan.grades import Grades, transitions
from tests.published import Figure, comparison
from tests.shared import shared

CORRELATION = 0.0163


@comparison(unit="points", digit=0.01)
def shifted_matrices():
    """The average matrix in 1982, and in a good, a neutral and a bad year

    Each row shows its cell that is furthest off, in %. The source rounds both the average matrix and the result to
    0.005 points, and the thresholds add up several cells.
    """
    tables = pl.read_csv(shared("data/belkin_1998_matrices.csv")).partition_by("matrix", as_dict=True)
    names = tables["average",].columns[3:]
    average = tables["average",].select(names).to_numpy() / 100
    thresholds = Grades(average).thresholds(np.zeros(1, np.int64), average[:1, -1])
    for matrix, z in {"fitted_1982": -0.89, "z_plus_1": 1, "z_0": 0, "z_minus_1": -1}.items():
        moves, default = transitions(thresholds, math.sqrt(CORRELATION) * z, 1 - CORRELATION)
        ours, printed = 100 * np.column_stack([moves[:, :, 0], default]), tables[matrix,].select(names).to_numpy()
        for row, column in enumerate(np.abs(ours - printed).argmax(axis=1)):
            yield Figure(f"Z = {z}, {names[row]} to {names[column]}", printed[row, column], ours[row, column], 0.015)
