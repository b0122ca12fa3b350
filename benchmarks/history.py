"""Parameters from a history: speed, and whether intervals and tests are right as often as they claim."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import tailcap
from benchmarks import histories
from benchmarks.harness import Measurement, seconds

_SEEDS, _CORRELATION = 200, 0.12
_ROWS_OF_AN_OBLIGOR = 5.28  # in twenty years


def _reading(folder: Path) -> Iterator[Measurement]:
    path = folder / "actions.csv"
    histories.rating_actions(np.random.default_rng(0), round(1e6 / _ROWS_OF_AN_OBLIGOR), 20, 0.1).write_csv(path)
    own, polars = seconds(lambda: tailcap.calibrate_loans(path).files()), seconds(lambda: pl.read_csv(path))
    yield Measurement("A million rating actions, from the file to the draws", own, "s")
    yield Measurement("  over Polars' reading of the file", own / polars, at_most=10)


def _coverage() -> Iterator[Measurement]:
    covered = defaultdict[str, list[float]](list)
    for seed in range(_SEEDS):
        actions = histories.rating_actions(np.random.default_rng(seed), 2000, 20, _CORRELATION)
        fit = tailcap.calibrate_loans(actions, seed=seed)
        assert fit.transitions is not None
        covered["asset correlation"].append(
            (fit.asset_correlation.low or 0) <= _CORRELATION <= (fit.asset_correlation.high or 0)
        )
        low, high = np.quantile(fit.draws["asset_correlation"], [0.025, 0.975])
        covered["asset correlation, by the draws"].append(low <= _CORRELATION <= high)
        covered["PDs"] += [each.low <= pd <= each.high for each, pd in zip(fit.grades, histories.PDS, strict=True)]
        covered["transitions"] += (
            (fit.transitions[1] <= histories.MATRIX) & (fit.transitions[2] >= histories.MATRIX)
        ).flat
    for name, hits in covered.items():
        yield Measurement(
            f"95% intervals that hold the true {name}, on {_SEEDS} histories", 100 * float(np.mean(hits)), "%", 91
        )


def measurements() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _reading(Path(folder))
    yield from _coverage()
