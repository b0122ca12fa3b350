"""Four tranches of book A against plain NumPy."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from benchmarks.baseline import Baseline
from benchmarks.harness import ASSET_CORRELATION, DEPENDENCE, SECTOR_CORRELATION, Measurement, book_a, seconds
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.credit.tranches.pools import Pool, Tranche
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.tranches.valuation import Valuation

_PRECISION = 0.01
_STACKS = {"0, 1, 2 and 3%": (0, 0.01, 0.02, 0.03, 1), "0, 1, 3 and 6%": (0, 0.01, 0.03, 0.06, 1)}
"""The senior tranche of the first is hit in about one year of 40, and that of the second in one of 1,100."""


def valuation(ends: tuple[float, ...], precision: float = _PRECISION) -> Valuation:
    book = book_a()
    tranches = tuple(Tranche(str(low), low, high, rate=0.03) for low, high in pairwise(ends))
    options = SimulationSettings(precision=precision, threads=1)
    return Valuation(CreditRisk.of(book, DEPENDENCE, Aim(0.999)), Pool(np.ones(len(book), np.bool_), tranches), options)


def plain_scenarios(ends: tuple[float, ...]) -> float:
    """Those that plain sampling needs for the hardest tranche.

    It hits a senior tranche too rarely to tell its own variance, so the moments come from a tail-sampled run.
    """
    losses = valuation(ends, 0.0025).losses
    run = losses.means.run
    draws = [run.draw(block) for block in run.blocks]
    squares = sum((draw.losses[: len(ends) - 1] ** 2 * draw.weights).sum(axis=1) for draw in draws)
    variances = squares / sum(len(draw.weights) for draw in draws) - losses.expected**2
    return float((variances / (_PRECISION * losses.expected) ** 2).max())


def measurements() -> Iterator[Measurement]:
    scenario = Baseline(book_a(), ASSET_CORRELATION, SECTOR_CORRELATION).seconds_per_scenario()
    for name, ends in _STACKS.items():
        losses = valuation(ends).losses
        ours, with_spreads = (seconds(lambda: getattr(valuation(ends), key)) for key in ("losses", "spreads"))  # noqa: B023
        worst = float((losses.expected_se / losses.expected).max())
        yield Measurement(f"Tranches of book A from {name}: time to 1% errors, one thread", 1000 * ours, "ms")
        yield Measurement("The largest error of an expected loss", 100 * worst, "%", at_most=1)
        yield Measurement("NumPy's time, extrapolated, over that", plain_scenarios(ends) * scenario / ours, at_least=20)
        yield Measurement("The time with fair spreads", 1000 * with_spreads, "ms")
