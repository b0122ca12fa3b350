"""Default or loss rates, fitted to macro variables.

In Vasicek's model Φ⁻¹ of a large pool's rate is linear in the systematic factor. So Φ⁻¹ of the rate is regressed on
the variables by least squares, and the fitted value, standardised, is that factor's mean.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from tailcap.calibration.fit import THIN_DATA, Estimate, Fit, estimates_of
from tailcap.calibration.history import History, places_of
from tailcap.calibration.likelihood import covariance, error_note, standard_errors
from tailcap.calibration.macro_model import CHANGE, Equation, MacroModel, Past, Term, period_means, period_name
from tailcap.core.calibrated import stored
from tailcap.core.checks import Check, common_correlation, mismatches
from tailcap.core.errors import InputError, counted, quoted
from tailcap.core.notes import Note, info, once, warning
from tailcap.numerics.arrays import Bools, Floats

_SPARE_PERIODS, _FEWEST_YEARS = 6, 4  # beyond the number of parameters; and less holds no rise and fall
_A_CYCLE_OR_TWO = 15  # years
_HELD_OUT = 0.25  # the latest share of the periods
_MOST_ZEROS = 1 / 3
_RAISES_LOSSES = r"unemploy|jobless|arbeitslos|spread|volatil|\bvix\b|insolven|bankrupt"
_LOWERS_LOSSES = r"gdp|\bbip\b|income|output|production|employment|(house|property|estate).?price|hpi|stock|equity"

Months = tuple[float, float]
"""The first and the last month of a spell, counted from January 1970."""


class SeriesFit(NamedTuple):
    """One series. Arrays have an entry for each period of the `MacroFit`, and NaN where there is nothing."""

    equation: Equation
    errors: Floats
    lags: int
    observed: Floats
    used: Bools
    fitted: Floats
    forecast: Floats
    """In the latest periods, from a fit to the others."""
    persistence: float | None
    """The correlation of Φ⁻¹ of the rate with that of a year before."""

    @property
    def forecast_errors(self) -> tuple[float, float]:
        """The root mean squared error of the forecast, and of the earlier periods' mean in its place."""
        late = ~np.isnan(self.forecast)
        guesses = self.forecast[late], self.observed[self.used & ~late].mean()
        own, plain = (math.sqrt(np.mean((self.observed[late] - guess) ** 2)) for guess in guesses)
        return own, plain


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MacroFit(Fit):
    model: MacroModel
    periods: History
    """The regressors."""
    series: tuple[SeriesFit, ...]
    page: str | None = None
    """The fit as an HTML page with charts, where one was drawn."""

    def tables(self) -> dict[str, pl.DataFrame]:
        forecast, factor = [], []
        for each in self.series:
            first = period_name(int(self.periods.ends[~np.isnan(each.forecast)][0]), self.periods.span)
            forecast.append((each.equation.name, first, *each.forecast_errors))
            factor.append((each.equation.name, each.persistence, 1 - 1 / (1 + each.equation.std**2)))
        return {
            "forecast": pl.DataFrame(forecast, ["series", "from", "rmse", "rmse_of_mean"], orient="row"),
            "factor": pl.DataFrame(factor, ["series", "persistence", "asset_correlation"], orient="row"),
        }

    def files(self) -> dict[str, str]:
        return {"macro.json": self.model.model_dump_json(indent=1) + "\n"} | (
            {"macro.html": self.page} if self.page else {}
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"r_squared": self.series[0].equation.r_squared}


def split_term(text: str) -> tuple[str, bool]:
    """A variable's name, and whether its change is meant."""
    change = text.strip().lower().endswith(CHANGE)
    return text.strip()[: -len(CHANGE)].strip() if change else text.strip(), change


def fit_macro(
    rates: History,
    variables: History,
    terms: Sequence[tuple[str, bool]],
    within: Months = (-math.inf, math.inf),
    excluded: Sequence[Months] = (),
) -> MacroFit:
    """Fit each series of `rates` to the `terms`, on the longer of the two histories' periods.

    Only periods that reach into `within` count, and none that reaches into one of the spells that are `excluded`.
    """
    rates, regressors = _lined_up(rates, variables, terms)
    first, last = rates.ends - rates.span + 1, rates.ends
    wanted = (last >= within[0]) & (first <= within[1])
    for start, end in excluded:
        wanted &= (last < start) | (first > end)
    notes, fits = [*rates.notes, *variables.notes], []
    for place in range(len(rates.names)):
        series = rates.columns([place])
        used = wanted & ~np.isnan(series.values[:, 0] + regressors.values.sum(axis=1))
        notes += _on_the_gaps(series, wanted, used)
        notes += _on_the_sample(series, variables, regressors, used)
        fits.append(_fit_series(series, _probits(series, used, notes), regressors, used))
        notes += (*_on_the_signs(fits[-1], regressors), *_on_the_forecast(fits[-1]))
    checks = tuple(check for each in fits for check in _checks(each))
    used = np.any([each.used for each in fits], axis=0)
    notes += mismatches(checks, "Try other variables, or leave out unusual periods with --exclude.")
    notes += (error_note(each.lags, int(each.used.sum())) for each in fits)
    sample = regressors.values[used]
    stated = zip(map(split_term, regressors.names), sample.mean(0), sample.min(0), sample.max(0), strict=True)
    model = MacroModel(
        terms=tuple(Term(variable=x, change=c, mean=mean, low=low, high=high) for (x, c), mean, low, high in stated),
        covariance=np.atleast_2d(np.cov(sample.T)).tolist(),
        equations=tuple(each.equation for each in fits),
        past=Past.of(variables),
        warnings=stored(note for note in once(notes) if note.severity == "warning"),  # type: ignore[arg-type]
    )
    return MacroFit(
        title=f"Φ⁻¹ of {quoted(rates.names, 3)} on macro variables, {regressors.rows(used).extent}",
        estimates=tuple(estimate for each in fits for estimate in _estimates(each, regressors.names, len(fits) > 1)),
        observations=int(used.sum()),
        notes=once(notes),
        checks=checks,
        model=model,
        periods=regressors,
        series=tuple(fits),
    )


def _lined_up(rates: History, variables: History, terms: Sequence[tuple[str, bool]]) -> tuple[History, History]:
    """The rates and the regressors on the same periods."""
    if variables.span > rates.span:
        ends, span = variables.ends, variables.span
        rates = replace(rates, ends=ends, span=span, values=period_means(rates, ends, span))
    levels, before = (period_means(variables, rates.ends - back, rates.span) for back in (0, 12))
    columns = {}
    for name, change in terms:
        place = places_of([name], variables.names, variables.source)[0]
        columns[variables.names[place] + CHANGE * change] = levels[:, place] - (before[:, place] if change else 0)
    return rates, History(rates.ends, rates.span, tuple(columns), np.column_stack(list(columns.values())))


def _on_the_gaps(series: History, wanted: Bools, used: Bools) -> Iterator[Note]:
    between = np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1]
    if gaps := [period_name(end, series.span) for end in series.ends[wanted & between & ~used].tolist()]:
        message = f'"{series.names[0]}" is fitted without {quoted(gaps, 5)}, where it or a variable has no value.'
        yield info("series-shortened", message)


def _on_the_sample(series: History, variables: History, regressors: History, used: Bools) -> Iterator[Note]:
    count, name = int(used.sum()), series.names[0]
    fewest = max(len(regressors.names) + 1 + _SPARE_PERIODS, _FEWEST_YEARS * 12 // series.span)
    if count < fewest:
        raise series.problem(
            f'the history is too short. "{name}" has {counted(count, "period")} to fit, and needs at least {fewest}. '
            f"It covers {series.extent}, and {variables.source} covers {variables.extent}."
        )
    centred = regressors.values[used] - regressors.values[used].mean(axis=0)
    scaled = centred / np.maximum(np.abs(regressors.values[used]).max(axis=0), 1e-300)
    if np.linalg.matrix_rank(scaled, 1e-8) < len(regressors.names):
        raise InputError(f"Of {quoted(regressors.names)}, one is constant or follows from the others. Leave it out.")
    if (years := count * series.span / 12) < _A_CYCLE_OR_TWO:
        message = f'"{name}" is fitted on only {years:.3g} years, which may hold no real recession.'
        yield warning(THIN_DATA, message)


def _probits(series: History, used: Bools, notes: list[Note]) -> Floats:
    rate, name = series.values[:, 0], series.names[0]
    if (zeros := int((rate[used] <= 0).sum())) > _MOST_ZEROS * used.sum():
        raise series.problem(
            f'"{name}" is 0 or less in {zeros} of {used.sum()} periods, where Φ⁻¹ does not exist. Fit a broader series.'
        )
    floor = rate[used & (rate > 0)].min() / 2
    if zeros:
        message = (
            f'"{name}" is 0 or less in {counted(zeros, "period")}, where Φ⁻¹ does not exist. Half its smallest other '
            f"rate, {100 * floor:.3g}%, stands in. The slopes depend on that choice."
        )
        notes.append(warning("macro-zero-rates", message))
    if not np.ptp(rate[used]):
        raise series.problem(f'"{name}" does not vary, so there is nothing to explain.')
    return np.where(used, ndtri(np.maximum(rate, floor)), np.nan)


def _fit_series(series: History, probit: Floats, regressors: History, used: Bools) -> SeriesFit:
    design, year = np.column_stack([np.ones(len(probit)), regressors.values]), 12 // series.span

    def least_squares(rows: Bools) -> tuple[Floats, Floats, Floats]:
        """The coefficients, the residuals, and the expected rate, which is the mean over what is left unexplained."""
        coefficients = np.linalg.lstsq(design[rows], probit[rows])[0]
        residuals = probit - design @ coefficients
        return coefficients, residuals, ndtr(design @ coefficients / math.sqrt(1 + residuals[rows].var()))

    coefficients, residuals, fitted = least_squares(used)
    early = used & (np.cumsum(used) <= round((1 - _HELD_OUT) * used.sum()))
    lags = _lags(residuals, year)
    errors = covariance(design[used].T @ design[used], np.nan_to_num(design * residuals[:, None]), lags)
    equation = Equation(
        name=series.names[0],
        constant=coefficients[0],
        slopes=coefficients[1:].tolist(),
        mean=probit[used].mean(),
        std=probit[used].std(),
        r_squared=max(1 - residuals[used].var() / probit[used].var(), 0.0),
    )
    forecast = np.where(used & ~early, least_squares(early)[2], np.nan)
    persistence = common_correlation(probit[year:], probit[:-year])
    return SeriesFit(equation, standard_errors(errors), lags, series.values[:, 0], used, fitted, forecast, persistence)


def _lags(residuals: Floats, year: int) -> int:
    """Andrews's (1991) bandwidth for autoregressive residuals, between a year and a quarter of the periods."""
    count = np.count_nonzero(~np.isnan(residuals))
    rho = min(abs(common_correlation(residuals[1:], residuals[:-1]) or 0.0), 0.97)
    return max(min(int(1.1447 * (count * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)), int(count) // 4), year)


def _estimates(fit: SeriesFit, terms: Sequence[str], several: bool) -> tuple[Estimate, ...]:
    equation = fit.equation
    names = (f"{equation.name}.{name}" if several else name for name in ("constant", *terms, "r_squared"))
    return estimates_of(names, (equation.constant, *equation.slopes, equation.r_squared), (*fit.errors, math.nan))


def _checks(fit: SeriesFit) -> Iterator[Check]:
    for figure, model, rows, summary in (
        ("mean rate", fit.fitted, fit.used, np.mean),
        ("highest rate", fit.fitted, fit.used, np.max),
        ("mean rate out of sample", fit.forecast, ~np.isnan(fit.forecast), np.mean),
    ):
        yield Check(figure, fit.equation.name, float(summary(model[rows])), float(summary(fit.observed[rows])))


def _on_the_forecast(fit: SeriesFit) -> Iterator[Note]:
    own, plain = fit.forecast_errors
    if own > plain:
        yield warning(
            "macro-forecast-poor",
            f'Fitted without its latest periods, the model misses "{fit.equation.name}" there by {100 * own:.2g} '
            f"points. The plain mean of the earlier periods misses it by only {100 * plain:.2g}.",
        )


def _on_the_signs(fit: SeriesFit, regressors: History) -> Iterator[Note]:
    """The name of a variable says how it should act. Of an unknown one, its own correlation with the rate does."""
    for name, slope, values in zip(regressors.names, fit.equation.slopes, regressors.values.T, strict=True):
        raises, lowers = (re.search(words, name, re.IGNORECASE) for words in (_RAISES_LOSSES, _LOWERS_LOSSES))
        alone = common_correlation(values[fit.used], fit.observed[fit.used]) or 0.0
        if slope * (1 if raises else -1 if lowers else alone) < 0:
            reason = "That makes no economic sense" if raises or lowers else "By itself it does the opposite"
            yield warning(
                "macro-sign",
                f'A higher "{name}" {"raises" if slope > 0 else "lowers"} the fitted "{fit.equation.name}". {reason}, '
                "so a worse scenario may give smaller losses. Leave out this variable, or one that is much like it.",
            )


def usage(fit: MacroFit) -> Note:
    persistence = fit.series[0].persistence
    also = "" if persistence is None else f", and economy.persistence = {persistence:.2f} as in this history"
    return info("usage", f"In a project, set economy.model to macro.json{also}.")
