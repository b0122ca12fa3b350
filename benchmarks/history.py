"""Parameters from a history: speed, and whether intervals and tests are right as often as they claim."""

import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtri

import tailcap
from benchmarks import histories
from benchmarks.bank_files import GRADES, write_bank
from benchmarks.harness import Measurement, seconds
from tailcap.credit.backtest import Cohort

_SEEDS, _CORRELATION = 200, 0.12
_ROWS_OF_AN_OBLIGOR = 5.28  # in twenty years


def _reading(folder: Path) -> Iterator[Measurement]:
    path = folder / "actions.csv"
    histories.rating_actions(np.random.default_rng(0), round(1e6 / _ROWS_OF_AN_OBLIGOR), 20, 0.1).write_csv(path)
    own, polars = seconds(lambda: tailcap.calibrate_loans(path).files()), seconds(lambda: pl.read_csv(path))
    yield Measurement("A million rating actions, from the file to the draws", own, "s")
    yield Measurement("  over Polars' reading of the file", own / polars, at_most=10)
    own, polars = (
        seconds(partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True))
        for arguments in (
            ["-m", "tailcap", "calibrate", "loans", str(path), "--out", str(folder / "fit")],
            ["-c", "import polars, sys; polars.read_csv(sys.argv[1])", str(path)],
        )
    )
    yield Measurement("  the same, as whole processes", own / polars, at_most=10)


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


def _draws(folder: Path) -> Iterator[Measurement]:
    write_bank(folder)
    random = np.random.default_rng(0)
    level = random.normal(0, 0.2, 1000)
    draws = {f"pd_{grade}": pd * random.lognormal(level, 0.15) for grade, pd in GRADES.items()}
    draws |= {"asset_correlation": 0.2 * random.lognormal(0, 0.3, 1000), "lgd_scale": random.lognormal(0, 0.08, 1000)}
    pl.DataFrame(draws).write_csv(folder / "draws.csv")
    run = partial(tailcap.run, folder / "bank.toml", simulation={"threads": 1})
    plain, uncertain = seconds(run, 2), seconds(partial(run, uncertainty={"draws": "draws.csv"}), 2)
    yield Measurement("The large bank with 1,000 draws, over its plain run", uncertain / plain, at_most=3)


def _backtests() -> Iterator[Measurement]:
    grade = np.repeat(np.arange(len(histories.PDS)), 5 * histories.OBLIGORS)
    random, pd, rejected = np.random.default_rng(0), histories.PDS[grade], defaultdict[str, list[bool]](list)
    table = pl.DataFrame({"exposure": random.lognormal(0, 1, len(pd)), "pd": pd}).with_row_index("id")
    book = tailcap.read_book(table.with_columns(rating=pl.Series(histories.GRADES).gather(grade)))
    for seed in range(_SEEDS):
        random = np.random.default_rng(seed)
        own, dependence = random.normal(size=len(pd)), {"asset_correlation": _CORRELATION}
        failed = np.sqrt(_CORRELATION) * random.normal() + np.sqrt(1 - _CORRELATION) * own < ndtri(pd)
        found = tailcap.backtest(
            book, table.filter(failed).select("id"), simulation={"scenarios": 2000}, dependence=dependence
        )
        rejected["the percentile"].append(found.percentile >= 0.95)
        rejected["the correlated test"] += (each.correlated <= 0.05 for each in found.grades)
        rejected["Jeffreys' test, which takes defaults for independent"] += (x.jeffreys <= 0.05 for x in found.grades)
        alone = np.bincount(grade, own < ndtri(pd)).astype(int).tolist()
        rejected["Jeffreys' test, where they are"] += (
            Cohort(each.obligors, each.pd).jeffreys(count) <= 0.05
            for each, count in zip(found.grades, alone, strict=True)
        )
    for name, hits in rejected.items():
        title, most = f"A true model rejected at 5% by {name}, in {_SEEDS} years", None if "independent" in name else 9
        yield Measurement(title, 100 * float(np.mean(hits)), "%", at_most=most)


def measurements() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _reading(Path(folder))
        yield from _draws(Path(folder))
    yield from _coverage()
    yield from _backtests()
