"""Choosing the loss unit, and estimating the error that it causes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from tailcap.core.errors import InputError, NotApplicableError
from tailcap.credit.creditrisk_plus.events import Portfolio
from tailcap.credit.creditrisk_plus.factors import GammaFactors
from tailcap.credit.creditrisk_plus.lattice import PADDING, Lattice, severity_points
from tailcap.credit.creditrisk_plus.settings import CreditRiskPlusSettings, Rounding
from tailcap.credit.creditrisk_plus.severity import ON_LATTICE
from tailcap.numerics.arrays import Bools, Floats

TOLERANCE = 0.001

_POINTS_TO_VAR = 5000  # the error estimate counts up to five units of VaR
_SURVEY_POINTS = 256
_COARSER = 4
_SHARED_RANGE = 8  # levels share a lattice if their VaRs are within this ratio
_LONGEST = 1 << 23
_MOST_VALUES = 1 << 26  # of all sectors' transforms together
_CHEAP_OUTCOMES, _MOST_OUTCOMES = 5e5, 2e7
_NEGLIGIBLE_VAR = 1e-9  # as a share of ES
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


@dataclass(frozen=True, eq=False)
class Solution:
    """One level's lattice, and an estimate of the larger of the relative errors of VaR and ES on it."""

    lattice: Lattice
    error: float


@dataclass(frozen=True, eq=False)
class Solver:
    """All amounts here are without the certain loss, so errors are relative to what is at risk."""

    portfolio: Portfolio
    factors: GammaFactors
    settings: CreditRiskPlusSettings

    def solve(self, levels: Sequence[float]) -> list[Solution]:
        """A solution for each of the ascending levels. Those with a far smaller VaR get a finer lattice."""
        reach, survey = self._survey(levels[-1])
        if (unit := self.settings.loss_unit) is not None:
            if not self._affordable(unit, reach):
                raise self._refusal(f"{unit:g} is too small", f"VaR is {reach / unit:.2g} lattice points away", reach)
            if unit > (most := self.portfolio.whole.book.total_exposure):
                raise self._refusal(f"{unit:g} is too large", f"its total exposure is {most:,.12g}", reach)
            return self._on(unit, reach, levels)
        var = {level: survey.figures(level)[0] for level in levels if not self._loses_nothing(level)}
        apart = [level for level in levels[:-1] if var.get(level, reach) < reach / _SHARED_RANGE]
        shared = [level for level in levels if level not in apart]
        least = min([reach, *(var[level] for level in shared[:-1] if level in var)])
        solutions = dict(zip(shared, self._refined(least / _POINTS_TO_VAR, reach, shared), strict=True))
        if apart:
            solutions.update(zip(apart, self.solve(apart), strict=True))
        return [solutions[level] for level in levels]

    def _refined(self, unit: float, reach: float, levels: Sequence[float]) -> list[Solution]:
        unit = self._workable(unit, reach)
        while True:
            exact = self._divisor(unit / _COARSER)
            if exact and self._affordable(exact, reach) and not self.settings.interpolate:
                return self._on(exact, reach, levels)
            solutions = self._on(unit, reach, levels)
            error = max(solution.error for solution in solutions)
            finer = self._workable(unit * max(0.7 * TOLERANCE / max(error, TOLERANCE), 1 / 16), reach)
            if error <= TOLERANCE or finer >= unit:
                return solutions
            unit = finer

    def _on(self, unit: float, reach: float, levels: Sequence[float]) -> list[Solution]:
        """The error is taken as the change that a four times coarser unit makes, plus one unit of VaR.

        Rounding adds noise whose effect falls at least as the root of the unit, so the change exceeds what is left.
        Both VaRs may sit on one coarse point by chance, so their error counts as one coarse unit at least.
        """
        rounding, interpolate = self.settings.rounding, self.settings.interpolate
        lattice = self._reaching(unit, reach, levels[-1], rounding)
        exact = self._amounts is not None and not _off_lattice(self._amounts, unit).any()
        coarse = lattice if exact else self._reaching(_COARSER * unit, reach, levels[-1], rounding)
        solutions = []
        for level in levels:
            (var, es), (other_var, other_es) = lattice.figures(level), coarse.figures(level)
            error = 0.0
            if var or not self._loses_nothing(level):
                shift = unit * interpolate if exact else max(abs(var - other_var) + unit, _COARSER * unit)
                error = max(shift / max(var, _NEGLIGIBLE_VAR * es), abs(es - other_es) / es)
            solutions.append(Solution(lattice, min(error, 1.0)))
        return solutions

    def _reaching(self, unit: float, reach: float, level: float, rounding: Rounding) -> Lattice:
        """A lattice that holds the VaR, which is about `reach`, and the whole distribution where that is cheap."""
        longest = self._longest(unit, reach)
        while not (lattice := Lattice(self.portfolio, self.factors, unit, rounding, longest)).reaches(level):
            longest *= 2
            if longest > 4 * self._most_points:
                raise NotApplicableError("The tail is too long for this loss unit. Set a larger loss_unit.")
        return lattice

    def _survey(self, level: float) -> tuple[float, Lattice]:
        """The rough size of VaR, by zooming in from Cantelli's bound on it, and the short lattice that shows it."""
        portfolio, mean = self.portfolio, self.portfolio.uncertain_mean
        variance = portfolio.unsystematic_variance + portfolio.systematic_variance(self.factors.covariance)
        span = mean + math.sqrt(variance * level / (1 - level))
        if self._loses_nothing(level):
            span = portfolio.unsystematic_variance / mean
        points = _SURVEY_POINTS
        while True:
            while not self._few_outcomes(span / points, 2 * PADDING * points) and points > 16:
                points //= 2
            unit = span / points
            lattice = Lattice(portfolio, self.factors, unit, "stochastic", PADDING * 2 * points)
            var, es = lattice.figures(level)
            if self._loses_nothing(level):
                return span, lattice
            if var >= span / 16 or span < _NEGLIGIBLE_VAR * es:
                return max(var, _NEGLIGIBLE_VAR * es), lattice
            span = min(2 * var + 4 * unit, span / 2)

    def _loses_nothing(self, level: float) -> bool:
        """Whether VaR is 0 before any rounding."""
        return self._any_loss <= (1 - level) * (1 + 1e-12)

    @cached_property
    def _any_loss(self) -> float:
        events, sectors = self.portfolio.events, self.portfolio.sectors
        if len(self.portfolio.defaulted):
            return 1.0
        rates = np.zeros((sectors.rows, 1))
        sectors.add(rates, np.zeros(len(events), np.int64), -events.intensity, events.member)
        return -math.expm1(self.factors.cumulant(dict(enumerate(rates[:-1])))[0][0] + rates[-1, 0])

    @cached_property
    def _amounts(self) -> Floats | None:
        """Every loss that an event can cause, unless an LGD is continuous."""
        events = self.portfolio.events
        return None if len(self.portfolio.defaulted) or events.variance.any() else events.mean

    def _divisor(self, least: float) -> float | None:
        """The largest unit that needs no rounding, if there is one of at least this size."""
        if (amounts := self._amounts) is None:
            return None
        smallest, parts = float(amounts.min()), 1
        while (unit := smallest / parts) >= least:
            off = _off_lattice(amounts, unit)
            if not off.any():
                return unit
            ratio = Fraction(amounts[off.argmax()] / unit).limit_denominator(math.ceil(unit / least) + 1)
            if ratio.denominator == 1:
                return None
            parts *= ratio.denominator
        return None

    @property
    def _most_points(self) -> int:
        return min(_LONGEST, _MOST_VALUES // self.portfolio.sectors.rows)

    def _longest(self, unit: float, reach: float) -> int:
        ample = int(min(max(16 * reach / unit, 1 << 14), self._most_points))
        return (
            ample if self._few_outcomes(unit, ample, _CHEAP_OUTCOMES) else min(ample, int(_least_length(unit, reach)))
        )

    def _few_outcomes(self, unit: float, longest: float, most: float = _MOST_OUTCOMES) -> bool:
        """Whether the beta LGDs together cover few enough lattice points. The work grows with their number."""
        events = self.portfolio.events
        points = severity_points(self.portfolio, unit, int(longest))
        return bool(np.minimum((events.most - events.least) / unit, points).sum() <= most)

    def _affordable(self, unit: float, reach: float) -> bool:
        length = _least_length(unit, reach)
        return length <= self._most_points and self._few_outcomes(unit, length)

    def _workable(self, unit: float, reach: float) -> float:
        """The largest round number up to `unit`, or else the smallest that can be afforded."""
        decade = math.floor(math.log10(unit))
        candidates = (float(f"{digits}e{power}") for power in range(decade - 1, 309) for digits in _ROUND_NUMBERS)
        rounded = next(candidates)
        for following in candidates:
            if following > unit and self._affordable(rounded, reach):
                return rounded
            if rounded > reach:
                break
            rounded = following
        raise NotApplicableError("The book's random LGDs span too many lattice points. Use fixed LGDs for CreditRisk+.")

    def _refusal(self, fault: str, cause: str, reach: float) -> InputError:
        workable = self._workable(reach / _POINTS_TO_VAR, reach)
        return InputError(
            f"loss_unit = {fault} for this book: {cause}. Use loss_unit = {workable:.15g}, or leave it out."
        )


def _least_length(unit: float, reach: float) -> float:
    return PADDING * (1.25 * reach / unit + 16)


def _off_lattice(amounts: Floats, unit: float) -> Bools:
    units = amounts / unit
    return np.abs(units - np.rint(units)) > ON_LATTICE * units
