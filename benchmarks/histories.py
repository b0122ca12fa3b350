"""Synthetic histories from known parameters, for the benchmarks and the tests."""

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

GRADES = ("A", "BBB", "BB", "B")
PDS = np.array([0.0005, 0.003, 0.012, 0.05])
OBLIGORS = np.array([600, 500, 400, 300])
MATRIX = np.array(
    [
        [0.9195, 0.07, 0.008, 0.002, 0.0005],
        [0.04, 0.897, 0.05, 0.01, 0.003],
        [0.005, 0.06, 0.843, 0.08, 0.012],
        [0.002, 0.008, 0.09, 0.85, 0.05],
    ]
)


def default_counts(generator: np.random.Generator, years: int, correlation: float) -> np.ndarray:
    """Among `OBLIGORS`; shape (years, grades)."""
    cycle = np.sqrt(correlation) * generator.standard_normal((years, 1))
    return generator.binomial(OBLIGORS, ndtr((ndtri(PDS) - cycle) / np.sqrt(1 - correlation)))


def count_table(defaults: np.ndarray) -> pl.DataFrame:
    years = len(defaults)
    labels = {"year": np.repeat(2000 + np.arange(years), len(GRADES)), "rating": GRADES * years}
    return pl.DataFrame(labels | {"obligors": np.tile(OBLIGORS, years), "defaults": defaults.ravel()})


def rating_actions(generator: np.random.Generator, obligors: int, years: int, correlation: float) -> pl.DataFrame:
    """Moves by `MATRIX` on random days, in no order. 3% are withdrawn a year, and a fifth of the others affirmed."""
    names, thresholds = np.array([*GRADES, "D", "NR"]), ndtri(MATRIX[:, :0:-1].cumsum(axis=1))
    who, grade = np.arange(obligors), generator.integers(len(GRADES), size=obligors)
    rows = [(who, np.full(obligors, np.datetime64("1999-12-31")), grade)]
    for year in range(2000, 2000 + years):
        latent = generator.normal(np.sqrt(correlation) * generator.normal(), np.sqrt(1 - correlation), len(who))
        new = (latent[:, None] < thresholds[grade]).sum(axis=1)
        day, leaving = generator.integers(365, size=(2, len(who)))
        leaves = (generator.random(len(who)) < 0.03) & ((new < len(GRADES)) | (leaving < day))
        new, day = np.where(leaves, len(GRADES) + 1, new), np.where(leaves, leaving, day)
        shown = (new != grade) | (generator.random(len(who)) < 0.2)
        rows.append((who[shown], np.datetime64(f"{year}-12-31") - day[shown].astype("timedelta64[D]"), new[shown]))
        who, grade = who[new < len(GRADES)], new[new < len(GRADES)]
    who, date, grade = map(np.concatenate, zip(*rows, strict=True))
    table = pl.DataFrame({"obligor": who, "date": date, "rating": names[grade]})
    return table.with_columns(obligor=pl.format("C{}", "obligor")).sample(fraction=1, shuffle=True, seed=1)
