"""How trading profit moves with the credit factors (Böcker and Hillebrand 2008, section 2.2)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tailcap.core.errors import InputError, quoted
from tailcap.core.factors import NamedFactors
from tailcap.core.names import find_labels
from tailcap.numerics.arrays import Floats

_SETTING = "market.factor_correlation"
_ROUNDING = 1e-6  # correlations that were written with a limited number of digits may explain this much too much
ONE_FACTOR = NamedFactors(("all",), np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class MarketLink:
    """The defaults are those of a normal loss in the worst case."""

    factor_correlation: float | Mapping[str, float] | None = None
    degrees_of_freedom: float | None = None
    shock: Literal["independent", "common"] = "independent"

    def freedom(self, credit_freedom: float) -> float:
        """The degrees of freedom beside a book with these; infinite without a shock."""
        own = self.degrees_of_freedom
        if self.shock == "independent":
            return own or math.inf
        if math.isinf(credit_freedom):
            raise InputError(
                'market.shock = "common" shares the shock of a loan book with a t copula, and there is none. Set '
                f'dependence.copula = "t" and dependence.degrees_of_freedom{f" = {own:g}" if own else ""}, or '
                'market.shock = "independent".'
            )
        if own not in (None, credit_freedom):
            raise InputError(
                f"A common shock has one number of degrees of freedom, but market.degrees_of_freedom is {own:g} and "
                f"dependence.degrees_of_freedom is {credit_freedom:g}. Make them equal."
            )
        if credit_freedom <= 2:
            raise InputError(
                f"dependence.degrees_of_freedom = {credit_freedom:g}: a common shock needs more than 2, or the "
                "market loss has no variance."
            )
        return credit_freedom


def profit_loadings(named: NamedFactors, given: float | Mapping[str, float], setting: str = _SETTING) -> Floats:
    """From its correlations. Their squares add up to the share of the variance that the factors explain."""
    if isinstance(given, Mapping) and (left_out := unnamed_countries(named, given)):
        kept = [place for place, name in enumerate(named.names) if name not in left_out]
        named = named._replace(names=tuple(named.names[place] for place in kept), directions=named.directions[kept])
    wanted = _in_order(named, given) if isinstance(given, Mapping) else np.full(len(named.names), given)
    loadings = np.linalg.lstsq(named.directions, wanted)[0]
    missed = np.abs(named.directions @ loadings - wanted)
    if missed.max() > 1e-5:
        names = quoted(name for name, gap in zip(named.names, missed, strict=True) if gap > 1e-5)
        raise InputError(
            f"{setting} contradicts dependence.sector_correlation, by which some of the sectors {names} are "
            "exact combinations of the others. Trading profit's correlations must follow the same combinations."
        )
    explained = float(loadings @ loadings)
    if explained > 1 + _ROUNDING:
        remedy = (
            "Lower it. If it comes from returns, take dependence.sector_correlation from the same returns: "
            "tailcap calibrate factors writes both."
        )
        if not isinstance(given, Mapping):
            remedy = f"It can be at most ±{math.floor(1e4 * abs(given) / math.sqrt(explained)) / 1e4} here."
        raise InputError(
            f"{setting} implies that the {named.noun}s explain {explained:.2%} of the variance of trading "
            f"profit, and more than 100% is impossible. {remedy}"
        )
    return loadings / math.sqrt(max(explained, 1))


def unnamed_countries(named: NamedFactors, given: Mapping[str, float]) -> list[str]:
    """Trading profit is independent of these, given the other factors."""
    countries = named.names[len(named.names) - named.countries :]
    return [name for name, place in zip(countries, find_labels(countries, tuple(given)), strict=True) if place is None]


def _in_order(named: NamedFactors, given: Mapping[str, float]) -> Floats:
    index = find_labels(named.names, tuple(given))
    if missing := [name for name, place in zip(named.names, index, strict=True) if place is None]:
        if named.names == ("all",):
            raise InputError(f"{_SETTING} is given by sector, but the credit risk has no sectors. Give one number.")
        raise InputError(
            f"{_SETTING} has no value for the {named.noun}{'s' if len(missing) > 1 else ''} {quoted(missing)}. "
            f"It has only {quoted(given) or 'an empty table'}."
        )
    values = list(given.values())
    return np.array([values[place] for place in index if place is not None])
