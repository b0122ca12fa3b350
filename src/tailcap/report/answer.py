"""Phrases for the sentences that give a run's answer."""

from tailcap.core.horizon import span
from tailcap.core.result import Result
from tailcap.report.formats import estimate, shortened

_LONGEST_NAME = 48


def capital(result: Result) -> str:
    """The capital at the highest level, with its uncertainty."""
    row = result.levels[-1]
    return "not available" if row.capital is None else estimate(row.capital, row.capital_se)


def named(name: str) -> str:
    """A user's name for something, in quotes and short enough for a sentence."""
    return f'"{shortened(name, _LONGEST_NAME)}"'


def over(horizon: float) -> str:
    """One year goes without saying."""
    return f" over {span(horizon)}" if horizon != 1 else ""
