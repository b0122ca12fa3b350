"""Risks whose tail is so heavy that they have no variance, or no mean."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from tailcap.aggregation.marginals import Discrete, Marginal
from tailcap.aggregation.scored import KnownLoss
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import quoted
from tailcap.core.holding import Holding
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import Level, Result
from tailcap.numerics.arrays import Floats

_SCORES = np.linspace(-8, 9, 3401)


def without_mean(holdings: Mapping[str, Holding]) -> dict[str, KnownLoss]:
    return {name: x for name, x in holdings.items() if isinstance(x, KnownLoss) and math.isinf(x.marginal.mean)}


def no_capital(names: Sequence[str] | Mapping[str, object]) -> str:
    return (
        f"The loss of {quoted(names)} has so heavy a tail that it has no mean. So expected loss, ES and capital do "
        "not exist, for it or for the bank."
    )


def on_heavy_tails(holdings: Mapping[str, Holding]) -> Iterator[Note]:
    known = {name: each.marginal for name, each in holdings.items() if isinstance(each, KnownLoss)}
    if names := without_mean(holdings):
        yield warning("no-mean", f"{no_capital(names)} Only VaR is given, which says nothing of the losses beyond it.")
    elif heavy := quoted(name for name, marginal in known.items() if math.isinf(marginal.std)):
        yield info(
            "no-variance",
            f"The loss of {heavy} has no variance, and so no linear correlation: the square-root formula takes that of "
            "its score. Its ES depends on losses far rarer than any that were observed. Its worst year in a "
            "million is simulated at its mean, so levels above 99.99% and smaller probabilities are rough.",
        )


class _Capped(Marginal):
    """min(loss, cap). Its mean and ES are rough, as they only steer a simulation."""

    def __init__(self, whole: Marginal, cap: float) -> None:
        self._whole, self.smallest, self.largest = whole, whole.smallest, cap
        self._rough = Discrete(LossDistribution(self.at(_SCORES), np.gradient(ndtr(_SCORES))))
        self.mean, self.std = self._rough.mean, self._rough.std

    def at(self, score: Floats) -> Floats:
        return np.minimum(self._whole.at(score), self.largest)

    def es(self, level: float) -> float:
        return self._rough.es(level)


def capped(heavy: Mapping[str, KnownLoss], others: Sequence[Result], level: float) -> dict[str, KnownLoss]:
    """Stand-ins that have a mean, and give the total the same VaR, as their cap lies far beyond it.

    Under any dependence, that VaR is at most the sum of the parts' VaRs at levels whose tails add up to 1 − level.
    """
    beyond = (1 - level) / 2 / len(heavy)
    reach = sum(each.marginal.var(1 - beyond) for each in heavy.values())
    reach += sum(2 * abs(each.levels[-1].es or 0) + abs(each.expected_loss) for each in others)
    return {name: replace(each, marginal=_Capped(each.marginal, 2 * reach)) for name, each in heavy.items()}


def var_alone(result: Result) -> Result:
    """What of a total of the stand-ins holds for the true one."""
    levels = tuple(Level(row.level, row.var, None, None, row.var_se) for row in result.levels)
    benefits = [row | {"benefit_share": None} for row in result.details["diversification"]]
    details = {"diversification": benefits, "allocation": []}
    return replace(
        result, expected_loss=math.inf, std=None, levels=levels, details=details, distribution=None, allocation=None
    )
